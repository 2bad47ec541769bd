"""Samejima's (1969) graded item: logit P(Y >= k) = intercept_k + slope . ability."""

from functools import cached_property
from typing import Any

import numpy as np

from ..parameters.blocks import LOG_GAP, Variables
from ..runtime.errors import InputError
from .family import PROBIT_SCALE, Claim, Family, Guess


class GradedItems(Family):
    name = "graded"

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        has = self.has_intercept
        link = LOG_GAP * (has & (np.cumsum(has, axis=1) > 1))
        return super().claims(loads) | {"intercept": Claim(has, link=link)}

    @cached_property
    def _cuts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cut, the item and threshold that give it, and its value if that is infinite."""
        has, width = np.pad(self.has_intercept, ((0, 0), (1, 1))), self.possible.shape[1]
        column = np.where(has, np.arange(width + 1), width)
        column = np.minimum.accumulate(column[:, ::-1], axis=1)[:, ::-1]  # the next that exists
        is_above = np.arange(width + 1) <= self.possible.argmax(axis=1, keepdims=True)
        end = np.where(is_above, np.inf, np.where(column < width, 0.0, -np.inf))
        item = np.repeat(np.arange(len(has))[:, None], width + 1, axis=1)
        return item, np.where(end == 0, column - 1, 0), end

    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        item, threshold, end = self._cuts
        return {"cut": xp.where(end == 0, values["intercept"][..., item, threshold], end)}

    def start(self, guess: Guess) -> Variables:
        below = np.cumsum(guess.counts, axis=1) / guess.counts.sum(axis=1, keepdims=True)
        return matching(guess, np.where(self.has_intercept, below[:, :-1], np.nan))

    def check(self, values: Variables) -> None:
        for row in values["intercept"]:
            if (np.diff(row[~np.isnan(row)]) > 0).any():
                raise InputError(f"A graded item's intercepts must fall along their row: {row}.")


def matching(guess: Guess, below: np.ndarray) -> Variables:
    """Return values with about the guessed loadings, and these items x thresholds shares below."""
    loading, unique = guess.shortened()
    spread = 1 / np.sqrt(unique)
    return {"slope": PROBIT_SCALE * loading * spread, "intercept": np.log(1 / below - 1) * spread}

"""Partial-credit items: log P(k) / P(k - 1) = intercept_k + slope . ability (Muraki, 1992).

A category's score is its position. Where nobody chose a category, the next one keeps its score,
and its intercept spans both steps.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..data.association import standardised
from ..data.responses import MAX_CATEGORIES, Responses
from ..parameters.blocks import Variables
from .family import Family, Guess

_HALVINGS = 24  # of the bracket around a Thurstonian threshold; Newton's method does the rest


class SoftmaxItems(Family):
    """What the types in the softmax kernel share."""

    is_softmax = True

    def logits(self, xp: Any, by_threshold: Any) -> Any:
        """Return the cuts, from each category's logit against the lowest where the term is 0."""
        has = np.pad(self.has_intercept, ((0, 0), (1, 1)))
        column = np.clip(np.arange(has.shape[1]) - 1, 0, has.shape[1] - 3)
        rest = np.where(np.pad(self.possible, ((0, 0), (0, 1))), 0.0, -np.inf)
        return xp.where(has, by_threshold[..., column], rest)

    def discriminant(self, guess: Guess) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes on the guess's values, and the categories' logits against the lowest.

        They would be right if abilities were normal within each category.
        """
        (loading, unique), (value, sd) = guess.shortened(), standardised(guess.values, guess.counts)
        logit = np.log(guess.counts + 0.5) - (1 - unique) / unique * value**2 / 2
        lowest = np.take_along_axis(logit, self.possible.argmax(axis=1, keepdims=True), axis=1)
        return loading / unique / sd, (logit - lowest)[:, 1:]


class GeneralisedPartialCredit(SoftmaxItems):
    name = formula = "gpcm"
    within: ClassVar[tuple[str, ...]] = ("nominal",)
    derived: ClassVar = {"thurstonian": ("item", "threshold")}

    @classmethod
    def prepared(cls, data: Responses, items: list[str]) -> Responses:
        """Put back the whole numbers that nobody chose inside a scale, so that scores hold."""
        scales = {item: np.array(data.categories[item]) for item in items}
        scales = {item: scale for item, scale in scales.items() if scale.dtype.kind == "i"}
        unit = np.gcd.reduce([0, *(gap for scale in scales.values() for gap in np.diff(scale))])
        categories = dict(data.categories)
        code = np.tile(range(MAX_CATEGORIES), (len(data.items), 1))
        for item, scale in scales.items():
            place = np.abs(scale - scale[0]) // max(unit, 1)
            is_monotone = abs(np.sign(np.diff(scale)).sum()) == len(scale) - 1
            if is_monotone and len(scale) <= place[-1] < MAX_CATEGORIES:
                step = (scale[-1] - scale[0]) // place[-1]
                categories[item] = tuple(range(scale[0], scale[-1] + step, step))
                code[data.items.index(item), : len(scale)] = place
        if categories == data.categories:
            return data
        cells = data.cells._replace(code=code[data.cells.item, data.cells.code].astype(np.int8))
        return replace(data, cells=cells, categories=categories)

    @cached_property
    def _score(self) -> np.ndarray:
        return np.tile(np.arange(float(self.possible.shape[1])), (len(self.possible), 1))

    @cached_property
    def _before(self) -> np.ndarray:
        """For each threshold, the nearest category below it that the item has."""
        return np.maximum.accumulate(self._score * self.possible, axis=1)[:, :-1].astype(int)

    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        steps = xp.where(self.has_intercept, values["intercept"], 0.0)
        return {"cut": self.logits(xp, xp.cumsum(steps, axis=-1)), "score": self._score}

    def start(self, guess: Guess) -> Variables:
        slope, logit = self.discriminant(guess)
        before = np.take_along_axis(np.pad(logit, ((0, 0), (1, 0))), self._before, axis=1)
        return {"slope": slope, "intercept": logit - before}

    def by_term(self, values: Variables) -> Any:
        return self._score[:, 1:] - self._before

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        """Return where neighbouring categories are equally likely, and where P(Y >= k) is 1/2."""
        return {
            "difficulty": -values["intercept"] / self.by_term(values) / steepness,
            "thurstonian": self._halfway(self.shape(np, values)["cut"][..., :-1]) / steepness,
        }

    def _halfway(self, cut: np.ndarray) -> np.ndarray:
        """Return the term at which P(Y >= k) is a half, as (..., items, thresholds)."""
        score, has = self._score[0], self.has_intercept
        is_above = score >= score[1:, None]

        def excess(cut: np.ndarray, term: np.ndarray) -> np.ndarray:
            """Return the odds by threshold and category, with a minus below the threshold."""
            logit = cut[..., None, :] + term[..., None] * score
            odds = np.exp(logit - logit.real.max(axis=-1, keepdims=True))
            return np.where(is_above, odds, -odds)

        reach = 2 * np.abs(np.where(self.possible, cut.real, 0)).max(axis=-1, keepdims=True) + 5
        term = np.zeros(cut[..., 1:].shape)
        for halving in range(1, _HALVINGS + 1):
            term -= np.sign(excess(cut.real, term).sum(axis=-1)) * reach / 2**halving
        # One Newton step on the log odds also carries the delta method's imaginary part.
        signed = excess(cut, term)
        above, below = signed * is_above, -signed * ~is_above
        with np.errstate(all="ignore"):
            rise = above @ score / above.sum(axis=-1) - below @ score / below.sum(axis=-1)
            return np.where(has, term - np.log(above.sum(-1) / below.sum(-1)) / rise, np.nan)


class MastersPartialCredit(GeneralisedPartialCredit):
    """With equal slopes (Masters, 1982). That slope is the SD of ability on the logit scale."""

    name, equal_slopes, must_rise = "pcm", True, True
    within: ClassVar[tuple[str, ...]] = ("gpcm", "nominal")
    derived: ClassVar = dict.fromkeys(["thurstonian", "logit_difficulty"], ("item", "threshold"))

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        found = super().derive(values, steepness)
        return found | {"logit_difficulty": found["difficulty"] * steepness}

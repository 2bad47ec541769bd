"""Rating-scale items: partial credit, with the same steps between intercepts (Andrich, 1978).

Items share their steps if they have the same categories.
"""

from typing import ClassVar

import numpy as np

from ..data.responses import Label
from ..parameters.blocks import STEP, Variables
from ..runtime.errors import InputError, listing
from .family import Claim
from .partial_credit import GeneralisedPartialCredit, MastersPartialCredit

_DERIVED = {"location": ("item",), "step": ("item", "threshold")}


class GeneralisedRatingScale(GeneralisedPartialCredit):
    """With a slope for each item (Muraki, 1992)."""

    name, must_rise, shared_steps = "grsm", True, True
    within: ClassVar[tuple[str, ...]] = ("gpcm", "nominal")
    derived: ClassVar = GeneralisedPartialCredit.derived | _DERIVED

    def __init__(self, chosen: np.ndarray, labels: list[tuple[Label, ...]]) -> None:
        """An item has every category that somebody chose on any item of its scale."""
        number = {scale: k for k, scale in enumerate(dict.fromkeys(map(frozenset, labels)))}
        self.scale = np.array([number[frozenset(scale)] for scale in labels])
        used = np.array([chosen[self.scale == k].any(axis=0) for k in number.values()])
        super().__init__(used[self.scale], labels)

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        has = self.has_intercept
        is_step = has & (np.cumsum(has, axis=1) > 1)
        tie = is_step * (1 + self.scale[:, None] * has.shape[1] + np.arange(has.shape[1]))
        return super().claims(loads) | {"intercept": Claim(has, tie=tie, link=STEP * is_step)}

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        """Also return each item's location and steps, whose sums are its difficulties."""
        found, has = super().derive(values, steepness), self.has_intercept
        total = np.where(has, found["difficulty"], 0).sum(axis=-1, keepdims=True)
        location = total / has.sum(axis=1, keepdims=True)
        return found | {"location": location, "step": found["difficulty"] - location}

    def check(self, values: Variables) -> None:
        steps = np.nan_to_num(np.diff(values["intercept"], axis=1))
        if not np.allclose(steps, steps[np.unique(self.scale, return_index=True)[1]][self.scale]):
            raise InputError("The intercepts of a rating scale's items must have the same steps.")

    def cautions(self, items: list[str]) -> list[str]:
        is_alone = (np.bincount(self.scale)[self.scale] == 1) & (self.has_intercept.sum(axis=1) > 1)
        return [
            f"No other item has the categories of {listing(np.array(items)[is_alone])}, so such an "
            "item has steps of its own. If it has the others' scale, list that in `categories`."
        ] * bool(is_alone.any())


class RatingScale(GeneralisedRatingScale, MastersPartialCredit):
    name, within = "rsm", ("grsm", "pcm", "gpcm", "nominal")
    derived: ClassVar = MastersPartialCredit.derived | _DERIVED

"""Nominal items: P(k) is proportional to exp(intercept_k + scoring_k * slope . ability).

This is Bock's (1972) model in the form of Thissen, Cai and Bock (2010), which also serves several
factors. The first category's intercept is 0. Two categories, the item's *ends*, have their scoring
fixed at 0 and at one less than the number of categories, and the others lie anywhere.
"""

from typing import Any, ClassVar

import numpy as np

from ..data.coding import Label
from ..data.readers.recoding import with_raw_options
from ..data.responses import Responses
from ..data.unordered import scale_values
from ..parameters.blocks import Variables
from ..runtime.errors import InputError, listing
from .family import Claim, Guess
from .partial_credit import SoftmaxItems


class NominalItems(SoftmaxItems):
    name, formula, is_ordered = "nominal", "nominal", False
    derived: ClassVar = {"category_slope": ("item", "threshold")}

    def __init__(self, chosen: np.ndarray, labels: list[tuple[Label, ...]]) -> None:
        super().__init__(chosen, labels)
        last = chosen.shape[1] - 1 - chosen[:, ::-1].argmax(axis=1)
        self.ends = np.c_[chosen.argmax(axis=1), last]  # items x (low, high)
        self.top = chosen.sum(axis=1, keepdims=True) - 1.0

    def has(self, name: str) -> bool:
        return name in ("intercept", "scoring", *self.derived)

    @classmethod
    def prepared(cls, data: Responses, items: list[str]) -> Responses:
        """Put back the raw options of items that a key has scored."""
        return with_raw_options(data, items)

    def settle(self, data: Responses, items: np.ndarray, ends: Any, key: Any) -> dict[str, Any]:
        """Choose the ends: by default the categories of the lowest and the highest ability.

        Two categories that hardly differ would leave the others' scoring nearly infinite.
        """
        names = [data.items[item] for item in items]
        if not ends.keys() >= set(names):
            value = np.where(self.possible, scale_values(data, items), np.nan)
            each = zip(names, self.labels, value, strict=True)
            right = [v[opts.index(k)] for n, opts, v in each for k in key.get(n, ()) if k in opts]
            value *= -1 if np.nansum(right) < 0 else 1  # right answers go with high ability
            found = np.c_[np.nanargmin(value, axis=1), np.nanargmax(value, axis=1)]
            self.ends = np.where(self.top > 1, found, self.ends)
        for row, (name, labels) in enumerate(zip(names, self.labels, strict=True)):
            if name in ends:
                known = {str(label): k for k, label in enumerate(labels) if self.possible[row, k]}
                given = list(map(str, np.array(ends[name], dtype=object).ravel()))
                if len(given) != 2 or len(known.keys() & given) != 2:
                    raise InputError(
                        f"The `ends` of {name!r} must be two of {listing(known)}; got {given}."
                    )
                self.ends[row] = [known[label] for label in given]
        pairs = zip(names, self.labels, self.ends, strict=True)
        return {"ends": {name: [labels[k] for k in pair] for name, labels, pair in pairs}}

    def category_values(self, data: Responses, items: np.ndarray) -> np.ndarray:
        value = scale_values(data, items)
        return value * np.where(np.diff(np.take_along_axis(value, self.ends, axis=1)) < 0, -1, 1)

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        category = np.arange(self.possible.shape[1])
        is_low, is_high = category == self.ends[:, :1], category == self.ends[:, 1:]
        fixed = np.where(is_low, 0.0, np.where(is_high, self.top, np.nan))
        return super().claims(loads) | {"scoring": Claim(self.possible & np.isnan(fixed), fixed)}

    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        score = xp.where(self.possible, values["scoring"], 0.0)
        return {"cut": self.logits(xp, values["intercept"]), "score": score}

    def start(self, guess: Guess) -> Variables:
        slope, logit = self.discriminant(guess)
        return self.standard_form({"slope": slope, "intercept": logit, "scoring": guess.values})

    def standard_form(self, values: Variables) -> Variables:
        scoring, rows = values["scoring"], np.arange(len(self.ends))
        low, high = (scoring[..., rows, end, None] for end in self.ends.T)
        unit = np.where(high == low, 1e-3, high - low) / self.top
        return values | {"slope": values["slope"] * unit, "scoring": (scoring - low) / unit}

    def by_term(self, values: Variables) -> Any:
        scoring, rows = values["scoring"], np.arange(len(self.ends))
        return scoring[..., 1:] - scoring[..., rows, self.possible.argmax(axis=1), None]

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        """Return Bock's slope of each category against the first, along the item's own
        direction."""
        found = self.by_term(values) * steepness
        return {"category_slope": np.where(self.has_intercept, found, np.nan)}

    def check(self, values: Variables) -> None:
        scoring = np.where(self.possible, values["scoring"], 0)
        if not (np.isfinite(scoring).all() and scoring.any(axis=1).all()):
            raise InputError("A nominal item needs a `scoring` for each category, not all zero.")

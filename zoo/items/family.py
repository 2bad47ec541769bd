"""What every type of item provides. An instance stands for all the items of its type in a test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..data.responses import Label, Responses
from ..parameters.blocks import Variables

PROBIT_SCALE = 1.7

_LONGEST_FIRST_LOADING = 0.85


class Claim(NamedTuple):
    """The entries of a variable that a type's items use. Arrays are items x columns."""

    free: np.ndarray
    fixed: Any = np.nan  # the other entries
    tie: Any = 0  # entries of a variable with the same positive number are tied
    link: np.ndarray | None = None  # see `Block`


class Guess(NamedTuple):
    """What starting values are made from, for a type's own items."""

    loading: np.ndarray  # items x factors, from a linear factor analysis
    correlation: np.ndarray  # of the factors
    counts: np.ndarray  # items x categories
    values: np.ndarray  # items x categories: the numbers that the analysis gave to the responses
    attempt: int = 0  # which of the type's `attempts` this is

    def shortened(self) -> tuple[np.ndarray, np.ndarray]:
        """Return loadings of a plausible length, and the variance that each item has left."""
        common = (self.loading @ self.correlation * self.loading).sum(axis=1, keepdims=True)
        loading = self.loading / np.maximum(1, np.sqrt(common) / _LONGEST_FIRST_LOADING)
        return loading, 1 - np.minimum(common, _LONGEST_FIRST_LOADING**2)


class Family(ABC):
    """A type's formula. Its methods see only its own items, with every variable as a matrix.

    So `values` maps a variable's name to (..., items, columns), where the columns are factors,
    thresholds, categories or a single one. Threshold k lies between category k and those below it.
    It has an intercept if the item has that category and a lower one.
    """

    name: str
    equal_slopes: ClassVar[bool] = False  # with all other such items of a factor
    shared_steps: ClassVar[bool] = False  # with all other such items of the same categories
    asymptotes: ClassVar[tuple[str, ...]] = ()  # those of guessing and ceiling that it has
    formula: str = "cumulative"  # the types with the same one give their parameters one meaning
    is_softmax: ClassVar[bool] = False  # its kernel; see `curves`
    is_binary: bool = False
    is_ordered: ClassVar[bool] = True
    must_rise: ClassVar[bool] = False  # whether it would be another model with an item reversed
    within: ClassVar[tuple[str, ...]] = ()  # the types of which it is a special case
    signed: tuple[str, ...] | None = ("slope",)  # what changes sign with ability; None if it cannot
    location = "intercept"  # the variable that can stand in for a constant in the term, if any
    levels_off = False  # whether a response stays likely at both ends, without `asymptotes`
    is_custom: ClassVar[bool] = False
    in_ability = False  # whether its term is the ability itself, whatever it calls its slope
    attempts: ClassVar[int] = 1  # how many starts are worth a try
    derived: ClassVar[dict[str, tuple[str, ...]]] = {}  # the dimensions of what `derive` adds

    def __init__(self, chosen: np.ndarray, labels: list[tuple[Label, ...]]) -> None:
        """`chosen` is items x categories: whether anybody chose it. `labels` names those."""
        self.labels, self.possible = labels, chosen

    @property
    def has_intercept(self) -> np.ndarray:
        """Items x thresholds."""
        return (self.possible & (np.cumsum(self.possible, axis=1) > 1))[:, 1:]

    @property
    def key(self) -> str:
        """What a saved result calls the type."""
        return self.name

    def as_binary(self) -> str:
        """Return the name of the type that this one is for an item with two categories."""
        return self.key if self.is_binary else "1pl" if self.equal_slopes else "2pl"

    def has(self, name: str) -> bool:
        """Whether the items have this variable, of those that a summary lists by category."""
        of_variate = () if self.is_softmax else ("loading", "standard_threshold")
        return name in ("intercept", "difficulty", *self.derived, *of_variate)

    @classmethod
    def prepared(cls, data: Responses, items: list[str]) -> Responses:
        """Return the responses as this type takes them for its `items`."""
        return data

    def settle(self, data: Responses, items: np.ndarray, ends: Any, key: Any) -> dict[str, Any]:
        """Make any choice that needs the data, and return the arguments that would repeat it.

        `ends` is the user's, and `key` has any right answers. Both are by item name.
        """
        return {}

    def category_values(self, data: Responses, items: np.ndarray) -> np.ndarray:
        """Return the number that each response counts as in correlations: items x categories."""
        return np.broadcast_to(np.arange(self.possible.shape[1]), self.possible.shape)

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        """Return the variables that the items use. `loads` is their items x factors pattern."""
        tie = self.equal_slopes * np.arange(1, loads.shape[1] + 1)
        return {"slope": Claim(loads, 0.0, tie), "intercept": Claim(self.has_intercept)}

    @abstractmethod
    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        """Return the ``cut``, and any ``score``, ``guessing`` and ``ceiling``, of the `Curves`."""

    @abstractmethod
    def start(self, guess: Guess) -> Variables:
        """Return values for an optimiser to start from."""

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        """Return the other parameterisations that summaries report.

        `steepness` is (..., items, 1): the slope, or with several factors the slopes' length.
        """
        return {"difficulty": -values["intercept"] / steepness}

    def by_term(self, values: Variables) -> Any:
        """Return how far the `location` rises to stand in for a rise of 1 in the item's term."""
        return 1.0

    def standard_form(self, values: Variables) -> Variables:
        """Return any values that must change, for the same curves in the form that fits give."""
        return {}

    def check(self, values: Variables) -> None:  # noqa: B027
        """Refuse values that cannot be simulated from."""

    def cautions(self, items: list[str]) -> list[str]:
        """Return what the user should know of these items."""
        return []

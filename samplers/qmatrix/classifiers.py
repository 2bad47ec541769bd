"""What each learner leaves to classify persons by.

Each takes persons x items codes, and returns persons x attributes probabilities by their names.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .rbm import Machine, means_of
from .rows import MOST_ADDED, Prices
from .search import Search
from .starts import largest

_SHARE_OF_LARGEST = 0.2


@dataclass
class AfterSearch:
    search: Search

    def __call__(self, y: np.ndarray) -> dict[str, np.ndarray]:
        return {"estimate": self.search.mastery(y)}


@dataclass
class AfterMachine:
    """A hidden unit drifts towards the conjunction of its items' attributes, and so misses many
    masters. The `estimate` is therefore from a diagnosis model of the machine's main weights."""

    machine: Machine
    y: np.ndarray  # what it learned from
    prices: Prices
    rng: np.random.Generator

    @cached_property
    def _search(self) -> Search:
        q = largest(self.machine.weight, _SHARE_OF_LARGEST, MOST_ADDED)
        search = Search(self.y, q, self.prices, self.rng)
        search.improve(fully=True)
        return search

    def __call__(self, y: np.ndarray) -> dict[str, np.ndarray]:
        hidden = self.machine.mastery(means_of(self.y), y)
        return {"estimate": self._search.mastery(y), "hidden": hidden}

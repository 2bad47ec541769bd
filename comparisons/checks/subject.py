"""What the checks need of a fit, whatever its model."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from .moments import Features
from .statistics import Statistics, Tabulator


class Nodes(NamedTuple):
    """Abilities or profiles, given which the items are independent."""

    prob: np.ndarray  # items x categories x nodes
    weight: np.ndarray


class Terms(NamedTuple):
    """A moment is the mean product of two rows of `value`; its last row is a constant 1."""

    value: np.ndarray  # rows x categories
    item: np.ndarray  # per row; the constant has a number of its own
    one: np.ndarray  # per moment
    other: np.ndarray

    def given(self, prob: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`prob` with an item added for the constant, and the rows' means at each node."""
        prob = np.concatenate([prob, np.full((1, *prob.shape[1:]), 1 / prob.shape[1])])
        return prob, np.einsum("rk,rkq->rq", self.value, prob[self.item])


class Subject(Protocol):
    n_parameters: int
    n_draws: int

    @property
    def n_nodes(self) -> int:
        """At the estimate."""

    def at_draws(self) -> Iterable[Nodes]: ...

    def at_estimate(self, most: int) -> Iterable[Nodes]:
        """In parts of at `most` so many nodes."""

    def jacobian(self, terms: Terms, features: Features) -> np.ndarray:
        """At the estimate: moments x parameters."""

    def left_after_refit(
        self, tabulator: Tabulator, rng: np.random.Generator
    ) -> tuple[Statistics, Iterable[Statistics]]:
        """The residuals of the data, and of a replicate from each draw."""

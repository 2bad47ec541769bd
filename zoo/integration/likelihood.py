"""A model's marginal likelihood on plain arrays, with its derivatives and a checked integral."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple

import numpy as np

from .integrand import Model
from .marginal.patterns import Packed
from .marginal.quadrature import MAX_LEVEL
from .units import Units

_SAMPLE = 4096  # persons who stand in for a great many
_FEWEST_OF_A_GROUP, _FEWEST_IN_A_CATEGORY = 200, 10  # among those


class Evaluation(NamedTuple):
    loglik: float
    gradient: np.ndarray
    inner: Any  # the gradient by what the kernel takes, or each group's own evaluation


class Likelihood(ABC, Generic[Model]):
    """The weighted likelihood of some of a model's `persons`, by default all, in its population.

    Its work is done in fixed chunks of persons, on the threads of any enclosing `thread_pool`.
    """

    # A rule passes when a finer one moves no person's log-likelihood, nor their sum, by more.
    person_tolerance: float
    total_tolerance: float
    max_level = MAX_LEVEL
    rough_level = 0  # enough to find the way towards a maximum

    def __init__(self, model: Model, persons: np.ndarray | None = None) -> None:
        self.model, self.persons = model, persons

    @cached_property
    def units(self) -> Units:
        return Units(self.model, self.persons)

    @cached_property
    def packed(self) -> Packed:
        """The units' responses and total weights, and each person's unit."""
        return self.units.packed

    @abstractmethod
    def rule(self, vector: np.ndarray, level: float) -> Any:
        """Return a rule for the integral near `vector`; a higher level is finer."""

    @abstractmethod
    def size(self, rule: Any) -> int:
        """Return the number of nodes."""

    @abstractmethod
    def outgrown(self, rule: Any, vector: np.ndarray, level: float) -> bool:
        """Whether an optimiser that has moved to `vector` should make its rule anew."""

    @abstractmethod
    def by_pattern(self, vector: np.ndarray, rule: Any) -> np.ndarray: ...

    @abstractmethod
    def evaluate(self, vector: np.ndarray, rule: Any) -> Evaluation: ...

    @abstractmethod
    def observed_information(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        """Return minus the Hessian."""

    @abstractmethod
    def scores(self, vector: np.ndarray, rule: Any) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield spans of the units, with the gradient of each one's log-likelihood."""

    def first_curvature(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        """Return a stand-in for the observed information, to start an optimiser with."""
        return concave(self.observed_information(vector, rule, at))

    def person_scores(self, vector: np.ndarray, rule: Any) -> Iterator[tuple[Any, np.ndarray]]:
        """Yield chunks of persons' positions, with the gradient of each one's log-likelihood."""
        order = np.argsort(unit := self.packed.of_person, kind="stable")
        for span, scores in self.scores(vector, rule):
            persons = order[slice(*np.searchsorted(unit, [span.start, span.stop], sorter=order))]
            yield persons, scores[unit[persons] - span.start]

    def score_covariance(self, vector: np.ndarray, rule: Any) -> np.ndarray:
        """Return the covariance of the gradient under the survey's design: a sandwich's filling."""
        return self.model.data.survey.covariance(self.person_scores(vector, rule))

    def level_for(self, vectors: Sequence[np.ndarray], slack: float = 1) -> float:
        """Return the lowest level whose rules pass at all of `vectors`, or else the highest."""
        level = self.accurate_level(vectors, slack)
        return self.max_level if level is None else level

    def sample(self) -> Likelihood[Model]:
        """Return the likelihood of a few persons, weighted to stand for all, if they are many."""
        size, n_persons = max(_SAMPLE, 10 * self.model.layout.size), len(self.packed.of_person)
        if len(self.packed.frequency) < 3 * size:
            return self
        group = self.units.group[self.packed.of_person]
        share = np.clip(_FEWEST_OF_A_GROUP / np.bincount(group)[group], size / n_persons, 1)
        persons = np.flatnonzero(np.random.default_rng(0).random(n_persons) < share)
        if len(persons) > n_persons / 2 or not self._has_every_outcome(persons):
            return self
        few = type(self)(self.model, persons)
        few.packed.frequency[:] /= share[persons[few.units.member]]
        return few

    def _has_every_outcome(self, persons: np.ndarray) -> bool:
        """Whether some persons chose every category often enough, of the items that are fitted."""
        cells, outcome_of = self.model.data.cells.of(persons), self.model.outcome_of
        seen = np.bincount(outcome_of[cells.item, cells.code], minlength=outcome_of.max() + 1)
        is_fitted = (self.model.layout.item_slots.elements >= 0).any(axis=1, keepdims=True)
        return bool(
            (seen[outcome_of[is_fitted & (outcome_of >= 0)]] >= _FEWEST_IN_A_CATEGORY).all()
        )

    def reported(self, vector: np.ndarray, loglik: float, level: float) -> dict[str, float]:
        """Return what a fit says of its log-likelihood, which was `loglik` by the
        optimiser's rule."""
        return {"loglik": loglik}

    def at_any(self, vector: np.ndarray) -> dict[str, float]:
        """Return what a fit says of its log-likelihood, at a vector that another method found."""
        return {"loglik": self.total(vector, self.level_for([vector]))}

    def total(self, vector: np.ndarray, level: float) -> float:
        return float(self.packed.frequency @ self.by_pattern(vector, self.rule(vector, level)))

    def roughly(self, vector: np.ndarray) -> float:
        return self.total(vector, self.rough_level)

    def error(self, vector: np.ndarray, rule: Any, level: float) -> tuple[float, float]:
        """Return how far `rule` is from a finer one: for the worst person, and in total."""
        finer = self.rule(vector, level + 1)
        while self.size(finer) <= self.size(rule) and level < 2 * self.max_level:
            level += 1
            finer = self.rule(vector, level + 1)
        rough, fine = self.by_pattern(vector, rule), self.by_pattern(vector, finer)
        gap = np.subtract(rough, fine, out=np.zeros_like(fine), where=rough != fine)
        return float(np.abs(gap).max()), self._total_error(gap)

    def _total_error(self, gap: np.ndarray) -> float:
        return abs(float(self.packed.frequency @ gap))

    def is_accurate(self, vector: np.ndarray, rule: Any, level: float, slack: float = 1) -> bool:
        person, total = self.error(vector, rule, level)
        return person <= slack * self.person_tolerance and total <= slack * self.total_tolerance

    def accurate_level(self, vectors: Sequence[np.ndarray], slack: float = 1) -> float | None:
        """Return the lowest level whose rules pass at all of `vectors`, if there is one."""
        for level in (0, 0.25, 0.5, *range(1, self.max_level + 1)):
            if all(self.is_accurate(v, self.rule(v, level), level, slack) for v in vectors):
                return level
        return None


def concave(information: np.ndarray) -> np.ndarray:
    """Return an information matrix with every direction made to curve down."""
    size, axes = np.linalg.eigh(information)
    return axes * np.maximum(np.abs(size), 1) @ axes.T

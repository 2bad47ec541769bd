"""Draws from the normal approximation of `cml` or `jml`, which are made when they are read."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...zoo.integration.joint import mean_abilities
from ...zoo.models.rasch import Rasch
from ...zoo.parameters.blocks import Variables
from ..lazy import MAX_HELD_VALUES, lazy
from .covariance import SparseCovariance

_CHUNK_VALUES = 2**21
_RECENT_CHUNKS = 4  # that are held, if there is no room for all


class Draws:
    """Each chunk of nodes has a seed of its own, so any one can be drawn again without the rest."""

    def __init__(
        self, model: Rasch, values: np.ndarray, seed: int, make: Callable[[], SparseCovariance]
    ) -> None:
        self.model, self.values, self.make = model, values, make
        self.seed, self._held = seed, dict[int, np.ndarray]()

    def variables(self, chains: int, draws: int) -> Variables:
        self.draws, self.count = draws, chains * draws
        self.size = max(1, _CHUNK_VALUES // self.count)
        return {
            name: lazy((chains, draws, len(nodes)), partial(self._compute, nodes[0]))
            for name, nodes in self.model.split(np.arange(len(self.values))).items()
        }

    def _compute(
        self, first: int, chain: np.ndarray, draw: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        nodes, columns = at + first, (chain[:, None] * self.draws + draw).ravel()
        found, (chunk, row) = np.empty((len(nodes), len(columns))), np.divmod(nodes, self.size)
        for number in np.unique(chunk):
            found[chunk == number] = self._steps(number)[np.ix_(row[chunk == number], columns)]
        values, part = self.values[nodes], (covariance := self._given[0]).information.part[nodes]
        found -= self._means[:, columns][part]
        shared = np.random.default_rng([self.seed, 0, 1]).normal(size=(part.max() + 2, self.count))
        found += covariance.shared[nodes, None] * shared[:, columns][part]
        found[part < 0] = 0
        found += np.where(np.isinf(values), np.nan, values)[:, None]
        return found.T

    @cached_property
    def _means(self) -> Any:
        """The steps of each part's mean ability, which the constraint takes out."""
        average = mean_abilities(self._given[0].information.centred, self.model.n_persons)
        firsts, size = enumerate(range(0, self.model.n_persons, self.size)), self.size
        return sum(average[:, first : first + size] @ self._steps(k) for k, first in firsts)

    @cached_property
    def _given(self) -> tuple[SparseCovariance, np.ndarray]:
        """The covariance, and the steps of its columns."""
        covariance = self.make()
        return covariance, covariance.column_steps(np.random.default_rng(self.seed), self.count)

    def _steps(self, number: int) -> np.ndarray:
        """Return a chunk's departures from the estimate, before they are centred."""
        if (steps := self._held.get(number)) is None:
            nodes = np.arange(number * self.size, min((number + 1) * self.size, len(self.values)))
            rng, (covariance, given) = np.random.default_rng([self.seed, number + 1]), self._given
            steps = covariance.steps(nodes, rng.standard_normal((len(nodes), self.count)), given)
            has_room = len(self.values) * self.count <= MAX_HELD_VALUES
            if not has_room and len(self._held) >= _RECENT_CHUNKS:
                self._held = {}
            self._held[number] = steps
        return steps

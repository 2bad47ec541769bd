"""A population with so few attributes that its profiles are listed, each with a free share."""

from itertools import combinations

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.rules import bits, patterns
from .rows import Item, Particles, as_matrix, as_rows, from_counts

MOST_LISTED = 6
_SETTLED = 0.01  # in log-likelihood
_MOST_STEPS = 40
_SWEEPS = 20  # of iterative proportional fitting
_PRIOR_PERSONS = 0.01  # in each profile, so that an empty one can fill again


class Listed:
    exact = True

    def __init__(self, y: np.ndarray, n_attributes: int) -> None:
        self.n_attributes = n_attributes
        self.classes = Classes(Cells.from_codes(y), y.shape[1])
        self.share = np.full(2**n_attributes, 0.5**n_attributes)

    def adopt(self, particles: Particles) -> None:
        self._count(
            np.bincount(particles.profile.ravel(), particles.weight.ravel(), len(self.share))
        )

    def improve(self, items: list[Item]) -> list[Item]:
        """By EM."""
        seen, last = self._patterns(items), -np.inf
        for _ in range(_MOST_STEPS):
            counts = self.classes.counts(_table(items, seen), self.share)
            items = [
                from_counts(item, np.bincount(at, wrong), np.bincount(at, right))
                for item, at, wrong, right in zip(items, seen, *counts[1:3], strict=True)
            ]
            self._count(counts.members)
            if counts.loglik < last + _SETTLED:
                break
            last = counts.loglik
        return items

    def particles(self, items: list[Item], count: int) -> Particles:
        """Exact, whatever the `count`."""
        table, everyone = _table(items, self._patterns(items)), len(self.classes.frequency)
        weight = self.classes.posterior(table, self.share, slice(0, everyone))
        weight = weight[self.classes.of_person]
        return Particles(np.tile(np.arange(len(self.share)), (len(weight), 1)), weight)

    def fits(self, items: list[Item]) -> list[tuple[float, int]]:
        """Log-likelihoods, with the population's numbers of parameters.

        The second is of a log-linear model of pairs, which is what more attributes would get.
        """
        size, table = self.n_attributes, _table(items, self._patterns(items))
        paired = np.full_like(self.share, 1 / len(self.share))
        for pair in [*combinations(range(size), min(size, 2))] * _SWEEPS:
            cell = as_rows(bits(size)[:, pair])
            paired *= (np.bincount(cell, self.share) / np.bincount(cell, paired))[cell]
        return [
            (self.classes.counts(table, share).loglik, count)
            for share, count in ((self.share, 2**size - 1), (paired, size * (size + 1) // 2))
        ]

    def _count(self, members: np.ndarray) -> None:
        self.share = (members + _PRIOR_PERSONS) / (members + _PRIOR_PERSONS).sum()

    def _patterns(self, items: list[Item]) -> np.ndarray:
        return patterns(as_matrix([item.row for item in items], self.n_attributes))


def _table(items: list[Item], seen: np.ndarray) -> np.ndarray:
    return np.array([item.success[at] for item, at in zip(items, seen, strict=True)])

"""A survey's weights, and the replicates that tell how much a weighted total varies by chance."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .background import Background

_MOST_SINGLES = 5000  # more persons than this are left out in random groups, and not one by one
_OPPOSITE = -0.95  # a cosine; rounded or raked weights keep a pair of replicates from reaching -1


class Replicates(NamedTuple):
    """A statistic's variance is `multiplier` times the sum of its squared changes."""

    change: Any  # replicates x persons, perhaps sparse: what each adds to the weights
    multiplier: float
    df: int


class Survey(NamedTuple):
    weight: np.ndarray  # by person; they sum to the number of persons
    design: Replicates | None  # None if the persons were drawn one by one

    @classmethod
    def of(cls, background: Background | None, n_persons: int) -> Survey:
        if background is None:
            return cls(np.ones(n_persons), None)
        table, roles = background
        given = table[roles.weights].to_numpy() if roles.weights else np.ones(n_persons)
        weight = given / given.mean()
        if roles.replicates:
            change = table[list(roles.replicates)].to_numpy().T / given.mean() - weight
            size = len(change)
            if roles.fay == "jk2" and (paired := _in_pairs(change)):
                return cls(weight, paired)
            by_name = {"jk1": (size - 1) / size, "jk2": 1.0}
            fay: Any = roles.fay
            multiplier = by_name[fay] if fay in by_name else 1 / (size * (1 - fay) ** 2)
            return cls(weight, Replicates(change, multiplier, size))
        if not roles.jackknife:
            return cls(weight, None)
        zone = pd.factorize(table[roles.jackknife[0]], sort=True)[0]
        if len(roles.jackknife) == 1:
            return cls(weight, _leaving_out(zone, weight))
        half = table[roles.jackknife[1]].to_numpy()
        change = _by_zone(zone, np.where(half == half.max(), weight, -weight))
        return cls(
            weight, Replicates(sparse.vstack([change, -change], "csc"), 0.5, change.shape[0])
        )

    @property
    def df(self) -> float:
        """The degrees of freedom of a variance to which all clusters add alike."""
        return self.design.df if self.design else np.inf

    def replicates(self) -> Replicates:
        """Return the design's replicates, or without one those that leave out each person."""
        order = np.random.default_rng(0).permutation(len(self.weight))
        return self.design or _leaving_out(order % _MOST_SINGLES, self.weight)

    def covariance(self, chunks: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return the covariance of weighted totals whose values are zero, such as scores.

        Each chunk has some persons' positions, and their persons x totals values.
        """
        if self.design is None:
            weighted = (values * self.weight[rows, None] for rows, values in chunks)
            return np.asarray(sum(values.T @ values for values in weighted))
        changes = np.asarray(sum(self.design.change[:, rows] @ values for rows, values in chunks))
        return self.design.multiplier * changes.T @ changes


def _in_pairs(change: np.ndarray) -> Replicates | None:
    """Return the design if zones have two replicates, one for each half, as in TIMSS since 2015.

    The two change the weights in opposite ways, and each counts half. A zone with a single
    replicate gets its opposite, and one with nobody in it has no degree of freedom.
    """
    products = change @ change.T
    length = np.sqrt(np.diag(products))
    is_paired = (products < _OPPOSITE * np.outer(length, length)).any(axis=1)
    is_used = length > 1e-3 * length.max()
    if not (is_paired & is_used).any():
        return None
    both = np.vstack([change[is_used], -change[is_used & ~is_paired]])
    return Replicates(both, 0.5, len(both) // 2)


def _by_zone(zone: np.ndarray, change: np.ndarray) -> Any:
    return sparse.csc_array((change, (zone, np.arange(len(zone)))))


def _leaving_out(cluster: np.ndarray, weight: np.ndarray) -> Replicates:
    """Return the replicates that each leave out one cluster.

    Raising the others' weights to make up for it would change no mean and no estimate.
    """
    size = int(cluster.max()) + 1
    return Replicates(_by_zone(cluster, -weight), (size - 1) / size, size - 1)

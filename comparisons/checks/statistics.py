"""The statistics of the predictive checks (Liu, 2015, section 2.4.3), in data and in a model.

They lie side by side in one vector: the shares of the complete persons in the sum-score groups,
each pair's mean product of categories less their centres, and each item's shares at or above its
thresholds. All are taken over the strata together.
"""

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from math import ceil
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...zoo.data.responses import MISSING
from ...zoo.integration.sum_scores import sum_scores
from ...zoo.runtime.cores import chunks
from .moments import Moments, at_least
from .s_x2 import without_each
from .subject import Derivatives, Nodes, Subject

FEWEST_PERSONS = 20  # behind a statistic that is tested

_CHUNK_CELLS = 2**18
_FEWEST_REPLICATED = 1500  # persons behind any statistic of a replicate


class Tabulator:
    """Takes the statistics of the data, or of replicates that miss the same cells."""

    def __init__(self, subject: Subject, n_groups: int, centred: bool) -> None:
        data = subject.data
        counts, (self.n_items, self.n_categories) = data.counts, data.counts.shape
        self.centre = centred * (counts @ np.arange(self.n_categories)) / counts.sum(axis=1)
        self.score = np.arange(self.n_categories) - self.centre[:, None, None]  # as one feature
        self.variance = (counts * self.score[:, 0] ** 2).sum(axis=1) / counts.sum(axis=1)
        levels = 1 + sum(len(labels) - 1 for labels in data.categories.values())
        self.n_groups, self.upper = min(n_groups, levels), np.triu_indices(self.n_items, 1)
        self.group_of = np.arange(levels) * self.n_groups // levels
        self.n_tested = self.n_groups + len(self.upper[0])  # the items' margins are only refitted
        self._take([data.cells.of(rows).to_codes(self.n_items) for rows in subject.rows])

    def _take(self, strata: list[np.ndarray]) -> None:
        """Keep each stratum's codes, and count the persons behind each statistic."""
        self.strata, self.codes = strata, np.concatenate(strata)
        self.stratum = np.repeat(np.arange(len(strata)), list(map(len, strata)))
        self.chunks = chunks(len(self.codes), _CHUNK_CELLS // self.n_items)
        seen = [(codes != MISSING).astype(np.float32) for codes in strata]
        self.overlaps = [(answered.T @ answered).astype(float) for answered in seen]
        sizes = [
            self.side_by_side(answered.all(axis=1).sum(), overlap, np.diag(overlap)[:, None])
            for answered, overlap in zip(seen, self.overlaps, strict=True)
        ]
        self.sizes = np.sum(sizes, axis=0)
        self.n_complete, self.shares = int(self.sizes[0]), sizes / np.maximum(self.sizes, 1)

    def side_by_side(self, groups: Any, pairs: np.ndarray, margins: Any = 0) -> np.ndarray:
        """Join values by group, by item and item, and by item and threshold."""
        margins = np.broadcast_to(margins, (self.n_items, self.n_categories - 1))
        return np.r_[np.broadcast_to(groups, self.n_groups), pairs[self.upper], margins.ravel()]

    def observed(self) -> np.ndarray:
        sums = sum(self._sums(self.codes[rows], np.float64) for rows in self.chunks)
        return sums / np.maximum(self.sizes, 1)

    def replicates(self, strata: list[Nodes], count: int, rng: np.random.Generator) -> np.ndarray:
        """Return the statistics of so many data sets, whose persons lie on the strata's nodes."""
        edges = np.concatenate([s + np.cumsum(nodes.weight) for s, nodes in enumerate(strata)])
        prob = np.concatenate([nodes.prob for nodes in strata], axis=2)
        below = np.cumsum(prob, axis=1)[:, :-1].transpose(1, 2, 0).astype(np.float32, order="C")
        sums = np.zeros((count, len(self.sizes)))
        for rows in self.chunks:
            # All bits are set in a missing cell's code, so a bitwise "or" with it leaves a gap.
            gaps = np.where(self.codes[rows] == MISSING, MISSING, 0).astype(np.int8)
            for replicate in sums:
                node = np.searchsorted(edges[:-1], self.stratum[rows] + rng.random(len(gaps)))
                chance, codes = rng.random(gaps.shape, np.float32), np.zeros_like(gaps)
                for limit in below:
                    codes += chance >= limit.take(node, axis=0)
                replicate += self._sums(codes | gaps, np.float32)
        return sums / np.maximum(self.sizes, 1)

    def _sums(self, codes: np.ndarray, dtype: type) -> np.ndarray:
        seen, ones = codes != MISSING, np.ones(len(codes), np.float32)
        values = (codes - self.centre.astype(dtype)) * seen
        margins = [ones @ (codes >= k) for k in range(1, self.n_categories)]
        totals = codes.sum(axis=1, dtype=np.int32)[seen.all(axis=1)]
        groups = np.bincount(self.group_of[totals], minlength=self.n_groups)
        return self.side_by_side(groups, values.T @ values, np.transpose(margins))

    @cached_property
    def smaller(self) -> Self:
        """A tabulator of fewer persons, whose statistics are still as good as normal."""
        # Pairs that are too rare to be tested need no persons. Sum scores need fewer than pairs.
        sizes = self.sizes * np.where(np.arange(len(self.sizes)) < self.n_groups, 3, 1)
        share = _FEWEST_REPLICATED / sizes[self.sizes >= FEWEST_PERSONS].min(initial=np.inf)
        other, rng = copy(self), np.random.default_rng(0)
        if 0 < share < 1:
            other._take([rng.permutation(rows)[: ceil(share * len(rows))] for rows in self.strata])
        return other

    def _grouped(self, by_sum: np.ndarray) -> np.ndarray:
        """Add up (..., sum scores) values by group."""
        firsts = np.searchsorted(self.group_of, np.arange(self.n_groups))
        return np.add.reduceat(by_sum[..., : len(self.group_of)], firsts, axis=-1)

    def expected(self, strata: list[Nodes], power: int = 1) -> np.ndarray:
        """Return the model's statistics; with a `power` of 2, the pairs' mean squared products."""
        found = np.zeros(len(self.sizes))
        for share, (prob, weight) in zip(self.shares, strata, strict=True):
            groups = self._grouped(sum_scores(prob, weight).sum(axis=0)) if share[0] else 0
            given, above = (self.score**power @ prob)[:, 0], np.cumsum((prob @ weight)[:, :0:-1], 1)
            found += share * self.side_by_side(groups, given * weight @ given.T, above[:, ::-1])
        return found

    def jacobian(self, stratum: int, derivatives: Iterable[Derivatives]) -> Any:
        """Return a stratum's part in the sparse statistics x parameters derivatives."""
        groups: list[np.ndarray] = []

        def with_groups(chunk: Derivatives) -> Derivatives:
            is_empty = not self.shares[stratum, 0]
            shape = self.n_groups, chunk.local.shape[1]
            groups.append(np.zeros(shape) if is_empty else self._of_groups(chunk))
            return chunk

        every, margins = np.ones((self.n_items,) * 2, bool), at_least(*self.score.shape[::2])
        moments = Moments.of(self.score, margins, every).jacobian(map(with_groups, derivatives))
        found = sparse.vstack([sparse.csr_array(np.sum(groups, axis=0)), moments])
        return sparse.diags_array(self.shares[stratum]) @ found

    def _of_groups(self, chunk: Derivatives) -> np.ndarray:
        """Return groups x parameters. An item moves the sum through the others' distribution."""
        (prob, weight), size = chunk.nodes, self.n_categories
        by_sum = np.zeros((*chunk.prob.shape[:2], self.n_items * (size - 1) + 1))
        for item, others in enumerate(without_each(prob, weight)):
            for k in range(size):
                by_sum[item, :, k : k + others.shape[1]] += chunk.prob[item, :, k] @ others
        groups = self._grouped(by_sum).reshape(-1, self.n_groups).T @ chunk.local
        if chunk.weight is None:
            return groups
        return groups + self._grouped(sum_scores(prob, np.ones(len(weight)))).T @ chunk.weight

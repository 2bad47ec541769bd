"""The statistics of the predictive checks (Liu, 2015, section 2.4.3), in data and in a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from typing import NamedTuple

import numpy as np

from ...zoo.data.responses import MISSING, Responses
from ...zoo.integration.sum_scores import sum_scores

_CHUNK_CELLS = 2**20
_FEWEST_REPLICATED = 1500  # persons behind any statistic of a replicate


class Statistics(NamedTuple):
    at_least: np.ndarray  # items x thresholds: the share of responses at or above each
    product: np.ndarray  # items x items: the mean product of categories less their centres
    groups: np.ndarray  # the share of complete persons in each sum-score group

    def less(self, other: Statistics) -> Statistics:
        return Statistics(*(a - b for a, b in zip(self, other, strict=True)))


class Tabulator:
    """Takes the statistics of the data, or of replicates that miss the same cells."""

    def __init__(self, data: Responses, n_groups: int, centred: bool) -> None:
        n_items, self.n_categories = data.counts.shape
        size = max(1, _CHUNK_CELLS // n_items)
        firsts = range(0, len(data.persons), size)
        self.chunks = [data.cells.between(k, k + size).to_codes(n_items) for k in firsts]
        seen = ((codes != MISSING).astype(float) for codes in self.chunks)
        self.overlap = np.sum([chunk.T @ chunk for chunk in seen], axis=0)
        self.n_complete = int((data.answered == n_items).sum())
        self.centre = centred * (data.counts @ np.arange(self.n_categories)) / np.diag(self.overlap)
        levels = 1 + sum(len(labels) - 1 for labels in data.categories.values())
        self.group_of = np.arange(levels) * min(n_groups, levels) // levels

    def observed(self) -> Statistics:
        return self._of(self.chunks)

    def replicate(self, draw: Callable[[int], np.ndarray]) -> Statistics:
        """`draw` gives the codes of so many new persons."""
        return self._of(np.where(old == MISSING, old, draw(len(old))) for old in self.chunks)

    def smaller(self) -> tuple[Tabulator, Statistics]:
        """Return a tabulator of fewer persons, and what scales its noise down to that of all.

        Large samples' statistics are as good as normal, so replicates of that size would add
        nothing.
        """
        sizes = np.append(self.overlap, self.n_complete)
        step = int(sizes[sizes > 0].min() // _FEWEST_REPLICATED)
        if step < 2:
            return self, Statistics(*np.ones(3))
        other, rng = copy(self), np.random.default_rng(0)
        other.chunks = [np.concatenate([rng.permutation(codes)[::step] for codes in self.chunks])]
        seen = (other.chunks[0] != MISSING).astype(float)
        other.overlap, other.n_complete = seen.T @ seen, int(seen.all(axis=1).sum())
        shares = np.sqrt(other.overlap / np.maximum(self.overlap, 1))
        groups = np.sqrt(other.n_complete / max(self.n_complete, 1))
        return other, Statistics(np.diag(shares)[:, None], shares, groups)

    def _of(self, chunks: Iterable[np.ndarray]) -> Statistics:
        above, product = (
            np.zeros((self.n_categories - 1, len(self.centre))),
            np.zeros_like(self.overlap),
        )
        groups = np.zeros(self.group_of[-1] + 1)
        for codes in chunks:
            seen = codes != MISSING
            above += [(codes >= k).sum(axis=0) for k in range(1, self.n_categories)]
            values = seen * (codes - self.centre)
            product += values.T @ values
            totals = codes.sum(axis=1)[seen.all(axis=1)]
            groups += np.bincount(self.group_of[totals], minlength=len(groups))
        return Statistics(
            (above / np.diag(self.overlap)).T,
            product / np.maximum(self.overlap, 1),
            groups / max(self.n_complete, 1),
        )

    def group_shares(self, prob: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """What the model expects, from items x categories x nodes probabilities."""
        if not self.n_complete:
            return np.zeros(self.group_of[-1] + 1)
        return np.bincount(
            self.group_of, sum_scores(prob, weight).sum(axis=0)[: len(self.group_of)]
        )

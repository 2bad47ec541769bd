"""The likelihood of two or three correlated factors that share no items, on one grid for all.

A person's likelihood is then a product of one curve for each factor, so that its sum against the
prior over the whole grid is a matrix product.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...parameters.chain import difference
from ...runtime.compiled import cached_kernel
from ..integrand import Integrand
from ..likelihood import Evaluation, Likelihood
from ..marginal.patterns import Packed
from ..marginal.quadrature import Rule, rule_for
from ..tabled import TabledLikelihood
from .likelihood import AdaptedRule, AdaptiveLikelihood

_MOST_NODES = 96  # on an axis, at level 0
_CHUNK_VALUES = 2**17
_LEAST_SCALE = np.finfo(float).min / 4  # of an impossible curve: finite, even summed over factors


class _Chunk(NamedTuple):
    rows: slice  # of the patterns
    curves: list[np.ndarray]  # by factor: patterns x nodes, at most 1
    log_scale: np.ndarray


class GridLikelihood(TabledLikelihood):
    """With two factors, a third stands in that has one node and no items."""

    def __init__(self, model: Integrand, packed: Packed, cells: Cells) -> None:
        """`cells` has one person for each pattern."""
        super().__init__(model)
        self.packed, self._cells, self._factor = packed, cells, model.factors.free.argmax(axis=1)
        self._correlations = np.flatnonzero(model.layout.holds("factor_correlation"))

    def rule(self, vector: np.ndarray, level: float) -> Rule:
        narrowest = np.linalg.eigvalsh(self._precision(vector))[-1]
        information = self.model.most_information(vector, by_factor=True) + narrowest - 1
        return rule_for(information, (level - 1) / 2)

    def by_pattern(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        weight, loglik = self._weight(vector, rule), np.empty(len(self.packed.frequency))
        for rows, (one, two, three), log_scale in self._chunks(self._table(vector, rule)[0]):
            total = (one[:, None] @ _without_last(weight, three) @ two[..., None]).ravel()
            with np.errstate(divide="ignore"):  # tied intercepts make a pattern impossible
                loglik[rows] = np.log(total) + log_scale
        return loglik

    def evaluate(self, vector: np.ndarray, rule: Rule) -> Evaluation:
        weight, (table, pullback) = self._weight(vector, rule), self._table(vector, rule)
        loglik, counts, by_weight = 0.0, np.zeros(table.shape), np.zeros(weight.shape)
        for rows, (one, two, three), log_scale in self._chunks(table):
            frequency, plane = self.packed.frequency[rows], _without_last(weight, three)
            by_one = (plane @ two[..., None])[..., 0]
            total = (by_one * one).sum(axis=1)
            loglik += frequency @ (np.log(total) + log_scale)
            one = one * (frequency / total)[:, None]
            both = (one[..., None] * two[:, None]).reshape(len(one), -1)
            by_weight += (both.T @ three).reshape(weight.shape)
            by_two, by_three = (
                (one[:, None] @ plane)[:, 0],
                both @ weight.reshape(both.shape[1], -1),
            )
            masses = np.array(
                [by_one * one, by_two * two, by_three * three][: self.model.n_factors]
            )
            _tally(*self._responses(rows), masses, counts)
        gradient, points = self._chain(vector).pull(pullback(counts)), self._points(rule)
        excess = (weight * (by_weight - self.packed.frequency.sum())).ravel()
        steps = 1e-20j * np.eye(len(vector))[self._correlations]
        by_element = self._precision(vector + steps).imag * 1e20
        gradient[self._correlations] = -np.tensordot(by_element, points * excess @ points.T) / 2
        return Evaluation(float(loglik), gradient, counts)

    def observed_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        matrix = super().observed_information(vector, rule, at)
        for k in self._correlations:
            bend = difference(
                lambda v: self.evaluate(v, rule).gradient, vector, np.eye(len(vector))[k]
            )
            matrix[k] = matrix[:, k] = -bend
        return matrix

    def _score_products(
        self, vector: np.ndarray, rule: Rule, table: np.ndarray, score: np.ndarray
    ) -> np.ndarray:
        weight, n_items, width = self._weight(vector, rule), len(self._factor), score.shape[-1]
        score = np.concatenate([score, 0 * score[:1]]).transpose(1, 0, 2)  # the last is for a gap
        item, n_nodes = np.repeat(np.arange(n_items), width), len(rule.node)
        own = [np.flatnonzero(self._factor[item] == k) for k in range(self.model.n_factors)]
        means, pairs = np.zeros((2, len(item), len(item)))
        for rows, curves, _ in self._chunks(table):
            codes = self._cells.between(rows.start, rows.stop).to_codes(n_items)
            outcome = np.where(codes < 0, -1, self.model.outcome_of[np.arange(n_items), codes])
            frequency, mean = self.packed.frequency[rows], np.empty((len(codes), len(item)))
            scores = [  # patterns x nodes x elements
                score[:, outcome[:, self._factor == k]]
                .swapaxes(0, 1)
                .reshape(len(codes), n_nodes, -1)
                for k in range(len(own))
            ]
            masses: dict[int, np.ndarray] = {}
            for a, b in combinations(range(len(own)), 2):
                plane = _without_last(weight.transpose(a, b, 3 - a - b), curves[3 - a - b])
                plane *= curves[a][..., None] * curves[b][:, None]
                plane *= (frequency / plane.sum(axis=(1, 2)))[:, None, None]
                block = np.tensordot(scores[a], plane @ scores[b], ((0, 1), (0, 1)))
                pairs[np.ix_(own[a], own[b])] += block
                pairs[np.ix_(own[b], own[a])] += block.T
                masses |= {a: plane.sum(axis=2), b: plane.sum(axis=1)}
            for a, mass in masses.items():
                weighted = scores[a] * mass[..., None]
                pairs[np.ix_(own[a], own[a])] += np.tensordot(weighted, scores[a], ((0, 1), (0, 1)))
                mean[:, own[a]] = weighted.sum(axis=1)
            means += mean.T / frequency @ mean
        return means - pairs * (item[:, None] != item)

    def _precision(self, vector: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.model.layout.value("factor_correlation", vector))

    def _points(self, rule: Rule) -> np.ndarray:
        axes = np.meshgrid(*[rule.node] * self.model.n_factors, indexing="ij", copy=False)
        return np.array(axes).reshape(len(axes), -1)

    def _weight(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        points = self._points(rule)
        weight = np.exp(-(self._precision(vector) @ points * points).sum(axis=0) / 2)
        return (weight / weight.sum()).reshape(len(rule.node), len(rule.node), -1)

    def _chunks(self, table: np.ndarray) -> Iterator[_Chunk]:
        size, n_patterns = _CHUNK_VALUES // table.shape[1] ** 2 + 1, len(self.packed.frequency)
        for first in range(0, n_patterns, size):
            rows = slice(first, min(first + size, n_patterns))
            logs = np.zeros((self.model.n_factors, rows.stop - first, table.shape[1]))
            _gather(*self._responses(rows), table, logs)
            top = logs.max(axis=-1, keepdims=True, initial=_LEAST_SCALE)
            curves = [*np.exp(logs - top), np.ones_like(top[0])][:3]
            yield _Chunk(rows, curves, top.sum(axis=0)[:, 0])

    def _responses(self, rows: slice) -> tuple[Cells, np.ndarray, np.ndarray]:
        return self._cells.between(rows.start, rows.stop), self._factor, self.model.outcome_of


@cached_kernel
def _gather(
    cells: Cells, factor: np.ndarray, outcome_of: np.ndarray, table: np.ndarray, logs: np.ndarray
) -> None:
    """Add each response's row of `table` to factors x patterns x nodes."""
    for p in range(len(cells.start) - 1):
        for cell in range(cells.start[p], cells.start[p + 1]):
            k, row = factor[cells.item[cell]], outcome_of[cells.item[cell], cells.code[cell]]
            for q in range(uint64(table.shape[1])):
                logs[k, p, q] += table[row, q]


@cached_kernel
def _tally(
    cells: Cells, factor: np.ndarray, outcome_of: np.ndarray, masses: np.ndarray, counts: np.ndarray
) -> None:
    """Add the factors x patterns x nodes `masses` to each response's row of `counts`."""
    for p in range(len(cells.start) - 1):
        for cell in range(cells.start[p], cells.start[p + 1]):
            k, row = factor[cells.item[cell]], outcome_of[cells.item[cell], cells.code[cell]]
            for q in range(uint64(counts.shape[1])):
                counts[row, q] += masses[k, p, q]


def _without_last(weight: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Return each pattern's sum over the last axis: patterns x nodes x nodes."""
    return (curve @ weight.reshape(-1, curve.shape[1]).T).reshape(-1, *weight.shape[:2])


class GridOrAdaptive(AdaptiveLikelihood):
    """The grid, unless steep items or nearly equal factors would make it too fine."""

    def __init__(self, model: Integrand, cells: Cells | None = None) -> None:
        super().__init__(model, cells)
        self._grid = GridLikelihood(model, self.packed, self.cells)

    def rule(self, vector: np.ndarray, level: float, shift: Any = None) -> Any:
        if len(self._grid.rule(vector, 0).node) <= _MOST_NODES:
            return self._grid.rule(vector, level)
        return super().rule(vector, level, shift)

    def _user_of(self, rule: Any) -> Likelihood:
        owner: Any = super() if isinstance(rule, AdaptedRule) else self._grid
        return owner

    def size(self, rule: Any) -> int:
        if isinstance(rule, AdaptedRule):
            return super().size(rule)
        size, n_factors = len(rule.node), self.model.n_factors
        return n_factors * size + size**n_factors // 64  # adapted nodes that cost as much

    def outgrown(self, rule: Any, vector: np.ndarray, level: float) -> bool:
        return self._user_of(rule).outgrown(rule, vector, level)

    def by_pattern(self, vector: np.ndarray, rule: Any) -> np.ndarray:
        return self._user_of(rule).by_pattern(vector, rule)

    def evaluate(self, vector: np.ndarray, rule: Any) -> Evaluation:
        return self._user_of(rule).evaluate(vector, rule)

    def observed_information(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        return self._user_of(rule).observed_information(vector, rule, at)

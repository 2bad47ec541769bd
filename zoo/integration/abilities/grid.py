"""The likelihood of two or three correlated factors that share no items, on one grid for all.

A person's likelihood is then a product of one curve for each factor, so that its sum against the
prior over the whole grid is a matrix product. A person's own mean m multiplies a normal prior by
exp(ability @ precision @ m) and a constant, which is again one curve for each factor.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...runtime.compiled import cached_kernel
from ...runtime.cores import chunks, in_threads
from ..integrand import Integrand
from ..likelihood import Evaluation, Likelihood
from ..marginal.louis import mean_scores
from ..marginal.quadrature import Rule
from ..tabled import Scorer, TabledLikelihood
from ..units import Units
from .likelihood import AdaptedRule, AdaptiveLikelihood

_MOST_NODES = 96  # on an axis, at level 0
_MOST_TILT = 200.0  # the range of the logarithm of a mean's curve; much more would underflow
_CHUNK_UNITS = 1024
_CACHED_VALUES = 2**16  # of units x nodes x nodes
_LEAST_SCALE = np.finfo(float).min / 4  # of an impossible curve: finite, even summed over factors


class _Product(NamedTuple):
    """Some units' likelihoods times their priors: the product of all these parts."""

    weight: np.ndarray  # with an axis for each factor
    curves: np.ndarray  # factors x units x nodes, at most 1
    log_scale: np.ndarray

    def planes(self, a: int, b: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of the units, with their sums over any third factor, on the axes a and b."""
        weight, n_nodes = np.moveaxis(self.weight, (a, b), (-2, -1)), len(self.weight)
        if weight.ndim == 2:
            yield slice(None), weight
            return
        flat, third = weight.reshape(n_nodes, -1), self.curves[3 - a - b]
        for rows in chunks(len(third), _CACHED_VALUES // n_nodes**2):
            yield rows, (third[rows] @ flat).reshape(-1, n_nodes, n_nodes)

    def along(self, a: int, powers: np.ndarray) -> np.ndarray:
        """Return the units x powers x nodes sums over all factors but `a`, with the factor before
        it weighted by each row of `powers`."""
        before = (a - 1) % len(self.curves)
        weighted = self.curves[before][:, None] * powers
        sums = np.empty(weighted.shape)
        for rows, plane in self.planes(before, a):
            np.matmul(weighted[rows], plane, out=sums[rows])
        sums *= self.curves[a][:, None]
        return sums


class GridLikelihood(TabledLikelihood):
    def __init__(self, model: Integrand, units: Units) -> None:
        super().__init__(model)
        self.units = units
        self._factor = model.factors.free.argmax(axis=1)  # of each item

    def rule(self, vector: np.ndarray, level: float) -> Rule:
        information = self.model.most_information(vector, by_factor=True)
        reach = 6.0 if self.units.is_standard else 6.5
        return self._covering(vector, reach, information, (level - 1) / 2)

    def suits(self, vector: np.ndarray) -> bool:
        """Whether the grid is coarse enough to be quick, and no unit's mean is too far out."""
        node, parameters = self.rule(vector, 0).node, self.units.parameters(vector)
        tilts = (self._prior(parameters[span])[2] for span in self.units.spans(len(parameters)))
        steepest = max(np.abs(tilt).sum(axis=1).max() for tilt in tilts)
        return len(node) <= _MOST_NODES and steepest * np.ptp(node) <= _MOST_TILT

    def _prior(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the precision and the centre of one group's units, and the slopes of the
        logarithms of their means' curves."""
        mean, spread = np.split(parameters, [self.model.n_factors], axis=1)
        precision, centre = self._precision(spread[0]), (mean.min(axis=0) + mean.max(axis=0)) / 2
        return precision, centre, (mean - centre) @ precision

    def _precision(self, spread: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.units.covariance(spread))

    def _logs(self, table: np.ndarray, span: slice) -> np.ndarray:
        """Return the factors x units x nodes log-likelihoods."""
        logs = np.zeros((self.model.n_factors, span.stop - span.start, table.shape[1]))
        _gather(*self._responses(span), table, logs)
        return logs

    def _responses(self, span: slice) -> tuple[Cells, np.ndarray, np.ndarray]:
        return self.units.cells.between(span.start, span.stop), self._factor, self.model.outcome_of

    def _product(self, logs: np.ndarray, node: np.ndarray, parameters: np.ndarray) -> _Product:
        (precision, centre, tilt), size = self._prior(parameters), len(logs)
        lines = node - centre[:, None]
        axes, squares = np.ix_(*lines), np.zeros(())
        for a in range(size):
            earlier = sum(precision[a, b] * axes[b] for b in range(a))
            squares = squares + axes[a] * (precision[a, a] / 2 * axes[a] + earlier)
        logs = logs + tilt.T[..., None] * lines[:, None] if tilt.any() else logs
        top = logs.max(axis=-1, keepdims=True, initial=_LEAST_SCALE)
        weight = np.exp(-squares)
        constant = (tilt * (parameters[:, :size] - centre)).sum(axis=1) / 2
        return _Product(weight / weight.sum(), np.exp(logs - top), top.sum(axis=0)[:, 0] - constant)

    @np.errstate(divide="ignore", invalid="ignore")  # far out, a trial step gets no likelihood
    def _moments(
        self, logs: np.ndarray, node: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return some units' log-likelihoods, their factors x units x nodes posteriors, and their
        scores by their own parameters."""
        product, size = self._product(logs, node, parameters), len(logs)
        sums = np.array([product.along(a, node ** np.c_[:2]) for a in range(size)])
        total, factors = sums[0, :, 0].sum(axis=1), np.arange(size)
        sums /= total[:, None, None]
        masses, second = np.ascontiguousarray(sums[:, :, 0]), np.empty((len(total), size, size))
        second[:, factors, factors] = (masses @ node**2).T
        second[:, factors, factors - 1] = second[:, factors - 1, factors] = (sums[:, :, 1] @ node).T
        first, (mean, spread) = (masses @ node).T, np.split(parameters, [size], axis=1)
        second -= mean[..., None] * first[:, None] + (first - mean)[..., None] * mean[:, None]
        moved = self._precision(spread[0] + 1e-20j * np.eye(spread.shape[1]))
        excess = second - np.linalg.inv(precision := moved[0].real)
        by_spread = np.tensordot(excess, moved.imag.T * -0.5e20)
        by_parameter = np.hstack([(first - mean) @ precision, by_spread])
        return np.log(total) + product.log_scale, masses, by_parameter

    def _sums(
        self, table: np.ndarray, vector: np.ndarray, rule: Rule, frequency: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        parameters = self.units.parameters(vector)

        def of_span(span: slice) -> tuple[np.ndarray, ...]:
            given = self._logs(table, span), rule.node, parameters[span]
            if not len(frequency):
                product = self._product(*given)
                total = product.along(1, np.ones(1)).sum(axis=(1, 2))
                with np.errstate(divide="ignore"):  # tied intercepts make a pattern impossible
                    return (np.log(total) + product.log_scale,)
            (loglik, masses, by_parameter), counts = self._moments(*given), np.zeros(table.shape)
            _tally(*self._responses(span), masses * frequency[span, None], counts)
            return loglik, counts, by_parameter * frequency[span, None]

        return in_threads(of_span, self._spans())

    def _spans(self, score: np.ndarray | None = None, within_groups: bool = True) -> list[slice]:
        return self.units.spans(_CHUNK_UNITS)

    def _scorer(self, table: np.ndarray, score: np.ndarray, rule: Rule, span: slice) -> Scorer:
        logs, patterns = self._logs(table, span), self.packed.patterns.between(span)

        def scores(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            _, masses, by_parameter = self._moments(logs, rule.node, parameters)
            each = [mean_scores(mass, score, patterns, self._item_of) for mass in masses]
            return np.choose(self._factor.repeat(score.shape[-1]), each), by_parameter

        return scores

    def _score_products(
        self, table: np.ndarray, score: np.ndarray, rule: Rule, parameters: np.ndarray, span: slice
    ) -> np.ndarray:
        n_items, n_nodes, size = len(self._factor), len(rule.node), self.model.n_factors
        score = np.concatenate([score, 0 * score[:1]]).transpose(1, 0, 2)  # the last is for a gap
        item = np.repeat(np.arange(n_items), score.shape[-1])
        slots = [np.flatnonzero(self._factor[item] == k) for k in range(size)]
        whole = self._product(self._logs(table, span), rule.node, parameters[span])
        codes = self._responses(span)[0].to_codes(n_items)
        outcome = np.where(codes < 0, -1, self.model.outcome_of[np.arange(n_items), codes])
        means, pairs = np.zeros((2, len(item), len(item)))
        for rows in chunks(len(codes), _CACHED_VALUES // n_nodes**2):
            product = whole._replace(curves=whole.curves[:, rows])
            frequency = self.packed.frequency[span][rows]
            by_item = (score[:, outcome[rows][:, self._factor == k]] for k in range(size))
            # Each factor's scores are units x nodes x slots.
            scores = [each.swapaxes(0, 1).reshape(len(frequency), n_nodes, -1) for each in by_item]
            masses: dict[int, np.ndarray] = {}
            mean = np.empty((len(frequency), len(item)))
            for a, b in combinations(range(size), 2):
                ((_, plane),) = product.planes(a, b)
                plane = plane * product.curves[a][..., None] * product.curves[b][:, None]
                plane /= plane.sum(axis=(1, 2), keepdims=True)
                given = plane @ scores[b] * frequency[:, None, None]
                cross = np.tensordot(scores[a], given, ((0, 1), (0, 1)))
                pairs[np.ix_(slots[a], slots[b])] += 2 * cross
                masses |= {a: plane.sum(axis=2), b: plane.sum(axis=1)}
            for a, mass in masses.items():
                mean[:, slots[a]] = (mass[:, None] @ scores[a])[:, 0]
                rooted = scores[a] * np.sqrt(mass * frequency[:, None])[..., None]
                rooted = rooted.reshape(mass.size, -1)
                pairs[np.ix_(slots[a], slots[a])] += rooted.T @ rooted
            means += mean.T * frequency @ mean
        return means - (pairs + pairs.T) / 2 * (item[:, None] != item)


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


class GridOrAdaptive(AdaptiveLikelihood):
    """The grid, unless steep items or nearly equal factors would make it too fine."""

    @cached_property
    def _grid(self) -> GridLikelihood:
        return GridLikelihood(self.model, self.units)

    def rule(self, vector: np.ndarray, level: float, shift: Any = None) -> Any:
        if self._grid.suits(vector):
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

    def scores(self, vector: np.ndarray, rule: Any) -> Iterator[tuple[slice, np.ndarray]]:
        return self._user_of(rule).scores(vector, rule)

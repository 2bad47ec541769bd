"""Scores that maximise something: the posterior, the likelihood, or Warm's (1989) weighted one.

Each item's log probabilities and their derivatives are tabulated along its own direction, so that a
Newton step costs a few look-ups a response, whatever the item's type.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.items.tables import table_and_pullback
from ...zoo.parameters.blocks import numbered
from ...zoo.runtime.cores import chunks, in_threads
from ..intervals import wald
from .populations import Measured, indicators

_LIMIT = 20.0  # standard deviations; an estimate that reaches it is infinite
_INFINITE = 30.0  # a standard error, in standard deviations of the population
_NOTHING = 1e-9  # as an information
_END = np.arcsinh(_LIMIT + 1)  # the nodes are even in arcsinh(z), and so densest near 0
_TABLE_VALUES, _FEWEST_NODES, _MOST_NODES = 2**21, 256, 2048
_STARTS = np.linspace(-6, 6, 49)
_CHUNK_CELLS = 2**17
_ITERATIONS = 200


def modal_scores(part: Measured, method: str, prob: float) -> np.ndarray:
    """Return persons x factors x (estimate, standard error, lower, upper)."""
    z, covariance = Tabulated(part).modes(part.cells, method, part.offset)
    above, sd = z @ part.axes.T, np.linalg.norm(part.axes, axis=1)
    se = np.sqrt(np.einsum("fa,pab,fb->pf", part.axes, covariance, part.axes))
    if method != "map":
        unknown = (se > _INFINITE * sd) | ((np.abs(z) >= _LIMIT) & (len(sd) == 1))
        limit = np.where(np.abs(above) > _LIMIT / 10 * sd, np.copysign(np.inf, above), np.nan)
        above[unknown], se[unknown] = limit[unknown], np.nan
    return np.stack(list(wald(above + part.mean, se, prob).values()), axis=-1)


class Modes(NamedTuple):
    z: np.ndarray  # persons x axes
    covariance: np.ndarray  # persons x axes x axes


class Tabulated:
    """Tables over `nodes`, by item or by item and category.

    `rise` is the derivative of `log_prob`, and `curvature` minus the second derivative. In memory
    the node varies slowest, so that a person's responses on one factor lie side by side.
    """

    def __init__(self, measured: Measured) -> None:
        curves, self.possible = measured.curves, measured.possible
        self.direction = np.ones((len(self.possible), 1))
        if len(measured.axes) > 1:
            length = np.maximum(np.linalg.norm(curves.slope, axis=1, keepdims=True), 1e-12)
            self.direction, curves = curves.slope / length, curves._replace(slope=length)
        self.squares = np.einsum("ja,jb->jab", self.direction, self.direction)
        size = np.clip(_TABLE_VALUES // self.possible.size, _FEWEST_NODES, _MOST_NODES)
        self.nodes = np.sinh(np.linspace(-_END, _END, size))
        table = table_and_pullback(curves, self.nodes, numbered(self.possible))[0]
        self.log_prob = np.zeros((size, *self.possible.shape)).transpose(1, 2, 0)
        self.log_prob[self.possible] = table.clip(-1e4)
        self.prob = np.exp(self.log_prob) * self.possible[..., None]
        self.rise = np.gradient(self.log_prob, self.nodes, axis=-1)
        self.curvature = -np.gradient(self.rise, self.nodes, axis=-1)
        self.information = self.expected(self.rise**2)

    @cached_property
    def _skew(self) -> np.ndarray:
        """Warm's correction to the gradient, times twice the information."""
        return self.expected(self.rise * (self.rise**2 - self.curvature))

    def expected(self, table: np.ndarray) -> np.ndarray:
        return np.einsum("jkq,jkq->jq", self.prob, table, order="F")

    def at(self, cells: Cells, z: np.ndarray) -> "_Place":
        return _Place(self, cells, z)

    def modes(self, cells: Cells, method: str, offset: np.ndarray | None = None) -> Modes:
        """Return the persons' `map`, `ml` or `wle`, with the inverse of their information.

        `offset` has the persons x axes means of their priors, by default zero.
        """
        shape = len(cells.start) - 1, self.direction.shape[1]
        mean = np.zeros(shape) if offset is None or method != "map" else offset
        start = self._starter(method) if shape[1] == 1 else lambda _, offset: offset.copy()
        parts = in_threads(
            lambda at: self._climb(cells.between(at.start, at.stop), method, mean[at], start),
            chunks(shape[0], _CHUNK_CELLS * shape[0] // (1 + len(cells.code))),
        )
        return Modes(*map(np.concatenate, zip(*parts, strict=True)))

    def _starter(self, method: str) -> Callable[[Cells, np.ndarray], np.ndarray]:
        """Return a search of a grid on one factor, as a 3PL can have several maxima."""
        grid = self.nodes[starts := self.nodes.searchsorted(_STARTS)]
        log_prob, information = (t[..., starts].copy() for t in (self.log_prob, self.information))
        if method == "wle":  # whose weight is the information's root only if there is no excess
            excess = (self._skew - np.gradient(self.information, self.nodes, axis=-1))[:, starts]
            has_excess = np.abs(excess).max() > 0.01 * information.max()

        def best(cells: Cells, offset: np.ndarray) -> np.ndarray:
            marks = indicators(cells, self.possible.shape)
            height = marks @ log_prob.reshape(-1, len(grid))
            height -= (grid - offset) ** 2 * (0.5 if method == "map" else 1e-9)
            if method == "wle":
                seen = cells.matrix(marks.data, len(self.possible))
                height += np.log(told := seen @ information + _NOTHING) / 2
                if has_excess:
                    rise = seen @ excess / told * np.gradient(grid) / 2
                    height += rise.cumsum(axis=1) - rise / 2
            at = height.argmax(axis=1, keepdims=True).clip(1, len(grid) - 2)
            before, top, after = (np.take_along_axis(height, at + k, axis=1) for k in (-1, 0, 1))
            vertex = (after - before) / np.maximum(4 * top - 2 * (before + after), 1e-9)
            return grid[at] + vertex.clip(-1, 1) * (_STARTS[1] - _STARTS[0])  # a parabola's top

        return best

    def _climb(self, cells: Cells, method: str, offset: np.ndarray, start: Callable) -> Modes:
        z, (n_persons, size), prior = start(cells, offset), offset.shape, float(method == "map")
        unit, active = np.eye(size) * (prior + _NOTHING), np.arange(n_persons)
        covariance = np.empty((n_persons, size, size))
        last, damping = np.zeros_like(z), np.ones(n_persons)
        for _ in range(_ITERATIONS):
            here = self.at(cells if len(active) == n_persons else cells.of(active), z[active])
            gradient = here.along(self.rise) - prior * (z - offset)[active]
            curvature = expected = here.outer(self.information) + unit
            if method == "wle":
                gradient += here.along(self._skew, here.spread(inverse(expected))) / 2
            else:
                observed = here.outer(self.curvature) + unit
                is_hill = np.linalg.det(observed) > 0.1**size * np.linalg.det(expected)
                curvature = np.where(is_hill[:, None, None], observed, expected)
            covariance[active] = inverse(curvature)
            step, before = (covariance[active] @ gradient[..., None])[..., 0], last[active]
            damping[active[(step * before).sum(axis=1) < -0.5 * (before**2).sum(axis=1)]] /= 2
            length = np.linalg.norm(step, axis=1)
            last[active] = step * (damping[active] / np.maximum(length, 1))[:, None]
            z[active] += last[active]
            active = active[(length > 1e-4) & (np.linalg.norm(z[active], axis=1) < _LIMIT)]
            if not len(active):
                break
        return Modes(z, covariance)


def inverse(matrices: np.ndarray) -> np.ndarray:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


class _Place:
    """Each response's place in the tables, at its person's point, and sums over a person's."""

    def __init__(self, tables: Tabulated, cells: Cells, z: np.ndarray) -> None:
        self.tables, self.cells, size = tables, cells, len(tables.nodes)
        along = z[:, 0] if z.shape[1] == 1 else self.products(z, tables.direction)
        position = ((np.arcsinh(along) / _END + 1) * ((size - 1) / 2)).clip(0, size - 2)
        share, node = position - (node := position.astype(np.int64)), node * len(tables.possible)
        if z.shape[1] == 1:
            share, node = share.repeat(sizes := np.diff(cells.start)), node.repeat(sizes)
        self.share, self.by_item = share, node + cells.item
        self.by_category = self.by_item * tables.possible.shape[1] + cells.code

    def products(self, by_person: np.ndarray, by_item: np.ndarray) -> np.ndarray:
        """Return, for each response, the dot product of its person's row and its item's."""
        left = by_person.reshape(len(by_person), -1).repeat(np.diff(self.cells.start), axis=0)
        right = by_item.reshape(len(by_item), -1).take(self.cells.item, 0)
        return np.einsum("ck,ck->c", left, right)

    def values(self, table: np.ndarray) -> np.ndarray:
        """Return each response's value in a table."""
        at, flat = self.by_item if table.ndim == 2 else self.by_category, np.moveaxis(table, -1, 0)
        low = flat.take(at)
        return low + self.share * (flat[1:].take(at) - low)

    def summed(self, values: np.ndarray, by_item: np.ndarray) -> np.ndarray:
        sums = self.cells.matrix(values, len(by_item)) @ by_item.reshape(len(by_item), -1)
        return sums.reshape(len(sums), *by_item.shape[1:])

    def total(self, table: np.ndarray) -> np.ndarray:
        return self.summed(self.values(table), np.ones(len(table)))

    def along(self, table: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the persons x axes sums of the values times their items' directions."""
        return self.summed(self.values(table) * weight, self.tables.direction)

    def outer(self, table: np.ndarray) -> np.ndarray:
        """Return the persons x axes x axes sums of the values times those directions squared."""
        return self.summed(self.values(table), self.tables.squares)

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        """Return, for each response, its person's variance along its item's direction."""
        if covariance.shape[1] == 1:
            return covariance.repeat(np.diff(self.cells.start))
        return self.products(covariance, self.tables.squares)

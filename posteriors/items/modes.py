"""Scores that maximise something: the posterior, the likelihood, or Warm's (1989) weighted one.

Each item's log probabilities and their derivatives are tabulated along its own direction, so that a
Newton step costs a few look-ups a response, whatever the item's type.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...zoo.data.responses import Cells
from ...zoo.items.tables import table_and_pullback
from ...zoo.parameters.blocks import numbered
from .populations import Measured, indicators

LIMIT = 20.0  # standard deviations; an estimate that reaches it is infinite

_STEP = 0.01
_ALONG = np.arange(-LIMIT - 1, LIMIT + 1 + _STEP / 2, _STEP)
_STARTS = np.flatnonzero(np.abs(_ALONG) < 6)[::25]
_CHUNK_PERSONS = 2048
_ITERATIONS = 200
_NOTHING = 1e-9  # as an information


class Modes(NamedTuple):
    z: np.ndarray  # persons x axes
    covariance: np.ndarray  # persons x axes x axes


class Tabulated:
    """Tables by item, or by item and category, over `_ALONG`."""

    def __init__(self, measured: Measured) -> None:
        curves, self.possible = measured.curves, measured.possible
        self.direction = np.ones((len(self.possible), 1))
        if len(measured.axes) > 1:
            length = np.maximum(np.linalg.norm(curves.slope, axis=1, keepdims=True), 1e-12)
            self.direction, curves = curves.slope / length, curves._replace(slope=length)
        self.log_prob = np.zeros((*self.possible.shape, len(_ALONG)))
        self.log_prob[self.possible] = table_and_pullback(curves, _ALONG, numbered(self.possible))[
            0
        ].clip(-1e4)
        self.prob = np.exp(self.log_prob) * self.possible[..., None]
        self.rise = np.gradient(self.log_prob, _STEP, axis=-1)
        self.bend = -np.gradient(self.rise, _STEP, axis=-1)
        self.information = self.expected(self.rise**2)

    def expected(self, table: np.ndarray) -> np.ndarray:
        return (self.prob * table).sum(axis=1)

    def at(self, cells: Cells, z: np.ndarray) -> "_Place":
        return _Place(self, cells, z)

    def modes(self, cells: Cells, method: str, offset: np.ndarray | None = None) -> Modes:
        """Return the persons' `map`, `ml` or `wle`, with the inverse of their information.

        `offset` has the persons x axes means of their priors, by default zero.
        """
        skew = self.expected(self.rise * (self.rise**2 - self.bend)) if method == "wle" else None
        shape, parts = (len(cells.start) - 1, self.direction.shape[1]), []
        offset = np.zeros(shape) if offset is None or method != "map" else offset
        for first in range(0, shape[0], _CHUNK_PERSONS):
            stop = first + _CHUNK_PERSONS
            parts.append(self._climb(cells.between(first, stop), method, skew, offset[first:stop]))
        return Modes(*map(np.concatenate, zip(*parts, strict=True)))

    def _start(self, cells: Cells, method: str, offset: np.ndarray) -> np.ndarray:
        """Return with one factor the best point of a grid, as a 3PL can have several maxima."""
        if self.direction.shape[1] > 1:
            return offset.copy()
        marks, grid = indicators(cells, self.possible.shape), _ALONG[_STARTS]
        height = marks @ self.log_prob[..., _STARTS].reshape(-1, len(grid))
        height -= (grid - offset) ** 2 * (0.5 if method == "map" else 1e-9)
        if method == "wle":
            told = marks @ np.repeat(self.information[:, _STARTS], self.possible.shape[1], axis=0)
            height += np.log(told + _NOTHING) / 2
        at = height.argmax(axis=1).clip(1, len(grid) - 2)
        before, top, after = np.take_along_axis(height, at[:, None] + np.arange(-1, 2), axis=1).T
        vertex = (after - before) / np.maximum(
            4 * top - 2 * (before + after), 1e-9
        )  # of a parabola
        return (grid[at] + vertex.clip(-1, 1) * (grid[1] - grid[0]))[:, None]

    def _climb(
        self, cells: Cells, method: str, skew: np.ndarray | None, offset: np.ndarray
    ) -> Modes:
        z = self._start(cells, method, offset)
        (n_persons, size), prior = z.shape, float(method == "map")
        unit, active = np.eye(size) * (prior + _NOTHING), np.arange(n_persons)
        covariance, last, damping = (
            np.empty((n_persons, size, size)),
            np.zeros_like(z),
            np.ones(n_persons),
        )
        for _ in range(_ITERATIONS):
            here = self.at(cells if len(active) == n_persons else cells.of(active), z[active])
            expected, gradient = (
                here.outer(self.information) + unit,
                here.along(self.rise) - prior * (z - offset)[active],
            )
            curvature = expected if skew is not None else here.outer(self.bend) + unit
            if skew is not None:
                gradient += here.along(skew, here.spread(inverse(expected))) / 2
            is_hill = np.linalg.det(curvature) > 0.1**size * np.linalg.det(expected)
            curvature = np.where(is_hill[:, None, None], curvature, expected)
            covariance[active] = inverse(curvature)
            step = (covariance[active] @ gradient[..., None])[..., 0]
            damping[active] *= np.where(
                (step * last[active]).sum(axis=1) < -0.5 * (last[active] ** 2).sum(axis=1), 0.5, 1
            )
            length = np.linalg.norm(step, axis=1)
            last[active] = step * (damping[active] / np.maximum(length, 1))[:, None]
            z[active] += last[active]
            active = active[(length > 1e-4) & (np.linalg.norm(z[active], axis=1) < LIMIT)]
            if not len(active):
                break
        return Modes(z, covariance)


def inverse(matrices: np.ndarray) -> np.ndarray:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


class _Place:
    """Each response's place in the tables, at its person's point, and sums over a person's."""

    def __init__(self, tables: Tabulated, cells: Cells, z: np.ndarray) -> None:
        self.cells, self.direction, self.person = cells, tables.direction, cells.persons()
        along = (
            z[self.person, 0]
            if z.shape[1] == 1
            else np.einsum("cf,cf->c", z[self.person], self.direction[cells.item])
        )
        position = (np.clip(along, _ALONG[0], _ALONG[-2]) - _ALONG[0]) / _STEP
        self.node = position.astype(np.int64)
        self.share = position - self.node

    def values(self, table: np.ndarray) -> np.ndarray:
        """Return each response's value in a table by item, or by item and category."""
        row = (
            self.cells.item
            if table.ndim == 2
            else self.cells.item * table.shape[1] + self.cells.code
        )
        at, flat = row * np.int64(len(_ALONG)) + self.node, table.ravel()
        low = flat.take(at)
        return low + self.share * (flat.take(at + 1) - low)

    def _summed(self, values: np.ndarray, by_item: np.ndarray) -> np.ndarray:
        shape = len(self.cells.start) - 1, len(by_item)
        return sparse.csr_array((values, self.cells.item, self.cells.start), shape=shape) @ by_item

    def total(self, table: np.ndarray) -> np.ndarray:
        return self._summed(self.values(table), np.ones(len(self.direction)))

    def along(self, table: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the persons x axes sums of the values times their items' directions."""
        return self._summed(self.values(table) * weight, self.direction)

    def outer(self, table: np.ndarray) -> np.ndarray:
        """Return the persons x axes x axes sums of the values times those directions squared."""
        squares = self.direction[:, :, None] * self.direction[:, None]
        return self._summed(self.values(table), squares.reshape(len(squares), -1)).reshape(
            -1, *squares.shape[1:]
        )

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        """Return, for each response, its person's variance along its item's direction."""
        if covariance.shape[1] == 1:
            return covariance[:, 0, 0].repeat(np.diff(self.cells.start))
        own = self.direction[self.cells.item]
        return np.einsum("cf,cfg,cg->c", own, covariance[self.person], own)

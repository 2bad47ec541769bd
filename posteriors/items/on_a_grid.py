"""Posteriors of one factor, on a grid that all persons and draws share."""

from collections.abc import Iterator
from functools import reduce
from math import ceil
from operator import iadd

import numpy as np
import scipy

from ...zoo.integration.marginal.kernels import node_posterior
from ...zoo.integration.marginal.patterns import Patterns
from ...zoo.integration.tabled import with_prior
from ...zoo.items.tables import table_and_pullback
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.arithmetic import exp, total_of
from ...zoo.runtime.compiled import cached_kernel
from ...zoo.runtime.cores import chunks
from .populations import Measured

_REACH = 7.5  # standard deviations of the population
_SPACING = 0.6  # of the narrowest posterior's standard deviation
_MOST_NODES = 4096
_INFORMATION_A_STEP = 9  # a stride of k takes k squared times this information
_KNOT_SPACING = 0.2  # in units of one over the root of the steepest item's information
_LONG = 700  # the log of a form's number of patterns, past which their probabilities underflow
_CHUNK_CELLS = 2**20


class OnAGrid:
    """One group's draws, to be integrated over spans of `persons`, who have `patterns`.

    The moments need only every second or third node, which the draws take in turn. In a long test
    the posteriors are far narrower than any item's curve, so the log-likelihood is found only at
    a few `knots`, and a spline takes it to the nodes.
    """

    chunk = 2048

    def __init__(
        self, model: ItemModel, persons: np.ndarray, patterns: Patterns, *parts: Measured
    ) -> None:
        self.persons, self.patterns, self.outcome_of = persons, patterns, model.outcome_of
        centre, *self.draws = parts
        reach = _REACH + (0 if centre.offset is None else np.ceil(np.abs(centre.offset).max()))
        size = min(2 * reach * np.sqrt(precision := 1 + centre.information) / _SPACING, _MOST_NODES)
        self.grid = centre.mean + centre.axes[0] * np.linspace(-reach, reach, 8 * ceil(size / 8))
        stride = int(np.clip(np.sqrt(precision / _INFORMATION_A_STEP), 2, 3))
        self.stride = stride if size < _MOST_NODES else 1
        self.knots, self._tables = self.grid, dict[tuple[int, int], np.ndarray]()
        if model.data.answered.mean() * np.log(centre.possible.sum(axis=1)).mean() > _LONG:
            steepest = (centre.curves.most_information() * centre.curves.slope[:, 0] ** 2).max()
            if (count := ceil(2 * reach * np.sqrt(max(steepest, 1)) / _KNOT_SPACING)) < size:
                self.knots = np.linspace(self.grid.min(), self.grid.max(), count)
                self.chunk = min(self.chunk, _CHUNK_CELLS // len(centre.possible))

    def _mass(self, span: slice, number: int, stride: int, has_prior: bool) -> np.ndarray:
        """Return one draw's persons x nodes posterior, under its group's prior or a flat one."""
        draw, nodes = self.draws[number], self.grid[number % stride :: stride]
        log_prior = -(((nodes - draw.mean) / draw.axes[0]) ** 2) / 2 * has_prior
        if (table := self._tables.get(key := (number, stride))) is None:
            z = ((nodes if self.knots is self.grid else self.knots) - draw.mean) / draw.axes[0]
            table = self._tables[key] = table_and_pullback(draw.curves, z, self.outcome_of)[0]
        if span.stop == len(self.persons):  # or every group's tables would be held at once
            self._tables.pop(key, None)
        if self.knots is self.grid:
            return node_posterior(table, log_prior, self.patterns, span.start, span.stop)
        cells = draw.cells.of(self.persons[span])
        cells = cells._replace(item=self.outcome_of[cells.item, cells.code])
        loglik = cells.matrix(np.ones(len(cells.code)), len(table)) @ table.clip(-1e4)
        spline = scipy.interpolate.make_interp_spline(self.knots, loglik, 5, axis=1)
        return scipy.special.softmax(np.ascontiguousarray(spline(nodes)) + log_prior, axis=1)

    def _posteriors(self, span: slice, stride: int) -> Iterator[np.ndarray]:
        """Yield each draw's persons x nodes posterior."""
        for number, draw in enumerate(self.draws):
            mass = self._mass(span, number, stride, is_shared := draw.covariates is None)
            z = (self.grid[number % stride :: stride] - draw.mean) / draw.axes[0]
            yield mass if is_shared else with_prior(mass, z, draw.prior_means(span)[:, 0], 1.0)

    def summary(self, span: slice, prob: float) -> np.ndarray:
        """Return persons x 1 x (mean, standard deviation, lower, upper)."""
        return described(reduce(iadd, self._posteriors(span, 1)), self.grid, prob)[:, None]

    def moments(self, span: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each draw's persons x 1 means, and persons x 1 x 1 variances."""
        for number, mass in enumerate(self._posteriors(span, self.stride)):
            nodes = self.grid[number % self.stride :: self.stride]
            mean, square = np.array([nodes, nodes**2]) @ mass.T
            yield mean[:, None], (square - mean**2)[:, None, None]

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Return persons x 1 x draws abilities. The draws differ only in their population."""
        values = np.empty((len(self.draws[0].rows), 1, len(self.draws)))
        for span in chunks(len(values), self.chunk):
            alone = self._mass(span, 0, 1, has_prior=False)
            for draw, column in zip(self.draws, values[span, 0].T, strict=True):
                mean, sd = draw.mean + draw.prior_means(span) @ draw.axes[0], draw.axes.item()
                column[:] = _quantiles(alone, self.grid, mean, sd, rng.random(len(alone)))
        return values


def described(mass: np.ndarray, grid: np.ndarray, prob: float) -> np.ndarray:
    """Return rows x (mean, standard deviation, lower, upper), from densities on an even grid."""
    # Not by BLAS, whose rounding would depend on how many rows there are.
    total, first, second = (np.einsum("pq,q->p", mass, grid**power) for power in range(3))
    mean, levels = first / total, np.outer([1 - prob, 1 + prob], np.full(len(mass), 0.5))
    ends = (_quantiles(mass, grid, mean, np.inf, level) for level in levels)
    return np.stack([mean, np.sqrt(np.maximum(second / total - mean**2, 0)), *ends], axis=1)


@cached_kernel
def _quantiles(
    likelihood: np.ndarray, node: np.ndarray, mean: np.ndarray, sd: float, level: np.ndarray
) -> np.ndarray:
    """Return a quantile for each person, from their likelihood on even nodes and a normal prior."""
    values, mass, precision = np.empty(len(level)), np.empty(len(node)), 1 / sd**2
    for p in range(len(level)):
        for q in range(np.uint64(len(node))):
            prior = exp(-precision / 2 * (node[q] - mean[p]) ** 2) if precision else 1.0
            mass[q] = likelihood[p, q] * prior + 1e-300
        at, left = 1, level[p] * total_of(mass) - mass[0]
        while left > mass[at] and at < len(node) - 2:
            at, left = at + 1, left - mass[at]
        # The mass within the node's cell, by Euler and Maclaurin; there the log density is a line.
        before, here, after = mass[at - 1], mass[at], mass[at + 1]
        share = (left - (here - before) / 24) / (here + (before - 2 * here + after) / 24)
        tilt = min(max(np.log(after / before) / 2, -4.0), 4.0) + 1e-9
        place = np.log1p(max(share * np.expm1(tilt), -0.99)) / tilt
        values[p] = node[at] + (min(max(place, -0.5), 1.5) - 0.5) * (node[1] - node[0])
    return values

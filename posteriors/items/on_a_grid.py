"""Posteriors of one factor, on a grid that all persons and draws share."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice
from math import ceil
from typing import Any

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.marginal.kernels import node_posterior
from ...zoo.integration.marginal.patterns import pack
from ...zoo.integration.tabled import with_prior
from ...zoo.items.tables import table_and_pullback
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.compiled import cached_kernel
from .populations import Draw

_REACH = 7.5  # standard deviations of the population
_SPACING = 0.6  # of the narrowest posterior's standard deviation
_MOST_NODES = 4096
_MANY_DRAWS, _LONGEST_STRIDE = 64, 3
_INFORMATION_A_STEP = 9  # a stride of k takes k squared times this information
_LEVEL = 2  # of the likelihood's own grid, which then has that spacing too


class OnAGrid:
    """With many draws of a long test, each draw takes every second or third node, in turn.

    That is enough for the moments. For the quantiles, splines of the log density fill in the rest.
    """

    chunk = 2048  # response patterns

    def __init__(
        self,
        model: Any,
        cells: Cells,
        covariates: np.ndarray | None,
        centre: Draw,
        draws: list[Draw],
        information: float,
    ) -> None:
        """With `covariates`, which are persons x columns, each person is a pattern of their own."""
        self.patterns, _, self.of_person = pack(cells, model.outcome_of, model.cells)
        reach, self.covariates, self.draws = _REACH, covariates, draws
        if covariates is not None:
            self.patterns = self.patterns.of(self.of_person)
            self.of_person = np.arange(len(covariates))
            reach += np.ceil(np.abs(covariates @ centre.regression).max())
        size = min(2 * reach * np.sqrt(1 + information) / _SPACING, _MOST_NODES)
        self.grid = centre.mean + centre.axes[0] * np.linspace(-reach, reach, 8 * ceil(size / 8))
        stride = int(np.clip(np.sqrt((1 + information) / _INFORMATION_A_STEP), 1, _LONGEST_STRIDE))
        self.stride = stride if len(draws) >= _MANY_DRAWS and size < _MOST_NODES else 1
        self.nodes = [self.grid[k % self.stride :: self.stride] for k in range(len(draws))]
        self.tables = []
        for draw, nodes in zip(draws, self.nodes, strict=True):
            z = (nodes - draw.mean) / draw.axes[0]
            self.tables.append((table_and_pullback(draw.curves, z, model.outcome_of)[0], z))

    def _posteriors(self, first: int) -> Iterator[np.ndarray]:
        """Yield each draw's patterns x nodes posterior, from pattern `first` on."""
        stop = min(first + self.chunk, len(self.patterns.start) - 1)
        for draw, (table, z) in zip(self.draws, self.tables, strict=True):
            if self.covariates is None:
                yield node_posterior(table, -(z**2) / 2, self.patterns, first, stop)
            else:
                alone = node_posterior(table, 0 * z, self.patterns, first, stop)
                offset = self.covariates[first:stop] @ draw.regression[:, 0]
                yield with_prior(alone, z, offset, 1.0)

    def summary(self, first: int, prob: float) -> np.ndarray:
        """Return patterns x 1 x (mean, standard deviation, lower, upper), from pattern `first`."""
        totals = list(islice(each := self._posteriors(first), self.stride))
        for total, mass in zip(cycle(totals), each):
            total += mass
        if self.stride > 1:
            from scipy.interpolate import make_interp_spline  # slow to import

            logs = (np.log(total + 1e-300) for total in totals)
            splines = map(partial(make_interp_spline, axis=1, check_finite=False), self.nodes, logs)
            totals = [np.exp(spline(self.grid)) for spline in splines]
        return described(np.sum(totals, axis=0), self.grid, prob)[:, None]

    def moments(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return patterns x 1 x draws means, and the patterns x 1 x 1 mean variances."""
        each = zip(self._posteriors(first), self.nodes, strict=True)
        mean, square = np.array([mass @ np.c_[nodes, nodes**2] for mass, nodes in each]).T
        return mean[:, None], (square - mean**2).mean(axis=1)[:, None, None]


def described(mass: np.ndarray, grid: np.ndarray, prob: float) -> np.ndarray:
    """Return rows x (mean, standard deviation, lower, upper), from densities on an even grid."""
    # Not by BLAS, whose rounding would depend on how many rows there are.
    total, first, second = (np.einsum("pq,q->p", mass, grid**power) for power in range(3))
    mean, below, rows = first / total, np.cumsum(mass, axis=1), np.arange(len(mass))
    found = [mean, np.sqrt(np.maximum(second / total - mean**2, 0))]
    for level in ((1 - prob) / 2 * total, (1 + prob) / 2 * total):
        at = np.clip((below < level[:, None]).sum(axis=1), 1, len(grid) - 2)
        before, own, after = (np.maximum(mass[rows, at + k], 1e-300) for k in (-1, 0, 1))
        # The mass up to each edge of the node's cell, by Euler and Maclaurin; within the cell the
        # log density is taken as a line.
        left, right = (
            below[rows, at - 1] + (own - before) / 24,
            below[rows, at] + (after - own) / 24,
        )
        tilt = np.clip(np.log(after / before) / 2, -4, 4) + 1e-9
        share = np.log1p(np.maximum((level - left) / (right - left) * np.expm1(tilt), -0.99)) / tilt
        found.append(grid[at] + (np.clip(share, -0.5, 1.5) - 0.5) * (grid[1] - grid[0]))
    return np.stack(found, axis=1)


def sample_on_a_grid(model: Any, draws: list[Variables], rng: np.random.Generator) -> np.ndarray:
    """Return persons x 1 x draws abilities. The draws differ only in their population."""
    vector = np.mean([model.unconstrain(variables) for variables in draws], axis=0)
    node, flat = model.likelihood().rule(vector, _LEVEL)
    node, members = model.origin + model.unit_of_ability * node, model.population.members
    table = table_and_pullback(model.curves(draws[0]), node, model.outcome_of)[0]
    patterns = model.packed.patterns.of(model.packed.of_person)
    values = np.empty((len(members.group), 1, len(draws)))
    for first in range(0, len(values), OnAGrid.chunk):
        span = slice(first, stop := min(first + OnAGrid.chunk, len(values)))
        alone = node_posterior(table, flat, patterns, first, stop)
        for number, variables in enumerate(draws):
            mean, sd = model.population.by_person(variables, members.of(span), 1)
            prior = (np.broadcast_to(own, (len(alone), 1)).flatten() for own in (mean, sd))
            values[span, 0, number] = _drawn_from(alone, node, *prior, rng.random((len(alone), 2)))
    return values


@cached_kernel
def _drawn_from(
    alone: np.ndarray, node: np.ndarray, mean: np.ndarray, sd: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Return a draw for each person, from their likelihood on even nodes and their normal prior.

    The log density is a line within each node's cell. `uniform` is persons x 2.
    """
    size, step = len(node), node[1] - node[0]
    values, mass = np.empty(len(alone)), np.empty(size)
    for p in range(len(alone)):
        # From the prior's peak outwards, each weight is the last times a ratio that shrinks evenly.
        peak, unit = min(max(int((mean[p] - node[0]) / step), 0), size - 1), step / sd[p]
        z, shrink = (node[peak] - mean[p]) / sd[p], np.exp(-(unit**2))
        mass[peak] = total = alone[p, peak]
        for way, end in ((1, size), (-1, -1)):
            weight, ratio = 1.0, np.exp(-unit * (way * z + unit / 2))
            for q in range(peak + way, end, way):
                weight, ratio = weight * ratio, ratio * shrink
                mass[q] = weight * alone[p, q]
                total += mass[q]
        at, left = 1, uniform[p, 0] * total - mass[0] - mass[1]
        while left > 0 and at < size - 2:
            at += 1
            left -= mass[at]
        rise = np.log((mass[at + 1] + 1e-300) / (mass[at - 1] + 1e-300))
        tilt = min(max(rise, -8.0), 8.0) / 2 + 1e-9
        values[p] = node[at] + (np.log1p(uniform[p, 1] * np.expm1(tilt)) / tilt - 0.5) * step
    return values

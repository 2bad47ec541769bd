"""Posteriors of one factor, on a grid that all persons and draws share."""

from collections.abc import Iterator
from itertools import cycle, islice
from math import ceil

import numpy as np

from ...zoo.integration.marginal.kernels import node_posterior
from ...zoo.integration.marginal.patterns import Patterns
from ...zoo.integration.tabled import with_prior
from ...zoo.items.tables import table_and_pullback
from ...zoo.runtime.arithmetic import exp, total_of
from ...zoo.runtime.compiled import cached_kernel
from ...zoo.runtime.cores import chunks
from .populations import Measured

_REACH = 7.5  # standard deviations of the population
_SPACING = 0.6  # of the narrowest posterior's standard deviation
_MOST_NODES = 4096
_MANY_DRAWS, _LONGEST_STRIDE = 64, 3
_INFORMATION_A_STEP = 9  # a stride of k takes k squared times this information


class OnAGrid:
    """One group's draws, to be integrated over spans of the persons in `patterns`.

    For the moments, each draw takes every second or third node, in turn. So do many draws of a long
    test for the quantiles, where splines of the log density fill in the rest.
    """

    chunk = 2048

    def __init__(
        self, patterns: Patterns, outcome_of: np.ndarray, centre: Measured, draws: list[Measured]
    ) -> None:
        self.patterns, self.outcome_of, self.draws = patterns, outcome_of, draws
        reach = _REACH + (0 if centre.offset is None else np.ceil(np.abs(centre.offset).max()))
        size = min(2 * reach * np.sqrt(precision := 1 + centre.information) / _SPACING, _MOST_NODES)
        self.grid = centre.mean + centre.axes[0] * np.linspace(-reach, reach, 8 * ceil(size / 8))
        stride = int(np.clip(np.sqrt(precision / _INFORMATION_A_STEP), 1, _LONGEST_STRIDE))
        self.coarse_stride = max(stride, 2) if size < _MOST_NODES else 1
        self.stride = stride if len(draws) >= _MANY_DRAWS and size < _MOST_NODES else 1
        self._tables: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def _table(self, number: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """Return one draw's log probabilities, and its nodes as values of z."""
        if (key := (number, stride)) not in self._tables:
            draw = self.draws[number]
            z = (self.grid[number % stride :: stride] - draw.mean) / draw.axes[0]
            self._tables[key] = table_and_pullback(draw.curves, z, self.outcome_of)[0], z
        return self._tables[key]

    def _posteriors(self, span: slice, stride: int) -> Iterator[np.ndarray]:
        """Yield each draw's persons x nodes posterior."""
        for number, draw in enumerate(self.draws):
            (table, z), is_shared = self._table(number, stride), draw.covariates is None
            log_prior = -(z**2) / 2 * is_shared
            mass = node_posterior(table, log_prior, self.patterns, span.start, span.stop)
            yield mass if is_shared else with_prior(mass, z, draw.prior_means(span)[:, 0], 1.0)

    def summary(self, span: slice, prob: float) -> np.ndarray:
        """Return persons x 1 x (mean, standard deviation, lower, upper)."""
        totals = list(islice(each := self._posteriors(span, self.stride), self.stride))
        for total, mass in zip(cycle(totals), each):
            total += mass
        if self.stride > 1:
            from scipy.interpolate import make_interp_spline  # slow to import

            for k, total in enumerate(totals):
                nodes, logs = self.grid[k :: self.stride], np.log(total + 1e-300)
                totals[k] = np.exp(make_interp_spline(nodes, logs, axis=1)(self.grid))
        return described(sum(totals[1:], totals[0]), self.grid, prob)[:, None]

    def moments(self, span: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each draw's persons x 1 means, and persons x 1 x 1 variances."""
        for number, mass in enumerate(self._posteriors(span, stride := self.coarse_stride)):
            nodes = self.grid[number % stride :: stride]
            mean, square = np.array([nodes, nodes**2]) @ mass.T
            yield mean[:, None], (square - mean**2)[:, None, None]

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Return persons x 1 x draws abilities. The draws differ only in their population."""
        table, z = self._table(0, 1)
        values = np.empty((len(self.draws[0].rows), 1, len(self.draws)))
        for span in chunks(len(values), self.chunk):
            alone = node_posterior(table, 0 * z, self.patterns, span.start, span.stop)
            for draw, column in zip(self.draws, values[span, 0].T, strict=True):
                mean, sd = draw.mean + draw.prior_means(span) @ draw.axes[0], draw.axes.item()
                column[:] = _drawn_from(alone, self.grid, mean, sd, rng.random((len(alone), 2)))
        return values


def described(mass: np.ndarray, grid: np.ndarray, prob: float) -> np.ndarray:
    """Return rows x (mean, standard deviation, lower, upper), from densities on an even grid."""
    # Not by BLAS, whose rounding would depend on how many rows there are.
    total, first, second = (np.einsum("pq,q->p", mass, grid**power) for power in range(3))
    mean, below, rows = first / total, np.cumsum(mass, axis=1), np.arange(len(mass))
    found = [mean, np.sqrt(np.maximum(second / total - mean**2, 0))]
    for level in ((1 - prob) / 2 * total, (1 + prob) / 2 * total):
        at = np.clip((below < level[:, None]).sum(axis=1), 1, len(grid) - 2)
        before, here, after = (np.maximum(mass[rows, at + k], 1e-300) for k in (-1, 0, 1))
        # The mass up to each edge of the node's cell, by Euler and Maclaurin; within the cell the
        # log density is taken as a line.
        left = below[rows, at - 1] + (here - before) / 24
        right = below[rows, at] + (after - here) / 24
        tilt = np.clip(np.log(after / before) / 2, -4, 4) + 1e-9
        share = np.log1p(np.maximum((level - left) / (right - left) * np.expm1(tilt), -0.99)) / tilt
        found.append(grid[at] + (np.clip(share, -0.5, 1.5) - 0.5) * (grid[1] - grid[0]))
    return np.stack(found, axis=1)


@cached_kernel
def _drawn_from(
    alone: np.ndarray, node: np.ndarray, mean: np.ndarray, sd: float, uniform: np.ndarray
) -> np.ndarray:
    """Return a draw for each person, from their likelihood on even nodes and their normal prior.

    The log density is a line within each node's cell. `uniform` is persons x 2.
    """
    size, step = len(node), node[1] - node[0]
    values, mass = np.empty(len(alone)), np.empty(size)
    for p in range(len(alone)):
        for q in range(np.uint64(size)):
            mass[q] = alone[p, q] * exp(-0.5 / sd**2 * (node[q] - mean[p]) ** 2)
        at, left = 1, uniform[p, 0] * total_of(mass) - mass[0] - mass[1]
        while left > 0 and at < size - 2:
            at += 1
            left -= mass[at]
        rise = np.log((mass[at + 1] + 1e-300) / (mass[at - 1] + 1e-300))
        tilt = min(max(rise, -8.0), 8.0) / 2 + 1e-9
        values[p] = node[at] + (np.log1p(uniform[p, 1] * np.expm1(tilt)) / tilt - 0.5) * step
    return values

"""Posteriors of one factor, on a grid that all persons and draws share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.marginal.kernels import node_posterior
from ...zoo.integration.marginal.patterns import pack
from ...zoo.integration.persons.tabled import with_prior
from ...zoo.items.tables import table_and_pullback
from ...zoo.parameters.blocks import Variables
from ...zoo.population.normal import SD
from .populations import scale_of

_REACH = 7.5  # standard deviations of the population
_SPACING = 0.6  # of the narrowest posterior's standard deviation
_MOST_NODES = 4096


class OnAGrid:
    chunk = 2048  # response patterns

    def __init__(
        self,
        model: Any,
        cells: Cells,
        covariates: np.ndarray | None,
        centre: Variables,
        draws: Variables,
    ) -> None:
        """`centre` and `draws` have one leading dimension, and perhaps a group's mean and SD.

        With `covariates`, which are persons x columns, each person is a pattern of their own.
        """
        self.patterns, _, self.of_person = pack(cells, model.outcome_of, model.cells)
        (mean,), (sd,) = _population(model, centre)
        reach, curves, self.covariates = _REACH, model.curves(draws), covariates
        if covariates is not None:
            self.patterns, self.of_person = (
                self.patterns.of(self.of_person),
                np.arange(len(covariates)),
            )
            reach += np.ceil(np.abs(covariates @ centre["coefficient"][0]).max() / sd)
            self.slopes = draws["coefficient"][..., 0] / draws[SD]
        size = min(2 * reach * np.sqrt(1 + model.sharpest(draws)) / _SPACING, _MOST_NODES)
        self.grid = mean + sd * np.linspace(-reach, reach, 8 * int(np.ceil(size / 8)))
        means, sds = _population(model, draws)
        self.standard = (self.grid - means[:, None]) / sds[:, None]
        self.tables = [
            table_and_pullback(curves.at(draw), z, model.outcome_of)[0]
            for draw, z in enumerate(self.standard)
        ]

    def _posteriors(self, first: int) -> Iterator[np.ndarray]:
        """Yield the patterns x nodes posterior under each draw, from pattern `first` on."""
        stop = min(first + self.chunk, len(self.patterns.start) - 1)
        for draw, (table, z) in enumerate(zip(self.tables, self.standard, strict=True)):
            if self.covariates is None:
                yield node_posterior(table, -(z**2) / 2, self.patterns, first, stop)
            else:
                alone = node_posterior(table, 0 * z, self.patterns, first, stop)
                yield with_prior(alone, z, self.covariates[first:stop] @ self.slopes[draw], 1.0)

    def run(self, first: int, prob: float) -> np.ndarray:
        """Return patterns x 1 x (mean, standard deviation, lower, upper), from pattern `first`."""
        each = self._posteriors(first)
        mass = next(each)
        for more in each:
            mass += more
        return described(mass, self.grid, prob)[:, None]

    def moments(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return patterns x 1 x draws means, and the patterns x 1 x 1 mean variances."""
        powers = np.c_[self.grid, self.grid**2]
        mean, square = np.array([mass @ powers for mass in self._posteriors(first)]).T
        return mean[:, None], (square - mean**2).mean(axis=1)[:, None, None]


def _population(model: Any, draws: Variables) -> tuple[np.ndarray, np.ndarray]:
    axes, mean = scale_of(model.factors.root, draws)
    return mean.ravel(), axes.ravel()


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

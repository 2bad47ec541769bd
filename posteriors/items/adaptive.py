"""Posteriors of several factors, on nodes that follow each person's own mode and curvature."""

from typing import Any

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.abilities.laplace import frame_of
from ...zoo.integration.abilities.likelihood import AdaptiveLikelihood
from ...zoo.integration.abilities.tally import Tally, add_draw
from ...zoo.integration.marginal.patterns import pack
from .modes import Tabulated
from .populations import Draw, Measured

_FEWEST_PASSES = 64
_STRIDE = 19  # of `_shifts`; a prime that divides no number of turns
_STEPS, _FREEDOM = 12, 8  # of the Metropolis sampler, and of its t proposal


class Adaptive:
    """The draws, each with its rule, to be run over chunks of response patterns."""

    chunk = 512

    def __init__(
        self,
        model: Any,
        cells: Cells,
        covariates: np.ndarray | None,
        centre: Draw,
        draws: list[Draw],
    ) -> None:
        """With `covariates`, which are persons x columns, each person is a pattern of their own."""
        self.likelihood = on = AdaptiveLikelihood(model)
        if covariates is None:
            self.of_person = pack(cells, model.outcome_of).of_person
            self.cells = cells.of(firsts := np.unique(self.of_person, return_index=True)[1])
            self.covariates = np.zeros((len(firsts), len(centre.regression)))
        else:
            self.cells, self.of_person, self.covariates = (
                cells,
                np.arange(len(covariates)),
                covariates,
            )
        self.centre = self._inner_axes_first(centre)
        self.guided = [
            (draw, *on.guide(draw.curves)) for draw in map(self._inner_axes_first, draws)
        ]
        level = -1 if len(draws) == 1 and not on.sampled else 0  # draws disturb the cancelling
        self.passes = [
            (draw, guide, on.nodes(sharpness, level, shift))
            for turn in _shifts(len(draws), on.n_outer + 1)
            for (draw, guide, sharpness), shift in zip(self.guided, turn, strict=True)
        ]

    def _inner_axes_first(self, draw: Draw) -> Draw:
        matrices = draw.curves.slope, draw.axes, draw.regression
        slope, axes, regression = (matrix.take(self.likelihood.axes, 1) for matrix in matrices)
        return Draw(draw.curves._replace(slope=slope).contiguous(), axes, draw.mean, regression)

    def _chunk(self, first: int) -> tuple[Cells, np.ndarray]:
        stop = first + self.chunk
        return self.cells.between(first, stop), self.covariates[first:stop]

    def summary(self, first: int, prob: float) -> np.ndarray:
        """Return patterns x factors x (mean, standard deviation, lower, upper)."""
        (cells, covariates), centre = self._chunk(first), self.centre
        mode, root, *_ = frame_of(centre.curves, cells, covariates @ centre.regression)
        middle = mode @ centre.axes.T + centre.mean
        tally = Tally.empty(middle, np.linalg.norm(centre.axes @ root, axis=-1), mode)
        for (curves, axes, mean, regression), guide, nodes in self.passes:
            shifted, offset = tally._replace(middle=middle - mean), covariates @ regression
            add_draw(curves, guide, self.likelihood.bundle, cells, nodes, axes, offset, shifted)
        limits = [tally.quantile((1 + side * prob) / 2) for side in (-1, 1)]
        return np.stack([*tally.mean_and_sd(), *limits], axis=-1)

    def moments(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return patterns x factors x draws modes, and the mean covariance around them."""
        (cells, covariates), modes, covariance = self._chunk(first), [], np.zeros(1)
        for draw, guide, _ in self.guided:
            mode, root, *_ = frame_of(guide, cells, covariates @ draw.regression)
            modes.append(mode @ draw.axes.T + draw.mean)
            covariance = covariance + draw.axes @ root @ root.mT @ draw.axes.T
        return np.stack(modes, axis=-1), covariance / len(modes)


def _shifts(n_draws: int, n_axes: int) -> np.ndarray:
    """Return the turns x draws x axes shifts of the passes' nodes, as shares of their spacing.

    Each pass has its nodes in other places, and together they fill in the posterior's quantiles.
    A draw's own turns are evenly spaced on every axis, so that their errors cancel. Both they and
    the draws' offsets are Korobov lattices.
    """

    def lattice(count: int, size: int) -> np.ndarray:
        strides = [pow(_STRIDE, axis + 1, size) for axis in range(n_axes)]
        return np.outer(np.arange(count), strides) / size

    turns = -(-_FEWEST_PASSES // n_draws)
    firsts = lattice(n_draws, _FEWEST_PASSES) + 0.5 / _FEWEST_PASSES
    return (lattice(turns, turns)[:, None] + firsts) % 1


def sample_by_metropolis(part: Measured, rng: np.random.Generator) -> np.ndarray:
    """Return each person's abilities after some independent proposals around their mode."""
    tables = Tabulated(part)
    mode, covariance = tables.modes(part.cells, "map", part.offset)
    root, (n_persons, size) = np.linalg.cholesky(covariance), mode.shape
    z, height = mode, np.full(n_persons, -np.inf)
    for _ in range(_STEPS + 2 * size):
        step = rng.normal(size=mode.shape) / np.sqrt(
            rng.chisquare(_FREEDOM, (n_persons, 1)) / _FREEDOM
        )
        trial = mode + (root @ step[..., None])[..., 0]
        above = trial - (0 if part.offset is None else part.offset)
        new = tables.at(part.cells, trial).total(tables.log_prob) - (above**2).sum(axis=1) / 2
        new += (_FREEDOM + size) / 2 * np.log1p((step**2).sum(axis=1) / _FREEDOM)
        moves = np.log(rng.random(n_persons)) < new - height
        z, height = np.where(moves[:, None], trial, z), np.where(moves, new, height)
    return z @ part.axes.T + part.mean

"""Posteriors of several factors, on nodes that follow each person's own mode and curvature."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.abilities.laplace import frame_of
from ...zoo.integration.abilities.likelihood import AdaptiveLikelihood
from ...zoo.integration.abilities.rules import Nodes
from ...zoo.integration.abilities.tally import Tally, add_draw
from ...zoo.items.curves import Curves
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.cores import chunks, in_threads
from .modes import Tabulated
from .populations import Measured

_FEWEST_PASSES, _PASSES_OF_A_LATTICE = 64, 7  # the second is for one draw
_STRIDE = 19  # of `_shifts`; a prime that divides no number of turns
_CUTOFF = 0.04  # cycles a bin of a `Tally`; finer ripples in a posterior come from the nodes
_WARM_UP, _FREEDOM = 12, 8  # steps of the Metropolis sampler, and of its t proposal


class Adaptive:
    """One group's draws, to be integrated over spans of the persons in `cells`."""

    chunk = 512

    def __init__(
        self, model: ItemModel, cells: Cells, centre: Measured, draws: list[Measured]
    ) -> None:
        self.likelihood, self.cells = AdaptiveLikelihood(model), cells
        self.centre, *self.draws = map(self._inner_axes_first, [centre, *draws])
        self._curves = centre.curves._replace(slope=self.centre.curves.slope)  # in no kernel's form

    def _inner_axes_first(self, part: Measured) -> Measured:
        matrices = part.curves.slope, part.axes, part.regression
        slope, axes, regression = (matrix.take(self.likelihood.axes, 1) for matrix in matrices)
        curves = part.curves._replace(slope=slope).contiguous()
        return part._replace(curves=curves, axes=axes, regression=regression)

    @cached_property
    def _guides(self) -> list[tuple[Curves, float]]:
        return [self.likelihood.guide(draw.curves) for draw in self.draws]

    @cached_property
    def _passes(self) -> list[tuple[Measured, Curves, Nodes]]:
        likelihood, count = self.likelihood, len(self.draws)
        # The errors of a coarse lattice cancel between its passes, unless the draws differ.
        is_plain = count == 1 and not likelihood.sampled
        level, fewest = (-1, _PASSES_OF_A_LATTICE) if is_plain else (0, _FEWEST_PASSES)
        return [
            (draw, guide, likelihood.nodes(sharpness, level, shift))
            for turn in _shifts(count, likelihood.n_outer + 1, fewest)
            for draw, (guide, sharpness), shift in zip(self.draws, self._guides, turn, strict=True)
        ]

    def summary(self, span: slice, prob: float) -> np.ndarray:
        """Return persons x factors x (mean, standard deviation, lower, upper)."""
        cells, centre = self.cells.between(span.start, span.stop), self.centre
        mode, root, *_ = frame_of(centre.curves, cells, centre.prior_means(span))
        middle = mode @ centre.axes.T + centre.mean
        tally = Tally.empty(middle, np.linalg.norm(centre.axes @ root, axis=-1), mode)
        for draw, guide, nodes in self._passes:
            shifted, mean = tally._replace(middle=middle - draw.mean), draw.prior_means(span)
            bundle = self.likelihood.bundle
            add_draw(draw.curves, guide, bundle, cells, nodes, draw.axes, mean, shifted)
        damping = np.exp(-((np.fft.rfftfreq(tally.bins.shape[-1]) / _CUTOFF) ** 4))
        smooth = tally._replace(bins=np.fft.irfft(np.fft.rfft(tally.bins) * damping))
        limits = [smooth.quantile((1 + side * prob) / 2) for side in (-1, 1)]
        return np.stack([*tally.mean_and_sd(), *limits], axis=-1)

    def moments(self, span: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each draw's persons x factors modes, and the covariances around them."""
        cells = self.cells.between(span.start, span.stop)
        for draw, (guide, _) in zip(self.draws, self._guides, strict=True):
            mode, root, *_ = frame_of(guide, cells, draw.prior_means(span))
            root = draw.axes @ root
            yield mode @ draw.axes.T + draw.mean, root @ root.mT

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Return persons x factors x draws, from a Metropolis chain that runs through the draws."""
        tables = Tabulated(self.centre._replace(curves=self._curves))
        spans = chunks(len(self.cells.start) - 1, 4 * self.chunk)
        tasks = list(zip(spans, rng.spawn(len(spans)), strict=True))
        return np.concatenate(list(in_threads(lambda task: self._chain(tables, *task), tasks)))

    def _chain(self, tables: Tabulated, span: slice, rng: np.random.Generator) -> np.ndarray:
        """The proposals are independent, from a t distribution around each person's mode."""
        cells, centre = self.cells.between(span.start, span.stop), self.centre
        mode, covariance = tables.modes(cells, "map", centre.prior_means(span))
        root, (n_persons, size) = np.linalg.cholesky(covariance), mode.shape
        ability, log_ratio, found = mode, np.full(n_persons, -np.inf), list[np.ndarray]()
        for draw in self.draws:
            to_axes, prior_mean = np.linalg.inv(draw.axes).T, draw.prior_means(span)
            for _ in range(size + 2 + _WARM_UP * (not found)):
                scale = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (n_persons, 1)))
                step = rng.normal(size=mode.shape) * scale
                z = mode + np.einsum("pab,pb->pa", root, step)
                trial = z @ centre.axes.T + centre.mean
                new = tables.at(cells, z).total(tables.log_prob)
                new += (_FREEDOM + size) / 2 * np.log1p((step**2).sum(axis=1) / _FREEDOM)
                squares = ((np.array([ability, trial]) - draw.mean) @ to_axes - prior_mean) ** 2
                gain = new - log_ratio + (squares[0] - squares[1]).sum(axis=1) / 2
                moves = np.log(rng.random(n_persons)) < gain
                ability = np.where(moves[:, None], trial, ability)
                log_ratio = np.where(moves, new, log_ratio)
            found.append(ability)
        return np.stack(found, axis=-1)


def _shifts(n_draws: int, n_axes: int, fewest: int) -> np.ndarray:
    """Return the turns x draws x axes shifts of the passes' nodes, as shares of their spacing.

    Each pass has its nodes in other places, and together they fill in the posterior's quantiles.
    A draw's own turns are evenly spaced on every axis, so that their errors cancel. Both they and
    the draws' offsets are Korobov lattices.
    """

    def lattice(count: int, size: int) -> np.ndarray:
        strides = [pow(_STRIDE, axis + 1, size) for axis in range(n_axes)]
        return np.outer(np.arange(count), strides) / size

    turns = -(-fewest // n_draws)
    return (lattice(turns, turns)[:, None] + lattice(n_draws, fewest) + 0.5 / fewest) % 1

"""Scores under an item model: posterior means over draws of the items, or maxima."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...zoo.data.readers.new_persons import refuse_unchosen
from ...zoo.data.responses import Cells, Responses
from ...zoo.integration.abilities.laplace import frame_of
from ...zoo.integration.abilities.likelihood import AdaptiveLikelihood
from ...zoo.integration.abilities.tally import Tally, add_draw
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS, MAX_LARGE_FACTORS, check_dense_items
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.progress import counted
from ..families import Scoring
from ..fitted import Fitted
from ..intervals import COLUMNS, spread_evenly, wald
from ..rotation import Rotation
from .modes import LIMIT, Tabulated
from .on_a_grid import OnAGrid
from .populations import STRETCH, Measured, anchored, measured, offsets, scale_of

_FEWEST_PASSES = 64
_STRIDE = 19  # of `_shifts`; a prime that divides no number of turns
_PILOT_PERSONS, _FEWEST_DRAWS = 200, 16
_MONTE_CARLO_ERROR = 0.01  # of a score, in its own standard errors
_INFINITE = 30.0  # a standard error, in standard deviations of the population

METHODS = ("eap", "map", "ml", "wle")


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person and factor."""
    model, method = fitted.model, options.method or "eap"
    refuse_unchosen(persons, model.items.possible)
    values = np.empty((len(persons.persons), model.n_factors, 4))
    is_huge = len(model.data.items) > MAX_DENSE_ITEMS and model.n_factors <= MAX_LARGE_FACTORS
    if method != "eap":
        for part in measured(fitted, persons, options.rotation):
            values[part.rows] = modal_scores(part, method, options.prob)
    elif is_huge or (fitted.is_low_rank and not options.plug_in):
        from .linearised import linearised

        found = linearised(
            fitted, persons._cells, Rotation(fitted, options.rotation), options.plug_in
        )
        values = np.stack(list(wald(found.mean, found.errors(), options.prob).values()), axis=-1)
    else:
        values = means_of(fitted, persons, np.arange(len(values)), options)
    table = pd.DataFrame(values.reshape(-1, 4), columns=COLUMNS)
    table.insert(0, "factor", np.tile(model.factors.names, len(values)))
    return table


def modal_scores(part: Measured, method: str, prob: float) -> np.ndarray:
    """Return persons x factors x (estimate, standard error, lower, upper)."""
    if len(part.possible) > MAX_DENSE_ITEMS:
        part = part.of_items(np.union1d(part.cells.item, [0]))
        check_dense_items(f"The score {method!r}", len(part.possible), "Use 'eap'.")
    z, covariance = Tabulated(part).modes(part.cells, method, part.offset)
    estimate = z @ part.axes.T + part.mean
    se = np.sqrt(np.einsum("fa,pab,fb->pf", part.axes, covariance, part.axes))
    if method != "map":
        ran_off = np.linalg.norm(z, axis=1, keepdims=True) >= LIMIT
        unknown = se > _INFINITE * np.linalg.norm(part.axes, axis=1)
        runs = np.abs(estimate - part.mean) > LIMIT / 10 * np.linalg.norm(part.axes, axis=1)
        unknown |= ran_off if len(part.axes) == 1 else False
        estimate = np.where(
            unknown, np.where(runs, np.copysign(np.inf, estimate - part.mean), np.nan), estimate
        )
        se[unknown] = np.nan
    return np.stack(list(wald(estimate, se, prob).values()), axis=-1)


def means_of(fitted: Fitted, persons: Responses, rows: np.ndarray, options: Scoring) -> np.ndarray:
    """Return rows x factors x (mean, standard deviation, lower, upper), for some of `persons`."""
    model, turn = fitted.model, Rotation(fitted, options.rotation)
    sizes = fitted.groups["posterior"].sizes
    most = min(options.draws, sizes["chain"] * sizes["draw"])
    if not options.plug_in and most > _FEWEST_DRAWS:
        # Judged on the fitted persons, so that a score does not depend on who else is scored.
        everyone = np.arange(len(model.data.persons))
        groups = [everyone[stratum.rows] for stratum in model.strata(model.data)]
        some = np.concatenate([own[spread_evenly(len(own), _PILOT_PERSONS)] for own in groups])
        pilots = by_stratum(fitted, model.data, some, fitted.draws(_FEWEST_DRAWS), turn)
        wavering = max(_wavering(*pilot.moments(0)) for _, pilot in pilots)
        most = int(np.clip(np.ceil(wavering / _MONTE_CARLO_ERROR**2), _FEWEST_DRAWS, most))
    drawn, values = (
        None if options.plug_in else fitted.draws(most),
        np.empty((len(rows), model.n_factors, 4)),
    )
    with thread_pool(options.cores) as pool:
        for at, passes in by_stratum(fitted, persons, rows, drawn, turn):
            firsts = range(0, passes.of_person.max() + 1, passes.chunk)
            parts = pool.map(partial(passes.run, prob=options.prob), firsts)
            found = np.concatenate(list(counted(parts, "Scores", len(firsts), options.progress)))
            values[at] = found[passes.of_person]
    return values


def by_stratum(
    fitted: Fitted, persons: Responses, rows: np.ndarray, draws: Variables | None, turn: Rotation
) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield each group's places among `rows`, and its posteriors under `draws` or the estimate."""
    centre = {name: own[None] for name, own in fitted.centre().items()}
    everyone = np.arange(len(persons.persons))
    draws = anchored(fitted.model, centre, draws) if draws else centre
    for members, model, view, covariates in fitted.model.strata(persons):
        place = np.full(len(everyone), -1)
        place[members] = np.arange(len(everyone[members]))
        if len(at := np.flatnonzero(place[rows] >= 0)):
            cells = (
                persons._cells
                if np.array_equal(rows[at], everyone)
                else persons._cells.of(rows[at])
            )
            covariates = None if covariates is None else covariates[place[rows[at]]]
            given = model, cells, covariates, view(centre), view(draws)
            yield at, OnAGrid(*given) if model.n_factors == 1 else _Passes(turn, *given)


def _wavering(means: np.ndarray, covariance: np.ndarray) -> float:
    """Return the mean variance of a score between the draws, over that of its posterior."""
    between = means.var(axis=2, ddof=1) / np.diagonal(covariance, axis1=1, axis2=2)
    return float(between.mean(axis=0).max())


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


class _Draw(NamedTuple):
    curves: Any
    axes: np.ndarray  # the matrix that takes its axes to the factors
    mean: np.ndarray  # of the factors
    coefficient: np.ndarray | None


class _Passes:
    """The draws, each with its rule, to be run over chunks of response patterns."""

    chunk = 512

    def __init__(
        self,
        rotation: Rotation,
        model: Any,
        cells: Cells,
        covariates: np.ndarray | None,
        centre: Variables,
        draws: Variables,
    ) -> None:
        """With `covariates`, which are persons x columns, each person is a pattern of their own."""
        self.likelihood = on = AdaptiveLikelihood(model, cells)
        self.rotation, self.covariates, is_apart = rotation, covariates, covariates is not None
        self.cells = cells if is_apart else on.cells
        self.of_person = np.arange(len(cells.start) - 1) if is_apart else on.packed.of_person
        (self.centre,) = self._prepare(centre)
        guided = [(draw, *on.guide(draw.curves)) for draw in self._prepare(draws)]
        self.n_draws = len(guided)
        shifts = _shifts(self.n_draws, on.n_outer + 1)
        level = -1 if self.n_draws == 1 and not on.sampled else 0  # draws disturb the cancelling
        self.passes = [
            (draw, guide, on.nodes(sharpness, level, shift))
            for turn in shifts
            for (draw, guide, sharpness), shift in zip(guided, turn, strict=True)
        ]

    def _prepare(self, variables: Variables) -> list[_Draw]:
        curves = self.likelihood.curves_of(variables)
        axes, mean = scale_of(self.rotation.axes, variables)
        axes = np.ascontiguousarray(axes[..., self.likelihood.axes])
        slopes: Any = [None] * len(axes)
        if "coefficient" in variables:
            slopes = variables["coefficient"] * variables.get(STRETCH, np.ones((1, 1)))[:, None]
        return [_Draw(curves.at(k), axes[k], mean[k], slopes[k]) for k in range(len(axes))]

    def _prior_means(self, draw: _Draw, first: int, count: int) -> np.ndarray:
        """Return those of `count` patterns from `first` on, by pattern and axis."""
        if self.covariates is None or draw.coefficient is None:
            return np.zeros((count, len(draw.axes)))
        return offsets(self.covariates[first : first + count], draw.coefficient, draw.axes)

    def run(self, first: int, prob: float) -> np.ndarray:
        """Return patterns x factors x (mean, standard deviation, lower, upper)."""
        cells, centre = self.cells.between(first, first + self.chunk), self.centre
        count = len(cells.start) - 1
        mode, root, *_ = frame_of(centre.curves, cells, self._prior_means(centre, first, count))
        middle = mode @ centre.axes.T + centre.mean
        tally = Tally.empty(middle, np.linalg.norm(centre.axes @ root, axis=-1), mode)
        for draw, guide, nodes in self.passes:
            own, means = (
                tally._replace(middle=middle - draw.mean),
                self._prior_means(draw, first, count),
            )
            add_draw(
                draw.curves, guide, self.likelihood.bundle, cells, nodes, draw.axes, means, own
            )
        limits = [tally.quantile((1 + side * prob) / 2) for side in (-1, 1)]
        return np.stack([*tally.mean_and_sd(), *limits], axis=-1)

    def moments(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return patterns x factors x draws modes, and the mean covariance around them."""
        cells = self.cells.between(first, first + self.chunk)
        modes, covariance, count = [], np.zeros(1), len(cells.start) - 1
        for draw, guide, _ in self.passes[: self.n_draws]:
            mode, root, *_ = frame_of(guide, cells, self._prior_means(draw, first, count))
            modes.append(mode @ draw.axes.T + draw.mean)
            covariance = covariance + draw.axes @ root @ root.mT @ draw.axes.T
        return np.stack(modes, axis=-1), covariance / self.n_draws

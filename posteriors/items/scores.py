"""Scores under an item model: posterior means over draws of the items, or maxima."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...zoo.data.readers.new_persons import refuse_unchosen
from ...zoo.data.responses import Cells, Responses
from ...zoo.integration.abilities.laplace import frame_of
from ...zoo.integration.abilities.likelihood import AdaptiveLikelihood
from ...zoo.integration.abilities.tally import Tally, add_draw
from ...zoo.models.item_model.structure import Stratum
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.progress import counted
from ..families import Scoring
from ..fitted import Fitted
from ..intervals import COLUMNS, spread_evenly, wald
from ..rotation import Rotation
from .modes import LIMIT, Tabulated
from .on_a_grid import OnAGrid
from .populations import Measured, measured, offsets, scale_of

# Each pass has its nodes in other places, and together they fill in the posterior's quantiles.
_FEWEST_PASSES = 64
_PILOT_PERSONS, _FEWEST_DRAWS = 200, 16
_MONTE_CARLO_ERROR = 0.01  # of a score, in its own standard errors
_INFINITE = 30.0  # a standard error, in standard deviations of the population

METHODS = ("eap", "map", "ml", "wle")


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person and factor."""
    model, method = fitted.model, options.method or "eap"
    refuse_unchosen(persons, model.items.possible)
    values = np.empty((len(persons.persons), model.n_factors, 4))
    if method == "eap":
        _fill_means(fitted, persons, options, values)
    else:
        for part in measured(fitted, persons, options.rotation):
            values[part.rows] = modal_scores(part, method, options.prob)
    table = pd.DataFrame(values.reshape(-1, 4), columns=COLUMNS)
    table.insert(0, "factor", np.tile(model.factors.names, len(values)))
    return table


def modal_scores(part: Measured, method: str, prob: float) -> np.ndarray:
    """Return persons x factors x (estimate, standard error, lower, upper)."""
    z, covariance = Tabulated(part).modes(part.cells, method, part.offset)
    estimate = z @ part.axes.T + part.mean
    se = np.sqrt(np.einsum("fa,pab,fb->pf", part.axes, covariance, part.axes))
    if method != "map":
        ran_off = np.linalg.norm(z, axis=1, keepdims=True) >= LIMIT
        unknown = se > _INFINITE * np.linalg.norm(part.axes, axis=1)
        runs = np.abs(estimate - part.mean) > LIMIT / 10 * np.linalg.norm(part.axes, axis=1)
        unknown |= ran_off if len(part.axes) == 1 else False
        estimate = np.where(
            unknown, np.where(runs, np.copysign(np.inf, estimate), np.nan), estimate
        )
        se[unknown] = np.nan
    return np.stack(list(wald(estimate, se, prob).values()), axis=-1)


def _fill_means(fitted: Fitted, persons: Responses, options: Scoring, values: np.ndarray) -> None:
    model, turn = fitted.model, Rotation(fitted, options.rotation)
    centre = {name: own[None] for name, own in fitted.centre().items()}

    def posteriors(stratum: Stratum, cells: Cells, covariates: Any, draws: Variables) -> Any:
        given = stratum.model, cells, covariates, stratum.view(centre), stratum.view(draws)
        return OnAGrid(*given) if model.n_factors == 1 else _Passes(turn, *given)

    sizes = fitted.groups["posterior"].sizes
    most = min(options.draws, sizes["chain"] * sizes["draw"])
    if not options.plug_in and most > _FEWEST_DRAWS:
        # Judged on the fitted persons, so that a score does not depend on who else is scored.
        wavering, data = 0.0, model.data
        for stratum in model.strata(data):
            rows = np.arange(len(data.persons))[stratum.rows]
            some = spread_evenly(len(rows), _PILOT_PERSONS)
            covariates = None if stratum.covariates is None else stratum.covariates[some]
            pilot = posteriors(
                stratum, data._cells.of(rows[some]), covariates, fitted.draws(_FEWEST_DRAWS)
            )
            wavering = max(wavering, pilot.wavering())
        most = int(np.clip(np.ceil(wavering / _MONTE_CARLO_ERROR**2), _FEWEST_DRAWS, most))
    drawn = centre if options.plug_in else fitted.draws(most)
    with thread_pool(options.cores) as pool:
        for stratum in model.strata(persons):
            rows = stratum.rows
            cells = persons._cells if isinstance(rows, slice) else persons._cells.of(rows)
            passes = posteriors(stratum, cells, stratum.covariates, drawn)
            firsts = range(0, passes.of_person.max() + 1, passes.chunk)
            parts = pool.map(partial(passes.run, prob=options.prob), firsts)
            found = np.concatenate(list(counted(parts, "Scores", len(firsts), options.progress)))
            values[rows] = found[passes.of_person]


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
        guided *= -(-_FEWEST_PASSES // len(guided))
        order = np.argsort(np.random.default_rng(0).random((on.n_outer + 1, len(guided)))).T
        self.passes = [
            (draw, guide, on.nodes(sharpness, 0, (places + 0.5) / len(guided)))
            for (draw, guide, sharpness), places in zip(guided, order, strict=True)
        ]

    def _prepare(self, variables: Variables) -> list[_Draw]:
        curves = self.likelihood.curves_of(variables)
        axes, mean = scale_of(self.rotation.axes, variables)
        axes = np.ascontiguousarray(axes[..., self.likelihood.axes])
        slopes = variables.get("coefficient", [None] * len(axes))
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

    def wavering(self) -> float:
        """Return the mean variance of a score between the draws, over that of its posterior."""
        modes, variances, count = [], [], len(self.cells.start) - 1
        for draw, guide, _ in self.passes[: self.n_draws]:
            mode, root, *_ = frame_of(guide, self.cells, self._prior_means(draw, 0, count))
            modes.append(mode @ draw.axes.T + draw.mean)
            variances.append(((draw.axes @ root) ** 2).sum(axis=-1))
        between = np.var(modes, axis=0, ddof=1) / np.mean(variances, axis=0)
        return float(between.mean(axis=0).max())

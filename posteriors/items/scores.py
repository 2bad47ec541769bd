"""Scores under an item model: posterior means over draws of the items, or maxima."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.readers.new_persons import refuse_unchosen
from ...zoo.data.responses import Cells, Responses
from ...zoo.integration.abilities.laplace import frame_of
from ...zoo.integration.abilities.likelihood import AdaptiveLikelihood
from ...zoo.integration.abilities.tally import Tally, add_draw
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.progress import counted
from ..families import Scoring
from ..fitted import Fitted
from ..intervals import COLUMNS, spread_evenly, wald
from ..rotation import Rotation
from .modes import LIMIT, Tabulated
from .on_a_grid import OnAGrid
from .populations import Measured, measured, scale_of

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
    z, covariance = Tabulated(part).modes(part.cells, method)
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

    def posteriors(own: ItemModel, view: Any, cells: Cells, draws: Variables) -> Any:
        if own.n_factors == 1:
            return OnAGrid(own, cells, view(centre), view(draws))
        return _Passes(AdaptiveLikelihood(own, cells), turn, view(centre), view(draws))

    most = options.draws
    if not options.plug_in and most > _FEWEST_DRAWS:
        # Judged on the fitted persons, so that a score does not depend on who else is scored.
        wavering, data = 0.0, model.data
        for rows, own, view in model.populations(data):
            some = np.arange(len(data.persons))[rows]
            cells = data._cells.of(some[spread_evenly(len(some), _PILOT_PERSONS)])
            wavering = max(
                wavering, posteriors(own, view, cells, fitted.draws(_FEWEST_DRAWS)).wavering()
            )
        most = int(np.clip(np.ceil(wavering / _MONTE_CARLO_ERROR**2), _FEWEST_DRAWS, most))
    drawn = centre if options.plug_in else fitted.draws(most)
    with thread_pool(options.cores) as pool:
        for rows, own, view in model.populations(persons):
            cells = persons._cells if isinstance(rows, slice) else persons._cells.of(rows)
            passes = posteriors(own, view, cells, drawn)
            firsts = range(0, len(passes.packed.frequency), passes.chunk)
            parts = pool.map(partial(passes.run, prob=options.prob), firsts)
            found = np.concatenate(list(counted(parts, "Scores", len(firsts), options.progress)))
            values[rows] = found[passes.packed.of_person]


class _Passes:
    """The draws, each with its rule, to be run over chunks of response patterns."""

    chunk = 512

    def __init__(
        self,
        likelihood: AdaptiveLikelihood,
        rotation: Rotation,
        centre: Variables,
        draws: Variables,
    ) -> None:
        self.likelihood, self.rotation, self.packed = likelihood, rotation, likelihood.packed
        self.curves, (self.axes, self.mean) = self._prepare(centre)[0]
        self._plan(draws)

    def _prepare(self, variables: Variables) -> list[tuple[Any, tuple[np.ndarray, np.ndarray]]]:
        """Return each draw's curves, and the matrix and the mean that take its axes to
        the factors."""
        curves = self.likelihood.curves_of(variables)
        axes, mean = scale_of(self.rotation, variables)
        axes = np.ascontiguousarray(axes[..., self.likelihood.axes])
        return [(curves.at(draw), (axes[draw], mean[draw])) for draw in range(len(axes))]

    def _plan(self, variables: Variables) -> None:
        on, rng = self.likelihood, np.random.default_rng(0)
        draws = [(curves, axes, *on.guide(curves)) for curves, axes in self._prepare(variables)]
        self.n_draws = len(draws)
        draws *= -(-_FEWEST_PASSES // len(draws))
        shifts = (np.argsort(rng.random((on.n_outer + 1, len(draws)))).T + 0.5) / len(draws)
        self.passes = [
            (curves, guide, on.nodes(sharpness, 0, shift), axes)
            for (curves, axes, guide, sharpness), shift in zip(draws, shifts, strict=True)
        ]

    def run(self, first: int, prob: float) -> np.ndarray:
        """Patterns x factors x (mean, standard deviation, lower, upper)."""
        cells = self.likelihood.cells.between(first, first + self.chunk)
        mode, root, _ = frame_of(self.curves, cells)
        middle = mode @ self.axes.T + self.mean
        tally = Tally.empty(middle, np.linalg.norm(self.axes @ root, axis=-1), mode)
        for curves, guide, nodes, (axes, mean) in self.passes:
            own = tally._replace(middle=middle - mean)
            add_draw(curves, guide, self.likelihood.bundle, cells, nodes, axes, own)
        limits = [tally.quantile((1 + side * prob) / 2) for side in (-1, 1)]
        return np.stack([*tally.mean_and_sd(), *limits], axis=-1)

    def wavering(self) -> float:
        """Return the mean variance of a score between the draws, over that of its posterior."""
        modes, variances = [], []
        for _, guide, _, (axes, mean) in self.passes[: self.n_draws]:
            mode, root, _ = frame_of(guide, self.likelihood.cells)
            modes.append(mode @ axes.T + mean)
            variances.append(((axes @ root) ** 2).sum(axis=-1))
        return float(
            (np.var(modes, axis=0, ddof=1) / np.mean(variances, axis=0)).mean(axis=0).max()
        )

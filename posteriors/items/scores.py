"""Scores under an item model: each person's posterior, averaged over draws of the items."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.readers.new_persons import refuse_unchosen
from ...zoo.data.responses import Cells, Responses
from ...zoo.integration.abilities.laplace import frame_of
from ...zoo.integration.abilities.likelihood import AdaptiveLikelihood
from ...zoo.integration.abilities.tally import Tally, add_draw
from ...zoo.integration.marginal.kernels import node_posterior
from ...zoo.integration.marginal.patterns import pack
from ...zoo.items.tables import table_and_pullback
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import thread_pool
from ..families import Scoring
from ..fitted import Fitted
from ..intervals import COLUMNS
from ..rotation import Rotation

# Each pass has its nodes in other places, and together they fill in the posterior's quantiles.
_FEWEST_PASSES = 64
_CHUNK_PERSONS = 512


_GRID = np.linspace(-8, 8, 801)  # for items that have no kernel


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person and factor."""
    model, turn = fitted.model, Rotation(fitted, options.rotation)
    refuse_unchosen(persons, model.items.possible)
    centre = {name: values[None] for name, values in fitted.centre().items()}
    drawn = centre if options.plug_in else fitted.draws(options.draws)
    values = np.empty((len(persons.persons), model.n_factors, 4))
    with thread_pool(options.cores) as pool:
        for rows, own, view in model.populations(persons):
            cells = persons._cells.of(np.arange(len(values))[rows])
            if own.items.own:
                passes: Any = _OnGrid(own, cells, view(drawn))
            else:
                passes = _Passes(AdaptiveLikelihood(own, cells), turn, view(centre), view(drawn))
            firsts = range(0, len(passes.packed.frequency), _CHUNK_PERSONS)
            found = np.concatenate(list(pool.map(partial(passes.run, prob=options.prob), firsts)))
            values[rows] = found[passes.packed.of_person]
    table = pd.DataFrame(values.reshape(-1, 4), columns=COLUMNS)
    table.insert(0, "factor", list(model.factors.names) * len(values))
    return table


class _OnGrid:
    """The draws' tables of probabilities on one fine grid, for one factor."""

    def __init__(self, model: ItemModel, cells: Cells, draws: Variables) -> None:
        self.packed, curves = pack(cells, model.outcome_of), model.curves(draws)
        each = map(curves.at, range(len(curves.slope)))
        self.tables = [table_and_pullback(own, _GRID, model.outcome_of)[0] for own in each]

    def run(self, first: int, prob: float) -> np.ndarray:
        """Return patterns x 1 x (mean, standard deviation, lower, upper)."""
        chunk = self.packed.patterns, first, min(first + _CHUNK_PERSONS, len(self.packed.frequency))
        mass = sum(node_posterior(table, -(_GRID**2) / 2, *chunk) for table in self.tables)
        mass = np.asarray(mass) / len(self.tables)
        mean, levels = mass @ _GRID, [(1 - prob) / 2, (1 + prob) / 2]
        ends = [np.interp(levels, np.cumsum(own) - own / 2, _GRID) for own in mass]
        return np.c_[mean, np.sqrt(mass @ _GRID**2 - mean**2), ends][:, None]


class _Passes:
    """The draws, each with its rule, to be run over chunks of response patterns."""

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
        axes = self.rotation.axes(variables)[..., self.likelihood.axes]
        axes = np.ascontiguousarray(axes * variables.get("group_sd", np.ones(1))[..., None])
        mean = variables.get("group_mean", np.zeros(axes.shape[:2]))
        return [(curves.at(draw), (axes[draw], mean[draw])) for draw in range(len(axes))]

    def _plan(self, variables: Variables) -> None:
        on, rng = self.likelihood, np.random.default_rng(0)
        draws = [(curves, axes, *on.guide(curves)) for curves, axes in self._prepare(variables)]
        draws *= -(-_FEWEST_PASSES // len(draws))
        shifts = (np.argsort(rng.random((on.n_outer + 1, len(draws)))).T + 0.5) / len(draws)
        level = 2 if on.model.n_factors == 1 else 0
        self.passes = [
            (curves, guide, on.nodes(sharpness, level, shift), axes)
            for (curves, axes, guide, sharpness), shift in zip(draws, shifts, strict=True)
        ]

    def run(self, first: int, prob: float) -> np.ndarray:
        """Patterns x factors x (mean, standard deviation, lower, upper)."""
        cells = self.likelihood.cells.between(first, first + _CHUNK_PERSONS)
        mode, root, _ = frame_of(self.curves, cells)
        middle = mode @ self.axes.T + self.mean
        tally = Tally.empty(middle, np.linalg.norm(self.axes @ root, axis=-1), mode)
        for curves, guide, nodes, (axes, mean) in self.passes:
            own = tally._replace(middle=middle - mean)
            add_draw(curves, guide, self.likelihood.bundle, cells, nodes, axes, own)
        limits = [tally.quantile((1 + side * prob) / 2) for side in (-1, 1)]
        return np.stack([*tally.mean_and_sd(), *limits], axis=-1)

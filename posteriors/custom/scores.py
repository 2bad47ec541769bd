"""Scores under a user's own model: each person's posterior, averaged over draws."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from ...zoo.data.responses import MISSING, Responses
from ...zoo.distribution import NormalResponseRV, curve_of
from ...zoo.models.custom import response_in
from ...zoo.runtime.errors import InputError
from ...zoo.runtime.graphs import Given
from ..families import Scoring
from ..fitted import Fitted
from ..graphs import free_draws, graph_of
from ..intervals import COLUMNS, spread_evenly

METHODS = ("eap",)

_POINTS = 601  # of the common grid on which the draws' distribution functions are averaged


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each fitted person, under their own mean and standard deviation."""
    posterior = fitted.groups["posterior"]
    response = response_in(graph := graph_of(fitted.model, posterior))
    if persons is not fitted.model.data or not isinstance(response.owner.op, NormalResponseRV):
        raise InputError("A model of your own scores only the persons in its `ItemResponse`.")
    given, draws = Given(graph), free_draws(graph, posterior)
    if options.plug_in:
        draws = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
    evaluate, codes = given.function(given.values(curve_of(response, fineness=4))), persons.codes
    chosen = spread_evenly(len(next(iter(draws.values()))), options.draws)
    grid, below, moments = None, 0.0, np.zeros((2, len(codes)))
    for draw in chosen:
        table, node, log_weight = (v[0] for v in evaluate({n: v[[draw]] for n, v in draws.items()}))
        indicators = (codes[..., None] == np.arange(table.shape[1])) & (codes[..., None] != MISSING)
        loglik = indicators.reshape(len(codes), -1) @ table.reshape(-1, len(node)).clip(-1e4)
        mass = softmax(loglik + log_weight, axis=1)
        grid = np.linspace(node[0], node[-1], _POINTS) if grid is None else grid
        onto_grid = np.clip((grid - node[:, None]) / (node[1] - node[0]) + 0.5, 0, 1)
        below = below + mass @ onto_grid / len(chosen)
        moments += [node, node**2] @ mass.T / len(chosen)
    levels = (1 - options.prob) / 2, (1 + options.prob) / 2
    ends = [np.interp(levels, own, np.asarray(grid)) for own in np.asarray(below)]
    found = pd.DataFrame(
        np.c_[moments[0], np.sqrt(moments[1] - moments[0] ** 2), ends], columns=COLUMNS
    )
    found.insert(0, "factor", "F1")
    return found

"""Scores under a user's own model: each person's posterior, averaged over draws."""

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import softmax

from ...zoo.data.responses import Responses
from ...zoo.distribution import NormalResponseRV, curve_of
from ...zoo.models.custom import response_in
from ...zoo.runtime.errors import InputError
from ...zoo.runtime.graphs import Given
from ..families import Scoring
from ..fitted import Fitted
from ..graphs import free_draws, graph_of
from ..intervals import COLUMNS, spread_evenly
from ..items.on_a_grid import described
from ..items.populations import indicators

METHODS = ("eap",)


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each fitted person, under their own mean and standard deviation."""
    posterior = fitted.groups["posterior"]
    response = response_in(graph := graph_of(fitted.model, posterior))
    if persons is not fitted.model.data or not isinstance(response.owner.op, NormalResponseRV):
        raise InputError("A model of your own scores only the persons in its `ItemResponse`.")
    given, draws = Given(graph), free_draws(graph, posterior)
    if options.plug_in:
        draws = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
    evaluate, grid, mass = given.function(given.values(curve_of(response, fineness=4))), None, 0.0
    for draw in spread_evenly(len(next(iter(draws.values()))), options.draws):
        table, node, log_weight = (v[0] for v in evaluate({n: v[[draw]] for n, v in draws.items()}))
        loglik = indicators(persons.cells, table.shape) @ table.reshape(-1, len(node)).clip(-1e4)
        # Nodes may differ by draw, so each log density is interpolated to the first draw's.
        grid = node if grid is None else grid
        spline = make_interp_spline(node, loglik + log_weight, axis=1)
        mass = mass + softmax(np.nan_to_num(spline(grid, extrapolate=False), nan=-np.inf), axis=1)
    found = pd.DataFrame(described(np.array(mass), np.array(grid), options.prob), columns=COLUMNS)
    found.insert(0, "factor", "F1")
    return found

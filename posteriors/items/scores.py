"""Scores under an item model: posterior means over draws of the items, or maxima."""

import numpy as np
import pandas as pd

from ...zoo.data.readers.new_persons import refuse_unchosen
from ...zoo.data.responses import Responses
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS, check_dense_items
from ..families import Scoring
from ..fitted import Fitted
from ..intervals import COLUMNS, wald
from .modes import LIMIT, Tabulated
from .person_posterior import PersonPosterior
from .populations import Measured, measured

_INFINITE = 30.0  # a standard error, in standard deviations of the population

METHODS = ("eap", "map", "ml", "wle")


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person and factor."""
    model, method = fitted.model, options.method or "eap"
    refuse_unchosen(persons, model.items.possible)
    values = np.empty((len(persons.persons), model.n_factors, 4))
    if method != "eap":
        for part in measured(fitted, persons, options.rotation):
            values[part.rows] = modal_scores(part, method, options.prob)
    else:
        most = None if options.plug_in else options.draws
        posterior = PersonPosterior.of(fitted, persons, options.rotation, most)
        everyone = np.arange(len(values))
        values = posterior.summary(everyone, options.prob, options.cores, options.progress)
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

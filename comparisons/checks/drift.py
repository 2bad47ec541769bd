"""How far the data would move each fixed item's difficulty, if it alone were freed."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ...posteriors.fitted import Fitted
from ...zoo.integration.likelihood import concave
from ...zoo.models.item_model.fixed import DRIFT
from ...zoo.runtime.errors import InputError
from ..discoveries import q_values

_SMALL = 0.1  # a drift that one Newton step finds well enough
_MOST_STEPS = 20
_FEWEST_ITEMS = 5  # whose scatter says anything
_LEAST_FLAGGED = 0.2  # in units of ability


def drift(fitted: Fitted, fdr: float) -> pd.DataFrame:
    """Return a row for each fixed item, with the error of linking in ``attrs``.

    As an item moves, all that the fit left free follows it to first order.
    """
    if not getattr(fitted.model, "fixed", None):
        raise InputError("Drift is of `fixed` items, and this model has none.")
    model = fitted.model.with_drift()
    likelihood, own = model.likelihood(), model.layout.holds(DRIFT)
    vector = model.unconstrain(fitted.centre() | {DRIFT: np.zeros(len(model.data.items))})
    rule = likelihood.rule(vector, likelihood.level_for([vector]))
    at, (_, pull, bend) = likelihood.evaluate(vector, rule), model.penalty.at(vector)
    information = likelihood.observed_information(vector, rule, at) + np.diag(bend)
    rest = ~own & (np.abs(vector) < model.layout.limits)
    ways = np.eye(len(vector))[own]
    ways[:, rest] = -np.linalg.solve(
        concave(information[np.ix_(rest, rest)]), information[np.ix_(rest, own)]
    ).T
    told = np.einsum("ie,ie->i", ways @ information, ways)
    told = np.where(told > 1e-3 * np.diag(information)[own], told, np.nan)  # a lone fixed item
    rise = ways @ (at.gradient + pull)
    found = rise / told
    for item in np.flatnonzero(np.abs(found) > _SMALL):
        found[item] = _along(likelihood, vector, rule, ways[item], rise[item], found[item])
    variance = 1 / told
    if model.data._is_survey:
        variance *= (
            np.einsum("ie,ie->i", ways @ likelihood.score_covariance(vector, rule), ways) / told
        )
    distance = np.abs(rise) / told / np.sqrt(variance)
    p_value = 2 * ndtr(-distance / (spread := _spread(distance)))
    columns = {"drift": found, "se": np.sqrt(variance), "p_value": p_value}
    table = pd.DataFrame(columns, pd.Index(model.data.items, name="item")[model.is_fixed])
    table["q_value"] = q_values(p_value)
    table["flag"] = (table["q_value"] <= fdr) & (table["drift"].abs() >= _LEAST_FLAGGED)
    table.attrs = {"linking_error": float(table["drift"].sem()), "spread": spread}
    return table


def _spread(distance: np.ndarray) -> float:
    """Return how many times as widely as their errors allow the drifts scatter, and at least 1.

    A bank's values have errors that it does not state, so its items would otherwise seem to drift.
    The median takes no notice of the few that really did.
    """
    known = distance[np.isfinite(distance)]
    return max(1.0, float(np.median(known) / ndtri(0.75))) if len(known) >= _FEWEST_ITEMS else 1.0


def _along(
    likelihood: Any, vector: np.ndarray, rule: Any, way: np.ndarray, rise: float, step: float
) -> float:
    """Return the step along `way` to the likelihood's maximum, by the secant method.

    `rise` is the derivative at the start, and `step` a first guess.
    """
    before, model, step = 0.0, likelihood.model, float(np.clip(step, -2, 2))
    for _ in range(_MOST_STEPS):
        there = np.clip(
            vector + step * way, -0.98 * model.layout.limits, 0.98 * model.layout.limits
        )
        now = way @ (likelihood.evaluate(there, rule).gradient + model.penalty.at(there)[1])
        change = np.clip(now * abs((step - before) / (rise - now + 1e-300)), -1, 1)
        before, step, rise = step, step + change, now
        if abs(change) < 1e-3:
            break
    return step

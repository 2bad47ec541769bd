"""How much harder each fixed item is than its bank says, measured against those that did not drift.

All the fixed items' difficulties are freed in one refit. Its information matrix then gives the
drifts under any choice of anchors. Items that drifted would bias the link and widen the others'
scatter, and so hide each other. They are taken out of the anchors by Rosner's (1983) procedure:
remove the most extreme item again and again, and keep the removals up to the last significant one.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from ...posteriors.fitted import Fitted
from ...samplers.fit import fit
from ...samplers.linking import Link
from ...samplers.optimise import Optimiser
from ...zoo.data.screening.routing import routing_of
from ...zoo.models.base import BaseModel
from ...zoo.models.item_model.fixed import DRIFT
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS
from ...zoo.runtime.errors import InputError
from ..discoveries import q_values
from .subject import MAX_ITEMS

_RIDGE = 0.1  # holds the refit's origin, and the difficulty of an item that everyone solved
_LEVEL = 0.015  # of each step's test; in all, about 5% of banks without drift lose an anchor
# A few anchors say little of their scatter. So it is pooled with that of two more, from a bank
# whose errors equal those of these data.
_PRIOR_DF, _PRIOR_VARIANCE = 2, 2.0
_LEAST_FLAGGED = 0.2  # in units of ability


class _Drifts(NamedTuple):
    """The log-likelihood of the drifts d, as ``score @ d - d @ information @ d / 2``."""

    score: np.ndarray  # and in further columns, its change by each step of the bank's errors
    information: np.ndarray
    inflation: np.ndarray  # of each one's variance, by a survey's design

    def given(self, is_free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each item's drift and standard error, when it and those in a mask are free."""
        inverse = np.linalg.inv(self.information[np.ix_(is_free, is_free)])
        cross, alone = self.information[:, is_free], np.diag(self.information)
        left = alone - (cross @ inverse * cross).sum(axis=1)
        variance = 1 / np.where(left > 1e-3 * alone + 1e-3, left, np.nan)  # NaN for a lone anchor
        freed = inverse @ self.score[is_free]
        found = (self.score - cross @ freed) * variance[:, None]
        found[is_free], variance[is_free] = freed, np.diag(inverse)
        return found[:, 0], np.sqrt(variance * self.inflation + (found[:, 1:] ** 2).sum(axis=1))

    def spread(self, distance: np.ndarray, level: float) -> float:
        """Return how many times as widely as their errors allow the anchors scatter; at least 1.

        The items of a bank that states no errors would otherwise seem to drift. That part of the
        variance is estimated from few items, so Student's t widens it for the `level`.
        """
        if self.score.shape[1] > 1 or (df := np.isfinite(distance).sum() - 1) < 2:
            return 1.0
        widening = stdtrit(df + _PRIOR_DF, level / 2) / ndtri(level / 2)
        variance = (df * np.nanmean(distance**2) + _PRIOR_DF * _PRIOR_VARIANCE) / (df + _PRIOR_DF)
        return float(np.sqrt(1 + max(variance - 1, 0) * widening**2))


def drift(fitted: Fitted, fdr: float) -> pd.DataFrame:
    """Return a row for each fixed item, with the error of linking in ``attrs``."""
    if not getattr(fitted.model, "fixed", None):
        raise InputError("Drift is of `fixed` items, and this model has none.")
    if fitted.model.family == "rasch" or len(fitted.model.data.items) > MAX_DENSE_ITEMS:
        fitted = _of_fixed_items(fitted.model)
    model, drifts = fitted.model, _refitted(fitted)
    is_free = _outliers(drifts, model.factors.free[model.is_fixed])
    found, se = drifts.given(is_free)
    spread = drifts.spread((found / se)[~is_free], 0.05)
    p_value = 2 * ndtr(-np.abs(found / se) / spread)
    slope = fitted.centre()["slope"][model.is_fixed]  # the refit's drifts are in standard units
    unit = np.linalg.norm(slope * model.unit_of_ability, axis=1) / np.linalg.norm(slope, axis=1)
    columns = {"drift": found * unit, "se": se * spread * unit, "p_value": p_value}
    table = pd.DataFrame(columns, pd.Index(model.data.items, name="item")[model.is_fixed])
    table["q_value"] = q_values(p_value)
    table["flag"] = (table["q_value"] <= fdr) & (np.abs(found) >= _LEAST_FLAGGED)
    table.attrs = {"linking_error": float(table["drift"].sem()), "spread": spread}
    return table


def _of_fixed_items(model: BaseModel) -> Fitted:
    """Fit a marginal model to the fixed items alone, where the whole one cannot be refitted."""
    data, bank = model.data, model.declaration["fixed"]
    is_new = ~np.isin(data.items, bank["item"])
    if (~is_new).sum() > MAX_ITEMS or (is_new.any() and routing_of(data).is_routed):
        raise InputError(
            f"For Rasch, and past {MAX_DENSE_ITEMS:,} items, drift is of the fixed items alone. "
            f"That takes at most {MAX_ITEMS} of them, and no routing. Go by S-X2 and infit."
        )
    kept = "fixed", "factors", "correlated", "population", "reference"
    given = {name: value for name, value in model.declaration.items() if name in kept}
    with warnings.catch_warnings(action="ignore"):
        alone = ItemModel(data.setting_aside(is_new), **given)
        return Fitted.of(fit(alone, "ml", draws=1, seed=0, progress=False))


def _refitted(fitted: Fitted) -> _Drifts:
    """Free every drift, and let all that the fit left free follow them."""
    model = fitted.model.with_drift()
    freed = model.layout.holds(DRIFT)
    model.penalty = model.penalty._replace(precision=model.penalty.precision + _RIDGE * freed)
    likelihood: Any = model.likelihood()
    start = model.unconstrain(fitted.centre() | {DRIFT: np.zeros(len(model.data.items))})
    (top,) = Optimiser(likelihood).maxima([start])
    rest, ways = ~freed & ~top.on_bound, np.eye(len(start))[freed]
    inverse = np.linalg.pinv(top.information[np.ix_(rest, rest)], hermitian=True)
    ways[:, rest] = -top.information[np.ix_(freed, rest)] @ inverse
    with_ridge, inflation = ways @ top.information @ ways.T, np.ones(freed.sum())
    if model.data.is_survey:
        filling = likelihood.score_covariance(top.vector, likelihood.rule(top.vector, top.level))
        inflation = (ways @ filling * ways).sum(axis=1) / np.diag(with_ridge)
    information = with_ridge - _RIDGE * np.eye(freed.sum())
    score = (with_ridge @ top.vector[freed])[:, None]
    if model.fixed.errors:
        link = Link(fitted.model, fitted.model.unconstrain(fitted.centre()))
        of_bank = link.times(link.followed(link.harder())[0]) @ link.stated().T
        score = np.c_[score, of_bank[np.argsort(link.anchors)]]
    return _Drifts(score, information, inflation)


def _outliers(drifts: _Drifts, loads: np.ndarray) -> np.ndarray:
    """Mark the items that are no anchors. Most of each factor's items stay anchors."""
    is_free = found = np.zeros(len(loads), bool)
    distance = np.abs(np.divide(*drifts.given(is_free)))
    while True:
        is_spent = 2 * (loads[is_free].sum(axis=0) + 1) >= loads.sum(axis=0)
        open_ = np.where(is_free | loads[:, is_spent].any(axis=1), 0, np.nan_to_num(distance))
        if not open_.any():
            return found
        level, is_free = _LEVEL / (~is_free).sum(), is_free | (open_ == open_.max())
        distance = np.abs(np.divide(*drifts.given(is_free)))
        if open_.max() > -ndtri(level / 2) * drifts.spread(distance[~is_free], level):
            found = is_free

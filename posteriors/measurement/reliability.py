"""Reliability, of four kinds."""

from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.classical import alpha
from ...zoo.data.forms import is_in_booklets
from ...zoo.data.frequencies import frequencies
from ...zoo.data.responses import Responses
from ...zoo.items.curves import information
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import checked_cores
from ..families import Scoring, code_for
from ..fitted import Fitted
from ..items.populations import Measured, indicators, measured
from ..items.scores import scores
from .direction import warn_of_reversed
from .scales import scales_of

_MOST_FORMS = 500  # which stand for all
_MOST_VALUES = 2**24
_SMOOTH = 100.0  # a rule for this much information is fine enough for the curves themselves


def reliability(result: Result, *, rotation: str | None = "quartimin") -> pd.DataFrame:
    """Return the share of the variance of scores that is not error, at the item estimates.

    Parameters
    ----------
    result
        From `fit` or `load`.
    rotation : str or None
        For an exploratory model, as in `rotate`.

    Returns
    -------
    pandas.DataFrame
        The ``estimate`` for each ``factor``, by ``kind``:

        - ``eap``: the variance of the EAPs, over that plus their mean error variance;
        - ``wle``: one less the WLEs' mean error variance over their variance, up to 2,000 items;
        - ``marginal``: the mean over the model's population of I / (I + 1), for the information I;
        - ``alpha``: Cronbach's, of the sum of the factor's items, which for an exploratory factor
          are those that load most on it; NaN for nominal ones.

        The first two are of the fitted persons who gave a response. In a test in booklets, the last
        two are averages over the booklets, and ``marginal`` is also an average over any groups. All
        four use any survey weights.

        For `Diagnosis`, the expected share of the fitted persons whom `score` classifies rightly:
        the ``attribute accuracy`` of each ``attribute``, and the ``profile accuracy``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.reliability(iz.fit(iz.Logistic(iz.datasets.lsat7())))["estimate"].round(2).to_dict()
    {'eap': 0.45, 'wle': -0.2, 'marginal': 0.44, 'alpha': 0.45}
    """
    fitted = Fitted.of(result, "reliability", "items", "diagnosis")
    if fitted.model.family == "diagnosis":
        return code_for(fitted.model, "accuracy").accuracy(fitted)
    model, data, found = fitted.model, fitted.persons, dict[str, np.ndarray]()
    for method in ("eap", "wle"):
        if method == "wle" and len(data.items) > MAX_DENSE_ITEMS:
            found[method] = np.full(model.n_factors, np.nan)
            continue
        table = scores(fitted, data, Scoring(True, 0.5, rotation, 1, checked_cores(None), method))
        each = table[["estimate", "se"]].to_numpy().reshape(len(data.persons), -1, 2).T
        spread, error = np.transpose([_variances(a, b, data) for a, b in zip(*each, strict=True)])
        found[method] = spread / (spread + error) if method == "eap" else 1 - error / spread
    parts = measured(fitted, data, rotation)
    each = [_marginal(part, is_in_booklets(data) or model.is_grouped) for part in parts]
    found["marginal"] = np.average(
        each, axis=0, weights=[data.survey.weight[p.rows].sum() for p in parts]
    )
    is_ordered = model.items.where(lambda family: family.is_ordered)
    loads = scales_of(fitted, rotation).members.T
    found["alpha"] = np.array(
        [alpha(data, own) if is_ordered[own].all() else np.nan for own in loads]
    )
    for own in loads[np.isfinite(found["alpha"]) & (len(data.items) <= MAX_DENSE_ITEMS)]:
        warn_of_reversed(np.array(data.items)[own], parts[0].curves.slope[own])
    columns = {
        "factor": list(model.factors.names) * len(found),
        "estimate": np.concatenate([*found.values()]),
    }
    return pd.DataFrame(columns, pd.Index(np.repeat(list(found), model.n_factors), name="kind"))


def _variances(estimate: np.ndarray, se: np.ndarray, data: Responses) -> tuple[float, float]:
    """Return the weighted variance of one factor's scores, and their mean error variance."""
    kept = (data.answered > 0) & np.isfinite(se)
    if (size := (weight := frequencies(data)[kept]).sum()) <= 1:
        return np.nan, np.nan
    spread = np.cov(estimate[kept], aweights=weight, ddof=0) * size / (size - 1)
    return float(spread), np.average(se[kept] ** 2, weights=weight)


def _marginal(own: Measured, by_person: bool) -> np.ndarray:
    """Return, by factor, one less the mean posterior variance over the population's variance."""
    (node, weight), slope = (
        own._replace(information=min(own.information, _SMOOTH)).rule(),
        own.curves.slope,
    )
    asked, share = np.ones((1, len(slope))), np.ones(1)
    if by_person:
        most = np.clip(_MOST_VALUES // (len(weight) * len(node) ** 2), 1, _MOST_FORMS)
        asked, share = _forms(own, most)
    precision = np.eye(len(node))
    for some in np.array_split(
        np.arange(len(slope)), 1 + len(slope) * node.size * len(node) // _MOST_VALUES
    ):
        told = information(own.curves.at(some), slope[some] @ node)[:, :, None, None]
        squares = told * slope[some, None, :, None] * slope[some, None, None]
        precision = precision + (asked[:, some] @ squares.reshape(len(some), -1)).reshape(
            -1, *squares.shape[1:]
        )
    error = np.tensordot(weight, np.average(np.linalg.inv(precision), 0, share), 1)
    spread = (own.axes**2).sum(axis=1)
    if own.offset is not None:
        spread = spread + np.diag(
            np.atleast_2d(np.cov(own.axes @ own.offset.T, aweights=own.weight, ddof=0))
        )
    return 1 - np.diag(own.axes @ error @ own.axes.T) / spread


def _forms(own: Measured, most: int) -> tuple[Any, np.ndarray]:
    """Return the forms x items matrix of what persons answered, and each form's weight.

    Of more than `most` forms, it returns a sample in proportion to their weights.
    """
    n_items, answered = len(own.possible), np.diff(own.cells.start) > 0
    asked = indicators(own.cells._replace(code=0 * own.cells.code), (n_items, 1))
    keys = asked @ np.random.default_rng(0).random(n_items)
    _, first, form = np.unique(keys, return_index=True, return_inverse=True)
    share = np.bincount(form, answered * (1.0 if own.weight is None else own.weight))
    if len(first) <= most:
        return asked[first], share
    places = share.sum() * (np.arange(most) + 0.5) / most
    return asked[first[np.searchsorted(np.cumsum(share), places)]], np.ones(most)

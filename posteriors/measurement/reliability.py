"""Reliability, of four kinds."""

from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.classical import alpha
from ...zoo.data.forms import is_in_booklets
from ...zoo.data.responses import Responses
from ...zoo.items.curves import information
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import checked_cores, chunks, thread_pool
from ..families import code_for
from ..fitted import Fitted
from ..items.modes import inverse
from ..items.person_posterior import PersonPosterior
from ..items.populations import Measured, indicators, measured
from .scales import scales_of, warn_of_reversed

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
        - ``wle``: one less the WLEs' mean error variance over their variance;
        - ``marginal``: the mean over the model's population of I / (I + 1), for the information I;
        - ``alpha``: Cronbach's, of the sum of the factor's items, which for an exploratory factor
          are those that load most on it; NaN for nominal ones.

        The first two are of the fitted persons who gave a response. In a test in booklets, the last
        two are averages over the booklets, and ``marginal`` is also an average over any groups. All
        four use any survey weights.

        For `Diagnosis`, the expected share of the fitted persons whom `score` classifies rightly:
        the ``attribute accuracy`` of each ``attribute``, and the ``profile accuracy``. The
        ``estimate`` allows for the parameters' errors; ``plug_in`` takes them as known.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.reliability(iz.fit(iz.Logistic(iz.datasets.lsat7())))["estimate"].round(2).to_dict()
    {'eap': 0.45, 'wle': -0.2, 'marginal': 0.44, 'alpha': 0.45}
    """
    fitted = Fitted.of(result, "reliability", "items", "diagnosis")
    if module := code_for(fitted.model, "accuracy"):
        return module.accuracy(fitted)
    model, data, found = fitted.model, fitted.persons, dict[str, Any]()
    posterior = PersonPosterior.of(fitted, data, rotation, None)
    posterior = posterior._replace(is_normal=fitted.is_low_rank)
    for method in ("eap", "wle"):
        with thread_pool(checked_cores(None)):
            by_factor = posterior.summary(method=method).transpose(1, 2, 0)
        spread, error = np.transpose([_variances(values, data) for values in by_factor])
        found[method] = spread / (spread + error) if method == "eap" else 1 - error / spread
    parts = measured(fitted, data, rotation)
    each = [_marginal(part, is_in_booklets(data) or model.is_grouped) for part in parts]
    found["marginal"] = np.average(each, 0, [data.survey.weight[part.rows].sum() for part in parts])
    is_ordered = model.items.where(lambda family: family.is_ordered)
    scales = scales_of(fitted, rotation).members.T
    found["alpha"] = [alpha(data, items) if is_ordered[items].all() else np.nan for items in scales]
    for items in scales[np.isfinite(found["alpha"]) & (len(data.items) <= MAX_DENSE_ITEMS)]:
        warn_of_reversed(np.array(data.items)[items], parts[0].curves.slope[items])
    index = pd.MultiIndex.from_product([found, model.factors.names], names=["kind", "factor"])
    return pd.DataFrame({"estimate": np.ravel([*found.values()])}, index).reset_index("factor")


def _variances(summary: np.ndarray, data: Responses) -> tuple[float, float]:
    """Return the weighted variance of one factor's scores, and their mean error variance."""
    estimate, se, *_ = summary
    kept = (data.answered > 0) & np.isfinite(se)
    if (size := (weight := data.frequencies[kept]).sum()) <= 1:
        return np.nan, np.nan
    spread = np.cov(estimate[kept], aweights=weight, ddof=0) * size / (size - 1)
    return float(spread), np.average(se[kept] ** 2, weights=weight)


def _marginal(part: Measured, by_person: bool) -> np.ndarray:
    """Return, by factor, one less the mean posterior variance over the population's variance."""
    node, weight = part._replace(information=min(part.information, _SMOOTH)).rule()
    slope, size = part.curves.slope, len(weight) * len(node) ** 2
    asked, share = np.ones((1, len(slope))), np.ones(1)
    if by_person:
        asked, share = _forms(part, np.clip(_MOST_VALUES // size, 1, _MOST_FORMS))
    precision = np.tile(np.eye(len(node)), (len(share), len(weight), 1, 1))
    for some in chunks(len(slope), _MOST_VALUES // size):
        told = information(part.curves.at(some), slope[some] @ node)
        squares = np.einsum("jq,ja,jb->jqab", told, slope[some], slope[some])
        precision += (asked[:, some] @ squares.reshape(-1, size)).reshape(precision.shape)
    error = np.tensordot(weight, np.average(inverse(precision), 0, share), 1)
    return 1 - np.diag(part.axes @ error @ part.axes.T) / part.variances()


def _forms(part: Measured, most: int) -> tuple[Any, np.ndarray]:
    """Return the forms x items matrix of what persons answered, and each form's weight.

    Of more than `most` forms, it returns a sample in proportion to their weights.
    """
    n_items, answered = len(part.possible), np.diff(part.cells.start) > 0
    asked = indicators(part.cells._replace(code=0 * part.cells.code), (n_items, 1))
    keys = asked @ np.random.default_rng(0).random(n_items)
    _, first, form = np.unique(keys, return_index=True, return_inverse=True)
    share = np.bincount(form, answered * (1.0 if part.weight is None else part.weight))
    if len(first) <= most:
        return asked[first], share
    places = share.sum() * (np.arange(most) + 0.5) / most
    return asked[first[np.searchsorted(np.cumsum(share), places)]], np.ones(most)

"""Reliability, of four kinds."""

import numpy as np
import pandas as pd

from ...zoo.data.classical import alpha
from ...zoo.data.forms import is_in_booklets
from ...zoo.items.curves import information
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import checked_cores
from ..families import Scoring
from ..fitted import Fitted
from ..items.populations import Measured, indicators, measured
from ..items.scores import scores

_MOST_PERSONS = 500  # whose booklets stand for all
_MOST_VALUES = 2**24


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
        - ``alpha``: Cronbach's, of the sum of the factor's items; NaN for nominal ones.

        The first two are of the fitted persons who gave a response. In a test in booklets, the last
        two are averages over the booklets.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.reliability(iz.fit(iz.Logistic(iz.datasets.lsat7())))["estimate"].round(2).to_dict()
    {'eap': 0.45, 'wle': -0.2, 'marginal': 0.44, 'alpha': 0.45}
    """
    fitted = Fitted.of(result, "reliability", "items")
    model, data, found = fitted.model, fitted.model.data, {}
    for method in ("eap", "wle"):
        table = scores(fitted, data, Scoring(True, 0.5, rotation, 1, checked_cores(None), method))
        table = table[np.repeat(data.answered > 0, model.n_factors) & np.isfinite(table["se"])]
        by_factor = table.assign(error=table["se"] ** 2).groupby("factor", sort=False)
        spread, error = by_factor["estimate"].var(), by_factor["error"].mean()
        own = spread / (spread + error) if method == "eap" else 1 - error / spread
        found[method] = own.reindex(model.factors.names).to_numpy()
    parts = measured(fitted, data, rotation)
    each = [_marginal(part, is_in_booklets(data) or model.is_grouped) for part in parts]
    found["marginal"] = np.average(each, axis=0, weights=[len(part.rows) for part in parts])
    is_ordered = model.items.where(lambda family: family.is_ordered)
    loads = (model.factors.free | bool(model.factors.anchors)).T
    found["alpha"] = np.array(
        [alpha(data, own) if is_ordered[own].all() else np.nan for own in loads]
    )
    columns = {
        "factor": list(model.factors.names) * len(found),
        "estimate": np.concatenate([*found.values()]),
    }
    return pd.DataFrame(columns, pd.Index(np.repeat(list(found), model.n_factors), name="kind"))


def _marginal(own: Measured, by_person: bool) -> np.ndarray:
    """Return, by factor, one less the mean posterior variance over the population's variance."""
    (node, weight), slope = own.rule(), own.curves.slope
    asked = np.ones((1, len(slope)))
    if by_person:
        some = np.flatnonzero(np.diff(own.cells.start))
        most = np.clip(_MOST_VALUES // (len(weight) * len(node) ** 2), 1, _MOST_PERSONS)
        cells = own.cells.of(np.random.default_rng(0).permutation(some)[:most])
        asked = indicators(cells._replace(code=0 * cells.code), (len(slope), 1))
    squares = (
        information(own.curves, slope @ node)[:, :, None, None]
        * slope[:, None, :, None]
        * slope[:, None, None]
    )
    precision = (asked @ squares.reshape(len(slope), -1)).reshape(-1, *squares.shape[1:]) + np.eye(
        len(node)
    )
    error = np.tensordot(weight, np.linalg.inv(precision).mean(axis=0), 1)
    return 1 - np.diag(own.axes @ error @ own.axes.T) / (own.axes**2).sum(axis=1)

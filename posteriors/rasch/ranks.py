"""Persons or items in order, with the ranks that their intervals allow."""

import numpy as np
import pandas as pd

from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import one_of, probability
from .estimates import RaschEstimates

_RANKS = ["rank", "best_rank", "worst_rank"]


def rank(
    result: Result, of: str = "ability", *, variance: str | None = None, prob: float = 0.95
) -> pd.DataFrame:
    """Rank the persons or the items of a Rasch fit, highest first.

    Parameters
    ----------
    result
        A fit of `Rasch`.
    of : {"ability", "difficulty"}
    variance : {"full", "diagonal"}, optional
        As in `linear_form`.
    prob : float
        The intervals' level.

    Returns
    -------
    pandas.DataFrame
        One row a person or item, with the columns

        - ``rank``, from 1; equal estimates share the best of their ranks;
        - ``best_rank`` and ``worst_rank``: the range that the intervals allow, which counts those
          wholly above and wholly below this one's;
        - ``estimate``, ``se``, ``lower``, ``upper``, ``flag`` and ``note``, as in `summary`;
        - any ``group``, and any ``component``, within which the ranks are taken.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Rasch(iz.datasets.ability()), seed=1)
    >>> iz.rank(result, "difficulty").loc["rotate.8", ["rank", "best_rank", "worst_rank"]].tolist()
    [1, 1, 3]

    References
    ----------
    Klein, M., Wright, T. and Wieczorek, J. (2020). A joint confidence region for an overall ranking
    of populations.
    """
    prob, fitted = probability("prob", prob), RaschEstimates.of(result, "ranks", variance)
    model, table = fitted.model, fitted.table(prob)
    nodes = model.split(np.arange(len(table)))[one_of("of", of, model.dims)]
    (dim,), table = model.dims[of], table.iloc[nodes]
    table = table.set_axis(pd.Index(model.coords[dim], name=dim))
    if dim == "person" and model.data.groups is not None:
        table = table.assign(group=model.data.groups)
    ranks, component = np.full((len(table), 3), np.nan), model.links.component[nodes]
    placed = np.flatnonzero(table["estimate"].notna())
    for at in pd.Series(placed).groupby(component[placed]).groups.values():
        ranks[placed[at]] = _ranks(table.iloc[placed[at]])
    table = pd.DataFrame(ranks, table.index, _RANKS).astype("Int64").join(table)
    table = table.iloc[np.lexsort((ranks[:, 0], np.where(component < 0, np.inf, component)))]
    table.attrs = {"of": of, "prob": prob}
    return table


def _ranks(table: pd.DataFrame) -> np.ndarray:
    estimate = table["estimate"].to_numpy()
    lower, upper = table["lower"].fillna(-np.inf), table["upper"].fillna(np.inf)

    def above(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
        return len(values) - np.searchsorted(np.sort(values), limits, side="right")

    allowed = np.column_stack([1 + above(lower, upper), len(table) - above(-upper, -lower)])
    allowed = np.where(table[["se"]].notna(), allowed, np.nan)
    # Equal scores give estimates that differ by rounding.
    return np.column_stack([1 + above(estimate, estimate + 1e-8), allowed])

"""Persons or items in order, with the ranks that their intervals allow."""

import numpy as np
import pandas as pd

from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import probability
from .families import code_for
from .fitted import Fitted

_RANKS = ["rank", "best_rank", "worst_rank"]


def rank(
    result: Result,
    of: str = "ability",
    *,
    variance: str | None = None,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
) -> pd.DataFrame:
    """Rank the persons or the items of a fit, highest first.

    Under an item model the abilities are those of `score`. Their errors leave out the doubt about
    the scale's origin and unit, which changes no rank, so they can be much smaller than there.

    Parameters
    ----------
    result
        A fit of `Rasch` or of an item model.
    of : {"ability", "difficulty"}
    variance : {"full", "diagonal"}, optional
        As in `linear_form`.
    prob : float
        The intervals' level.
    rotation : str or None
        For an exploratory model, as in `rotate`.

    Returns
    -------
    pandas.DataFrame
        One row a person or item, with the columns

        - ``rank``, from 1; equal estimates share the best of their ranks;
        - ``best_rank`` and ``worst_rank``: the range that the intervals allow, which counts those
          wholly above and wholly below this one's;
        - ``estimate``, ``se``, ``lower``, ``upper``, and for `Rasch` ``flag`` and ``note``, as in
          `summary`;
        - any ``group``, and any ``component`` or ``factor``, within which the ranks are taken.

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
    prob, fitted = probability("prob", prob), Fitted.with_abilities(result, "ranks", variance)
    table, component = code_for(fitted.model, "ranks").to_rank(fitted, of, prob, variance, rotation)
    ranks = np.full((len(table), 3), np.nan)
    placed = np.flatnonzero(table["estimate"].notna())
    for at in pd.Series(placed).groupby(component[placed]).groups.values():
        ranks[placed[at]] = _ranks(table.iloc[placed[at]])
    table = pd.concat([pd.DataFrame(ranks, table.index, _RANKS).astype("Int64"), table], axis=1)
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

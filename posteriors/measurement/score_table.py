"""The conversion table from sum scores to the scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.responses import MISSING, Cells
from ...zoo.integration.sum_scores import sum_scores
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS, check_dense_items
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, listing, one_of
from ..fitted import Fitted
from ..intervals import on_scale
from ..items.populations import Measured, group_of
from ..items.scores import METHODS, modal_scores
from .curves import item_positions
from .direction import warn_of_reversed
from .scales import scales_of


def score_table(
    result: Result,
    items: str | Sequence[str] | None = None,
    *,
    method: str = "eap",
    scale: tuple[float, float] | None = None,
    group: Any = None,
    rotation: str | None = "quartimin",
) -> pd.DataFrame:
    """Return the score of each sum of the categories, counted from 0, at the item estimates.

    With unequal slopes a sum says less than the responses do. The table then has the mean ability
    of all who get that sum (Thissen et al., 1995), and errors a little above those of `score`.

    Parameters
    ----------
    result
        From `fit` or `load`, or a `Bank`.
    items : str or list of str, optional
        The items that are summed, such as one booklet. By default each factor has the sum of its
        own items; an exploratory factor's are those that load most on it.
    method : {"eap", "map", "ml", "wle"}
        The last three need a sum that is sufficient, as in the 1PL and Masters' model.
    scale, rotation
        As in `score`.
    group : label, optional
        For a fit with groups; by default the reference. Its persons' covariates are averaged over.

    Returns
    -------
    pandas.DataFrame
        By ``sum_score``, with a row for each ``factor``: the ``estimate``, its ``se``, and the
        ``share`` of the population that the model expects to get that sum.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.score_table(iz.fit(iz.Logistic(iz.datasets.lsat7())))["estimate"].round(2).tolist()
    [-1.87, -1.43, -0.95, -0.41, 0.15, 0.73]
    """
    fitted, method = (
        Fitted.of(result, "sum-score table", "items"),
        one_of("method", method, METHODS),
    )
    model, line = fitted.model, fitted.line_to(scale, rotation)
    if items is not None:
        chosen = item_positions(items, model.data.items)
        return on_scale(_table(fitted, chosen, method, group, rotation), line)
    parts = []
    for name, members in zip(
        model.factors.names, scales_of(fitted, rotation).members.T, strict=True
    ):
        if members.any():
            every = on_scale(_table(fitted, np.flatnonzero(members), method, group, rotation), line)
            parts.append(every[every["factor"] == name])
    return pd.concat(parts)


def _table(
    fitted: Fitted, chosen: np.ndarray, method: str, group: Any, rotation: str | None
) -> pd.DataFrame:
    """Return every factor's score for each sum of the `chosen` items."""
    model = fitted.model
    names, families = np.array(model.data.items)[chosen], [model.items.by_item[j] for j in chosen]
    if len(unordered := names[[not family.is_ordered for family in families]]):
        raise InputError(f"The categories of {listing(unordered)} have no order, so no sum either.")
    if fitted.is_bank and method in ("eap", "map"):
        model.require_population()
    own = group_of(fitted, group, rotation)
    if len(model.data.items) > MAX_DENSE_ITEMS:
        check_dense_items("A sum-score table", len(chosen), "Name those of a form in `items`.")
        names, own, chosen = (
            names[np.argsort(chosen)],
            own.of_items(np.sort(chosen)),
            np.arange(len(chosen)),
        )
    rule = own.rule()
    prob = own.probabilities(rule.node)[chosen]
    joint = sum_scores(prob, rule.weight)
    sums = np.flatnonzero(sum_scores(own.possible[chosen, :, None], np.ones(1))[0] > 0)
    share = joint.sum(axis=0)[sums]
    if method == "eap":
        ability = own.axes @ rule.node + own.mean[:, None]
        mean, square = ((ability**power @ joint[:, sums] / share).T for power in (1, 2))
        values = np.stack([mean, np.sqrt(square - mean**2)], axis=-1)
    elif model.n_factors > 1 or not all(f.equal_slopes for f in families):
        raise InputError(
            f"A sum has one {method!r} score only with one factor and equal slopes, as in the 1PL "
            "and Masters' model. Use 'eap', or `score` for the responses themselves."
        )
    elif method == "map" and own.offset is not None:
        raise InputError("With covariates, each person has their own 'map' of a sum. Use `score`.")
    else:
        values = modal_scores(
            own._replace(cells=_with_sums(own, chosen, sums), offset=None), method, 0.5
        )[..., :2]
    warn_of_reversed(names, own.curves.slope[chosen])
    table = pd.DataFrame(values.reshape(-1, 2), columns=["estimate", "se"])
    table.insert(0, "factor", list(model.factors.names) * len(sums))
    table["share"] = share.repeat(model.n_factors)
    table.index = pd.Index(sums.repeat(model.n_factors), name="sum_score")
    return table


def _with_sums(own: Measured, chosen: np.ndarray, sums: np.ndarray) -> Cells:
    """Return responses to the chosen items that have each of the sums."""
    patterns: dict[int, tuple[int, ...]] = {0: ()}
    for item in chosen:
        codes = np.flatnonzero(own.possible[item]).tolist()
        patterns = {total + k: (*pattern, k) for total, pattern in patterns.items() for k in codes}
    table = np.full((len(sums), len(own.possible)), MISSING, np.int8)
    table[:, chosen] = [patterns[total] for total in sums]
    return Cells.from_codes(table)

"""The conversion table from sum scores to the scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.responses import MISSING, Cells
from ...zoo.integration.sum_scores import sum_scores
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.item_model.sizes import check_dense_items
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, listing, one_of
from ..fitted import Fitted
from ..intervals import on_scale
from ..items.modes import modal_scores
from ..items.populations import Measured, group_of
from ..items.scores import METHODS
from .curves import item_positions
from .scales import scales_of, warn_of_reversed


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
    fitted = Fitted.of(result, "sum-score table", "items")
    method = one_of("method", method, METHODS)
    model, line = fitted.model, fitted.line_to(scale, rotation)
    if fitted.is_bank and method in ("eap", "map"):
        model.require_population()
    part = group_of(fitted, group, rotation)
    if items is not None:
        return on_scale(_table(model, part, item_positions(items, model.data.items), method), line)
    tables, scales = [], scales_of(fitted, rotation).members.T
    for name, members in zip(model.factors.names, scales, strict=True):
        if members.any():
            every = on_scale(_table(model, part, np.flatnonzero(members), method), line)
            tables.append(every[every["factor"] == name])
    return pd.concat(tables)


def _table(model: ItemModel, part: Measured, chosen: np.ndarray, method: str) -> pd.DataFrame:
    """Return every factor's score for each sum of the `chosen` items."""
    names, families = np.array(model.data.items)[chosen], [model.items.by_item[j] for j in chosen]
    if len(unordered := names[[not family.is_ordered for family in families]]):
        raise InputError(f"The categories of {listing(unordered)} have no order, so no sum either.")
    check_dense_items("A sum-score table", len(chosen), "Name those of a form in `items`.")
    rule, curves = part.rule(), part.curves.at(chosen)
    joint = sum_scores(curves.probabilities(curves.slope @ rule.node), rule.weight)
    sums = np.flatnonzero(sum_scores(part.possible[chosen, :, None], np.ones(1))[0] > 0)
    share = joint.sum(axis=0)[sums]
    if method == "eap":
        ability = part.axes @ rule.node + part.mean[:, None]
        mean, square = ((ability**power @ joint[:, sums] / share).T for power in (1, 2))
        values = np.stack([mean, np.sqrt(square - mean**2)], axis=-1)
    elif model.n_factors > 1 or not all(f.equal_slopes for f in families):
        raise InputError(
            f"A sum has one {method!r} score only with one factor and equal slopes, as in the 1PL "
            "and Masters' model. Use 'eap', or `score` for the responses themselves."
        )
    elif method == "map" and part.offset is not None:
        raise InputError("With covariates, each person has their own 'map' of a sum. Use `score`.")
    else:
        patterns = part._replace(cells=_with_sums(part, chosen, sums), covariates=None)
        values = modal_scores(patterns, method, 0.5)[..., :2]
    warn_of_reversed(names, curves.slope)
    index = pd.MultiIndex.from_product([sums, model.factors.names], names=["sum_score", "factor"])
    table = pd.DataFrame(values.reshape(-1, 2), index, ["estimate", "se"])
    return table.assign(share=share.repeat(model.n_factors)).reset_index("factor")


def _with_sums(part: Measured, chosen: np.ndarray, sums: np.ndarray) -> Cells:
    """Return responses to the chosen items that have each of the sums."""
    patterns: dict[int, tuple[int, ...]] = {0: ()}
    for item in chosen:
        codes = np.flatnonzero(part.possible[item]).tolist()
        patterns = {total + k: (*pattern, k) for total, pattern in patterns.items() for k in codes}
    table = np.full((len(sums), len(part.possible)), MISSING, np.int8)
    table[:, chosen] = [patterns[total] for total in sums]
    return Cells.from_codes(table)

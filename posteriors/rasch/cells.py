"""The probabilities of a Rasch fit's cells, observed or not."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

from ...zoo.models.rasch.covariance import Covariance
from ...zoo.models.rasch.links import as_matrix
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, probability
from ..intervals import COLUMNS, percentiles, wald
from .estimates import RaschEstimates, notes

MAX_CELLS = 20_000_000

_CHUNK_VALUES = 2**22


def predict(
    result: Result,
    persons: Any = None,
    items: Any = None,
    *,
    observed: bool = False,
    variance: str | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Complete the matrix: the probability of a 1 in each unobserved cell, with its interval.

    Parameters
    ----------
    result
        A fit of `Rasch`.
    persons, items : label or list of labels, optional
        By default, all.
    observed : bool
        Give the observed cells too.
    variance : {"full", "diagonal"}, optional
        As in `linear_form`.
    prob : float
        The intervals' level.

    Returns
    -------
    pandas.DataFrame
        One row a person and item, with the columns

        - ``probability``, ``lower`` and ``upper``: the logit's estimate and interval, transformed;
        - ``logit`` and its ``se``;
        - ``response``: 0 or 1, and NaN if unobserved;
        - ``note``: whether the person or item is flagged, or they are in different components.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Rasch(iz.datasets.ability()), seed=1)
    >>> iz.predict(result, 3)[["probability", "lower", "upper"]].round(2).values.tolist()
    [[0.32, 0.09, 0.7], [0.15, 0.04, 0.46]]
    """
    prob, fitted = probability("prob", prob), RaschEstimates.of(result, "predictions", variance)
    model, component = fitted.model, fitted.model.links.component
    rows, columns = _chosen(fitted, "ability", persons), _chosen(fitted, "difficulty", items)
    if len(rows) * len(columns) > MAX_CELLS:
        raise InputError(
            f"{len(rows):,} persons by {len(columns):,} items are past the limit of {MAX_CELLS:,} "
            "cells at once. Name fewer in `persons` or `items`."
        )
    own = model.data._cells.of(rows)
    matrix = as_matrix(own, own.code + 1, len(model.data.items))
    codes = matrix[:, columns - model.n_persons].toarray() - 1
    row, column = np.nonzero((codes < 0) | bool(observed))
    person, item = rows[row], columns[column]
    found = (_normal if fitted.normal else _posterior)(fitted, person, item, prob)
    flag = fitted.flag
    note = np.where(flag[person], ("person " + notes(flag))[person], ("item " + notes(flag))[item])
    note[(flag[person] == 0) & (flag[item] == 0)] = ""
    apart = (component[person] != component[item]) & (np.minimum(*component[[person, item]]) >= 0)
    note[apart] = "not linked"
    logit, se, lower, upper = (np.where(apart, np.nan, found[name]) for name in COLUMNS)
    table = {"probability": expit(logit), "lower": expit(lower), "upper": expit(upper)}
    table |= {"logit": logit, "se": se, "response": np.where(codes < 0, np.nan, codes)[row, column]}
    labels = list(model.coords.values())
    index = pd.MultiIndex(labels, [person, item - model.n_persons], names=list(model.coords))
    return pd.DataFrame(table | {"note": note}, index)


def _chosen(fitted: RaschEstimates, name: str, labels: Any) -> np.ndarray:
    if labels is None:
        return fitted.model.split(np.arange(len(fitted.flag)))[name]
    many = pd.api.types.is_list_like(labels)
    return fitted.nodes(fitted.model.dims[name][0], labels if many else [labels])


def _normal(fitted: RaschEstimates, person: np.ndarray, item: np.ndarray, prob: float) -> Any:
    assert fitted.normal
    information, values = fitted.normal.information(), fitted.normal.values
    if fitted.normal.variance == "full":
        with threadpool_limits(1):
            variances = Covariance(information).of_cells(person, item)
    else:
        variances = 1 / information.total[person] + 1 / information.total[item]
    se = np.sqrt(np.where(fitted.known[person] & fitted.known[item], variances, np.nan))
    with np.errstate(invalid="ignore"):  # both may be infinite
        return wald(values[person] - values[item], se, prob)


def _posterior(fitted: RaschEstimates, person: np.ndarray, item: np.ndarray, prob: float) -> Any:
    draws = fitted.draws
    spans = np.array_split(np.arange(len(person)), 1 + len(person) * len(draws) // _CHUNK_VALUES)
    found = [percentiles(draws[:, person[at]] - draws[:, item[at]], prob) for at in spans]
    return {name: np.concatenate([chunk[name] for chunk in found]) for name in COLUMNS}

"""The probabilities of a fit's cells, observed or not."""

from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ..zoo.data.responses import Responses
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, listing, probability
from .families import code_for
from .fitted import Fitted
from .labels import positions

MAX_CELLS = 20_000_000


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
        A fit of an item model, `Rasch` or `Diagnosis`.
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

        - ``probability``, ``lower`` and ``upper``: the logit's estimate and interval, transformed.
          Under an item model the first is averaged over the person's posterior, and under
          `Diagnosis` the interval has the percentiles over the profiles that they may have;
        - ``logit`` and its ``se``;
        - ``response``: 0 or 1, and NaN if unobserved;
        - ``note``: whether the person or item is flagged, or they are in different components.

        If an item has more than two categories, each ``category`` of every item has a row, and
        ``response`` says whether it was chosen.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Rasch(iz.datasets.ability()), seed=1)
    >>> iz.predict(result, 3)[["probability", "lower", "upper"]].round(2).values.tolist()
    [[0.35, 0.11, 0.7], [0.18, 0.05, 0.49]]
    """
    fitted = Fitted.with_abilities(result, "predictions", variance, "diagnosis")
    prob = probability("prob", prob)
    data: Responses = fitted.model.data
    labels = {"person": data.persons, "item": pd.Index(data.items)}
    rows = _chosen(data, labels["person"], persons, "person")
    columns = _chosen(data, labels["item"], items, "item")
    width = data.counts.shape[1] if data.counts.shape[1] > 2 else 1
    if len(rows) * len(columns) > MAX_CELLS // width:
        raise InputError(
            f"{len(rows):,} persons by {len(columns):,} items are past the limit of "
            f"{MAX_CELLS // width:,} cells at once. Name fewer in `persons` or `items`."
        )
    cells = data.cells.of(rows)
    codes = cells.matrix(cells.code + 1, len(data.items))[:, columns].toarray() - 1
    row, column = np.nonzero((codes < 0) | bool(observed))
    person, item, code = rows[row], columns[column], codes[row, column]
    table = code_for(fitted.model, "cells").predictions(fitted, person, item, prob, variance)
    note = table.pop("note")
    index = pd.MultiIndex([*labels.values()], [person, item], names=[*labels])
    if width == 1:
        return pd.DataFrame(table, index).assign(
            response=np.where(code < 0, np.nan, code), note=note
        )
    cell, category = np.nonzero(fitted.model.items.possible[item])
    names = np.array(list(zip_longest(*data.categories.values())), object).T
    found = pd.DataFrame({name: table[name][cell, category] for name in table}, index[cell])
    found["response"] = np.where(code[cell] < 0, np.nan, code[cell] == category)
    found["note"], found["category"] = note[cell], names[item[cell], category]
    return found.set_index("category", append=True)


def _chosen(data: Responses, known: pd.Index, asked: Any, noun: str) -> np.ndarray:
    if asked is None:
        return np.arange(len(known))
    asked = list(asked) if pd.api.types.is_list_like(asked) else [asked]
    if noun == "item" and (gone := {*map(str, asked)} & {*data.set_aside}):
        raise InputError(f"{listing(sorted(gone))} was set aside, as everyone answered it alike.")
    return positions(known, asked, noun)

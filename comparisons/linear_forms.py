"""Inference for any weighted sum of abilities and difficulties."""

from typing import Any

import pandas as pd

from ..posteriors.fitted import Fitted
from ..posteriors.labels import weights_table
from ..posteriors.rasch import linear_forms as of_rasch
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, listing, probability
from .surveys import linear_forms as of_items


def linear_form(
    result: Result,
    ability: Any = None,
    difficulty: Any = None,
    *,
    cells: Any = None,
    groups: Any = None,
    variance: str | None = None,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
) -> pd.DataFrame:
    """Estimate a weighted sum of a fit's abilities or difficulties, such as a difference.

    Each kind of weights is a mapping or Series from labels to numbers, and the kinds add up. For
    several forms at once, give DataFrames with a row for each form and a column for each label.

    Parameters
    ----------
    result
        A fit of `Rasch`; or of an item model, which takes only `ability` and `groups`.
    ability, difficulty : optional
        Weights by person and by item. An array has one weight for each, in order.
    cells : optional
        Weights by (person, item), on the logit ``ability - difficulty``.
    groups : optional
        Weights by group or form, on its mean ability. For an item model that is the mean of
        `group_means`, with any survey weights and design. `Rasch` does not count flagged persons.
    variance : {"full", "diagonal"}, optional
        For ``jml``: from the full information matrix, or by Theorem 8. By default, the fit's.
    prob : float
        The interval's level.
    rotation : str or None
        For an exploratory model, as in `rotate`.

    Returns
    -------
    pandas.DataFrame
        One row a form and any ``factor``, with ``estimate``, ``se``, ``lower`` and ``upper`` as in
        `summary`. For an optimiser, ``p_value`` is the Wald test of zero; for a sampler,
        ``p_positive`` is the probability of a value above it.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Rasch(iz.datasets.ability()), seed=1)
    >>> form = iz.linear_form(result, difficulty={"reason.4": 1, "reason.16": -1})
    >>> form[["estimate", "se"]].round(2).values.tolist()
    [[0.33, 0.1]]

    References
    ----------
    Chen, Y., Li, C., Ouyang, J. and Xu, G. (2023). Statistical inference for noisy incomplete
    binary matrix, Theorem 8.
    """
    prob, fitted = (
        probability("prob", prob),
        Fitted.with_abilities(result, "linear forms", variance),
    )
    kinds = {"ability": ability, "difficulty": difficulty, "cells": cells, "groups": groups}
    labels = {"ability": fitted.model.data.persons, "difficulty": fitted.model.data.items}
    tables = {
        kind: weights_table(kind, own, labels.get(kind))
        for kind, own in kinds.items()
        if own is not None
    }
    if not tables:
        raise InputError(f"A linear form needs weights in one of {listing(kinds)}.")
    names = next(iter(tables.values())).index
    if not all(table.index.equals(names) for table in tables.values()):
        raise InputError("Every kind of weights must have the same rows, one for each sum.")
    if fitted.model.family == "rasch":
        return of_rasch.sums(fitted, tables, prob, variance).rename_axis("form")
    return of_items.sums(fitted, tables, prob, rotation).rename_axis("form")

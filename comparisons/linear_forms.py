"""Inference for any weighted sum of abilities and difficulties."""

from typing import Any

import numpy as np
import pandas as pd

from ..posteriors.fitted import Fitted
from ..posteriors.format import APPROXIMATION
from ..posteriors.intervals import two_sided, wald
from ..posteriors.items.person_posterior import abilities
from ..posteriors.labels import groups_of, positions, spread_weights, weights_table
from ..posteriors.rasch import linear_forms as of_rasch
from ..zoo.data.clusters import Clusters
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, listing, probability
from .surveys.plausible import drawn
from .surveys.statistics import of_cells, pooled

_DRAWS = 20  # plausible values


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
        For `Rasch`: from the full information matrix, or by Theorem 8. By default, the fit's.
    prob : float
        The interval's level.
    rotation : str or None
        For an exploratory model, as in `rotate`.

    Returns
    -------
    pandas.DataFrame
        One row a form and any ``factor``, with ``estimate``, ``se``, ``lower`` and ``upper`` as in
        `summary`. For an optimiser, ``p_value`` is the Wald test of zero; for a sampler,
        ``p_positive`` is the probability of a value above it. `groups` add their ``df``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Rasch(iz.datasets.ability()), seed=1)
    >>> form = iz.linear_form(result, difficulty={"reason.4": 1, "reason.16": -1})
    >>> form[["estimate", "se"]].round(2).values.tolist()
    [[0.3, 0.09]]

    References
    ----------
    Chen, Y., Li, C., Ouyang, J. and Xu, G. (2023). Statistical inference for noisy incomplete
    binary matrix, Theorem 8.
    """
    prob = probability("prob", prob)
    fitted = Fitted.with_abilities(result, "linear forms", variance)
    kinds = {"ability": ability, "difficulty": difficulty, "cells": cells, "groups": groups}
    labels = {"ability": fitted.model.data.persons, "difficulty": fitted.model.data.items}
    tables = {k: weights_table(k, v, labels.get(k)) for k, v in kinds.items() if v is not None}
    if not tables:
        raise InputError(f"A linear form needs weights in one of {listing(kinds)}.")
    names = next(iter(tables.values())).index
    if not all(table.index.equals(names) for table in tables.values()):
        raise InputError("Every kind of weights must have the same rows, one for each sum.")
    if fitted.model.family == "rasch":
        return of_rasch.sums(fitted, tables, prob, variance).rename_axis("form")
    return _of_items(fitted, tables, prob, rotation).rename_axis("form")


def _of_items(
    fitted: Fitted, tables: dict[str, pd.DataFrame], prob: float, rotation: str | None
) -> pd.DataFrame:
    """Return a row for each form and factor. `tables` has each kind's forms x labels weights."""
    model, names = fitted.model, next(iter(tables.values())).index
    if others := tables.keys() - {"ability", "groups"}:
        raise InputError(
            f"Only a Rasch fit takes {listing(sorted(others))}. For an item model, weigh `ability` "
            "or `groups`, or see `summary` and `predict`."
        )
    if not sum(table.abs().sum(axis=1) for table in tables.values()).all():  # type: ignore[union-attr]
        raise InputError("Every weight of the sum is zero.")
    estimate, variance = np.zeros((2, len(names), model.n_factors))
    if "ability" in tables:
        estimate, variance = _of_scores(fitted, tables["ability"], rotation)
    if (groups := tables.get("groups")) is None:
        table = pd.DataFrame(wald(estimate.ravel(), np.sqrt(variance.ravel()), prob))
        table["p_value"] = two_sided(table["estimate"] / table["se"])
    else:
        table = _with_groups(fitted, groups, rotation, estimate, variance, prob)
    if model.n_factors > 1:
        table.insert(0, "factor", model.factors.names * len(names))
    if fitted.kind != APPROXIMATION:
        tail = table.pop("p_value") / 2
        table["p_positive"] = np.where(table["estimate"] > 0, 1 - tail, tail)
    return table.set_axis(names.repeat(model.n_factors))


def _with_groups(
    fitted: Fitted, table: pd.DataFrame, rotation: str | None, rest: Any, more: Any, prob: float
) -> pd.DataFrame:
    """Add sums of `group_means` to the forms x factors `rest`, whose variances are `more`."""
    model, (cells, known) = fitted.model, groups_of(fitted.model.data)
    masks = np.equal.outer(positions(known, table.columns, "group"), cells)
    found = drawn(fitted, _DRAWS, 0, None, cells, None, rotation)
    each = (of_cells(model, found, factor, masks, []) for factor in range(model.n_factors))
    sums = np.tensordot(table.to_numpy(), [[row[0] for row in rows] for rows in each], (1, 1))
    sums[..., 0] += rest
    design = model.data.survey, Clusters(model.data.survey, cells)
    return pd.DataFrame(pooled(np.concatenate(sums), *design, found.df, prob, more.ravel()))


def _of_scores(fitted: Fitted, table: pd.DataFrame, rotation: str | None) -> tuple[Any, Any]:
    """Return the forms x factors sums of the persons' scores, and their variances."""
    weights = spread_weights(fitted.model.data, "ability", table)
    (rows,) = np.nonzero(abs(weights).sum(axis=0))
    weights = weights[:, rows]
    (mean, within, shared), _ = abilities(fitted, rows, rotation, len(rows))
    together = (weights @ shared.reshape(len(rows), -1)).reshape(weights.shape[0], *shared[0].shape)
    return weights @ mean, weights**2 @ within.diagonal(0, 1, 2) + (together**2).sum(axis=2)

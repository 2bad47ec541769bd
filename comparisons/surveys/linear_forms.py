"""Weighted sums of an item model's abilities, and of its groups' means."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ...posteriors.fitted import Fitted
from ...posteriors.format import APPROXIMATION
from ...posteriors.intervals import wald
from ...posteriors.items.joint import abilities
from ...posteriors.labels import groups_of, positions
from ...posteriors.rotation import Rotation
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS
from ...zoo.runtime.errors import InputError, listing
from .plausible import drawn
from .statistics import Cell, Statistic

_DRAWS = 50  # plausible values


def sums(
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
    # A DIF fit's groups have their own means, and so many items leave nothing to shrink.
    by_scores = model.has_dif or len(model.data.items) > MAX_DENSE_ITEMS
    groups = None if by_scores else tables.get("groups")
    of_persons = {kind: table for kind, table in tables.items() if table is not groups}
    estimate, variance = np.zeros((2, len(names), model.n_factors))
    if of_persons:
        estimate, variance = _of_scores(fitted, of_persons, rotation)
    if groups is None:
        table = pd.DataFrame(wald(estimate.ravel(), np.sqrt(variance.ravel()), prob))
        table["p_value"] = 2 * ndtr(-np.abs(table["estimate"]) / table["se"])
    else:
        means, design = _of_groups(fitted, groups, rotation), model.data.survey.replicates()
        table = pd.DataFrame(
            Statistic.of(means[at] + estimate[at]).pooled(design, prob, variance[at])
            for at in np.ndindex(estimate.shape)
        )
    if model.n_factors > 1:
        table.insert(0, "factor", model.factors.names * len(names))
    if fitted.kind != APPROXIMATION:
        tail = table.pop("p_value") / 2
        table["p_positive"] = np.where(table["estimate"] > 0, 1 - tail, tail)
    return table.set_axis(names.repeat(model.n_factors))


def _of_groups(fitted: Fitted, table: pd.DataFrame, rotation: str | None) -> np.ndarray:
    """Return forms x factors x (1 + replicates) x draws, from the means that `group_means` has."""
    survey, (number, known) = fitted.model.data.survey, groups_of(fitted.model.data)
    asked, change = positions(known, table.columns, "group"), survey.replicates().change
    values = drawn(fitted, _DRAWS, 0, None, number)
    if fitted.model.factors.anchors:
        values = Rotation(fitted, rotation).axes(fitted.centre()) @ values
    means = [
        [Cell(own, survey.weight[rows], change[:, rows]).mean().stacked for own in by_factor]
        for rows in (np.flatnonzero(number == group) for group in asked)
        for by_factor in [values[rows].swapaxes(0, 1)]
    ]
    return np.tensordot(table.to_numpy(), means, 1)


def _of_scores(
    fitted: Fitted, tables: dict[str, pd.DataFrame], rotation: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the forms x factors sums of the persons' scores, and their variances."""
    data = fitted.model.data
    by_kind = {
        kind: sparse.csr_array(table.to_numpy()) @ _terms(fitted, kind, table.columns)
        for kind, table in tables.items()
    }
    weights: Any = sum(by_kind.values())
    (rows,) = np.nonzero(abs(weights).sum(axis=0))
    (mean, own, shared), weights = abilities(fitted, rows, rotation), weights[:, rows]
    together = (weights @ shared.reshape(len(rows), -1)).reshape(weights.shape[0], len(own[0]), -1)
    own = np.diagonal(own, axis1=1, axis2=2)
    variance = weights**2 @ own + (together**2).sum(axis=2)
    if "groups" in by_kind:  # whose persons are a sample
        centred = mean - pd.DataFrame(mean).groupby(data.groups[rows]).transform("mean").to_numpy()
        variance += by_kind["groups"][:, rows] ** 2 @ (centred**2 + own)
    return weights @ mean, variance


def _terms(fitted: Fitted, kind: str, labels: pd.Index) -> sparse.csr_array:
    """Return labels x persons: what each label stands for."""
    persons = fitted.model.data.persons
    if kind == "ability":
        return sparse.eye_array(len(persons), format="csr")[positions(persons, labels, "person")]
    number, known = groups_of(fitted.model.data)
    means = sparse.csr_array((1 / np.bincount(number)[number], (number, np.arange(len(persons)))))
    return means[positions(known, labels, "group")]

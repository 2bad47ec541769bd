"""Weighted sums of the abilities of an item model's persons."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ...zoo.runtime.errors import InputError, listing
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import wald
from ..labels import groups_of, positions
from .joint import abilities


def sums(
    fitted: Fitted,
    tables: dict[str, pd.DataFrame],
    prob: float,
    variance: str | None,
    rotation: str | None,
) -> pd.DataFrame:
    """Return a row for each form and factor. `tables` has each kind's forms x labels weights."""
    factors = fitted.model.factors.names
    if others := tables.keys() - {"ability", "groups"}:
        raise InputError(
            f"Only a Rasch fit takes {listing(sorted(others))}. For an item model, weigh `ability` "
            "or `groups`, or see `summary` and `predict`."
        )
    weights: Any = sum(
        sparse.csr_array(table.to_numpy()) @ _terms(fitted, kind, table.columns)
        for kind, table in tables.items()
    )
    (rows,) = np.nonzero(abs(weights).sum(axis=0))
    if not abs(weights).sum(axis=1).all():
        raise InputError("Every weight of the sum is zero.")
    (mean, own, shared), weights = abilities(fitted, rows, rotation), weights[:, rows]
    together = (weights @ shared.reshape(len(rows), -1)).reshape(weights.shape[0], len(factors), -1)
    se = np.sqrt(
        weights**2 @ np.diagonal(own, axis1=1, axis2=2) + (together**2).sum(axis=2)
    ).ravel()
    estimate, names = (weights @ mean).ravel(), next(iter(tables.values())).index
    table = pd.DataFrame(wald(estimate, se, prob), names.repeat(len(factors)))
    if len(factors) > 1:
        table.insert(0, "factor", factors * len(names))
    if fitted.kind == APPROXIMATION:
        return table.assign(p_value=2 * ndtr(-np.abs(estimate) / se))
    return table.assign(p_positive=ndtr(estimate / se))


def _terms(fitted: Fitted, kind: str, labels: pd.Index) -> sparse.csr_array:
    """Return labels x persons: what each label stands for."""
    persons = fitted.model.data.persons
    if kind == "ability":
        return sparse.eye_array(len(persons), format="csr")[positions(persons, labels, "person")]
    number, known = groups_of(fitted.model.data)
    means = sparse.csr_array((1 / np.bincount(number)[number], (number, np.arange(len(persons)))))
    return means[positions(known, labels, "group")]

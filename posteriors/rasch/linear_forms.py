"""Inference for any weighted sum of abilities and difficulties."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ...zoo.integration.joint import sums_by
from ...zoo.runtime.errors import InputError, listing, warn
from ..fitted import Fitted
from ..intervals import percentiles, wald
from ..labels import groups_of, positions
from .estimates import RaschEstimates
from .scores import as_scored


def sums(
    opened: Fitted, tables: dict[str, pd.DataFrame], prob: float, variance: str | None
) -> pd.DataFrame:
    """Return a row for each form. `tables` has each kind's forms x labels weights."""
    fitted, names = RaschEstimates(opened, variance), next(iter(tables.values())).index
    weights: Any = sum(
        sparse.csr_array(table.to_numpy()) @ _terms(fitted, kind, table.columns)
        for kind, table in tables.items()
    )
    for row in range(len(names)):
        _check(fitted, weights[[row]].toarray()[0])
    shift = np.zeros(len(names))  # from the fit's abilities to the scores
    if opened.persons is not fitted.model.data:
        scored = as_scored(fitted, opened.persons, prob)["estimate"].to_numpy()
        shift = weights @ scored - weights @ fitted.table(prob)["estimate"].to_numpy()
    if not fitted.is_normal:
        draws = fitted.draws.reshape(-1, weights.shape[1]) @ weights.T + shift
        return pd.DataFrame(percentiles(draws, prob), names).assign(p_positive=(draws > 0).mean(0))
    estimate, se = weights @ fitted.values + shift, np.sqrt(fitted.covariance.of_sums(weights))
    p_value = 2 * ndtr(-np.abs(estimate) / np.where(se > 0, se, np.nan))
    return pd.DataFrame(wald(estimate, se, prob), names).assign(p_value=p_value)


def _terms(fitted: RaschEstimates, kind: str, labels: pd.Index) -> Any:
    """Labels x nodes: what each label stands for."""
    model = fitted.model

    def ones(dim: str, names: Any) -> Any:
        first = model.n_persons if dim == "item" else 0
        nodes = first + positions(pd.Index(model.coords[dim]), names, dim)
        return sparse.eye_array(len(fitted.part), format="csr")[nodes]

    if kind in model.dims:
        return ones(model.dims[kind][0], labels)
    if kind == "cells":
        if not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
            raise InputError("The keys of `cells` must be pairs of a person and an item.")
        rows, columns = zip(*labels, strict=True)
        return ones("person", rows) - ones("item", columns)
    number, known = groups_of(model.data)
    asked, flagged = positions(known, labels, "group"), fitted.flag > 0
    persons = np.flatnonzero(~flagged[: model.n_persons])
    sizes = np.bincount(number[persons], minlength=len(known))
    if not sizes[asked].all():
        raise InputError(f"Every person in {listing(labels[sizes[asked] == 0])} is flagged.")
    if left := int((np.bincount(number) - sizes)[asked].sum()):
        warn(f"The groups' means leave out {left:,} flagged persons, such as perfect scorers.")
    means = 1 / sizes[number[persons]], (number[persons], persons)
    return sparse.csr_array(means, shape=(len(known), len(flagged)))[asked]


def _check(fitted: RaschEstimates, form: np.ndarray) -> None:
    model, component = fitted.model, fitted.model.links.component
    if (unknown := (form != 0) & (fitted.part < 0)).any():
        raise InputError(
            f"The sum has no interval, as the fit has none for {model.naming(unknown)}. Leave out "
            "what is flagged, or fit by `nuts`."
        )
    used = np.unique(component[form != 0])
    if not len(used):
        raise InputError("Every weight of the sum is zero.")
    if len(used) > 1 and np.abs(sums_by(component, form, used)).max() > 1e-9 * np.abs(form).sum():
        raise InputError(
            f"The sum compares the components {listing(used + 1)}, whose scales have no common "
            "zero. Its weights must add up to zero within each."
        )

"""Inference for any weighted sum of abilities and difficulties."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ...zoo.models.rasch.information import sums_by
from ...zoo.runtime.errors import InputError, listing, warn
from ..fitted import Fitted
from ..intervals import percentiles, wald
from ..labels import groups_of, positions
from .estimates import RaschEstimates
from .scores import as_scored

_TOLERANCE = 1e-10


def sums(
    opened: Fitted, tables: dict[str, pd.DataFrame], prob: float, variance: str | None
) -> pd.DataFrame:
    """Return a row for each form. `tables` has each kind's forms x labels weights."""
    fitted, names = RaschEstimates(opened, variance), next(iter(tables.values())).index
    weights = sum(
        sparse.csr_array(table.to_numpy()) @ _terms(fitted, kind, table)
        for kind, table in tables.items()
    )
    forms = [weights[[row]].toarray()[0] for row in range(len(names))]  # type: ignore[index]
    for form in forms:
        _check(fitted, form)
    shift = np.zeros(len(forms))  # from the fit's abilities to the scores
    if opened.persons is not fitted.model.data:
        scored, own = as_scored(fitted, opened.persons, prob), fitted.table(prob)
        shift = weights @ (scored["estimate"] - own["estimate"]).to_numpy()
    if fitted.normal is None:
        draws = np.column_stack([fitted.draws[:, form != 0] @ form[form != 0] for form in forms])
        draws += shift
        return pd.DataFrame(percentiles(draws, prob), names).assign(p_positive=(draws > 0).mean(0))
    information, found = fitted.normal.information(), []
    for form in forms:
        spread = diagonal = form**2 @ (1 / information.total)
        if fitted.normal.variance == "full":
            moved, solved = information.solve(form, _TOLERANCE)
            if not solved:
                warn("The design is so weakly linked that the standard error may be too small.")
            spread = form @ moved
        fixed = spread < _TOLERANCE * diagonal  # as the abilities' sum is
        found.append(
            (fitted.normal.values[form != 0] @ form[form != 0], np.nan if fixed else spread)
        )
    estimate, spread = np.transpose(found)
    estimate, se = estimate + shift, np.sqrt(spread)
    table = pd.DataFrame(wald(estimate, np.nan_to_num(se), prob), names)
    return table.assign(p_value=2 * ndtr(-np.abs(estimate) / se))


def _terms(fitted: RaschEstimates, kind: str, table: pd.DataFrame) -> Any:
    """Labels x nodes: what each label stands for."""
    model, labels = fitted.model, table.columns

    def ones(dim: str, names: Any) -> Any:
        entries = np.ones(len(labels)), (np.arange(len(labels)), fitted.nodes(dim, names))
        return sparse.csr_array(entries, shape=(len(labels), len(model.links.flag)))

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
    if (unknown := (form != 0) & ~fitted.known).any():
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

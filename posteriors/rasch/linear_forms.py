"""Inference for any weighted sum of abilities and difficulties."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ...zoo.models.rasch.information import sums_by
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, listing, probability, warn
from ..intervals import percentiles, wald
from .estimates import RaschEstimates, positions

_TOLERANCE = 1e-10


def linear_form(
    result: Result,
    ability: Any = None,
    difficulty: Any = None,
    *,
    cells: Any = None,
    groups: Any = None,
    variance: str | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Estimate a weighted sum of a Rasch fit's parameters, such as a difference.

    Each kind of weights is a mapping or Series from labels to numbers, and the kinds add up. For
    several forms at once, give DataFrames with a row for each form and a column for each label.

    Parameters
    ----------
    result
        A fit of `Rasch`.
    ability, difficulty : optional
        Weights by person and by item. An array has one weight for each, in order.
    cells : optional
        Weights by (person, item), on the logit ``ability - difficulty``.
    groups : optional
        Weights by group or form, on the mean of its persons' abilities. Flagged persons are not
        counted.
    variance : {"full", "diagonal"}, optional
        For ``jml``: from the full information matrix, or by Theorem 8. By default, the fit's.
    prob : float
        The interval's level.

    Returns
    -------
    pandas.DataFrame
        One row a form, with ``estimate``, ``se``, ``lower`` and ``upper`` as in `summary`. For
        ``jml``, ``p_value`` is the Wald test of zero; for ``nuts``, ``p_positive`` is the posterior
        probability of a value above it.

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
    prob, fitted = probability("prob", prob), RaschEstimates.of(result, "linear forms", variance)
    kinds = {"ability": ability, "difficulty": difficulty, "cells": cells, "groups": groups}
    tables = {kind: _table(fitted, kind, own) for kind, own in kinds.items() if own is not None}
    if not tables:
        raise InputError(f"A linear form needs weights in one of {listing(kinds)}.")
    names = next(iter(tables.values())).index.rename("form")
    if not all(table.index.equals(names) for table in tables.values()):
        raise InputError("Every kind of weights must have the same rows, one for each sum.")
    weights = sum(
        sparse.csr_array(table.to_numpy()) @ _terms(fitted, kind, table)
        for kind, table in tables.items()
    )
    forms = [weights[[row]].toarray()[0] for row in range(len(names))]  # type: ignore[index]
    for form in forms:
        _check(fitted, form)
    if fitted.normal is None:
        draws = np.column_stack([fitted.draws[:, form != 0] @ form[form != 0] for form in forms])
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
    se = np.sqrt(spread)
    table = pd.DataFrame(wald(estimate, np.nan_to_num(se), prob), names)
    return table.assign(p_value=2 * ndtr(-np.abs(estimate) / se))


def _table(fitted: RaschEstimates, kind: str, given: Any) -> pd.DataFrame:
    """Forms x labels."""
    labels = fitted.model.coords[fitted.model.dims[kind][0]] if kind in fitted.model.dims else None
    try:
        if isinstance(given, Mapping | pd.Series):
            given = pd.Series(given).to_frame(0).T
        elif not isinstance(given, pd.DataFrame) and labels is not None:
            given = pd.DataFrame(np.atleast_2d(given), columns=labels)
        table = given.astype(float)
        if isinstance(table, pd.DataFrame) and table.size and np.isfinite(table.to_numpy()).all():
            return table
    except (AttributeError, TypeError, ValueError):
        pass
    in_order = "" if labels is None else f", or be {len(labels):,} such numbers in order"
    raise InputError(f"`{kind}` must map labels to finite numbers{in_order}.")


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
    if model.data.groups is None:
        raise InputError("The fit has no groups. Read the data with `group`, or as several forms.")
    number, known = pd.factorize(model.data.groups)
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

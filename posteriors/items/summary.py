"""The summary of an item model's fit."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.items.logistic import ASYMPTOTES
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import InputError
from ..delta import errors_and_df
from ..effects import describe, df_of
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import COLUMNS, chosen_names
from ..low_rank import covariance_in
from ..rotation import DIMS, Rotation
from ..summary import POSITIVE, Entries, Errors

_ON_REQUEST = ("standard_threshold",)


def summary(fitted: Fitted, asked: Any, prob: float, rotation: str | None) -> pd.DataFrame:
    model, turn, parts = fitted.model, Rotation(fitted, rotation), []
    dims, is_estimate = model.dims | (DIMS if turn.name else {}), fitted.kind == APPROXIMATION
    names = [name for name in chosen_names(asked, list(dims)) if asked or name not in _ON_REQUEST]
    variables = fitted.centre() if is_estimate else fitted.chains()
    is_turned, se, df = bool(DIMS.keys() & names), Variables(), Variables()
    values = _with_derived(model, variables) | (turn.apply(variables) if is_turned else {})
    if is_estimate:
        at = model.unconstrain(variables), covariance_in(model, fitted.estimate)
        se, df = errors_and_df(lambda v: _with_derived(model, model.constrain(v)), *at)
        if is_turned:
            more = errors_and_df(lambda v: turn.apply(model.constrain(v)), *at, analytic=False)
            se, df = se | more[0], df | more[1]
    for name in dict.fromkeys(names):
        entries, category = _entries(model, name, turn), partial(model.category_at, name)
        ends = _ends(model, name, values) if is_estimate else None
        is_shifted = is_estimate and name in model.inferred_from_draws(fitted.method)
        freedom = df_of(fitted, name) if is_shifted else df.get(name, np.inf)
        errors = Errors(se.get(name), freedom, ends)
        parts.append(rows := entries.table(fitted, values[name], errors, prob, category))
        if is_shifted:
            rows[COLUMNS] = describe(fitted, name, prob)[:, entries.shown].T
        elif is_estimate and name in ASYMPTOTES:  # whose likelihood is near normal as they are
            rows[["lower", "upper"]] = rows[["lower", "upper"]].clip(0, 1)
    # A threshold without data keeps its row; one that the item does not have gets none.
    table = pd.concat(parts).dropna(how="all", subset=["estimate", "category"])
    table.attrs = {"rotation": turn.name} if turn.name else {}
    return table


def draws_of(fitted: Fitted, parameters: list[str], rotation: str | None, most: int) -> np.ndarray:
    """Parameters x draws, for names of the summary's rows."""
    model, turn, draws = fitted.model, Rotation(fitted, rotation), fitted.draws(most)
    known: Variables = {}
    rotated = turn.name and any(str(name).startswith(tuple(DIMS)) for name in parameters)
    draws = _with_derived(model, draws) | (turn.apply(draws) if rotated else {})
    for name, values in draws.items():
        entries = _entries(model, name, turn)
        known |= zip(entries.rows, values[:, entries.shown].T, strict=True)
    usable = {row.replace(", ", ","): known[row] for row in known if not np.isnan(known[row][0])}
    for name in parameters:
        if str(name).replace(", ", ",") not in usable:
            raise InputError(
                f"{name!r} is not a row of the summary with draws, such as {next(iter(known))!r}."
            )
    return np.array([usable[name.replace(", ", ",")] for name in parameters])


def _entries(model: ItemModel, name: str, rotation: Rotation) -> Entries:
    """Leave out what is fixed, and the second half of a symmetric matrix."""
    coords = {d: model.coords[d.removeprefix("other_")] for d in (model.dims | DIMS)[name]}
    upper = ~np.tri(model.n_factors, dtype=bool) & (rotation.name != "varimax")
    shown = upper if "other_factor" in coords else model.estimated(name)
    return Entries(name, coords, True if shown is None else shown)


def _ends(model: ItemModel, name: str, values: Variables) -> Any:
    """Return the limits of a variable whose interval is taken on an unbounded scale."""
    if name in ("loading", "rotated_loading"):
        # Loadings on several correlated factors can pass 1, as partial regression weights do.
        of_factors = "rotated_correlation" if name in DIMS else "factor_correlation"
        correlation = values.get(of_factors, np.eye(model.n_factors))
        most = np.sqrt(np.diag(np.linalg.pinv(correlation)).clip(1))
        most = np.where(np.count_nonzero(values[name], axis=-1, keepdims=True) > 1, most, 1)
        return -most, most
    return (-1, 1) if name.endswith("_correlation") else POSITIVE if name == "group_sd" else None


def _with_derived(model: ItemModel, variables: Variables) -> Variables:
    return variables | model.derive(variables)

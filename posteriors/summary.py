"""A table of estimates and intervals."""

from collections.abc import Sequence
from itertools import product
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.compat import Result
from ..zoo.errors import InputError, listing
from ..zoo.model import Model, Variables
from .delta import delta_method
from .diagnostics import diagnose
from .format import APPROXIMATION, checked_groups, model_of, problems_of


def summary(
    result: Result, var_names: str | Sequence[str] | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """Estimates and intervals of the parameters, difficulties and standardised loadings.

    Parameters
    ----------
    result
        From `fit` or `load`.
    var_names : str or list of str, optional
        Some of ``slope``, ``intercept``, ``difficulty`` and ``loading``; by default all.
    prob : float
        The intervals' level.

    Returns
    -------
    pandas.DataFrame
        One row a parameter, named as ArviZ names it, with the columns

        - ``variable``, ``item``, and for a threshold the lowest ``category`` above it;
        - ``estimate``, ``se``, ``lower``, ``upper``: the median, standard deviation and
          equal-tailed interval of the draws, or for ``ml`` the maximum, its standard error by the
          delta method and the Wald interval;
        - ``ess_bulk``, ``ess_tail`` and ``r_hat``, for Markov chains only;
        - ``kind``: ``posterior``, ``fiducial`` or ``normal approximation``.

        ``attrs["warnings"]`` lists the fit's problems.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml")
    >>> iz.summary(result, "loading")["estimate"].round(2).tolist()
    [0.5, 0.54, 0.71, 0.41, 0.4]
    """
    groups = checked_groups(result)
    model, kind = model_of(groups), groups["posterior"].attrs["kind"]
    names = [var_names] if isinstance(var_names, str) else list(var_names or model.dims)
    if unknown := [name for name in names if name not in model.dims]:
        raise InputError(f"Unknown variable {listing(unknown)}; choose from {listing(model.dims)}.")
    if not (isinstance(prob, float) and 0 < prob < 1):
        raise InputError(f"`prob` must lie between 0 and 1, as 0.95 does; got {prob!r}.")
    if kind == APPROXIMATION:
        columns = _wald(model, groups["estimate"], names, prob)
    else:
        columns = _percentiles(model, groups["posterior"], names, prob)
    table = pd.DataFrame([row for name in names for row in _labels(model, name)], dtype=object)
    table = table.set_index("parameter").assign(**columns, kind=kind)
    # A threshold without data keeps its row; one that the item does not have gets none.
    table = table[table["estimate"].notna() | table["category"].notna()]
    table.attrs = {"warnings": problems_of(result)}
    return table


def _labels(model: Model, name: str) -> list[dict[str, Any]]:
    rows = []
    for labels in product(*(model.coords[dim] for dim in model.dims[name])):
        where = dict(zip(model.dims[name], labels, strict=True))
        parameter = f"{name}[{', '.join(map(str, labels))}]"
        row = {"parameter": parameter, "variable": name, "item": where["item"]}
        rows.append({**row, "category": model.category_at(where)})
    return rows


def _with_derived(model: Model, variables: Variables) -> Variables:
    return variables | model.derive(variables)


def _wald(model: Model, estimate: xr.Dataset, names: list[str], prob: float) -> dict[str, Any]:
    variables = model.variables_in(estimate)
    errors = delta_method(
        lambda vectors: _with_derived(model, model.constrain(vectors)),
        model.unconstrain(variables),
        estimate["covariance"].values,
    )
    centre, se = (
        np.concatenate([values[name].ravel() for name in names])
        for values in (_with_derived(model, variables), errors)
    )
    reach = NormalDist().inv_cdf((1 + prob) / 2) * se
    return {"estimate": centre, "se": se, "lower": centre - reach, "upper": centre + reach}


def _percentiles(
    model: Model, posterior: xr.Dataset, names: list[str], prob: float
) -> dict[str, Any]:
    variables = _with_derived(model, model.variables_in(posterior))
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    draws = np.concatenate([variables[name].reshape(shape) for name in names], axis=-1)
    median, lower, upper = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=(0, 1))
    columns = {"estimate": median, "se": draws.std(axis=(0, 1)), "lower": lower, "upper": upper}
    has_data = ~np.isnan(median)
    for name, values in diagnose(draws[..., has_data]).items():
        columns[name] = np.full(len(median), np.nan)
        columns[name][has_data] = values
    return columns

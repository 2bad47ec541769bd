"""Responses drawn from a model with given parameters."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.responses import MAX_DENSE_CELLS
from ..items.curves import Curves
from ..runtime.errors import InputError, whole_number


def responses(
    slope: Any, intercept: Any, asymptotes: list[Any], correlation: Any, persons: int, seed: Any
) -> pd.DataFrame:
    """`asymptotes` is empty, or holds the guessing values and the ceilings."""
    names = getattr(slope, "indexes", {}).get("item")
    slope, intercept = _checked(slope, intercept)
    cut = np.pad(intercept, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
    curves = Curves(slope, cut, _checked_asymptotes(asymptotes, len(slope)))
    persons = whole_number("persons", persons, 1, MAX_DENSE_CELLS // len(slope))
    rng, size = np.random.default_rng(seed), slope.shape[1]
    codes = curves.draw(_root(correlation, size) @ rng.standard_normal((size, persons)), rng)
    if names is None:
        names = [f"item{number}" for number in range(1, len(slope) + 1)]
    return pd.DataFrame(codes.T, columns=list(names))


def _checked_asymptotes(asymptotes: list[Any], n_items: int) -> np.ndarray:
    table = np.empty((n_items, len(asymptotes)))
    try:
        for column, values in zip(table.T, asymptotes, strict=True):
            column[:] = values
        if (table >= 0).all() and (table <= 1).all() and (np.diff(table) > 0).all():
            return table
    except (TypeError, ValueError):
        pass
    raise InputError(
        "`guessing` and `ceiling` must each be a number, or one for each item, with "
        "0 <= guessing < ceiling <= 1."
    )


def _root(correlation: Any, size: int) -> np.ndarray:
    try:
        matrix = np.eye(size) if correlation is None else np.asarray(correlation, dtype=float)
        if matrix.shape == (size, size) and np.allclose(
            [*np.diag(matrix) - 1, *(matrix - matrix.T).flat], 0
        ):
            return np.linalg.cholesky(matrix)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"`factor_correlation` must be a positive definite {size} x {size} correlation matrix."
    )


def _checked(slope: Any, intercept: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        intercept = np.asarray(intercept, dtype=float).reshape(len(intercept), -1)
        given = np.atleast_1d(np.asarray(slope, dtype=float))
        slope = given.reshape(len(intercept), -1)
        if len(slope) not in (len(given), given.size):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            "`slope` must hold one number or row for each item, and `intercept` one row for each, "
            "with short rows padded by NaN."
        ) from None
    if not np.isfinite(slope).all():
        raise InputError("Every `slope` must be a finite number.")
    for number, row in enumerate(intercept, start=1):
        if (np.diff(row[~np.isnan(row)]) > 0).any():
            raise InputError(f"The intercepts of item {number} must fall along their row: {row}.")
    return slope, intercept

"""Responses drawn from the graded model."""

from typing import Any

import numpy as np
import pandas as pd

from ..curves import draw_codes
from ..errors import InputError, whole_number
from ..responses import MAX_DENSE_CELLS


def simulate(
    slope: Any, intercept: Any, *, persons: int, seed: Any = None, factor_correlation: Any = None
) -> pd.DataFrame:
    """Draw the responses of new persons.

    Parameters
    ----------
    slope : array of shape (item,) or (item, factor)
    intercept : array of shape (item, threshold)
        Falling along each row. NaN marks a threshold that the item lacks.
    persons : int
    seed : int or numpy.random.Generator, optional
    factor_correlation : array of shape (factor, factor), optional
        By default the factors are independent.

    Returns
    -------
    pandas.DataFrame
        Persons by items, with categories numbered from 0. Items keep their names when the
        parameters come from a fit.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.Graded.simulate([1.0, 2.0], [[1, -1], [0.5, -2]], persons=100, seed=1).shape
    (100, 2)
    """
    names = getattr(slope, "indexes", {}).get("item")
    slope, intercept = _checked(slope, intercept)
    persons = whole_number("persons", persons, 1, MAX_DENSE_CELLS // len(slope))
    rng = np.random.default_rng(seed)
    ability = _root(factor_correlation, slope.shape[1]) @ rng.standard_normal(
        (slope.shape[1], persons)
    )
    codes = draw_codes(slope, intercept, ability, rng)
    if names is None:
        names = [f"item{number}" for number in range(1, len(slope) + 1)]
    return pd.DataFrame(codes.T, columns=list(names))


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

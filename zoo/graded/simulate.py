"""Responses drawn from the graded model."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, whole_number
from ..responses import MAX_DENSE_CELLS


def simulate(slope: Any, intercept: Any, *, persons: int, seed: Any = None) -> pd.DataFrame:
    """Draw the responses of new persons.

    Parameters
    ----------
    slope : array of shape (item,) or (item, 1)
    intercept : array of shape (item, threshold)
        Falling along each row. NaN marks a threshold that the item lacks.
    persons : int
    seed : int or numpy.random.Generator, optional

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
    ability = rng.standard_normal(persons)
    codes = np.zeros((len(slope), persons), dtype=np.int8)
    for item, column in enumerate(codes):
        # Liu (2015), equation 2.1.
        residual = rng.logistic(size=persons) - slope[item] * ability
        for threshold, value in enumerate(intercept[item], start=1):
            column[residual <= value] = threshold
    if names is None:
        names = [f"item{number}" for number in range(1, len(slope) + 1)]
    return pd.DataFrame(codes.T, columns=list(names))


def _checked(slope: Any, intercept: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        intercept = np.asarray(intercept, dtype=float).reshape(len(intercept), -1)
        slope = np.asarray(slope, dtype=float).reshape(len(intercept))
    except (TypeError, ValueError):
        raise InputError(
            "`slope` must hold one number for each item, and `intercept` one row for each item, "
            "with short rows padded by NaN."
        ) from None
    if not np.isfinite(slope).all():
        raise InputError("Every `slope` must be a finite number.")
    for number, row in enumerate(intercept, start=1):
        if (np.diff(row[~np.isnan(row)]) > 0).any():
            raise InputError(f"The intercepts of item {number} must fall along their row: {row}.")
    return slope, intercept

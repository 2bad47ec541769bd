"""Responses drawn from a Rasch model."""

from typing import Any

import numpy as np
import pandas as pd

from ...data.readers.limits import check_table_size
from ...runtime.errors import InputError


def simulate(
    ability: Any, difficulty: Any, observed: Any = None, *, seed: Any = None
) -> pd.DataFrame:
    """Draw a persons x items table of 0 and 1.

    Parameters
    ----------
    ability, difficulty : lists of numbers
    observed : persons x items array of bool, optional
        The other cells are NaN.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.Rasch.simulate([-20, 20], [0, 1], [[True, True], [True, False]], seed=1)
       item1  item2
    0    0.0    0.0
    1    1.0    NaN
    """
    names = getattr(difficulty, "indexes", {}).get("item")
    ability, difficulty = _numbers("ability", ability), _numbers("difficulty", difficulty)
    shape = len(ability), len(difficulty)
    check_table_size(*shape)
    noise = np.random.default_rng(seed).logistic(size=shape)
    codes = (noise < ability[:, None] - difficulty).astype(np.int8)
    if observed is not None:
        if np.shape(observed) != shape or not np.isin(observed, (0, 1)).all():
            raise InputError(f"`observed` must be a {shape[0]} x {shape[1]} array of bool.")
        codes = np.where(observed, codes, np.nan)
    if names is None:
        names = [f"item{number + 1}" for number in range(shape[1])]
    return pd.DataFrame(codes, columns=list(names))


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        values = np.asarray(given, dtype=float)
        if values.ndim == 1 and len(values) and not np.isnan(values).any():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(f"`{name}` must be a list of numbers, with no NaN.")

"""The columns that tables of estimates share."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ..zoo.runtime.errors import InputError, listing

COLUMNS = ["estimate", "se", "lower", "upper"]


def wald(estimate: np.ndarray, se: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    reach = NormalDist().inv_cdf((1 + prob) / 2) * se
    return dict(zip(COLUMNS, (estimate, se, estimate - reach, estimate + reach), strict=True))


def percentiles(
    draws: np.ndarray, prob: float, axis: int | tuple[int, ...] = 0
) -> dict[str, np.ndarray]:
    """Return the median, the standard deviation and the equal-tailed interval."""
    median, *ends = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=axis)
    return dict(zip(COLUMNS, (median, draws.std(axis=axis), *ends), strict=True))


def chosen_names(asked: str | Sequence[str] | None, known: list[str]) -> list[str]:
    """Return the variables that a summary was asked for, by default all the `known` ones."""
    names = [asked] if isinstance(asked, str) else list(asked or known)
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"Unknown variable {listing(unknown)}; choose from {listing(known)}.")
    return names


def spread_evenly(count: int, most: int) -> np.ndarray:
    """Return the positions of at most `most` of `count` draws."""
    return np.arange(min(most, count)) * count // min(most, count)


def finite_numbers(given: Any) -> np.ndarray:
    """Return a number or a list of them as a vector, or NaN if it is anything else."""
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    return values if values.ndim == 1 and np.isfinite(values).all() else np.array([np.nan])


def checked_scale(scale: Any, name: str = "scale") -> np.ndarray:
    """Return the mean and SD in an argument, such as a reporting scale."""
    if len(values := finite_numbers(scale)) != 2 or values[1] <= 0:
        raise InputError(
            f"`{name}` must be a mean and a positive SD, such as (500, 100); got {scale!r}."
        )
    return values


def on_scale(table: pd.DataFrame, line: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
    """Return scores, whose rows cycle through the factors, moved by `Fitted.line_to`."""
    mean, sd = (np.resize(values, len(table)) for values in line)
    moved = {name: table[name] * sd + mean * (name != "se") for name in COLUMNS if name in table}
    return table.assign(**moved)

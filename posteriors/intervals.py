"""The columns that tables of estimates share."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ..zoo.runtime.errors import InputError, listing

COLUMNS = ["estimate", "se", "lower", "upper"]

_MANY_DF = 1e15  # Student's t is then the normal distribution


def wald(
    estimate: np.ndarray, se: np.ndarray, prob: float, df: Any = np.inf, ends: Any = None
) -> dict[str, np.ndarray]:
    """Return the interval by Student's t, which with infinite `df` is the normal one.

    Between two `ends` it is symmetric in the logit of the way from one to the other (for a
    correlation, Fisher's z), and above a single end in the logarithm of the distance.
    """
    reach = critical_value(prob, df) * se
    found = estimate - reach, estimate + reach
    if ends is not None:
        # Close to an end that scale stretches without limit, and the likelihood does not.
        low, high = np.minimum(ends[0], found[0]) - 1e-12, np.maximum(ends[1], found[1]) + 1e-12
        above, share = estimate - low, (estimate - low) / (high - low)
        odds = np.exp(np.multiply.outer([1, -1], reach / (above * (1 - share))))
        found = np.clip(low + above / (share + (1 - share) * odds), *ends)
    return dict(zip(COLUMNS, (estimate, se, *found), strict=True))


def critical_value(prob: float, df: Any = np.inf) -> Any:
    """Return how many standard errors an interval reaches to each side."""
    if not is_few(df):
        return NormalDist().inv_cdf((1 + prob) / 2)
    from scipy.special import stdtrit

    return stdtrit(np.minimum(df, _MANY_DF), (1 + prob) / 2)


def two_sided(z: Any, df: Any = np.inf) -> Any:
    """Return the p-value of an estimate that lies `z` standard errors from 0."""
    from scipy.special import stdtr

    return 2 * stdtr(np.minimum(df, _MANY_DF), -np.abs(z))


def is_few(df: Any) -> bool:
    """Whether any of the degrees of freedom are finite."""
    return bool(np.isfinite(df).any())


def satterthwaite(*parts: tuple[Any, Any]) -> Any:
    """Return the degrees of freedom of a sum of independent variances, each given with its own."""
    total, noise = sum(v for v, _ in parts), sum(v**2 / df for v, df in parts)
    with np.errstate(all="ignore"):
        return np.where(noise > 0, np.divide(total**2, noise), np.inf)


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

"""The columns that tables of estimates share."""

from statistics import NormalDist

import numpy as np

COLUMNS = ["estimate", "se", "lower", "upper"]


def wald(estimate: np.ndarray, se: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    reach = NormalDist().inv_cdf((1 + prob) / 2) * se
    return dict(zip(COLUMNS, (estimate, se, estimate - reach, estimate + reach), strict=True))


def percentiles(
    draws: np.ndarray, prob: float, axis: int | tuple[int, ...] = 0
) -> dict[str, np.ndarray]:
    """The median, the standard deviation and the equal-tailed interval."""
    median, *ends = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=axis)
    return dict(zip(COLUMNS, (median, draws.std(axis=axis), *ends), strict=True))

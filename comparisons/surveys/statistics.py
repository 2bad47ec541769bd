"""Weighted statistics of plausible values, with their errors from a design and Rubin's rules.

A *statistic* is (1 + replicates) x draws: its value under the weights, and under each replicate's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from ...zoo.data.survey import Replicates


def pooled(
    statistic: np.ndarray, design: Replicates, prob: float, more: float = 0.0
) -> dict[str, float]:
    """Return the estimate, its error, its interval and the p-value of its being 0.

    The degrees of freedom are Satterthwaite's, from the design's and the draws'. `more` is a
    further variance, which is known.
    """
    count, estimate = statistic.shape[1], statistic[0].mean()
    sampling = design.multiplier * ((statistic[1:] - statistic[0]) ** 2).sum(axis=0).mean()
    measuring = (1 + 1 / count) * statistic[0].var(ddof=1)
    se = np.sqrt(sampling + measuring + more)
    df = se**4 / (sampling**2 / design.df + measuring**2 / (count - 1))
    reach, p_value = se * stdtrit(df, (1 + prob) / 2), 2 * stdtr(df, -abs(estimate) / se)
    ends = {"lower": estimate - reach, "upper": estimate + reach}
    return {"estimate": estimate, "se": se, **ends, "p_value": p_value}


class Cell:
    """Some persons' plausible values (persons x draws), weights, and replicates' changes."""

    def __init__(self, values: np.ndarray, weight: np.ndarray, change: Any) -> None:
        self.values, self.weight, self.change = values, weight, change
        self.size = weight.sum() + np.append(0, change @ np.ones(len(weight)))[:, None]

    def mean(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return the mean of the plausible values, or of other persons x draws."""
        values = self.values if values is None else values
        totals = self.weight @ values + np.vstack([np.zeros(values.shape[1]), self.change @ values])
        return totals / np.where(self.size > 1e-9 * self.size[0], self.size, np.nan)

    def sd(self) -> np.ndarray:
        centred = self.values - self.values.mean(axis=0)
        return np.sqrt(np.maximum(self.mean(centred**2) - self.mean(centred) ** 2, 0))

    def percentiles(self, percents: list[float]) -> Iterator[np.ndarray]:
        """Yield each, which moves as the share below it does, over the density (Woodruff, 1952).

        The jackknife of a percentile itself would not be consistent.
        """
        values, weight = self.values, self.weight
        width = 1.06 * values.std(axis=0) * (len(values) * 4.0) ** -0.2 + 1e-300
        for value in np.percentile(values, percents, 0, weights=weight, method="inverted_cdf"):
            above = (values - value) / width
            density = weight @ np.exp(-(above**2) / 2) / (np.sqrt(2 * np.pi) * width * self.size[0])
            shares = self.mean((above <= 0) * 1.0)
            yield value - (shares - shares[0]) / density.mean()

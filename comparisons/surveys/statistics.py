"""Weighted statistics of plausible values, with their errors from a design and Rubin's rules."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ...zoo.data.survey import Replicates


class Statistic(NamedTuple):
    value: np.ndarray  # by plausible value
    change: np.ndarray  # replicates x plausible values

    @classmethod
    def of(cls, stacked: np.ndarray) -> Statistic:
        """Return the statistic whose value is the first row, and whose replicates are the rest."""
        return cls(stacked[0], stacked[1:] - stacked[0])

    @property
    def stacked(self) -> np.ndarray:
        return np.vstack([self.value, self.value + self.change])

    def pooled(self, design: Replicates, prob: float, more: float = 0.0) -> dict[str, float]:
        """Return the estimate, its error, its interval and the p-value of its being 0.

        The degrees of freedom are Satterthwaite's, from the design's and the draws'. `more` is a
        further variance, which is known.
        """
        count, estimate = len(self.value), self.value.mean()
        sampling = design.multiplier * (self.change**2).sum(axis=0).mean()
        measuring = (1 + 1 / count) * self.value.var(ddof=1)
        se = np.sqrt(sampling + measuring + more)
        df = se**4 / (sampling**2 / design.df + measuring**2 / (count - 1))
        reach = se * stdtrit(df, (1 + prob) / 2)
        ends = {"lower": estimate - reach, "upper": estimate + reach}
        return {
            "estimate": estimate,
            "se": se,
            **ends,
            "p_value": 2 * stdtr(df, -abs(estimate) / se),
        }


class Cell:
    """Some persons' plausible values (persons x draws), weights, and replicates' changes."""

    def __init__(self, values: np.ndarray, weight: np.ndarray, change: Any) -> None:
        self.values, self.weight, self.change = values, weight, change
        self.size = weight.sum() + np.append(0, change @ np.ones(len(weight)))[:, None]

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted means, first by the weights and then by each replicate's."""
        totals = self.weight @ values + np.vstack([np.zeros(values.shape[1]), self.change @ values])
        return totals / np.where(self.size > 1e-9 * self.size[0], self.size, np.nan)

    def mean(self) -> Statistic:
        return Statistic.of(self._means(self.values))

    def sd(self) -> Statistic:
        centred = self.values - self.values.mean(axis=0)
        variance = self._means(centred**2) - self._means(centred) ** 2
        return Statistic.of(np.sqrt(np.maximum(variance, 0)))

    def percentile(self, percent: float) -> Statistic:
        """Its changes are those of the share below it, over the density there (Woodruff, 1952).

        The jackknife of a percentile itself would not be consistent.
        """
        value = np.percentile(self.values, percent, 0, weights=self.weight, method="inverted_cdf")
        width = 1.06 * self.values.std(axis=0) * (len(self.values) * 4.0) ** -0.2 + 1e-300
        above = (self.values - value) / width
        density = (
            self.weight @ np.exp(-(above**2) / 2) / (np.sqrt(2 * np.pi) * width * self.size[0])
        )
        shares = Statistic.of(self._means((above <= 0) * 1.0))
        return Statistic(value, -shares.change / density.mean())

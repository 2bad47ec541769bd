"""Symmetric noise on the integers: its exact distribution, and draws for simulation."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, exp, expm1, log, sqrt, tanh

import numpy as np

NEGLIGIBLE = 40.0  # a fall in log probability that is lost in rounding


@dataclass(frozen=True)
class Laplace:
    """P(k) is proportional to exp(-|k| / scale): the two-sided geometric distribution."""

    scale: float

    @property
    def ratio(self) -> float:
        return exp(-1 / self.scale)

    @property
    def variance(self) -> float:
        return 2 * self.ratio / expm1(-1 / self.scale) ** 2

    def reach(self, fall: float = NEGLIGIBLE) -> int:
        """Return how far from zero the log probability has fallen by `fall`."""
        return ceil(fall * self.scale)

    def log_pmf(self, k: np.ndarray) -> np.ndarray:
        return log(tanh(0.5 / self.scale)) - np.abs(k) / self.scale

    def log_tail(self, k: np.ndarray) -> np.ndarray:
        """Return the log probability of noise of k or more, for k >= 0."""
        return -k / self.scale - log(1 + self.ratio)

    def simulate(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.subtract(*rng.geometric(-expm1(-1 / self.scale), (2, *shape)))


@dataclass(frozen=True)
class Gaussian:
    """P(k) is proportional to exp(-k^2 / (2 scale^2)) (Canonne, Kamath and Steinke, 2020)."""

    scale: float

    @cached_property
    def support(self) -> np.ndarray:
        return np.arange(-self.reach(), self.reach() + 1)

    @cached_property
    def variance(self) -> float:
        return float(np.exp(self.log_pmf(self.support)) @ self.support**2)

    @cached_property
    def _log_sum(self) -> float:
        return log(np.exp(-0.5 * (self.support / self.scale) ** 2).sum())

    def reach(self, fall: float = NEGLIGIBLE) -> int:
        return ceil(sqrt(2 * fall) * self.scale)

    def log_pmf(self, k: np.ndarray) -> np.ndarray:
        return -0.5 * (k / self.scale) ** 2 - self._log_sum

    def log_tail(self, k: np.ndarray) -> np.ndarray:
        downwards = np.arange(np.max(k) + self.reach(), -1, -1)
        return np.logaddexp.accumulate(self.log_pmf(downwards))[::-1][k]

    def simulate(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.support, shape, p=np.exp(self.log_pmf(self.support)))

    def delta(self, epsilon: float) -> float:
        """Return the least delta of a table in which one count rises by 1 and another falls by 1.

        The privacy loss is (d + 1) / scale^2, where d is the difference of two draws.
        """
        first = int(epsilon * self.scale**2)
        d = np.arange(first, first + 2 * self.reach() + 2)
        # P(d) sums over the pair's midpoint, which is whole or half as d is even or odd.
        midpoints = np.exp(-(((self.support + np.array([[0], [0.5]])) / self.scale) ** 2))
        chance = np.exp(-((d / self.scale) ** 2) / 4 - 2 * self._log_sum) * midpoints.sum(1)[d % 2]
        return float(chance @ -np.expm1(epsilon - (d + 1) / self.scale**2))

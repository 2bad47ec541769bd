"""How a true count becomes a released one (Li, 2022, section 5.2). Cells are independent."""

import numpy as np

from . import secure
from .noise import NEGLIGIBLE, Gaussian, Laplace


class Noisy:
    """Adds noise, and perhaps sets negative counts to zero."""

    def __init__(self, total: int, noise: Laplace | Gaussian, truncated: bool) -> None:
        self.total, self.noise, self.truncated = total, noise, truncated

    def release(self, true: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return noisy counts: with secure noise for one table, or from `rng` for any shape."""
        if rng is None:
            noisy = secure.with_noise(true, self.noise)
        else:
            noisy = true + self.noise.simulate(true.shape, rng)
        return np.maximum(noisy, 0) if self.truncated else noisy

    def log_probability(self, released: int, true: np.ndarray) -> np.ndarray:
        """Return the log probability of one released count, given each true one."""
        if self.truncated and released <= 0:
            return np.where(released == 0, self.noise.log_tail(true), -np.inf)
        return self.noise.log_pmf(released - true)

    def possible(self, released: np.ndarray) -> np.ndarray:
        """Whether the mechanism can give each count."""
        return (released >= 0) | (not self.truncated)

    def sources(self, released: int, fall: float = NEGLIGIBLE) -> tuple[int, int]:
        """The lowest and highest true counts whose log probability is within `fall` of the best."""
        nearest, reach = min(max(released, 0), self.total), self.noise.reach(fall)
        return max(nearest - reach, 0), min(nearest + reach, self.total)

    def corrections(self, released: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bias and variance that the tests allow for; Theorem V.10 ignores
        truncation."""
        return np.zeros(released.shape), np.full(released.shape, self.noise.variance)


class McClureReiter:
    """Draws a new count from a binomial whose chance is shrunk by `weight` on each side."""

    def __init__(self, total: int, weight: float) -> None:
        self.total, self.weight = total, weight

    def chance(self, true: np.ndarray) -> np.ndarray:
        return (true + self.weight) / (self.total + 2 * self.weight)

    def release(self, true: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        rarer = np.minimum(true, self.total - true)  # a chance near 1 would be rounded
        drawn = (secure.binomial if rng is None else rng.binomial)(self.total, self.chance(rarer))
        return np.where(true == rarer, drawn, self.total - drawn)

    def log_probability(self, released: int, true: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln, xlogy

        n, rest = self.total, self.total - released
        ways = gammaln(n + 1) - gammaln(released + 1) - gammaln(rest + 1)
        return ways + xlogy(released, self.chance(true)) + xlogy(rest, self.chance(n - true))

    def possible(self, released: np.ndarray) -> np.ndarray:
        return (released >= 0) & (released <= self.total)

    def sources(self, released: int, fall: float = NEGLIGIBLE) -> tuple[int, int]:
        return 0, self.total


Mechanism = Noisy | McClureReiter

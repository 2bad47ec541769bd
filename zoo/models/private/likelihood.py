"""The probability of a release, with the true counts summed out.

A multinomial is a set of independent Poisson counts given their sum. So the likelihood is a product
over cells, times the chance that their counts add up to the total: one term of a convolution.
"""

import numpy as np

from ...runtime.errors import InputError
from .mechanisms import Mechanism

_MAX_TERMS = 5_000_000
_MOST_TILTS = 200


class Likelihood:
    """Each cell's true count is summed over the values within `fall` of its likeliest."""

    def __init__(self, mechanism: Mechanism, released: np.ndarray, fall: float) -> None:
        from scipy.special import gammaln

        self.total = mechanism.total
        self.lowest, highest = np.array([mechanism.sources(int(n), fall) for n in released]).T
        if not self.lowest.sum() <= self.total <= highest.sum():
            raise InputError(
                "The released counts are too far from their total to be this release's."
            )
        width = int((highest - self.lowest).max()) + 1
        if width * len(released) > _MAX_TERMS:
            raise InputError(
                f"This release has {width * len(released):,} possible counts to sum over, past the "
                f"limit of {_MAX_TERMS:,}. `goodness_of_fit` can still test it."
            )
        self.steps = np.arange(width)
        true = np.minimum(self.lowest[:, None] + self.steps, highest[:, None])
        chance = [
            mechanism.log_probability(int(n), row) for n, row in zip(released, true, strict=True)
        ]
        within = self.steps <= (highest - self.lowest)[:, None]
        self.log_chance = np.where(within, chance, -np.inf)
        self._terms = self.log_chance - (gammaln(true + 1) - gammaln(true[:, :1] + 1))
        self._constant = gammaln(self.total + 1) - gammaln(self.lowest + 1).sum()
        self._left = int(self.total - self.lowest.sum())
        self._powers = np.stack([self.steps, self.steps**2.0], axis=1)

    def __call__(self, log_probability: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, and its gradient by `log_probability`: the expected true
        counts."""
        from scipy import fft

        if not np.isfinite(log_probability).all():
            return -np.inf, np.zeros(len(log_probability))
        weights, log_scale, spread = self._tilted(
            self._terms + log_probability[:, None] * self.steps
        )
        cells, width = weights.shape
        size = fft.next_fast_len(min(cells * width, 2 * width + int(14 * spread)), real=True)
        each = fft.rfft(weights, size)
        others = np.ones_like(each)
        np.cumprod(each[:-1], axis=0, out=others[1:])
        others[:-1] *= np.cumprod(each[:0:-1], axis=0)[::-1]
        joint = weights * fft.irfft(others, size)[:, (self._left - self.steps) % size]
        chance = joint.sum(axis=1)
        if not chance.min() > 0:
            return -np.inf, np.zeros(cells)
        value = self._constant + self.lowest @ log_probability + log_scale + np.log(chance[0])
        return float(value), self.lowest + joint @ self.steps / chance

    def _tilted(self, terms: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Return each cell's distribution, at a Poisson rate that makes the true total a likely
        sum.

        Every rate gives the same likelihood, but the transform loses a term far in the tail.
        """
        tilt, low, high, stride = np.log(self.total), -np.inf, np.inf, 1.0
        for _ in range(_MOST_TILTS):
            tilted = terms + tilt * self.steps
            peak = tilted.max(axis=1, keepdims=True)
            weights = np.exp(tilted - peak)
            sums = weights.sum(axis=1, keepdims=True)
            weights /= sums
            mean, square = (weights @ self._powers).T
            gap, variance = self._left - mean.sum(), max((square - mean**2).sum(), 1e-3)
            if gap**2 <= 4 * variance:
                break
            low, high = (tilt, high) if gap > 0 else (low, tilt)
            tilt, stride = tilt + np.clip(gap / variance, -stride, stride), 2 * stride
            tilt = tilt if low < tilt < high else (low + high) / 2
        return weights, (peak + np.log(sums)).sum() - tilt * self._left, variance**0.5

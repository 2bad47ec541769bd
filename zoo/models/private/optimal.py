"""The optimal mechanism, with its bias and variance (Li, 2022, Algorithms 8 to 10).

Laplace noise is added, the sum is clamped to [0, n], and a remap moves it to the count with the
least expected loss (Ghosh, Roughgarden and Sundararajan, 2012). The chance of r given i is
c_r ratio^|i - r|, so every product with that matrix is an exponential smoothing, and none is held.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from .mechanisms import Noisy
from .noise import NEGLIGIBLE, Laplace

MAX_TOTAL_CUSTOM_LOSS = 20_000
_TIE = 1e-9
_LOSSES_AT_ONCE = 2_000_000

Loss = str | Callable[[Any, Any], Any]


class Optimal(Noisy):
    """`remap` may be that of a smaller table, if both leave their middle counts where they are."""

    noise: Laplace

    def __init__(self, total: int, noise: Laplace, remap: np.ndarray) -> None:
        super().__init__(total, noise, truncated=True)
        self.remap = remap
        self._counts = np.arange(len(remap))

    def _folded(self, counts: Any) -> np.ndarray:
        """The counts of the remap's table that lie as these do towards the two ends."""
        last = len(self.remap) - 1
        return np.maximum(np.minimum(counts, last // 2), counts - (self.total - last))

    def _preimage(self, released: int) -> np.ndarray:
        folded = self._folded(released)
        return np.flatnonzero(self.remap == folded) + (released - folded)

    def release(self, true: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        clamped = np.minimum(super().release(true, rng), self.total)
        folded = self._folded(clamped)
        return clamped + self.remap[folded] - folded

    def log_probability(self, released: int, true: np.ndarray) -> np.ndarray:
        found = np.full(np.shape(true), -np.inf)
        for clamped in self._preimage(released):
            law = self.noise.log_tail if clamped in (0, self.total) else self.noise.log_pmf
            found = np.logaddexp(found, law(np.abs(clamped - true)))
        return found

    def possible(self, released: np.ndarray) -> np.ndarray:
        return np.isin(self._folded(released), self.remap)

    def sources(self, released: int, fall: float = NEGLIGIBLE) -> tuple[int, int]:
        lowest, highest = self._preimage(released)[[0, -1]].tolist()
        return super().sources(lowest, fall)[0], super().sources(highest, fall)[1]

    def corrections(self, released: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bias, variance = self._corrections[:, self._folded(released)]
        return bias, variance

    @cached_property
    def _corrections(self) -> np.ndarray:
        counts, ratio = self._counts, self.noise.ratio
        factor = np.where((counts == 0) | (counts == counts[-1]), 1, 1 - ratio) / (1 + ratio)
        mean, square = (_smoothed(factor * self.remap**power, ratio) for power in (1, 2))
        given_true = np.ones(len(counts)), mean - counts, np.maximum(square - mean**2, 0)
        sums = [
            np.bincount(self.remap, factor * _smoothed(x, ratio), len(counts)) for x in given_true
        ]
        return np.array(sums[1:]) / np.where(sums[0] > 0, sums[0], np.nan)


@lru_cache(8)
def standard(total: int, noise: Laplace, loss: str) -> Optimal:
    """Return the mechanism for the L1 loss (the posterior median) or L2 (the rounded mean)."""
    last = min(total, 4 * noise.reach())  # the ends are not felt any further in
    r, ratio = np.arange(last + 1), noise.ratio
    near = np.minimum(r, last - r)
    if loss == "l1":
        half = (1 + ratio - ratio ** (near + 1) + ratio ** (last - near + 1)) / 2
        step = -noise.scale * np.log(half) - 1
    else:
        step = np.abs(_smoothed(r, ratio) / _smoothed(np.ones(last + 1), ratio) - r) - 0.5
    inwards = np.maximum(np.ceil(step - _TIE), 0).astype(np.int64)
    return Optimal(total, noise, r + np.sign(last - 2 * r) * inwards)


def custom_remap(total: int, noise: Laplace, loss: Callable[[Any, Any], Any]) -> np.ndarray:
    """Return each count's remap for any loss, in n^2 time (step 3 of Algorithm 8)."""
    if total > MAX_TOTAL_CUSTOM_LOSS:
        raise InputError(
            f"A loss of your own is limited to tables of {MAX_TOTAL_CUSTOM_LOSS:,} persons. "
            "'l1' and 'l2' have no such limit."
        )
    counts = np.arange(total + 1)
    least, remap, previous = np.full(total + 1, np.inf), np.zeros_like(counts), None
    for released in np.array_split(counts, 1 + len(counts) ** 2 // _LOSSES_AT_ONCE):
        losses = _losses(loss, counts, released)
        rises = np.diff(losses, axis=0, prepend=losses[:1] if previous is None else previous)
        outwards = np.where(released[:, None] > counts, rises, -rises)
        if (outwards < -_TIE * losses).any():
            raise InputError("The `loss` must not fall as the released count leaves the true one.")
        risk, previous = _smoothed(losses, noise.ratio), losses[-1:]
        better = risk.min(axis=0) < least
        least[better] = risk.min(axis=0)[better]
        remap[better] = released[risk.argmin(axis=0)[better]]
    return remap


def _losses(loss: Callable[[Any, Any], Any], true: np.ndarray, released: np.ndarray) -> np.ndarray:
    """Return the released x true losses. A function of single numbers gets each pair in turn."""
    pair = np.broadcast_arrays(true.astype(float), released[:, None].astype(float))
    try:
        try:
            losses = np.asarray(loss(*pair), dtype=float)
        except (TypeError, ValueError):
            losses = np.empty(0)
        if losses.shape != pair[0].shape:
            losses = np.vectorize(loss, otypes=[float])(true, released[:, None])
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"The `loss` must take a true and a released count: {error}") from error
    if not (np.isfinite(losses) & (losses >= 0)).all():
        raise InputError("The `loss` must be finite and not negative for all counts from 0 to n.")
    return losses


def _smoothed(values: np.ndarray, ratio: float) -> np.ndarray:
    """Return the sum over i of ratio^|i - r| values[i], for each r, along the last axis."""
    from scipy.signal import lfilter

    after = lfilter([0, ratio], [1, -ratio], values[..., ::-1])[..., ::-1]
    return lfilter([1], [1, -ratio], values) + after

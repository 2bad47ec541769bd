"""Pearson's statistic for released tables, and its null distribution (Li, 2022, section 5.4)."""

from typing import Any, NamedTuple

import numpy as np

from ...zoo.models.private.mechanisms import McClureReiter, Mechanism, Noisy
from ...zoo.models.private.noise import Laplace
from ...zoo.runtime.errors import InputError

_MAX_CELLS = 5000  # the weights are the eigenvalues of a matrix of this order
_FEWEST_EXPECTED = 5
_MOST_EXTRA_VARIANCE = 0.15  # of the statistic; a test at 5% then rejects about 6%


class Hypothesis(NamedTuple):
    """That the sum of some tables, with cells merged, has given probabilities."""

    mechanisms: list[Mechanism]
    released: list[np.ndarray]
    merged_into: np.ndarray  # for each released cell
    null: np.ndarray  # of the released cells

    def merged(self, values: np.ndarray) -> np.ndarray:
        """Sums along the last axis."""
        order = np.argsort(self.merged_into, kind="stable")
        starts = np.flatnonzero(np.diff(self.merged_into[order], prepend=-1))
        return np.add.reduceat(values[..., order], starts, axis=-1)

    @property
    def expected(self) -> np.ndarray:
        return self.merged(self.null) * sum(mechanism.total for mechanism in self.mechanisms)

    def statistic(self, released: list[np.ndarray]) -> np.ndarray:
        corrected = [n - self._bias(m, n) for m, n in zip(self.mechanisms, released, strict=True)]
        gap = self.merged(np.sum(corrected, axis=0)) - self.expected
        return (gap**2 / self.expected).sum(axis=-1)

    def _bias(self, mechanism: Mechanism, counts: np.ndarray) -> np.ndarray:
        if isinstance(mechanism, Noisy):
            return mechanism.corrections(counts)[0]
        assert isinstance(mechanism, McClureReiter)  # no theorem covers it: take its null mean
        return mechanism.total * (mechanism.chance(mechanism.total * self.null) - self.null)

    def simulated(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.statistic(
            [m.release(rng.multinomial(m.total, self.null, size), rng) for m in self.mechanisms]
        )

    def weights(self) -> np.ndarray:
        """Theorems V.8 and V.10 to V.12."""
        if len(self.expected) > _MAX_CELLS:
            raise InputError(f"For more than {_MAX_CELLS:,} cells, ask for `simulations`.")
        pairs: Any = zip(self.mechanisms, self.released, strict=True)
        variance = self.merged(np.sum([m.corrections(counts)[1] for m, counts in pairs], axis=0))
        root = np.sqrt(self.merged(self.null))
        return np.linalg.eigvalsh(np.diag(1 + variance / self.expected) - np.outer(root, root))

    def doubt(self, weights: np.ndarray) -> str | None:
        """Why the weighted chi-square may be a poor approximation."""
        if self.expected.min() < _FEWEST_EXPECTED:
            return f"a cell has an expected count under {_FEWEST_EXPECTED}"
        cumulant, shift = np.zeros((2, len(self.null)))
        for mechanism in self.mechanisms:
            assert isinstance(mechanism, Noisy)  # the others are always simulated
            counts, sd = mechanism.total * self.null, mechanism.noise.variance**0.5
            if mechanism.truncated:
                if counts.min() < sd:
                    return "a cell's expected count is smaller than the noise, which is truncated"
                shift += sd / 2 * np.exp(-counts / sd)  # about the mean of what truncation adds
            if isinstance(mechanism.noise, Laplace):
                cumulant += 3 * sd**4 + sd**2
        spread = 2 * (weights**2).sum()
        if (self.merged(cumulant) / self.expected**2).sum() > _MOST_EXTRA_VARIANCE * spread:
            return "the noise is large beside the counts, and has heavy tails"
        if (self.merged(shift) ** 2 / self.expected).sum() > 0.05 * spread**0.5:
            return "the bias of truncation adds up over small cells"
        return None

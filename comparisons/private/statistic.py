"""Pearson's statistic for released tables, and its null distribution (Li, 2022, section 5.4)."""

from typing import Any, NamedTuple

import numpy as np

from ...zoo.models.private.mechanisms import Mechanism, Noisy
from ...zoo.models.private.noise import Laplace

MAX_CELLS = 5000  # the weights are the eigenvalues of a matrix of this order
_FEWEST_EXPECTED = 5
_FROM_ZERO = 3  # in standard deviations of the noise; a count so far from zero is seldom truncated
_MOST_EXTRA_VARIANCE = 0.1  # of the statistic; a test at 5% then rejects under 6%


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
        # No theorem covers McClure and Reiter's, so take its mean under the null hypothesis.
        return mechanism.total * (mechanism.chance(mechanism.total * self.null) - self.null)

    def simulated(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.statistic(
            [m.release(rng.multinomial(m.total, self.null, size), rng) for m in self.mechanisms]
        )

    def weights(self) -> np.ndarray:
        """Theorems V.8 and V.10 to V.12."""
        pairs: Any = zip(self.mechanisms, self.released, strict=True)
        variance = self.merged(np.sum([m.corrections(counts)[1] for m, counts in pairs], axis=0))
        root = np.sqrt(self.merged(self.null))
        return np.linalg.eigvalsh(np.diag(1 + variance / self.expected) - np.outer(root, root))

    def is_asymptotic(self) -> bool:
        """Whether the weighted chi-square holds its level.

        It takes the counts as normal. They are not if they are small, if truncation reaches them,
        or if Laplace noise is so large beside them that its heavy tails show.
        """
        variance, cumulant = np.zeros((2, len(self.null)))  # the noise's, and the counts' fourth
        for mechanism in self.mechanisms:
            assert isinstance(mechanism, Noisy)  # the others are always simulated
            counts, sd = mechanism.total * self.null, mechanism.noise.variance**0.5
            if mechanism.truncated and counts.min() < _FROM_ZERO * sd:
                return False
            variance += sd**2
            cumulant += counts + (3 * sd**4 + sd**2) * isinstance(mechanism.noise, Laplace)
        expected = self.expected
        diagonal = 1 + self.merged(variance) / expected  # of the matrix in `weights`
        usual = 2 * (diagonal @ (diagonal - 2 * self.merged(self.null)) + 1)
        extra = (self.merged(cumulant) / expected**2).sum()
        return expected.min() >= _FEWEST_EXPECTED and extra <= _MOST_EXTRA_VARIANCE * usual

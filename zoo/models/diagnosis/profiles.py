"""Distributions over the profiles that have fewer parameters than profiles.

Their `share` takes NumPy arrays, with any leading dimensions, or a PyTensor vector. Their
`jacobian` is its derivative, as profiles x coefficients, and `limits` bound the coefficients' size.
"""

from typing import Any

import numpy as np

from ...parameters.blocks import Variables
from .rules import bits

# Enough for 15 attributes whose slopes are all at the limit.
_ABILITY = np.linspace(-6, 6, 161)
_WEIGHT = np.exp(-(_ABILITY**2) / 2) / np.exp(-(_ABILITY**2) / 2).sum()


class LogLinear:
    """A main effect for each attribute, and a log odds ratio for each pair."""

    def __init__(self, size: int) -> None:
        centred, (one, other) = bits(size) - 0.5, np.triu_indices(size, 1)
        self.features = np.column_stack([centred, centred[:, one] * centred[:, other]])
        self.start = np.repeat([0, 1 / size], [size, len(one)])
        self.limits = np.full(len(self.start), 15.0)

    def variables(self, coefficients: Any) -> Variables:
        """Return the variables that a result holds beside the shares."""
        return {}

    def share(self, xp: Any, coefficients: Any) -> Any:
        odds = xp.exp(coefficients @ self.features.T)
        return odds / odds.sum(axis=-1, keepdims=True)

    def jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        share = self.share(np, coefficients)
        return share[:, None] * (self.features - share @ self.features)

    def coefficients_of(self, variables: Variables) -> np.ndarray:
        logs = np.log(np.maximum(variables["profile_probability"], 1e-300))
        return logs @ self.features / (self.features**2).sum(axis=0)  # they are orthogonal


class HigherOrder:
    """Attributes follow a 2PL in one standard normal ability (de la Torre and Douglas, 2004).

    The coefficients are the slopes, and then the intercepts.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.start, self.limits = np.repeat([1.0, 0], size), np.repeat([8.0, 15], size)

    def variables(self, coefficients: Any) -> Variables:
        slope, intercept = coefficients[..., : self.size], coefficients[..., self.size :]
        return {"attribute_slope": slope, "attribute_intercept": intercept}

    def coefficients_of(self, variables: Variables) -> np.ndarray:
        return np.concatenate([variables["attribute_slope"], variables["attribute_intercept"]], -1)

    def _logits(self, coefficients: Any) -> Any:
        slope, intercept = self.variables(coefficients).values()
        return slope[..., None] * _ABILITY + intercept[..., None]

    @staticmethod
    def _given_ability(xp: Any, logits: Any, size: int) -> Any:
        """Return the probability of each profile at each ability, as profiles x abilities."""
        total = xp.log1p(xp.exp(logits)).sum(axis=-2, keepdims=True)
        return xp.exp(xp.matmul(bits(size).astype(float), logits) - total)

    def share(self, xp: Any, coefficients: Any) -> Any:
        # Given the ability the halves are independent, so no profiles x abilities table is made.
        logits, half = self._logits(coefficients), self.size // 2
        low = self._given_ability(xp, logits[..., :half, :], half)
        high = self._given_ability(xp, logits[..., half:, :], self.size - half)
        joint = xp.matmul(high * _WEIGHT, xp.swapaxes(low, -1, -2))
        return joint.reshape((*tuple(coefficients.shape)[:-1], 2**self.size))

    def jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        logits = self._logits(coefficients)
        joint, mastery = self._given_ability(np, logits, self.size), 1 / (1 + np.exp(-logits))
        has, weights = bits(self.size), (_WEIGHT * _ABILITY, _WEIGHT)
        return np.hstack([has * (joint @ w)[:, None] - joint @ (mastery * w).T for w in weights])


Structure = LogLinear | HigherOrder
STRUCTURES: dict[str, type[Structure]] = {"loglinear": LogLinear, "higher-order": HigherOrder}

"""Distributions over the profiles that have fewer parameters than profiles.

Their `share` takes NumPy arrays, with any leading dimensions, or a PyTensor vector.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...parameters.blocks import Variables
from .rules import bits

PROFILES = ("saturated", "loglinear", "higher-order")

# Enough for 15 attributes whose slopes are all at the limit.
_ABILITY = np.linspace(-6, 6, 161)
_WEIGHT = np.exp(-(_ABILITY**2) / 2) / np.exp(-(_ABILITY**2) / 2).sum()


class Structure(ABC):
    start: np.ndarray
    limits: np.ndarray  # on the size of each coefficient

    @abstractmethod
    def share(self, xp: Any, coefficients: Any) -> Any: ...

    @abstractmethod
    def jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the derivatives of the shares, as profiles x coefficients."""

    @abstractmethod
    def coefficients_of(self, variables: Variables) -> np.ndarray: ...

    def variables(self, coefficients: Any) -> Variables:
        """Return the variables that a result holds beside the shares."""
        return {}


class LogLinear(Structure):
    """A main effect for each attribute, and a log odds ratio for each pair."""

    def __init__(self, size: int) -> None:
        centred, (one, other) = bits(size) - 0.5, np.triu_indices(size, 1)
        self.features = np.column_stack([centred, centred[:, one] * centred[:, other]])
        self.start = np.repeat([0, 1 / size], [size, len(one)])
        self.limits = np.full(len(self.start), 15.0)

    def share(self, xp: Any, coefficients: Any) -> Any:
        odds = xp.exp(coefficients @ self.features.T)
        return odds / odds.sum(axis=-1, keepdims=True)

    def jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        share = self.share(np, coefficients)
        return share[:, None] * (self.features - share @ self.features)

    def coefficients_of(self, variables: Variables) -> np.ndarray:
        logs = np.log(np.maximum(variables["profile_probability"], 1e-300))
        return logs @ self.features / (self.features**2).sum(axis=0)  # they are orthogonal


class HigherOrder(Structure):
    """Attributes follow a 2PL in one standard normal ability (de la Torre and Douglas, 2004).

    The coefficients are the slopes, and then the intercepts.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.start, self.limits = np.repeat([1.0, 0], size), np.repeat([8.0, 15], size)

    def variables(self, coefficients: Any) -> Variables:
        return {
            "attribute_slope": coefficients[..., : self.size],
            "attribute_intercept": coefficients[..., self.size :],
        }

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
        return np.column_stack(
            [
                bits(self.size) * (joint @ weight)[:, None] - joint @ (mastery * weight).T
                for weight in (_WEIGHT * _ABILITY, _WEIGHT)
            ]
        )

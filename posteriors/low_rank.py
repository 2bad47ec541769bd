"""The covariance of many parameters, as a block for each item and a few columns that all share."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..zoo.parameters.chain import Slots
from .lazy import lazy

OWN, SHARED = "covariance_own", "covariance_shared"


class LowRank(NamedTuple):
    """It is ``own @ own.T`` within each row of `slots`, plus ``shared @ shared.T``."""

    slots: Slots
    own: np.ndarray  # rows x slots x slots
    shared: np.ndarray  # elements x columns
    unknown: np.ndarray  # by element: whether it has no variance, as it has no proper estimate

    @classmethod
    def of(cls, model: Any, estimate: xr.Dataset) -> LowRank:
        """Read it from a result's group ``estimate``."""
        slots, own = model.layout.own_slots, estimate[OWN].values
        shared = np.nan_to_num(estimate[SHARED].values)
        return cls(slots, slots.of(np.nan_to_num(own)), shared, np.isnan(own[:, 0]))

    def stored(self) -> xr.Dataset:
        """Return the variables for that group, with NaN in the rows that are unknown."""
        own = self.slots.total(self.own.reshape(-1, self.own.shape[2]).T).T
        arrays = {OWN: (("free", "slot"), own), SHARED: (("free", "column"), self.shared)}
        return xr.Dataset(arrays).where(xr.Variable("free", ~self.unknown))

    def without(self, unknown: np.ndarray) -> LowRank:
        """Return it with no variance for some elements, which stay as they are in every draw."""
        own, shared = self.own * self.slots.of(~unknown)[..., None], self.shared * ~unknown[:, None]
        return LowRank(self.slots, own, shared, unknown)

    def variances(self) -> np.ndarray:
        own = self.slots.total((self.own**2).sum(axis=2).ravel())
        return np.where(self.unknown, np.nan, own + (self.shared**2).sum(axis=1))

    def of_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return the variances of the weighted sums in the rows of `weights`."""
        own = weights @ self.slots.sparse(self.own)
        return (own**2).sum(axis=1) + ((weights @ self.shared) ** 2).sum(axis=1)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Multiply a vector by it."""
        own = np.einsum("rab,ra->rb", self.own, self.slots.of(values))
        return self.own_steps(own) + self.shared @ (values @ self.shared)

    def own_steps(self, noise: np.ndarray) -> np.ndarray:
        """Return the (..., elements) steps that (..., rows, slots) standard normal values give."""
        steps = np.einsum("rab,...rb->...ra", self.own, noise)
        return self.slots.total(steps.reshape(*noise.shape[:-2], -1))

    def directions(self, repeats: int = 1) -> np.ndarray:
        """Return steps x elements, whose squares add up to each item's block of the covariance.

        A step moves all items at once, each with a random sign, so for a function of many items
        the sum is right only on average. More `repeats` bring it closer.
        """
        rows, width, _ = self.own.shape
        signs = np.random.default_rng(0).choice([-1, 1], (repeats, 1, rows, 1)) / np.sqrt(repeats)
        own = self.own_steps(signs * np.eye(width)[:, None])
        return np.vstack([own.reshape(repeats * width, -1), self.shared.T])

    def as_matrix(self) -> xr.Variable:
        """Return the whole matrix, of which only the parts that are asked for are computed."""
        values = lazy((self.slots.size,) * 2, partial(_entries, self))
        return xr.Variable(("free", "other_free"), values, {"on_demand": 1})


def _entries(covariance: LowRank, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    slots, own, shared, unknown = covariance
    found = (
        slots.sparse(own @ own.mT)[rows][:, columns].toarray() + shared[rows] @ shared[columns].T
    )
    found[unknown[rows]] = found[:, unknown[columns]] = np.nan
    return found


def covariance_in(model: Any, estimate: xr.Dataset) -> np.ndarray | LowRank:
    """Return the covariance of an item model's free vector, in the form that the fit gave it."""
    return LowRank.of(model, estimate) if OWN in estimate else estimate["covariance"].values

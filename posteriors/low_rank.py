"""The covariance of many parameters, as a block for each item and a few columns that all share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.parameters.chain import Slots
from .covariance import DF, LINKING, Covariance, after_steps
from .lazy import lazy

WITHIN, SHARED = "covariance_own", "covariance_shared"

_SIGNS = 200_000  # repeats x items, for a function of many items
_REDRAWS = 30  # of an item whose asymptote falls outside 0 to 1
_CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class LowRank(Covariance):
    """The covariance ``root @ root.T``, plus ``within @ within.T`` in each row of `slots`."""

    slots: Slots
    within: np.ndarray  # rows x slots x slots

    @classmethod
    def of(cls, model: ItemModel, estimate: xr.Dataset) -> LowRank:
        """Read it from a result's group ``estimate``."""
        slots, within = model.layout.disjoint_slots, estimate[WITHIN].values
        shared = np.nan_to_num(estimate[SHARED].values)
        return cls(shared, np.isnan(within[:, 0]), slots, slots.of(np.nan_to_num(within)))

    def stored(self) -> xr.Dataset:
        """Return the variables for that group, with NaN in the rows that are unknown."""
        within = self.slots.total(self.within.reshape(-1, self.within.shape[2]).T).T
        arrays = {WITHIN: (("free", "slot"), within), SHARED: (("free", "column"), self.root)}
        known = xr.Variable("free", ~self.unknown)
        return xr.Dataset(arrays).where(known).assign(self._stored_df())

    def scaled(self, by: np.ndarray) -> Self:
        return replace(super().scaled(by), within=self.within * self.slots.of(by)[..., None])

    def without(self, unknown: np.ndarray) -> Self:
        """Return it with no variance for some elements, which stay as they are in every draw."""
        return replace(self.scaled(~unknown), unknown=unknown)

    def variances(self) -> np.ndarray:
        return super().variances() + self.slots.total((self.within**2).sum(axis=2).ravel())

    def of_sums(self, weights: np.ndarray) -> np.ndarray:
        steps = weights @ self.slots.sparse(self.within)
        return super().of_sums(weights) + (steps**2).sum(axis=1)

    def times(self, values: np.ndarray) -> np.ndarray:
        within = np.einsum("rab,ra...->...rb", self.within, self.slots.of(values.T))
        return self.steps_within(within) + super().times(values)

    def steps_within(self, noise: np.ndarray) -> np.ndarray:
        """Return the (..., elements) steps that (..., rows, slots) standard normal values give."""
        steps = np.einsum("rab,...rb->...ra", self.within, noise)
        return self.slots.total(steps.reshape(*noise.shape[:-2], -1))

    def directions(self, across_items: bool = False) -> np.ndarray:
        """Return steps x elements, whose squares add up to each item's block of the covariance.

        A step moves all items at once, each with a random sign, so for a function of many items
        the sum is right only on average. With `across_items`, repeats bring it closer.
        """
        rows, width, _ = self.within.shape
        repeats = 1 + across_items * _SIGNS // max(rows, 300)
        signs = np.random.default_rng(0).choice([-1, 1], (repeats, 1, rows, 1)) / np.sqrt(repeats)
        within = self.steps_within(signs * np.eye(width)[:, None])
        return np.vstack([within.reshape(repeats * width, -1), self.root.T])

    def draws(
        self, model: ItemModel, vector: np.ndarray, seed: int, chains: int, draws: int
    ) -> Variables:
        """Return arrays that are computed when they are indexed."""
        source = _Draws(model, vector, self, seed)
        return {
            name: lazy((chains, draws, *values.shape), partial(source.compute, name))
            for name, values in model.constrain(vector).items()
        }

    def as_matrix(self) -> xr.Variable:
        """Return the whole matrix, of which only the parts that are asked for are computed."""
        values = lazy((self.slots.size,) * 2, self._entries)
        return xr.Variable(("free", "other_free"), values, {"on_demand": 1})

    def _entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        found = self.slots.sparse(self.within @ self.within.mT)[rows][:, columns].toarray()
        found += self.root[rows] @ self.root[columns].T
        found[self.unknown[rows]] = found[:, self.unknown[columns]] = np.nan
        return found


class _Draws(NamedTuple):
    """Each draw has a seed of its own, so any one can be made again without the rest."""

    model: ItemModel
    vector: np.ndarray
    covariance: LowRank
    seed: int

    def compute(self, name: str, chain: np.ndarray, draw: np.ndarray, *at: Any) -> np.ndarray:
        places = np.stack(np.meshgrid(chain, draw, indexing="ij"), axis=-1).reshape(-1, 2)
        found, size = np.empty((len(places), *map(len, at))), 1 + _CHUNK_VALUES // len(self.vector)
        for first in range(0, len(places), size):
            steps = np.array([self._step(*place) for place in places[first : first + size]])
            values = after_steps(self.model, self.vector, steps)[name]
            found[first : first + size] = values[(slice(None), *np.ix_(*at))]
        return found

    def _step(self, chain: int, draw: int) -> np.ndarray:
        rng = np.random.default_rng([self.seed, 2, chain, draw])
        covariance, layout = self.covariance, self.model.layout
        common = covariance.root @ rng.standard_normal(covariance.root.shape[1])
        noise = rng.standard_normal(covariance.within.shape[:2])
        for _ in range(_REDRAWS):
            step = common + covariance.steps_within(noise)
            outside = layout.has_ends & (np.abs(self.vector + step) > layout.limits)
            if not outside.any():
                break
            rows = covariance.slots.of(outside).any(axis=1)
            noise[rows] = rng.standard_normal(noise[rows].shape)
        return step


def covariance_in(model: ItemModel, estimate: xr.Dataset) -> Covariance:
    """Return the covariance of an item model's free vector, in the form that the fit gave it."""
    df = estimate[DF].values if DF in estimate else model.data.survey.df
    if WITHIN in estimate:
        return replace(LowRank.of(model, estimate), df=df)
    return replace(Covariance.of_matrix(estimate["covariance"].values), df=df)


def given_bank(estimate: xr.Dataset) -> xr.Dataset:
    """Return the group with the covariance that it would have if any fixed items were exact."""
    if LINKING not in estimate:
        return estimate
    if WITHIN in estimate:
        return estimate.isel(column=slice(estimate.sizes["column"] - estimate.sizes["link"]))
    root = estimate[LINKING].values
    return estimate.assign(covariance=estimate["covariance"] - root @ root.T)

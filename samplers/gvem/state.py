"""What GVEM works on, and how it maps to a model's free vector."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.marginal.patterns import Packed
from ...zoo.items.logistic import ASYMPTOTES
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.parameters.penalty import Penalty
from ...zoo.population.linear import anchoring


class Persons(NamedTuple):
    """One row for each distinct response pattern."""

    sign: np.ndarray  # by item: 1, -1, or 0 for a missing cell
    weight: np.ndarray

    @classmethod
    def of(cls, model: ItemModel, patterns: np.ndarray | slice = slice(None)) -> Persons:
        return cls.of_cells(model.cells, model.packed, len(model.data.items), patterns)

    @classmethod
    def of_cells(
        cls, cells: Cells, packed: Packed, n_items: int, patterns: np.ndarray | slice = slice(None)
    ) -> Persons:
        codes = first_codes(cells, packed, n_items, patterns)
        return cls(np.array([-1, 1, 0], np.int8)[codes], packed.frequency[patterns])


def first_codes(
    cells: Cells, packed: Packed, n_items: int, patterns: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """Return the patterns x items categories, with -1 for a missing cell."""
    return cells.of(np.unique(packed.of_person, return_index=True)[1][patterns]).to_codes(n_items)


def asymptotes_of(model: ItemModel) -> list[str]:
    return [name for name in ASYMPTOTES if name in model.layout.blocks]


def some_patterns(packed: Packed, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns of at most `most` persons, and weights that make them stand for all."""
    persons, weight = packed.some_persons(most)
    patterns, count = np.unique(packed.of_person[persons], return_counts=True)
    return patterns, count * weight


class Rules(NamedTuple):
    """What the M-step may do, and the priors."""

    threshold: np.ndarray  # the lasso's weight of each slope, and infinity for a fixed zero
    normal: np.ndarray  # items x 2: the mean and precision of the intercept's prior
    beta: np.ndarray  # items x asymptotes x 2: the prior's ones and zeros
    flags: np.ndarray  # whether slopes are tied, factors correlate, and asymptotes are held

    @classmethod
    def of(cls, model: ItemModel, *, held: bool = False, correlated: bool = False) -> Rules:
        """An exploratory model has no anchors here: the bound is the same in any rotation."""
        free = model.factors.free | bool(model.factors.anchors)
        prior = np.broadcast_to(np.transpose(model.penalty[:4]), (model.layout.size, 4))
        # Only binary items may have a prior on their intercepts, so the first rows do for others.
        normal = prior[model.layout.holds("intercept"), :2][: len(free)]
        beta = prior[model.layout.holds(*ASYMPTOTES), 2:]
        tied = model.items.families[0].equal_slopes
        return cls(
            np.where(free, 0, np.inf),
            normal.copy(),
            beta.reshape(-1, len(free), 2).swapaxes(0, 1).copy(),
            np.array([tied, model.factors.correlated or correlated, held]),
        )

    def penalty(self) -> Penalty:
        """Return the priors, for the vector of a state's intercepts and its asymptotes
        less a half."""
        values = np.zeros((4, len(self.normal) + self.beta.size // 2))
        values[:2, : len(self.normal)] = self.normal.T
        values[2:, len(self.normal) :] = self.beta.reshape(-1, 2).T
        return Penalty(*values)


class State(NamedTuple):
    coefficient: np.ndarray  # items x (slopes, intercept)
    shape: np.ndarray  # items x 0, 1 or 2 asymptotes; or see `ordinal`
    correlation: np.ndarray
    moments: np.ndarray  # by pattern; see `expectation`

    @classmethod
    def of(cls, model: ItemModel, vector: np.ndarray, n_patterns: int) -> State:
        """With every person's q at the prior."""
        variables = model.constrain(vector)
        return cls(
            np.c_[variables["slope"], variables["intercept"]].copy(),
            model.curves(variables).asymptote.copy(),
            *prior_moments(model, variables, n_patterns),
        )

    @property
    def slope(self) -> np.ndarray:
        return self.coefficient[:, :-1]

    def parameters(self) -> np.ndarray:
        return np.concatenate([values.ravel() for values in self[:3]])

    def short_of_the_ends(self, last: State) -> State:
        """An asymptote leaves 0 or 1 only slowly, so a leap from `last` must not put it there."""
        ends = last.shape
        return self._replace(shape=self.shape.clip(ends / 10, 1 - (1 - ends) / 10))

    def turned(self, axes: np.ndarray) -> State:
        """Return the same fit, for the factors ``axes @ abilities``."""
        whole = np.eye(len(axes) + 1)
        whole[:-1, :-1] = axes
        return self._replace(
            coefficient=self.coefficient @ np.linalg.inv(whole),
            correlation=axes @ self.correlation @ axes.T,
            moments=self.moments @ moment_map(whole),
        )

    def reflected_to(self, other: State) -> State:
        return self.turned(np.diag(np.where((self.slope * other.slope).sum(axis=0) < 0, -1.0, 1)))

    def anchored(self, model: ItemModel) -> State:
        anchors = model.factors.anchors
        return self.turned(anchoring(self.slope, anchors).T) if anchors else self

    def vector(self, model: ItemModel) -> np.ndarray:
        """For a state that has the model's fixed zeros."""
        variables = {"slope": self.slope, "factor_correlation": self.correlation}
        return model.unconstrain(variables | self.item_variables(model))

    def item_variables(self, model: ItemModel) -> Variables:
        """Return the items' variables other than the slopes."""
        intercept = self.coefficient[:, -1].reshape(model.layout.blocks["intercept"].position.shape)
        return dict(zip(asymptotes_of(model), self.shape.T, strict=True), intercept=intercept)


def prior_moments(
    model: ItemModel, variables: Variables, n_patterns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors' correlations, and the moments of patterns whose q is the prior."""
    correlation = np.array(variables.get("factor_correlation", np.eye(model.n_factors)))
    second = np.eye(model.n_factors + 1)
    second[:-1, :-1] = correlation
    return correlation, np.tile(packed(second), (n_patterns, 1))


def packed(matrices: np.ndarray) -> np.ndarray:
    return matrices[(..., *np.tril_indices(matrices.shape[-1]))]


def unpacked(moments: np.ndarray) -> np.ndarray:
    size = int(np.sqrt(2 * moments.shape[-1]))
    a, b = np.sort(np.indices((size, size)), axis=0)
    return moments[..., b * (b + 1) // 2 + a]


def moment_map(whole: np.ndarray) -> np.ndarray:
    """What rows of moments of x are multiplied by to give those of ``whole @ x``."""
    size, whole = whole.shape[-1], whole[..., None, :, :]
    return packed(whole @ _basis(size) @ whole.mT)


@cache
def _basis(size: int) -> np.ndarray:
    return unpacked(np.eye(size * (size + 1) // 2))

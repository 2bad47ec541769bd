"""What GVEM works on, and how it maps to a model's free vector."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.marginal.patterns import Packed
from ...zoo.models.logistic import Logistic
from ...zoo.parameters.blocks import Variables
from ...zoo.parameters.penalty import Penalty
from ...zoo.population.linear import anchoring


class Persons(NamedTuple):
    """One row for each distinct response pattern."""

    sign: np.ndarray  # by item: 1, -1, or 0 for a missing cell
    weight: np.ndarray

    @classmethod
    def of(cls, model: Logistic, patterns: np.ndarray | slice = slice(None)) -> Persons:
        return cls.of_cells(model.cells, model.packed, len(model.data.items), patterns)

    @classmethod
    def of_cells(
        cls, cells: Cells, packed: Packed, n_items: int, patterns: np.ndarray | slice = slice(None)
    ) -> Persons:
        first = np.unique(packed.of_person, return_index=True)[1][patterns]
        codes = cells.of(first).to_codes(n_items)
        return cls(np.array([-1, 1, 0], np.int8)[codes], packed.frequency[patterns])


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
    def of(cls, model: Logistic, *, held: bool = False, correlated: bool = False) -> Rules:
        """An exploratory model has no anchors here: the bound is the same in any rotation."""
        prior, free = model.penalty, model.factors.free | bool(model.factors.anchors)
        normal = np.c_[prior.mean, prior.precision][model.layout.holds("intercept")]
        beta = np.c_[prior.ones, prior.zeros][model.layout.holds(*model.asymptotes)]
        return cls(
            np.where(free, 0, np.inf),
            normal,
            beta.reshape(-1, len(free), 2).swapaxes(0, 1).copy(),
            np.array([model.parameters == 1, model.factors.correlated or correlated, held]),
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
    asymptote: np.ndarray  # items x 0, 1 or 2
    correlation: np.ndarray
    moments: np.ndarray  # by pattern; see `expectation`

    @classmethod
    def of(cls, model: Logistic, vector: np.ndarray, n_patterns: int) -> State:
        """With every person's q at the prior."""
        variables = model.constrain(vector)
        correlation = np.array(variables.get("factor_correlation", np.eye(model.n_factors)))
        second = np.eye(model.n_factors + 1)
        second[:-1, :-1] = correlation
        return cls(
            np.c_[variables["slope"], variables["intercept"]].copy(),
            model.curves(variables).asymptote.copy(),
            correlation,
            np.tile(packed(second), (n_patterns, 1)),
        )

    @property
    def slope(self) -> np.ndarray:
        return self.coefficient[:, :-1]

    def parameters(self) -> np.ndarray:
        return np.concatenate([values.ravel() for values in self[:3]])

    def short_of_the_ends(self, last: State) -> State:
        """An asymptote leaves 0 or 1 only slowly, so a leap from `last` must not put it there."""
        ends = last.asymptote
        return self._replace(asymptote=self.asymptote.clip(ends / 10, 1 - (1 - ends) / 10))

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

    def anchored(self, model: Logistic) -> State:
        anchors = model.factors.anchors
        return self.turned(anchoring(self.slope, anchors).T) if anchors else self

    def vector(self, model: Logistic) -> np.ndarray:
        """For a state that has the model's fixed zeros."""
        variables: Variables = dict(zip(model.asymptotes, self.asymptote.T, strict=True))
        variables |= {"slope": self.slope, "intercept": self.coefficient[:, -1]}
        return model.unconstrain(variables | {"factor_correlation": self.correlation})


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

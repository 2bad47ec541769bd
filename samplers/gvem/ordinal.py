"""GVEM for graded and partial-credit items.

A state's `shape` holds each item's cuts, as in `Curves`, with 0 for a threshold that it lacks. Its
coefficients keep their column of intercepts, which stays 0. The bound is expanded to second order
in the cuts, and they are solved out, which leaves the slopes the parabola of a binary item.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...zoo.items.curves import Curves
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from .ascent import ROUGH_TOLERANCE
from .cycle import Objective
from .expectation import products
from .ordinal_cells import Scales, expand, renew
from .state import Persons, Rules, State, first_codes, packed, prior_moments

_CHUNK_CELLS = 8192
_RIDGE = 1e-6
_LONGEST_STEP = 2.0  # of a cut


def _cuts(scales: Scales, curves: Curves) -> np.ndarray:
    return np.where(scales.has_cut, curves.cut[..., 1:-1], 0)


class OrdinalState(State):
    @classmethod
    def of(cls, model: ItemModel, vector: np.ndarray, n_patterns: int) -> State:
        variables = model.constrain(vector)
        return cls(
            np.pad(variables["slope"], ((0, 0), (0, 1))),
            _cuts(Scales.of(model), model.curves(variables)),
            *prior_moments(model, variables, n_patterns),
        )

    def short_of_the_ends(self, last: State) -> State:
        return self

    def item_variables(self, model: ItemModel) -> Variables:
        """A partial-credit item's intercepts are the steps between its cuts."""
        scales, intercept = Scales.of(model), np.full(self.shape.shape, np.nan)
        for row, cut, has, is_softmax in zip(
            intercept, self.shape, scales.has_cut, scales.is_softmax, strict=True
        ):
            row[has] = np.diff(cut[has], prepend=0) if is_softmax else cut[has]
        return {"intercept": intercept}


class OrdinalObjective(Objective):
    """Its persons' `sign` holds their categories, with -1 for a missing cell."""

    # Newton's steps cover most of the way that is left, so a short one shows more than Cho's.
    state_class, rough_tolerance = OrdinalState, 20 * ROUGH_TOLERANCE

    def __init__(self, persons: Persons, rules: Rules, scales: Scales) -> None:
        super().__init__(persons, rules)
        self.scales = scales

    @classmethod
    def of(cls, model: ItemModel, **rules: bool) -> OrdinalObjective:
        codes = first_codes(model.cells, model.packed, len(model.data.items))
        persons = Persons(codes, model.packed.frequency)
        return cls(persons, Rules.of(model, **rules), Scales.of(model))

    def answers(self) -> float:
        return float((self.persons.weight @ (self.persons.sign >= 0)).mean())

    def information(self, state: State) -> float:
        """About half of what a response tells of its term, as for a binary item."""
        bends = self.expected(state)[3]
        return float(bends[:, -1].mean() / self.answers() / 2)

    def expected(self, state: State) -> list[np.ndarray]:
        """Return the new moments, the bound at the old ones, and the sums for `maximised`."""
        (codes, weight), slope = self.persons, np.ascontiguousarray(state.coefficient)
        size, squares = slope.shape[1], products(slope)
        sign, log_determinant = np.linalg.slogdet(state.correlation)
        precision = np.linalg.inv(state.correlation) if sign > 0 else state.correlation * np.nan
        new, sums = np.empty(state.moments.shape), [0.0] * 7
        for first in range(0, len(codes), step := max(_CHUNK_CELLS // len(slope), 32)):
            rows = slice(first, first + step)
            old, times = np.ascontiguousarray(state.moments[rows]), weight[rows]
            mean = slope @ old[:, -size:].T
            cells = expand(mean, squares @ old.T, codes[rows].T, times, state.shape, self.scales)
            pull = cells.by_term + cells.bend * mean
            new[rows], closeness = renew(precision, pull.T @ slope, cells.bend.T @ squares, old)
            weighted = new[rows] * times[:, None]
            # How the cuts would be pulled if they and the term were 0.
            at_zero = (
                cells.across @ (mean * times)[..., None] + cells.curvature @ state.shape[..., None]
            )
            own = (
                np.atleast_1d(times @ (cells.value.sum(axis=0) + closeness - log_determinant / 2)),
                weighted.sum(axis=0),
                cells.bend @ weighted,
                pull @ weighted[:, -size:],
                cells.curvature,
                at_zero[..., 0] + cells.by_cut @ times,
                cells.across @ weighted[:, -size:-1],
            )
            sums = [total + part for total, part in zip(sums, own, strict=True)]
        return [new, *map(np.asarray, sums)]

    def maximised(self, state: State, sums: Sequence[np.ndarray], moments: np.ndarray) -> State:
        total, bends, pulls, curvature, at_zero, across = sums
        if not all(np.isfinite(part).all() for part in sums):  # after a leap that will be refused
            return state
        sides = np.concatenate([across, (at_zero + _RIDGE * state.shape)[..., None]], axis=-1)
        solved = np.linalg.solve(curvature + _RIDGE * np.eye(curvature.shape[1]), sides)
        taken, size = across.mT @ solved, across.shape[2]
        # The cuts have taken the intercept's place, so that has only a bend, to keep it at 0.
        own_bends, own_pulls = np.zeros(bends.shape), np.zeros(pulls.shape)
        own_bends[:, : -size - 1] = bends[:, : -size - 1] - packed(taken[..., :-1])
        own_bends[:, -1] = 1
        own_pulls[:, :-1] = (
            pulls[:, :-1] - taken[..., -1] + np.einsum("jkf,jk->jf", across, state.shape)
        )
        binary = state._replace(shape=state.shape[:, :0])
        new = super().maximised(binary, [total, own_bends, own_pulls, np.zeros((4, 0))], moments)
        step = solved[..., -1] - (solved[..., :-1] @ new.slope[..., None])[..., 0] - state.shape
        return new._replace(shape=state.shape + step * self._share_of(step, state.shape)[:, None])

    def _share_of(self, step: np.ndarray, cut: np.ndarray) -> np.ndarray:
        """Return how much of each item's step is safe: no graded item's gap may more than halve."""
        share = _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1), _LONGEST_STEP)
        item, place = np.nonzero(self.scales.has_cut & ~self.scales.is_softmax[:, None])
        gap, closing = -np.diff(cut[item, place]), np.diff(step[item, place])
        too_far = (np.diff(item) == 0) & (closing > gap / 2)
        np.minimum.at(share, item[1:][too_far], gap[too_far] / closing[too_far] / 2)
        return share

    def _movable(self, shape: np.ndarray) -> np.ndarray:
        return shape

    def _local_of(self, curves: Curves) -> np.ndarray:
        parts = curves.slope, 0 * curves.slope[..., :1], _cuts(self.scales, curves)
        return np.concatenate(parts, axis=-1)

    def gradient(
        self, mean: np.ndarray, square: np.ndarray, sign: np.ndarray, shape: np.ndarray
    ) -> np.ndarray:
        cells = expand(mean.T, square.T, sign.T, np.ones(len(sign)), shape, self.scales)
        pull = cells.by_term + cells.bend * mean.T
        return np.array([pull, cells.bend / -2, *cells.by_cut.swapaxes(0, 1)]).mT

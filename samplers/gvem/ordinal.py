"""GVEM for graded and partial-credit items.

A state's `shape` holds each item's cuts, as in `Curves`, with 0 for a threshold that it lacks. Its
coefficients keep their column of intercepts, which stays 0. The bound is expanded to second order
in the cuts, and they are solved out, which leaves the slopes the parabola of a binary item.
"""

from typing import Any

import numpy as np

from ...zoo.items.curves import Curves
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import InputError
from .ascent import ROUGH_TOLERANCE
from .cycle import Objective
from .ordinal_cells import Expansion, Scales, expand
from .state import State

_RIDGE = 1e-6
_LONGEST_STEP = 2.0  # of a cut


def objective_of(model: ItemModel) -> Objective:
    """Return Cho's objective for binary items, and otherwise that for ordered categories."""
    if model.items.possible.shape[1] == 2:
        return Objective(model)
    if not model.penalty.is_flat():
        raise InputError("`gvem` can use a prior on the intercepts only if all items are binary.")
    return OrdinalObjective(model)


class OrdinalObjective(Objective):
    # Newton's steps cover most of the way that is left, so a short one shows more than Cho's.
    rough_tolerance, chunk_cells, has_true_bounds = 20 * ROUGH_TOLERANCE, 2**13, False

    def __init__(self, model: ItemModel) -> None:
        super().__init__(model)
        self.scales = Scales.of(model)

    def local(self, curves: Curves) -> np.ndarray:
        cuts = np.where(self.scales.has_cut, curves.cut[..., 1:-1], 0)
        return np.concatenate([curves.slope, 0 * curves.slope[..., :1], cuts], axis=-1)

    def _intercepts_and_shapes(self, state: State) -> Variables:
        """A partial-credit item's intercepts are the steps between its cuts."""
        intercept = np.where(self.scales.has_cut, state.shape, np.nan)
        for item in np.flatnonzero(self.scales.is_softmax):
            has_cut = self.scales.has_cut[item]
            intercept[item, has_cut] = np.diff(intercept[item, has_cut], prepend=0)
        return {"intercept": intercept}

    def cells(
        self, mean: np.ndarray, square: np.ndarray, rows: Any, shape: np.ndarray
    ) -> Expansion:
        mean, square, codes = map(np.ascontiguousarray, (mean.T, square.T, self.codes[rows].T))
        return expand(mean, square, codes, self.weight[rows], shape, self.scales)

    def _best_items(self, state: State, *sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not all(np.isfinite(part).all() for part in sums):  # after a leap that will be dropped
            return state.coefficient, state.shape
        curvature, linear, of_cuts, sides = sums
        solved = np.linalg.solve(of_cuts + _RIDGE * np.eye(of_cuts.shape[1]), sides)
        taken = sides[..., :-1].mT @ solved
        left = linear[:, :-1] - taken[..., -1], curvature[:, :-1, :-1] - taken[..., :-1]
        slope = self._best_coefficients(state.slope, *left)
        step = solved[..., -1] - (solved[..., :-1] @ slope[..., None])[..., 0]
        shape = state.shape + step * self._share_of(step, state.shape)[:, None]
        return np.column_stack([slope, state.coefficient[:, -1]]), shape

    def _share_of(self, step: np.ndarray, cut: np.ndarray) -> np.ndarray:
        """Return how much of each item's step is safe: no graded item's gap may more than halve."""
        share = _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1), _LONGEST_STEP)
        item, place = np.nonzero(self.scales.has_cut & ~self.scales.is_softmax[:, None])
        gap, closing = -np.diff(cut[item, place]), np.diff(step[item, place])
        too_far = (np.diff(item) == 0) & (closing > gap / 2)
        np.minimum.at(share, item[1:][too_far], gap[too_far] / closing[too_far] / 2)
        return share

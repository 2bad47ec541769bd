"""GVEM's objective for binary items, with the E-step and the M-step that raise it."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.marginal.patterns import pack
from ...zoo.items.curves import Curves
from ...zoo.items.logistic import ASYMPTOTES
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.parameters.penalty import Penalty
from ...zoo.runtime.cores import chunks
from .ascent import ROUGH_TOLERANCE, TOLERANCE, Ascent
from .expectation import Parabolas, best_q, parabolas
from .maximisation import best_coefficients, better_correlation
from .state import State, bordered, packed, products, unpacked

_MOST_SETTLING = 500


class Objective(Ascent):
    """The bound on the log-likelihood of some `cells`, by default the model's own, plus the log
    priors and less a lasso's penalty."""

    rough_tolerance, chunk_cells = ROUGH_TOLERANCE, 2**15
    has_true_bounds = True  # whether each cell's parabola lies below its log probability

    def __init__(self, model: ItemModel, cells: Cells | None = None) -> None:
        self.model, layout, n_items = model, model.layout, len(model.data.items)
        self.packed = model.packed if cells is None else pack(cells, model.outcome_of)
        firsts = np.unique(self.packed.of_person, return_index=True)[1]
        self.codes = (cells or model.cells).of(firsts).to_codes(n_items)  # -1 for a missing cell
        self.weight, self.is_correlated = self.packed.frequency, model.factors.correlated
        # The lasso's weight of each slope, and infinity for a fixed zero. An exploratory model has
        # no anchors here, as the bound is the same in any rotation.
        self.threshold = np.where(model.factors.free | bool(model.factors.anchors), 0, np.inf)
        self.asymptotes = [name for name in ASYMPTOTES if name in layout.blocks]
        # The priors of each item's intercept, and then of each asymptote less a half.
        elements = [np.flatnonzero(layout.holds(name)) for name in ("intercept", *self.asymptotes)]
        priors = np.broadcast_to(model.penalty[:4], (4, layout.size))
        self.priors = Penalty(*priors[:, np.concatenate([at[:n_items] for at in elements])])
        self._is_flat = self.priors.is_flat()

    def on(self, rows: np.ndarray, weight: np.ndarray) -> Self:
        """Return the objective of some of the patterns, with new weights."""
        other = copy(self)
        other.codes, other.weight = self.codes[rows], weight
        return other

    def under(self, threshold: np.ndarray) -> Self:
        """Return the objective with other weights of the lasso."""
        other = copy(self)
        other.threshold = threshold
        return other

    def start(self, vector: np.ndarray) -> State:
        """Return the state of the model's free `vector`, with every person's q at the prior."""
        variables, size = self.model.constrain(vector), self.model.n_factors
        local = self.local(self.model.curves(variables))
        local[:, :size] = variables["slope"]
        correlation = np.array(variables.get("factor_correlation", np.eye(size)))
        moments = np.tile(packed(bordered(correlation)), (len(self.weight), 1))
        return State(local[:, : size + 1].copy(), local[:, size + 1 :].copy(), correlation, moments)

    def local(self, curves: Curves) -> np.ndarray:
        """Return the items' coefficients and shapes side by side, on the curves' own axes."""
        return np.concatenate([curves.slope, curves.cut[..., 1:2], curves.asymptote], axis=-1)

    def vector(self, state: State) -> np.ndarray:
        """Return the model's free vector, for a state that has the model's fixed zeros."""
        variables = {"slope": state.slope, "factor_correlation": state.correlation}
        return self.model.unconstrain(variables | self._intercepts_and_shapes(state))

    def _intercepts_and_shapes(self, state: State) -> Variables:
        intercept = state.coefficient[:, -1].reshape(self.model.layout.elements("intercept").shape)
        return dict(zip(self.asymptotes, state.shape.T, strict=True), intercept=intercept)

    def allowed(self, state: State, last: State) -> State:
        """An asymptote leaves 0 or 1 only slowly, so a leap must not put it there."""
        ends = last.shape / 10, 1 - (1 - last.shape) / 10
        return state._replace(shape=state.shape.clip(*ends)) if self.asymptotes else state

    def penalty(self, state: State) -> float:
        is_free = self.threshold < np.inf
        lasso = float(self.threshold[is_free] @ np.abs(state.slope[is_free]))
        if self._is_flat:
            return -lasso
        return self.priors.at(np.append(state.coefficient[:, -1], state.shape.T - 0.5))[0] - lasso

    def cells(self, mean: np.ndarray, square: np.ndarray, rows: Any, shape: np.ndarray) -> Any:
        """Return the parabolas of some patterns, from their logits' means and mean squares."""
        return Parabolas(*parabolas(mean, square, self.codes[rows], shape))

    def expected(self, state: State) -> list[Any]:
        """Update xi, the chances of guesses and slips, and q, in that order.

        Return the new moments, the bound, and the weighted sums of: the moments, the moments times
        each item's `curvature`, the means times its `linear`, and the cells' `shape_sums`.
        """
        w, squares = state.coefficient, products(state.coefficient)
        (n_items, size), moments, sums = w.shape, [], list[Any]()
        for rows in chunks(len(self.weight), max(self.chunk_cells // n_items, 32)):
            old, weight = state.moments[rows], self.weight[rows]
            cells = self.cells(old[:, -size:] @ w.T, old @ squares.T, rows, state.shape)
            by_person = cells.linear @ w, cells.curvature @ squares, np.ascontiguousarray(old)
            new, rest = best_q(state.correlation, *by_person, self.has_true_bounds)
            moments.append(new)
            means = (weighted := new * weight[:, None])[:, -size:]
            parts = [weight @ (cells.value + rest), weight @ new, cells.curvature.T @ weighted]
            parts += [cells.linear.T @ means, *cells.shape_sums(means)]
            sums = list(map(np.add, sums, parts)) if sums else parts
        return [np.concatenate(moments), *sums]

    def maximised(self, state: State, sums: Sequence[np.ndarray], moments: np.ndarray) -> State:
        """Return the state after an M-step, from the `sums` that follow the bound in `expected`."""
        coefficient, shape = self._best_items(state, unpacked(sums[1]), *sums[2:])
        correlation = state.correlation
        if self.is_correlated:
            correlation = better_correlation(correlation, unpacked(sums[0] / sums[0][-1])[:-1, :-1])
        return State(coefficient, shape, correlation, moments)

    def _best_items(self, state: State, *sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (curvature, linear, counts), n_items, shape = sums, len(state.shape), state.shape
        curvature[:, -1, -1] += self.priors.precision[:n_items]
        linear = linear.copy()
        linear[:, -1] += (self.priors.mean * self.priors.precision)[:n_items]
        if self.asymptotes:  # II.22, III.8, IV.12 and IV.13
            ones, zeros = counts.reshape(2, -1) + np.array(self.priors[2:4])[:, n_items:]
            shape = (ones / (ones + zeros)).reshape(-1, n_items).T.copy()
        return self._best_coefficients(state.coefficient, linear, curvature), shape

    def _best_coefficients(self, *arrays: np.ndarray) -> np.ndarray:
        tied = self.model.items.families[0].equal_slopes
        return best_coefficients(*map(np.ascontiguousarray, (*arrays, self.threshold)), tied)

    def cycle(self, state: State) -> tuple[float, State]:
        moments, bound, *sums = self.expected(state)
        return bound + self.penalty(state), self.maximised(state, sums, moments)

    def settled(self, state: State, tolerance: float = TOLERANCE) -> tuple[float, State]:
        """Return the bound, and the best q for these parameters."""
        for _ in range(_MOST_SETTLING):
            moments, bound, *_sums = self.expected(state)
            change, state = np.abs(moments - state.moments).max(), state._replace(moments=moments)
            if change < 10 * tolerance:
                break
        return float(bound), state

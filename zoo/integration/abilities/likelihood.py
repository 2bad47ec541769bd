"""The likelihood on a rule that is laid on each person's own posterior."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...data.responses import Cells
from ...items.curves import Curves
from ...parameters.blocks import Variables
from ...population.factors import Factors
from ..integrand import Integrand, local_chain
from ..likelihood import Evaluation, Likelihood, concave
from ..marginal.op import NO_COUNTS
from .information import local_information
from .laplace import Frame, flattened, frame_of
from .posterior import Integral, integrate
from .rules import LONG_TAILS, MOST_LATTICE_AXES, SHORT_TAILS, Nodes, nodes_for, rotations

_STALE = 0.1  # a rule is laid anew when some parameter has moved by this much
_JUDGED_PERSONS = 128
_REFINED_PATTERNS = 64
_ROUGH_ERROR = 0.5
_SHARPEST_GUIDE = 2.0


class AdaptedRule(NamedTuple):
    nodes: Nodes
    frame: Frame
    vector: np.ndarray  # where the frame was fitted
    coarser: Nodes  # enough for the information, which costs many gradients


def axes_of(factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors with the inner ones first, and each item's bundle (see
    `laplace.KernelItems`)."""
    inner = factors.inner()
    on_inner = np.pad(factors.free[:, inner], ((0, 0), (0, 1)), constant_values=True)
    return np.append(inner, np.setdiff1d(np.arange(len(factors.names)), inner)), on_inner.argmax(1)


class AdaptiveLikelihood(Likelihood):
    rough_level = -2

    def __init__(self, model: Integrand, cells: Cells | None = None) -> None:
        super().__init__(model, cells)
        everyone = model.data.cells if cells is None else cells
        self.cells = everyone.of(np.unique(self.packed.of_person, return_index=True)[1])
        self.n_inner = len(model.factors.inner())
        self.n_outer = model.n_factors - self.n_inner
        self.axes, self.bundle = axes_of(model.factors)
        self.sampled = self.n_outer > MOST_LATTICE_AXES
        self.max_level = 6 if self.sampled else 3
        self.person_tolerance, self.total_tolerance = (0.1, 0.5) if self.sampled else (2e-3, 0.01)

    def curves_of(self, variables: Variables) -> Curves:
        """Return the model's curves, with the inner axes first."""
        curves = self.model.curves(variables)
        return curves._replace(slope=curves.slope[..., self.axes]).contiguous()

    def rule(self, vector: np.ndarray, level: float, shift: Any = None) -> AdaptedRule:
        frame, sharpness = self._frame(vector)
        at_level = partial(self.nodes, sharpness, shift=shift)
        nodes = at_level(level)
        if self.sampled:
            turns, (first, second) = rotations(self.n_outer), self._turns
            frame.root[..., self.n_inner :] @= turns[first] @ turns[second]
        return AdaptedRule(nodes, frame, vector, at_level(level - 1) if level >= 1 else nodes)

    def _frame(self, vector: np.ndarray) -> tuple[Frame, float]:
        """Return the patterns' frames, and the spread of the steepest term in them."""
        guide, sharpness = self.guide(self.curves_of(self.model.layout.constrain(vector)))
        return frame_of(guide, self.cells), sharpness

    def nodes(self, sharpness: float, level: float, shift: Any) -> Nodes:
        tails = LONG_TAILS if self.model.layout.has_ends.any() else SHORT_TAILS
        return nodes_for(self.n_outer, self.n_inner, tails, sharpness, level, shift)

    def guide(self, curves: Curves) -> tuple[Curves, float]:
        """Return the curves to fit frames to, and the spread of the steepest term in such frames.

        An item that is steep beside the posterior cuts it off on one side. The curvature at the
        mode then hides the long tail on the other, so the guide has such items flattened.
        """
        guide = flattened(curves, self._spreads(curves, curves) / _SHARPEST_GUIDE)
        return guide, float(self._spreads(curves, guide).max())

    def _spreads(self, curves: Curves, guide: Curves) -> np.ndarray:
        root = frame_of(guide, self._typical).root
        covariance = np.einsum("ide,ife->df", root, root) / len(root)
        reach = np.ptp(curves.score, axis=1) / 2 if curves.score.size else 1  # of a softmax item
        return np.maximum(reach, 1) * np.sqrt(
            (curves.slope @ covariance * curves.slope).sum(axis=1)
        )

    @cached_property
    def _typical(self) -> Cells:
        answered = np.flatnonzero(self.model.data.answered)
        return self.model.data.cells.of(answered[:: 1 + len(answered) // _JUDGED_PERSONS])

    @cached_property
    def _turns(self) -> tuple[np.ndarray, np.ndarray]:
        """Two rotations a pattern, chosen by its responses so that row order plays no part."""
        keys = np.random.default_rng(0).integers(2**20, size=self.model.outcome_of.shape)
        running = np.append(0, np.cumsum(keys[self.cells.item, self.cells.code]))
        return np.divmod(np.diff(running[self.cells.start]) % 2**20, 2**10)

    def size(self, rule: AdaptedRule) -> int:
        return len(rule.nodes.weight) * len(rule.nodes.inner)

    def outgrown(self, rule: AdaptedRule, vector: np.ndarray, level: float) -> bool:
        return bool((np.abs(vector - rule.vector) > _STALE * (1 + np.abs(vector))).any())

    def by_pattern(self, vector: np.ndarray, rule: AdaptedRule) -> np.ndarray:
        return integrate(self._integral(vector, rule)._replace(frequency=NO_COUNTS))[0]

    def evaluate(self, vector: np.ndarray, rule: AdaptedRule) -> Evaluation:
        loglik, by = integrate(self._integral(vector, rule))
        local = by._replace(slope=by.slope[:, np.argsort(self.axes)]).local()
        gradient = local_chain(self.model, vector).pull(local)
        return Evaluation(float(self.packed.frequency @ loglik), gradient, local)

    def observed_information(
        self, vector: np.ndarray, rule: AdaptedRule, at: Evaluation
    ) -> np.ndarray:
        chain = local_chain(self.model, vector)
        jacobian = chain.dense()[1]
        jacobian[:, : len(self.axes)] = jacobian[:, self.axes]
        moves = np.count_nonzero(jacobian, axis=-1) > 0
        local = local_information(self._integral(vector, rule)._replace(nodes=rule.coarser), moves)
        return jacobian[moves].T @ local @ jacobian[moves] - chain.bend(at.inner)

    def first_curvature(self, vector: np.ndarray, rule: AdaptedRule, at: Evaluation) -> np.ndarray:
        return concave(self.observed_information(vector, rule, at))

    def reported(self, vector: np.ndarray, loglik: float, level: float) -> dict[str, float]:
        """Return the log-likelihood, on fresh and finer points if the rule's are random."""
        if not self.sampled:
            return {"loglik": loglik}
        shifts = np.outer([0.3, 0.6], np.ones(self.n_outer + 1))
        one, other = (self.by_pattern(vector, self.rule(vector, level + 2, s)) for s in shifts)
        mean = float(self.packed.frequency @ (one + other)) / 2
        return {"loglik": mean, "loglik_error": self._total_error(one - other) / 2}

    def at_any(self, vector: np.ndarray) -> dict[str, float]:
        """Return the log-likelihood by a coarse rule, corrected by a finer one on some patterns."""
        if self.sampled:
            return self.reported(vector, np.nan, -2)
        frequency = self.packed.frequency
        if len(frequency) <= 4 * _REFINED_PATTERNS:
            return super().at_any(vector)
        bounds = np.cumsum(frequency)
        drawn = np.searchsorted(
            bounds, (np.arange(_REFINED_PATTERNS) + 0.5) * bounds[-1] / _REFINED_PATTERNS
        )
        few = type(self)(self.model, self.cells.of(drawn))
        for level in range(-1, self.max_level):
            rough, fine = (few.by_pattern(vector, few.rule(vector, level + k)) for k in (0, 2))
            missed = bounds[-1] * (fine - rough)[few.packed.of_person]
            if (error := missed.std(ddof=1) / np.sqrt(len(drawn))) < _ROUGH_ERROR:
                break
        loglik = self.total(vector, level) + missed.mean()
        return {"loglik": float(loglik), "loglik_error": float(error)}

    def _total_error(self, gap: np.ndarray) -> float:
        if self.sampled:  # independent between patterns
            return float(np.linalg.norm(self.packed.frequency * gap))
        return super()._total_error(gap)

    def _integral(self, vector: np.ndarray, rule: AdaptedRule) -> Integral:
        curves = self.curves_of(self.model.layout.constrain(vector))
        return Integral(
            curves, self.bundle, self.cells, rule.nodes, rule.frame, self.packed.frequency
        )

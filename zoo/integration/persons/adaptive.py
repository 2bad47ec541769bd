"""Several factors: each group has its own axes, on which a person's prior is normal with SD 1.

A rule's frames are kept on the scale of ability. So its nodes stay where they are while the
population moves, and the gradient is exactly that of the sum over them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...items.curves import Curves
from ...parameters.chain import Chain
from ...population.correlations import cholesky, correlation_of
from ..abilities.by_person import integrate_by_person
from ..abilities.information import local_information
from ..abilities.laplace import Frame, frame_of
from ..abilities.likelihood import AdaptedRule, AdaptiveLikelihood
from ..abilities.posterior import Integral
from ..likelihood import Evaluation
from ..marginal.op import NO_COUNTS
from .base import ByPerson, Normals, Scorer


class AdaptiveByPerson(ByPerson, AdaptiveLikelihood):
    def _curves(self, vectors: np.ndarray) -> Curves:
        return self.model.curves_on_factors(self.model.layout.constrain(vectors))

    def _chain(self, vector: np.ndarray) -> Chain:
        return Chain(lambda at: self._curves(at).local(), self.model.layout.item_slots, vector)

    def _root(self, log_sd: np.ndarray, correlation: np.ndarray) -> np.ndarray:
        """Return the (..., factors, axes) matrix that takes a group's axes to the abilities."""
        size = self.model.n_factors
        root = cholesky(np, correlation_of(np, correlation, size), size)
        return (np.exp(log_sd)[..., None] * root)[..., self.axes]

    def _frame(self, vector: np.ndarray) -> tuple[Frame, float]:
        normals, curves, frames, sharpest = self.normals(vector), self._curves(vector), [], 0.0
        for group, span in self._spans():
            root = self._root(normals.log_sd[group], normals.correlation)
            guide, sharpness = self.guide(curves._replace(slope=curves.slope @ root).contiguous())
            mean = np.ascontiguousarray(normals.mean[span] @ np.linalg.inv(root).T)
            frame = frame_of(guide, self.cells.between(span.start, span.stop), mean)
            frames.append(_through(root, frame))
            sharpest = max(sharpest, sharpness)
        return Frame(*map(np.concatenate, zip(*frames, strict=True))), sharpest

    def _of_span(
        self, curves: Curves, normals: Normals, rule: AdaptedRule, span: slice
    ) -> tuple[Integral, np.ndarray]:
        """Return the integral of some units of one group, and the root of its axes.

        `normals` has the means of just those units.
        """
        root = self._root(normals.log_sd[self.units.group[span.start]], normals.correlation)
        frame = Frame(*(own[span] for own in rule.frame))._replace(mean=normals.mean)
        curves = curves._replace(slope=curves.slope @ root).contiguous()
        cells, frequency = self.cells.between(span.start, span.stop), self.packed.frequency[span]
        frame = _through(np.linalg.inv(root), frame)
        return Integral(curves, self.bundle, cells, rule.nodes, frame, frequency), root

    def _groups(self, vector: np.ndarray, rule: AdaptedRule) -> Any:
        """Yield each group's span, its units' distributions, its integral and its root."""
        normals, curves = self.normals(vector), self._curves(vector)
        for _, span in self._spans():
            own = normals._replace(mean=normals.mean[span])
            yield span, own, *self._of_span(curves, own, rule, span)

    def by_pattern(self, vector: np.ndarray, rule: AdaptedRule) -> np.ndarray:
        each = (own._replace(frequency=NO_COUNTS) for _, _, own, _ in self._groups(vector, rule))
        return np.concatenate([integrate_by_person(own, False)[0] for own in each])

    def evaluate(self, vector: np.ndarray, rule: AdaptedRule) -> Evaluation:
        total, by_local, by_own = 0.0, np.zeros(1), []
        for span, normals, integral, root in self._groups(vector, rule):
            loglik, moments, local = integrate_by_person(integral, False)
            total, by_local = (
                total + integral.frequency @ loglik,
                by_local + _on_factors(local[0], root),
            )
            by_own.append(integral.frequency[:, None] * self._by_own(normals, span, moments))
        gradient = self._chain(vector).pull(by_local) + self._pull(np.concatenate(by_own))
        return Evaluation(float(total), gradient, by_local)

    def _by_own(self, normals: Normals, span: slice, moments: np.ndarray) -> np.ndarray:
        """Return the units' scores by their own parameters, from their posterior moments."""
        size, log_sd = self.model.n_factors, normals.log_sd[self.units.group[span.start]]
        steps = 1e-20j * np.eye(size + len(normals.correlation))
        moved = self._root(log_sd + steps[:, :size], normals.correlation + steps[:, size:])
        inverse = np.linalg.inv(moved[0].real)
        by_root = inverse.T @ (moments[..., :size] - np.eye(size))
        by_spread = np.einsum("ufa,kfa->uk", by_root, moved.imag * 1e20)
        return np.hstack([moments[..., size] @ inverse, by_spread])

    def _item_information(
        self, vector: np.ndarray, rule: AdaptedRule, at: Evaluation
    ) -> np.ndarray:
        chain, size = self._chain(vector), self.model.n_factors
        (used, by_element), total = chain.dense(), -chain.bend(at.inner)
        for _, _, integral, root in self._groups(vector, rule):
            jacobian = np.concatenate([root.T @ by_element[:, :size], by_element[:, size:]], axis=1)
            moves = np.count_nonzero(jacobian, axis=-1) > 0
            local = local_information(integral._replace(nodes=rule.coarser), moves)
            total[np.ix_(used, used)] += jacobian[moves].T @ local @ jacobian[moves]
        return total

    def _scorer(self, vector: np.ndarray, rule: AdaptedRule) -> Callable[[slice], Scorer]:
        curves, chain = self._curves(vector), self._chain(vector)
        has_items, rule = bool(chain.slots.elements.size), rule._replace(nodes=rule.coarser)

        def prepare(span: slice) -> Scorer:
            def scores(normals: Normals) -> tuple[np.ndarray, np.ndarray]:
                integral, root = self._of_span(curves, normals, rule, span)
                frequency = np.ones(len(normals.mean) * has_items)
                _, moments, local = integrate_by_person(
                    integral._replace(frequency=frequency), True
                )
                by_slot = chain.by_slot(_on_factors(local, root)).reshape(len(moments), -1)
                return by_slot, self._by_own(normals, span, moments)

            return scores

        return prepare


def _through(matrix: np.ndarray, frame: Frame) -> Frame:
    """Return the frames in the coordinates that a matrix leads to."""
    centre, mean = (np.ascontiguousarray(own @ matrix.T) for own in (frame.centre, frame.mean))
    return Frame(centre, matrix @ frame.root, frame.log_volume + np.linalg.slogdet(matrix)[1], mean)


def _on_factors(by_local: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Turn a (..., items, local) gradient by the slopes on axes into one by those on factors."""
    size = len(root)
    return np.concatenate([by_local[..., :size] @ root.T, by_local[..., size:]], axis=-1)

"""The likelihood on a rule that is laid on each person's own posterior.

Each group has independent axes, on which a person's prior has a standard deviation of 1. So the
population's spread goes into the items' slopes, and its means become a regression on the axes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ...data.responses import Cells
from ...items.curves import Curves
from ...items.tables import tabulated
from ...parameters.chain import Chain, Slots
from ...population.correlations import cholesky
from ...population.factors import Factors
from ...runtime.cores import in_threads
from ..integrand import Integrand
from ..likelihood import Evaluation, Likelihood
from ..marginal.op import NO_COUNTS
from .information import local_information
from .laplace import Frame, flattened, frame_of
from .posterior import Integral, integrate
from .rules import LONG_TAILS, MOST_LATTICE_AXES, SHORT_TAILS, Nodes, nodes_for, rotations

_CHUNK_WORK = 2**21  # responses x nodes: a few milliseconds
_FEWEST_UNITS = 64  # in a chunk, whose information has a value for each pair of parameters
_FRAME_WORK = 50  # fitting a frame costs as much as so many nodes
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


class AdaptiveLikelihood(Likelihood[Integrand]):
    rough_level = -2

    def __init__(self, model: Integrand, persons: np.ndarray | None = None) -> None:
        super().__init__(model, persons)
        self.n_inner = len(model.factors.inner())
        self.n_outer = model.n_factors - self.n_inner
        self.axes, self.bundle = axes_of(model.factors)
        self.sampled = self.n_outer > MOST_LATTICE_AXES
        self.max_level = 6 if self.sampled else 3
        self.person_tolerance, self.total_tolerance = (0.1, 0.5) if self.sampled else (2e-3, 0.01)

    def _on_axes(self, vectors: np.ndarray) -> tuple[Curves, np.ndarray, np.ndarray]:
        """Return the curves on the factors; and for each group, with the inner axes first, the
        items x axes slopes and the columns x axes regression of the priors' means."""
        values, size = self.units.values(vectors), self.model.n_factors
        root = cholesky(np, self.units.covariance(values[..., 0, size:]), size)[..., self.axes]
        curves = self.model.curves_on_factors(self.model.layout.constrain(vectors))
        regression = values[..., :size] @ np.linalg.inv(root).mT
        return curves, curves.slope[..., None, :, :] @ root, regression

    def _local(self, vectors: np.ndarray) -> np.ndarray:
        """Return, for each group in turn, its items' local parameters and then its regression."""
        (curves, slope, regression), size = self._on_axes(vectors), self.model.n_factors
        local, n_items = curves.local()[..., None, :, :], slope.shape[-2]
        on_axes = np.concatenate([slope, regression], axis=-2)
        rows = np.zeros((*on_axes.shape[:-1], local.shape[-1]), complex)
        rows[..., :n_items, :] = local
        rows[..., :size] = on_axes
        return rows.reshape(*vectors.shape[:-1], -1, rows.shape[-1])

    @cached_property
    def _slots(self) -> Slots:
        """The elements behind the rows of `_local`."""
        layout, elements, size = self.model.layout, self.units.elements, self.model.n_factors
        (n_items, width), spread = layout.item_slots.elements.shape, self.units.spread_slots
        shape = len(elements), n_items + elements.shape[1], width + size + spread.shape[1]
        slots, means = np.full(shape, -1), elements[..., :size]
        slots[:, :n_items, :width] = layout.item_slots.elements
        slots[:, n_items:, width : width + size] = np.where(np.isin(means, spread), -1, means)
        slots[..., width + size :] = spread[:, None]
        is_used = (slots >= 0).any(axis=(0, 1))
        return Slots(slots[..., is_used].reshape(shape[0] * shape[1], -1), layout.size)

    def rule(self, vector: np.ndarray, level: float, shift: Any = None) -> AdaptedRule:
        (curves, slope, regression), units = self._on_axes(vector), self.units
        curves = tabulated(curves, 0)
        guides = [self.guide(curves._replace(slope=each).contiguous()) for each in slope]

        def frame_of_span(span: slice) -> Frame:
            group, cells = units.group[span.start], units.cells.between(span.start, span.stop)
            return frame_of(guides[group][0], cells, units.design[span] @ regression[group])

        frames = in_threads(frame_of_span, self._spans(_FRAME_WORK))
        frame = Frame(*map(np.concatenate, zip(*frames, strict=True)))
        at_level = partial(self.nodes, max(sharpness for _, sharpness in guides), shift=shift)
        nodes = at_level(level)
        if self.sampled:
            turns, (first, second) = rotations(self.n_outer), self._turns
            frame.root[..., self.n_inner :] @= turns[first] @ turns[second]
        return AdaptedRule(nodes, frame, vector, at_level(level - 1) if level >= 1 else nodes)

    def nodes(self, sharpness: float, level: float, shift: Any) -> Nodes:
        tails = LONG_TAILS if self.model.levels_off else SHORT_TAILS
        return nodes_for(self.n_outer, self.n_inner, tails, sharpness, level, shift)

    def guide(self, curves: Curves) -> tuple[Curves, float]:
        """Return the curves to fit frames to, and the spread of the steepest term in such frames.

        An item that is steep beside the posterior cuts it off on one side. The curvature at the
        mode then hides the long tail on the other, so the guide has such items flattened.
        """
        flat = flattened(curves, self._spreads(curves, curves) / _SHARPEST_GUIDE)
        guide = curves._replace(slope=flat.slope, cut=flat.cut)
        return guide, float(self._spreads(curves, guide).max())

    def _spreads(self, curves: Curves, guide: Curves) -> np.ndarray:
        root = frame_of(guide, self._typical).root
        covariance = np.einsum("ide,ife->df", root, root) / len(root)
        reach = np.ptp(curves.score, axis=1) / 2 if curves.score.size else 1  # of a softmax item
        variance = (curves.slope @ covariance * curves.slope).sum(axis=1)
        return np.maximum(reach, 1) * np.sqrt(variance)

    @cached_property
    def _typical(self) -> Cells:
        answered = np.flatnonzero(self.model.data.answered)
        return self.model.data.cells.of(answered[:: 1 + len(answered) // _JUDGED_PERSONS])

    @cached_property
    def _turns(self) -> tuple[np.ndarray, np.ndarray]:
        """Two rotations a pattern, chosen by its responses so that row order plays no part."""
        keys = np.random.default_rng(0).integers(2**20, size=self.model.outcome_of.shape)
        start, item, code = self.units.cells
        return np.divmod(np.diff(np.append(0, np.cumsum(keys[item, code]))[start]) % 2**20, 2**10)

    def size(self, rule: AdaptedRule) -> int:
        return len(rule.nodes.weight) * len(rule.nodes.inner)

    def outgrown(self, rule: AdaptedRule, vector: np.ndarray, level: float) -> bool:
        return bool((np.abs(vector - rule.vector) > _STALE * (1 + np.abs(vector))).any())

    def _spans(self, n_nodes: int) -> list[slice]:
        work = n_nodes * (1 + len(self.units.cells.code) // len(self.units.group))
        return self.units.spans(max(_CHUNK_WORK // work, _FEWEST_UNITS))

    def _each_span(
        self, work: Callable[..., Any], order: int, vector: np.ndarray, rule: AdaptedRule
    ) -> Iterator[tuple[int, Any]]:
        """Yield the group of each span of units, and what `work` makes of its integral and span.

        That needs derivatives up to some `order`.
        """
        (curves, slope, regression), units = self._on_axes(vector), self.units
        curves = tabulated(curves, order)
        whole = Integral(curves, self.bundle, units.cells, *rule[:2], self.packed.frequency)

        def of_span(span: slice) -> tuple[int, Any]:
            group, part = units.group[span.start], whole.between(span)
            frame = part.frame._replace(mean=units.design[span] @ regression[group])
            on_axes = curves._replace(slope=slope[group]).contiguous()
            return group, work(part._replace(curves=on_axes, frame=frame), span)

        return in_threads(of_span, self._spans(self.size(rule)))

    def by_pattern(self, vector: np.ndarray, rule: AdaptedRule) -> np.ndarray:
        def loglik(integral: Integral, _: slice) -> np.ndarray:
            return integrate(integral._replace(frequency=NO_COUNTS))[0]

        return np.concatenate([found for _, found in self._each_span(loglik, 0, vector, rule)])

    def evaluate(self, vector: np.ndarray, rule: AdaptedRule) -> Evaluation:
        def sums(integral: Integral, span: slice) -> tuple[float, np.ndarray, np.ndarray]:
            loglik, by, by_mean = integrate(integral)
            return integral.frequency @ loglik, by.local(), self.units.design[span].T @ by_mean

        chain, total = Chain(self._local, self._slots, vector), 0.0
        by_local = np.zeros((len(chain.derivative), chain.derivative.shape[-1]))
        by_group = by_local.reshape(len(self.units.elements), -1, by_local.shape[-1])
        for group, (loglik, by_item, by_column) in self._each_span(sums, 1, vector, rule):
            total += loglik
            by_group[group, : len(by_item)] += by_item
            by_group[group, len(by_item) :, : by_column.shape[1]] += by_column
        return Evaluation(float(total), chain.pullback(by_local), by_local)

    def _derivatives(self, chain: Chain, rule: AdaptedRule) -> Iterator[tuple[Any, ...]]:
        """Yield for each group its elements, the Jacobian of its local parameters by them, and
        its spans, each with its `local_information`."""
        n_rows, design = len(chain.derivative) // len(self.units.elements), self.units.design
        moves = chain.derivative.any(axis=1).reshape(len(self.units.elements), n_rows, -1)

        def local(integral: Integral, span: slice) -> tuple[Any, ...]:
            marked = moves[self.units.group[span.start]]
            return span, *local_information(integral, design[span], marked)

        spans = self._each_span(local, 2, chain.vector, rule._replace(nodes=rule.coarser))
        for group, parts in groupby(spans, itemgetter(0)):
            used, jacobian = chain.dense(slice(group * n_rows, (group + 1) * n_rows))
            yield used, jacobian[moves[group]], map(itemgetter(1), parts)

    def observed_information(
        self, vector: np.ndarray, rule: AdaptedRule, at: Evaluation
    ) -> np.ndarray:
        chain = Chain(self._local, self._slots, vector)
        information = -chain.hessian(at.inner)
        for used, jacobian, parts in self._derivatives(chain, rule):
            local = sum(matrix for _, matrix, _ in parts)
            information[np.ix_(used, used)] += jacobian.T @ local @ jacobian
        return information

    def scores(self, vector: np.ndarray, rule: AdaptedRule) -> Iterator[tuple[slice, np.ndarray]]:
        chain = Chain(self._local, self._slots, vector)
        for used, jacobian, parts in self._derivatives(chain, rule):
            for span, _, local in parts:
                found = np.zeros((len(local), len(vector)))
                found[:, used] = local @ jacobian
                yield span, found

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
        places = (np.arange(_REFINED_PATTERNS) + 0.5) * bounds[-1] / _REFINED_PATTERNS
        drawn = np.searchsorted(bounds, places)
        few = type(self)(self.model, self.units.persons[self.units.member[drawn]])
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

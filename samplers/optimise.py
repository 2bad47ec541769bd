"""Maximise a marginal likelihood, plus the model's penalty."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from ..zoo.integration.likelihood import Evaluation, Likelihood, concave
from ..zoo.models.item_model.model import ItemModel
from .starts import from_simpler_models, merging_stretch

MAX_ITERATIONS = 500

# Converged when a Newton step would gain less log-likelihood than this. The estimates are then
# within sqrt(2e-9) standard errors of the maximum.
_GAIN = 1e-9
_GAIN_LOST_IN_ROUNDING = 1e-7  # the most that may be left when the line search finds nothing
_NEARBY_GAIN = 1e-5
_ROUGH_GAIN = 1e-3
_WARM_UP_GAIN = 0.05
_EXACT_EVERY = 25
_SIMPLER_ITERATIONS = 100
_OPTIMISM = 20.0  # the most that is left to gain, in times what the last step promised
_LONGEST_STEP = 2.0
_SADDLE = 0.01  # less upward curvature than this is a flat ridge, and is reported as one
_SAME_CURVATURE = 1e-4  # no element has moved further


class Maximum(NamedTuple):
    vector: np.ndarray
    loglik: float  # with the penalty
    information: Any  # an array, or for a large model only its products
    on_bound: np.ndarray  # per element of the vector
    converged: bool
    level: float = 0
    iterations: int = 0
    stalled: bool = False  # steps gained next to nothing, though the curvature promised more
    accurate: bool = True  # once converged: whether a finer rule gave the same integral


def penalised(likelihood: Likelihood, vector: np.ndarray, rule: Any) -> Evaluation:
    """Evaluate the likelihood, and add its model's penalty."""
    at, prior = likelihood.evaluate(vector, rule), likelihood.model.penalty.at(vector)
    return Evaluation(at.loglik + prior[0], at.gradient + prior[1], at.inner)


class _Search:
    """A point, the likelihood there by the current rule, and an estimate of its curvature."""

    def __init__(
        self, of: "Optimiser", start: np.ndarray, enough: float, level: float, curvature: Any = None
    ) -> None:
        self.likelihood, self.enough, self.curvature = of.likelihood, enough, curvature
        self.limits = of.likelihood.model.layout.limits if of.limits is None else of.limits
        self.penalty, self.vector = (
            of.likelihood.model.penalty,
            start.clip(-self.limits, self.limits),
        )
        self.gain = np.inf  # that the last step promised
        self.use_level(level)
        if curvature is None:
            self.use_curvature(exact=False)

    def use_level(self, level: float) -> None:
        self.level, self.rule = level, self.likelihood.rule(self.vector, level)
        self.at = penalised(self.likelihood, self.vector, self.rule)
        self._exact_at = np.full_like(self.vector, np.inf)

    def use_curvature(self, exact: bool = True) -> None:
        """Use the observed information, or else the likelihood's stand-in for it."""
        of = self.likelihood.observed_information if exact else self.likelihood.first_curvature
        self.curvature = of(self.vector, self.rule, self.at)
        self.penalty.add_to(self.curvature, self.vector)
        if exact:
            self._exact_at = self.vector

    @property
    def exact(self) -> bool:
        """Whether `curvature` is the observed information at this point."""
        return bool(np.abs(self.vector - self._exact_at).max() <= _SAME_CURVATURE)

    def climb(self) -> bool:
        """Take one quasi-Newton step, if there is anything left to gain."""
        vector, gradient = self.vector, self.at.gradient
        step = self._step()
        self.gain = step @ gradient / 2
        if not (self.gain > self.enough and self._line_search(step)):
            return False
        if not self.exact:
            self._exact_at = np.full_like(vector, np.inf)
            change = gradient - self.at.gradient
            self.curvature = _bfgs(self.curvature, self.vector - vector, change)
        if self.likelihood.outgrown(self.rule, self.vector, self.level):
            self.use_level(self.level)
        return True

    def _step(self) -> np.ndarray:
        """Newton's step, for the elements that it would not take through a limit they are on."""
        vector, gradient = self.vector, self.at.gradient
        on_limit = np.abs(vector) >= self.limits
        held = on_limit & (gradient * vector > 0)
        while True:
            step = np.zeros_like(vector)
            step[~held] = _ascent(self.curvature[np.ix_(~held, ~held)], gradient[~held])
            if not (outward := on_limit & (step * vector > 0)).any():
                return step
            held |= outward

    def leave_saddle(self) -> bool:
        """Where the gradient vanishes but the surface curves up, follow that curve."""
        free = np.abs(self.vector) < self.limits
        size, axes = np.linalg.eigh(self.curvature[np.ix_(free, free)])
        step, before = np.zeros_like(self.vector), (self.vector, self.at)
        step[free] = axes[:, 0] * np.copysign(1, axes[:, 0] @ self.at.gradient[free])
        if size[0] < -_SADDLE and self._line_search(step):
            if self.at.loglik > before[1].loglik + self.enough:
                self.use_level(self.level)
                self.use_curvature()
                return True
            self.vector, self.at = before
        return False

    def _line_search(self, step: np.ndarray) -> bool:
        # Near the top of a large sum, rounding hides the gain; the gradient still leads the way.
        rounding = 1e-13 * abs(self.at.loglik)
        step = step * min(1, _LONGEST_STEP / np.abs(step).max())
        for halvings in range(20):
            trial = np.clip(self.vector + step / 2**halvings, -self.limits, self.limits)
            if not (self.likelihood.model.allows(trial) and self.penalty.at(trial)[0] > -np.inf):
                continue
            there = penalised(self.likelihood, trial, self.rule)
            higher = there.loglik > self.at.loglik - (0 if halvings else rounding)
            if higher and (trial != self.vector).any():
                self.vector, self.at = trial, there
                return True
        return False


class Optimiser(NamedTuple):
    """Climbs a likelihood, and unless `rough` refines the rule until it is right at the top."""

    likelihood: Likelihood
    max_iterations: int = MAX_ITERATIONS
    advance: Callable[[], None] = lambda: None
    rough: bool = False
    limits: Any = None  # by default the model's own

    def maximise(self, start: np.ndarray, curvature: np.ndarray | None = None) -> Maximum:
        search = _Search(self, start, _ROUGH_GAIN if self.rough else _GAIN, 0, curvature)
        likelihood, heights, converged, accurate = self.likelihood, list[float](), False, False
        # An exact Hessian costs many gradients, so BFGS carries the curvature between them.
        for iteration in range(1, self.max_iterations + 1):
            self.advance()
            if search.climb():
                accurate = accurate and search.exact
                if iteration % _EXACT_EVERY == 0:
                    search.use_curvature()
                    heights.append(search.at.loglik)
                    # A ridge that rises ever more slowly towards infinite slopes ends up gaining
                    # less than the rule's own error.
                    gained = heights[-1] - heights[-3] if len(heights) > 2 else np.inf
                    if gained < min(likelihood.total_tolerance, 0.01):
                        break
                continue
            at = search.vector, search.rule, search.level
            accurate = accurate or self.rough or likelihood.is_accurate(*at)
            if not accurate and search.level < likelihood.max_level:
                search.use_level(search.level + 1)
                heights.clear()
            elif not search.exact:
                search.use_curvature()
            elif search.leave_saddle():
                accurate = False
            else:
                converged = search.gain <= max(search.enough, _GAIN_LOST_IN_ROUNDING)
                break
        if not search.exact:
            search.use_curvature()
        on_bound = np.abs(search.vector) >= search.limits
        stalled = not converged and iteration < self.max_iterations
        status = converged, search.level, iteration, stalled, accurate
        return Maximum(search.vector, search.at.loglik, search.curvature, on_bound, *status)

    def nearby(
        self, start: np.ndarray, level: float, curvature: np.ndarray
    ) -> tuple[np.ndarray, float, bool]:
        """From near a maximum, with a good `curvature`: its vector, its log-likelihood without the
        penalty, and whether it was reached. This spares the information and the rule's check."""
        search = _Search(self, start, _NEARBY_GAIN, level, curvature)
        for iteration in range(1, 8 * _EXACT_EVERY):
            if not search.climb():
                break
            if iteration % _EXACT_EVERY == 0:
                search.use_curvature()
        loglik = search.at.loglik - search.penalty.at(search.vector)[0]
        return search.vector, loglik, search.gain <= _ROUGH_GAIN

    def maxima(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """Return what each start leads to, highest first."""
        warmed: list[tuple[np.ndarray, np.ndarray | None]] = []
        for vector, curvature in map(partial(self._warm_up, self.likelihood.sample()), starts):
            # Starts that have come within about a standard error of each other are one.
            steps = (vector - other for other, _ in warmed)
            if curvature is None or all(step @ curvature @ step > 2 for step in steps):
                warmed.append((vector, curvature))
        # With several factors a full search is expensive, so a rough one picks the best start.
        shortlists = not self.rough and len(warmed) > 1 and self.likelihood.model.n_factors > 1
        first = self._replace(rough=self.rough or shortlists)
        best, *others = sorted(starmap(first.maximise, warmed), key=lambda found: -found.loglik)
        return [self.maximise(best.vector, best.information) if shortlists else best, *others]

    def highest(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """Return the `maxima`, and those reached from any simpler model that fits better."""
        found, model = self.maxima(starts), self.likelihood.model
        if more := list(from_simpler_models(model, partial(_above, found[0].loglik))):
            found = sorted(found + self.maxima(more), key=lambda maximum: -maximum.loglik)
            if (stretch := merging_stretch(model, found[0].vector)).max() > 1:
                limits = stretch * (model.layout.limits if self.limits is None else self.limits)
                merged = self._replace(limits=limits).maximise(found[0].vector * stretch)
                found[0] = max(found[0], merged, key=lambda maximum: maximum.loglik)
        return found

    def _warm_up(self, few: Likelihood, start: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """A better start and its curvature, from fewer persons or nodes where those save time."""
        rough, plain = (few.size(few.rule(start, level)) for level in (few.rough_level, 0))
        if few is self.likelihood and rough > 0.4 * plain:
            return start, None
        search = _Search(self._replace(likelihood=few), start, _WARM_UP_GAIN, few.rough_level)
        for iteration in range(1, _EXACT_EVERY + 1):
            self.advance()
            if not search.climb():
                break
            if iteration % 5 == 0 and search.gain > 10 * _WARM_UP_GAIN:
                search.use_curvature(exact=False)
        search.use_curvature()
        return search.vector, concave(search.curvature)


def _above(height: float, model: ItemModel) -> Iterator[np.ndarray]:
    """Yield the rough maxima of a model that lie above `height`, giving up on each start early."""
    few = (whole := model.likelihood()).sample()
    for start in model.starts(attempts=1):
        # A sample of the persons gives the first Hessian, which is the most expensive part.
        search = _Search(Optimiser(few), start, _ROUGH_GAIN, 0)
        if few is not whole:
            search = _Search(Optimiser(whole), start, _ROUGH_GAIN, 0, search.curvature)
        for _ in range(_SIMPLER_ITERATIONS):
            if not search.climb() or search.at.loglik + _OPTIMISM * search.gain < height:
                break
        if search.at.loglik > height:
            yield search.vector


def _ascent(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Newton's step, made to climb even where the surface is not concave."""
    try:
        np.linalg.cholesky(curvature)
        return np.linalg.solve(curvature, gradient)
    except np.linalg.LinAlgError:
        size, axes = np.linalg.eigh(curvature)
        return axes @ (axes.T @ gradient / np.maximum(np.abs(size), 1e-8))


def _bfgs(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    expected = curvature @ step
    if min(step @ change, step @ expected) <= 0:
        return curvature
    added = np.outer(change, change) / (step @ change)
    return curvature + added - np.outer(expected, expected) / (step @ expected)

"""Maximise a marginal likelihood, plus the model's penalty."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..zoo.integration.likelihood import Evaluation, Likelihood, concave
from ..zoo.models.item_model.model import ItemModel
from .starts import from_simpler_models, merging_stretch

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


class _Search:
    """A point, the likelihood there by the current rule, and an estimate of its curvature."""

    def __init__(
        self,
        likelihood: Likelihood,
        start: np.ndarray,
        limits: np.ndarray,
        enough: float,
        level: float = 0,
        curvature: np.ndarray | None = None,
    ) -> None:
        self.likelihood, self.limits, self.enough = likelihood, limits, enough
        self.penalty, self.vector = likelihood.model.penalty, np.clip(start, -limits, limits)
        self.history: list[float] = []
        self.use_level(level)
        if curvature is None:
            self.use_first_curvature()
        else:
            self.curvature = curvature
        self.gain = np.inf  # that the last step promised

    def use_level(self, level: float) -> None:
        self.level, self.rule = level, self.likelihood.rule(self.vector, level)
        self.at = self._evaluate(self.vector)
        self._exact_at = np.full_like(self.vector, np.inf)

    def _evaluate(self, vector: np.ndarray) -> Evaluation:
        at, (value, gradient, _) = (
            self.likelihood.evaluate(vector, self.rule),
            self.penalty.at(vector),
        )
        return Evaluation(at.loglik + value, at.gradient + gradient, at.inner)

    def _with_penalty(self, information: Callable[..., np.ndarray]) -> np.ndarray:
        matrix = information(self.vector, self.rule, self.at)
        self.penalty.add_to(matrix, self.vector)
        return matrix

    @property
    def exact(self) -> bool:
        """Whether `curvature` is the observed information at this point."""
        return bool(np.abs(self.vector - self._exact_at).max() <= _SAME_CURVATURE)

    def is_accurate(self) -> bool:
        return self.likelihood.is_accurate(self.vector, self.rule, self.level)

    def has_stalled(self) -> bool:
        """Whether the steps since the last calls gained less than the rule's own error.

        That happens on a ridge that rises ever more slowly towards infinite slopes.
        """
        self.history = [*self.history[-2:], self.at.loglik]
        gained = self.history[-1] - self.history[0]
        return len(self.history) == 3 and gained < min(self.likelihood.total_tolerance, 0.01)

    def use_first_curvature(self) -> None:
        self.curvature = self._with_penalty(self.likelihood.first_curvature)

    def use_exact_curvature(self) -> None:
        self.curvature = self._with_penalty(self.likelihood.observed_information)
        self._exact_at = self.vector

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
                self.use_exact_curvature()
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
            there = self._evaluate(trial)
            higher = there.loglik > self.at.loglik - (0 if halvings else rounding)
            if higher and (trial != self.vector).any():
                self.vector, self.at = trial, there
                return True
        return False


def maximise(
    likelihood: Likelihood,
    start: np.ndarray,
    limits: np.ndarray,
    max_iterations: int,
    advance: Callable[[], None],
    rough: bool,
    curvature: np.ndarray | None = None,
) -> Maximum:
    """Climb from `start`, and unless `rough` refine the rule until it is right at the solution."""
    search = _Search(likelihood, start, limits, _ROUGH_GAIN if rough else _GAIN, 0, curvature)
    converged = accurate = False
    # An exact Hessian costs many gradients, so BFGS carries the curvature between them.
    for iteration in range(1, max_iterations + 1):
        advance()
        if search.climb():
            accurate = accurate and search.exact
            if iteration % _EXACT_EVERY == 0:
                search.use_exact_curvature()
                if search.has_stalled():
                    break
        elif (
            not (accurate := accurate or rough or search.is_accurate())
            and search.level < likelihood.max_level
        ):
            search.use_level(search.level + 1)
            search.history.clear()
        elif not search.exact:
            search.use_exact_curvature()
        elif search.leave_saddle():
            accurate = False
        else:
            converged = search.gain <= max(search.enough, _GAIN_LOST_IN_ROUNDING)
            break
    if not search.exact:
        search.use_exact_curvature()
    return Maximum(
        search.vector,
        search.at.loglik,
        information=search.curvature,
        on_bound=np.abs(search.vector) >= limits,
        level=search.level,
        iterations=iteration,
        converged=converged,
        stalled=not converged and iteration < max_iterations,
        accurate=accurate,
    )


def nearby_maximum(
    likelihood: Likelihood, start: np.ndarray, level: float, curvature: np.ndarray
) -> tuple[np.ndarray, float, bool]:
    """From near a maximum, with a good `curvature`: its vector, its log-likelihood without the
    penalty, and whether it was reached. This spares the information and the check of the rule."""
    search = _Search(
        likelihood, start, likelihood.model.layout.limits, _NEARBY_GAIN, level, curvature
    )
    for iteration in range(1, 8 * _EXACT_EVERY):
        if not search.climb():
            break
        if iteration % _EXACT_EVERY == 0:
            search.use_exact_curvature()
    loglik = search.at.loglik - search.penalty.at(search.vector)[0]
    return search.vector, loglik, search.gain <= _ROUGH_GAIN


def _warm_up(
    few: Likelihood,
    is_sample: bool,
    start: np.ndarray,
    limits: np.ndarray,
    advance: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray | None]:
    """A better start and its curvature, from fewer persons or nodes where those save time."""
    rough, plain = (few.size(few.rule(start, level)) for level in (few.rough_level, 0))
    if not is_sample and rough > 0.4 * plain:
        return start, None
    search = _Search(few, start, limits, _WARM_UP_GAIN, few.rough_level)
    for iteration in range(1, _EXACT_EVERY + 1):
        advance()
        if not search.climb():
            break
        if iteration % 5 == 0 and search.gain > 10 * _WARM_UP_GAIN:
            search.use_first_curvature()
    search.use_exact_curvature()
    return search.vector, concave(search.curvature)


def maxima(
    likelihood: Likelihood,
    starts: Sequence[np.ndarray],
    limits: np.ndarray,
    max_iterations: int,
    advance: Callable[[], None] = lambda: None,
    rough: bool = False,
) -> list[Maximum]:
    """Return what each start leads to, highest first."""
    settings = limits, max_iterations, advance
    warmed: list[tuple[np.ndarray, np.ndarray | None]] = []
    few = likelihood.sample()
    for start in starts:
        vector, curvature = _warm_up(few, few is not likelihood, start, limits, advance)
        # Starts that have come within about a standard error of each other are one.
        steps = (vector - other for other, _ in warmed)
        if curvature is None or all(step @ curvature @ step > 2 for step in steps):
            warmed.append((vector, curvature))
    # With several factors a full search is expensive, so a rough one first picks the best start.
    shortlists = not rough and len(warmed) > 1 and likelihood.model.n_factors > 1
    found = [
        maximise(likelihood, at, *settings, rough or shortlists, first) for at, first in warmed
    ]
    best, *others = sorted(found, key=lambda maximum: -maximum.loglik)
    if shortlists:
        best = maximise(likelihood, best.vector, *settings, False, best.information)
    return [best, *others]


def highest(
    likelihood: Likelihood[ItemModel],
    starts: Sequence[np.ndarray],
    limits: np.ndarray,
    max_iterations: int,
    advance: Callable[[], None] = lambda: None,
    rough: bool = False,
) -> list[Maximum]:
    """Return the `maxima`, and those reached from any simpler model that fits better than they."""
    found = maxima(likelihood, starts, limits, max_iterations, advance, rough)
    if more := list(from_simpler_models(likelihood.model, partial(_above, found[0].loglik))):
        found += maxima(likelihood, more, limits, max_iterations, advance, rough)
        found.sort(key=lambda maximum: -maximum.loglik)
        if (stretch := merging_stretch(likelihood.model, found[0].vector)).max() > 1:
            start, limits = found[0].vector * stretch, limits * stretch
            merged = maximise(likelihood, start, limits, max_iterations, advance, rough)
            found[0] = max(found[0], merged, key=lambda maximum: maximum.loglik)
    return found


def _above(height: float, model: ItemModel) -> Iterator[np.ndarray]:
    """Yield the rough maxima of a model that lie above `height`, giving up on each start early."""
    likelihood, limits = model.likelihood(), model.layout.limits
    few = likelihood.sample()
    for start in model.starts(attempts=1):
        # A sample of the persons gives the first Hessian, which is the most expensive part.
        first = None if few is likelihood else _Search(few, start, limits, _ROUGH_GAIN).curvature
        search = _Search(likelihood, start, limits, _ROUGH_GAIN, curvature=first)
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
    return (
        curvature
        + np.outer(change, change) / (step @ change)
        - np.outer(expected, expected) / (step @ expected)
    )

"""Maximise a marginal likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..zoo.marginal.likelihood import Likelihood
from ..zoo.model import Model

# Converged when a Newton step would gain less log-likelihood than this. The estimates are then
# within sqrt(2e-9) standard errors of the maximum.
_GAIN = 1e-9
_GAIN_LOST_IN_ROUNDING = 1e-7  # the most that may be left when the line search finds nothing
_ROUGH_GAIN = 1e-3
_EXACT_EVERY = 25
_LONGEST_STEP = 2.0
_SADDLE = 0.01  # less upward curvature than this is a flat ridge, and is reported as one

# Another maximum is a rival if some parameter is this far away and its log-likelihood this near.
_DISTINCT = 0.25
_RIVAL_GAP = 5.0


class Maximum(NamedTuple):
    vector: np.ndarray
    loglik: float
    information: np.ndarray
    on_bound: np.ndarray  # per element of the vector
    level: int
    iterations: int
    converged: bool
    stalled: bool  # steps gained next to nothing, though the curvature promised more
    accurate: bool  # once converged: whether a finer rule gave the same integral


class _Search:
    """A point, the likelihood there by the current rule, and an estimate of its curvature."""

    def __init__(
        self, likelihood: Likelihood, start: np.ndarray, limits: np.ndarray, enough: float
    ) -> None:
        self.likelihood, self.limits, self.enough = likelihood, limits, enough
        self.vector = np.clip(start, -limits, limits)
        self.history: list[float] = []
        self.use_level(0)
        self.curvature = likelihood.first_curvature(self.vector, self.rule, self.at)
        self.gain = np.inf  # that the last step promised

    def use_level(self, level: int) -> None:
        self.level, self.rule = level, self.likelihood.rule(self.vector, level)
        self.at = self.likelihood.evaluate(self.vector, self.rule)
        self.exact = False  # whether `curvature` is the observed information at this point

    def is_accurate(self) -> bool:
        return self.likelihood.is_accurate(self.vector, self.rule, self.level)

    def is_adrift(self) -> bool:
        """Whether the steps since the last calls gained less than the rule's own error.

        That happens on a ridge that rises ever more slowly towards infinite slopes.
        """
        self.history = [*self.history[-2:], self.at.loglik]
        gained = self.history[-1] - self.history[0]
        return len(self.history) == 3 and gained < min(self.likelihood.total_tolerance, 0.01)

    def use_exact_curvature(self) -> None:
        self.curvature = self.likelihood.observed_information(self.vector, self.rule, self.at)
        self.exact = True

    def climb(self) -> bool:
        """Take one quasi-Newton step, if there is anything left to gain."""
        vector, gradient = self.vector, self.at.gradient
        free = ~((np.abs(vector) >= self.limits) & (gradient * vector > 0))
        step = np.zeros_like(vector)
        step[free] = _ascent(self.curvature[np.ix_(free, free)], gradient[free])
        self.gain = step @ gradient / 2
        if not (self.gain > self.enough and self._line_search(step)):
            return False
        self.curvature = _bfgs(self.curvature, self.vector - vector, gradient - self.at.gradient)
        self.exact = False
        if self.likelihood.outgrown(self.rule, self.vector, self.level):
            self.use_level(self.level)
        return True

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
            there = self.likelihood.evaluate(trial, self.rule)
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
) -> Maximum:
    """Climb from `start`, and unless `rough` refine the rule until it is right at the solution."""
    search = _Search(likelihood, start, limits, _ROUGH_GAIN if rough else _GAIN)
    converged = accurate = False
    # An exact Hessian costs many gradients, so BFGS carries the curvature between them.
    for iteration in range(1, max_iterations + 1):
        advance()
        if search.climb():
            accurate = False
            if iteration % _EXACT_EVERY == 0:
                search.use_exact_curvature()
                if search.is_adrift():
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


def maxima(
    likelihood: Likelihood,
    limits: np.ndarray,
    max_iterations: int,
    advance: Callable[[], None] = lambda: None,
    rough: bool = False,
) -> list[Maximum]:
    """What each of the model's starts leads to, highest first."""
    starts, settings = likelihood.model.starts(), (limits, max_iterations, advance)
    # With several factors a full search is dear, and is kept for the start that wins a rough one.
    heats = not rough and len(starts) > 1 and likelihood.model.n_factors > 1
    found = [maximise(likelihood, start, *settings, rough or heats) for start in starts]
    best, *others = sorted(found, key=lambda maximum: -maximum.loglik)
    return [maximise(likelihood, best.vector, *settings, False) if heats else best, *others]


def rival_problems(model: Model, best: Maximum, others: list[Maximum]) -> list[str]:
    """Warn of another maximum that the data cannot rule out."""
    vector = model.oriented(best.vector)
    for other in others:
        mirrors = model.reflections(model.constrain(model.oriented(other.vector)))
        apart = min((np.abs(model.unconstrain(m) - vector) > _DISTINCT for m in mirrors), key=sum)
        gap = best.loglik - other.loglik
        if other.converged and apart.any() and gap < _RIVAL_GAP:
            return [
                f"The likelihood has a second maximum, only {gap:.1f} lower, "
                f"with other values for {model.items_of(apart)}; the intervals may leave it out. "
                "The items may measure several traits, or too few persons link their forms."
            ]
    return []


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

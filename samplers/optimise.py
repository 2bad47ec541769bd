"""Maximise a marginal likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..zoo.marginal.likelihood import Evaluation, Likelihood
from ..zoo.marginal.quadrature import MAX_LEVEL, Rule

# Converged when a Newton step would gain less log-likelihood than this. The estimates are then
# within sqrt(2e-9) standard errors of the maximum.
_GAIN = 1e-9
_EXACT_EVERY = 25
_LONGEST_STEP = 2.0


class Maximum(NamedTuple):
    vector: np.ndarray
    loglik: float
    information: np.ndarray
    on_bound: np.ndarray  # per element of the vector
    rule: Rule
    iterations: int
    converged: bool
    accurate: bool  # whether a finer rule gave the same integral


def maximise(
    likelihood: Likelihood,
    start: np.ndarray,
    limits: np.ndarray,
    max_iterations: int,
    advance: Callable[[], None],
) -> Maximum:
    """Climb from `start`, refining the rule until it is right at the solution."""
    vector, level = np.clip(start, -limits, limits), 0
    rule = likelihood.rule(vector, level)
    at = likelihood.evaluate(vector, rule)
    curvature = likelihood.complete_information(vector, rule, at)
    exact = converged = accurate = False
    # Exact Hessians cost many gradients, so BFGS carries the curvature between them.
    for iteration in range(1, max_iterations + 1):
        advance()
        free = ~((np.abs(vector) >= limits) & (at.gradient * vector > 0))
        step = np.zeros_like(vector)
        step[free] = _ascent(curvature[np.ix_(free, free)], at.gradient[free])
        moved = None
        if step @ at.gradient / 2 > _GAIN:
            moved = _line_search(likelihood, rule, vector, at, step, limits)
        if moved:
            curvature = _bfgs(curvature, moved[0] - vector, at.gradient - moved[1].gradient)
            (vector, at), exact = moved, False
            if len((needed := likelihood.rule(vector, level)).node) > len(rule.node):
                rule, at = needed, likelihood.evaluate(vector, needed)
            if iteration % _EXACT_EVERY:
                continue
        elif exact:
            converged = step @ at.gradient / 2 <= 100 * _GAIN
            accurate = likelihood.is_accurate(vector, rule, level)
            if accurate or level == MAX_LEVEL:
                break
        if not moved and level < MAX_LEVEL and not likelihood.is_accurate(vector, rule, level):
            level, exact, converged = level + 1, False, False
            rule = likelihood.rule(vector, level)
            at = likelihood.evaluate(vector, rule)
        else:
            curvature, exact = likelihood.observed_information(vector, rule, at), True
    else:
        curvature = likelihood.observed_information(vector, rule, at)
        accurate = likelihood.is_accurate(vector, rule, level)
    on_bound = np.abs(vector) >= limits
    return Maximum(vector, at.loglik, curvature, on_bound, rule, iteration, converged, accurate)


def best_maximum(
    likelihood: Likelihood,
    limits: np.ndarray,
    max_iterations: int = 500,
    advance: Callable[[], None] = lambda: None,
) -> Maximum:
    """The highest maximum reached from the model's starts."""
    starts = likelihood.model.starts()
    found = [maximise(likelihood, start, limits, max_iterations, advance) for start in starts]
    return max(found, key=lambda maximum: maximum.loglik)


def _ascent(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Newton's step, made to climb even where the surface is not concave."""
    try:
        np.linalg.cholesky(curvature)
        return np.linalg.solve(curvature, gradient)
    except np.linalg.LinAlgError:
        size, axes = np.linalg.eigh(curvature)
        return axes @ (axes.T @ gradient / np.maximum(np.abs(size), 1e-8))


def _line_search(
    likelihood: Likelihood,
    rule: Rule,
    vector: np.ndarray,
    at: Evaluation,
    step: np.ndarray,
    limits: np.ndarray,
) -> tuple[np.ndarray, Evaluation] | None:
    # Near the top of a large sum, rounding hides the gain; the gradient still leads the way.
    rounding = 1e-13 * abs(at.loglik)
    step = step * min(1, _LONGEST_STEP / np.abs(step).max())
    for halvings in range(20):
        trial = np.clip(vector + step / 2**halvings, -limits, limits)
        there = likelihood.evaluate(trial, rule)
        if there.loglik > at.loglik - (0 if halvings else rounding) and (trial != vector).any():
            return trial, there
    return None


def _bfgs(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    expected = curvature @ step
    if min(step @ change, step @ expected) <= 0:
        return curvature
    return (
        curvature
        + np.outer(change, change) / (step @ change)
        - np.outer(expected, expected) / (step @ expected)
    )

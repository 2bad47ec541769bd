"""Leave-one-out by Pareto smoothed importance sampling (Vehtari et al., 2024), as a kernel."""

import numpy as np

from ..zoo.runtime.arithmetic import exp, total_of
from ..zoo.runtime.compiled import cached_kernel, leaf

_FEWEST_IN_A_TAIL = 5
_SAFE_FACTORS = 6  # of 1 - b x, whose product can neither overflow nor underflow
_PRIOR_DRAWS, _PRIOR_SHAPE = 10, 0.5  # which steady the shape's estimate


@leaf
def _mean_log(excess: np.ndarray, b: float) -> float:
    """Return the mean of log(1 - b x), with one logarithm for several factors."""
    total = 0.0
    for first in range(0, len(excess), _SAFE_FACTORS):
        product = 1.0
        for k in range(first, min(first + _SAFE_FACTORS, len(excess))):
            product *= 1 - b * excess[k]
        total += np.log(product)
    return total / len(excess)


@leaf
def _pareto(excess: np.ndarray, work: np.ndarray) -> tuple[float, float]:
    """Return the Pareto shape and scale of rising values (Zhang and Stephens, 2009)."""
    size, quartile = len(excess), excess[int(len(excess) / 4 + 0.5) - 1]
    points, highest = 30 + int(np.sqrt(size)), -np.inf
    for k in range(points):
        work[0, k] = b = 1 / excess[-1] + (1 - np.sqrt(points / (k + 0.5))) / (3 * quartile)
        shape = _mean_log(excess, b)
        work[1, k] = size * (np.log(-b / shape) - shape - 1)
        highest = max(highest, work[1, k])
    whole = mean = 0.0
    for k in range(points):
        weight = exp(work[1, k] - highest)
        whole, mean = whole + weight, mean + weight * work[0, k]
    shape = _mean_log(excess, mean / whole)
    return (size * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (
        size + _PRIOR_DRAWS
    ), -shape * whole / mean


@cached_kernel
def smoothed_loo(ordered: np.ndarray, tail: int) -> np.ndarray:
    """Return (elpd, log mean likelihood, Pareto k) x persons, from persons x draws.

    Each row of log-likelihoods rises, so its first `tail` values have the largest weights.
    """
    (n_persons, n_draws), found = ordered.shape, np.empty((3, len(ordered)))
    weight, excess, work = np.empty(n_draws), np.empty(tail), np.empty((2, 31 + tail))
    log_survival = np.empty(tail)
    for k in range(tail):
        log_survival[k] = np.log((tail - k - 0.5) / tail)
    for person in range(n_persons):
        row, shape = ordered[person], np.inf
        least, most = row[0], row[-1]
        for draw in range(np.uint64(n_draws)):
            weight[draw] = exp(row[draw] - most)
        found[1, person] = most + np.log(total_of(weight) / n_draws)
        for draw in range(np.uint64(n_draws)):
            weight[draw] = exp(least - row[draw])
        kept = float(n_draws)  # the sum of each weight over what it was before smoothing
        for k in range(tail):
            excess[k] = weight[tail - 1 - k] - weight[tail]
        if tail >= _FEWEST_IN_A_TAIL and excess[int(tail / 4 + 0.5) - 1] > 0:
            shape, scale = _pareto(excess, work)
            for k in range(tail if np.isfinite(shape) and scale > 0 else 0):
                new = min(weight[tail] + scale * np.expm1(-shape * log_survival[k]) / shape, 1.0)
                kept, weight[tail - 1 - k] = kept + new / weight[tail - 1 - k] - 1, new
        found[0, person], found[2, person] = least + np.log(kept / total_of(weight)), shape
    return found

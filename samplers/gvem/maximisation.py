"""The M-step: each parameter's closed-form update, from the E-step's sums."""

import numpy as np

from ...zoo.runtime.compiled import cached_kernel, leaf, part
from .expectation import eliminate

_MOST_PASSES = 50
_STEEPEST = 20.0


@cached_kernel
def asymptote_counts(counts: np.ndarray, n_asymptotes: int) -> np.ndarray:
    """From a `tally`: for each asymptote of each item, its expected ones and zeros."""
    found = np.empty((counts.shape[1], n_asymptotes, 2))
    for j in range(len(found)):
        right, guessed, wrong, slipped = counts[0, j], counts[1, j], counts[2, j], counts[3, j]
        if n_asymptotes == 1:
            found[j, 0, 0], found[j, 0, 1] = guessed, right + wrong
        elif n_asymptotes:
            found[j, 0, 0], found[j, 0, 1] = guessed, wrong
            found[j, 1, 0], found[j, 1, 1] = right, slipped
    return found


@leaf
def _parabola(bends: np.ndarray, pulls: np.ndarray, w: np.ndarray, a: int) -> tuple[float, float]:
    """The pull and bend of an item's bound along its coefficient `a`, with the others held."""
    pull = pulls[a]
    for b in range(len(w)):
        if b != a:
            pull -= bends[max(a, b) * (max(a, b) + 1) // 2 + min(a, b)] * w[b]
    return pull, bends[a * (a + 3) // 2]


@leaf
def _ascend(
    w: np.ndarray,
    bends: np.ndarray,
    pulls: np.ndarray,
    threshold: np.ndarray,
    normal: np.ndarray,
    tied: bool,
) -> float:
    """One pass of III.7 and III.9 over the coefficients; returns the largest change."""
    last, change = threshold.shape[1], 0.0
    for a in range(last):
        for first in range(1 if tied else len(w)):
            pull, bend, stop = 0.0, 1e-300, len(w) if tied else first + 1
            for j in range(first, stop):
                if threshold[j, a] < np.inf:
                    own = _parabola(bends[j], pulls[j], w[j], a)
                    pull, bend = pull + own[0], bend + own[1]
            for j in range(first, stop):
                size = min(max(abs(pull) - threshold[j, a], 0.0) / bend, _STEEPEST)
                value = size if pull > 0 or not size else -size
                change, w[j, a] = max(change, abs(value - w[j, a])), value
    for j in range(len(w)):
        pull, bend = _parabola(bends[j], pulls[j], w[j], last)
        value = (pull + normal[j, 0] * normal[j, 1]) / (bend + normal[j, 1])
        change, w[j, last] = max(change, abs(value - w[j, last])), value
    return change


@part
def _misfit(correlation: np.ndarray, spread: np.ndarray) -> float:
    """Minus twice the mean log density of the abilities."""
    inverse = correlation.copy()
    value = eliminate(inverse, len(inverse))
    for a in range(len(inverse)):
        for b in range(len(inverse)):
            value -= inverse[a, b] * spread[a, b]
    return value


@part
def _better_correlation(correlation: np.ndarray, total: np.ndarray) -> np.ndarray:
    """A scoring step under a unit diagonal: the maximum has R = S + R D R for some diagonal D.

    Cho rescales S and the slopes instead. That has the same fixed points without the lasso, but
    with it can lower the objective.
    """
    size = len(correlation)
    spread, system = np.empty((size, size)), np.zeros((size + 1, size + 1))
    for a in range(size):
        for b in range(a + 1):
            spread[a, b] = spread[b, a] = total[a * (a + 1) // 2 + b] / total[-1]
            system[a, b] = system[b, a] = correlation[a, b] ** 2
        system[a, size] = system[size, a] = 1 - spread[a, a]
    eliminate(system, size)
    trial, before = correlation.copy(), _misfit(correlation, spread)
    for halvings in range(20):
        for a in range(size):
            for b in range(a):
                step = spread[a, b] - correlation[a, b]
                for k in range(size):
                    step += correlation[a, k] * system[k, size] * correlation[k, b]
                trial[a, b] = trial[b, a] = correlation[a, b] + step / (1 << halvings)
        if _misfit(trial, spread) <= before + 1e-14:
            return trial
    return correlation.copy()


@cached_kernel
def maximise(
    coefficient: np.ndarray,
    asymptote: np.ndarray,
    correlation: np.ndarray,
    total: np.ndarray,
    bends: np.ndarray,
    pulls: np.ndarray,
    counts: np.ndarray,
    threshold: np.ndarray,
    normal: np.ndarray,
    beta: np.ndarray,
    flags: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New coefficients, asymptotes and correlations. See `Rules` for the last four arguments."""
    tied, correlated, held = flags[0], flags[1], flags[2]
    coefficient, asymptote = coefficient.copy(), asymptote.copy()
    for _ in range(_MOST_PASSES):
        if _ascend(coefficient, bends, pulls, threshold, normal, tied) < 1e-12:
            break
    found = asymptote_counts(counts, asymptote.shape[1])
    for j in range(0 if held else len(asymptote)):
        for k in range(asymptote.shape[1]):  # II.22, III.8, IV.12 and IV.13
            ones, zeros = found[j, k, 0] + beta[j, k, 0], found[j, k, 1] + beta[j, k, 1]
            asymptote[j, k] = ones / (ones + zeros)
    better = _better_correlation(correlation, total) if correlated else correlation.copy()
    return coefficient, asymptote, better

"""The E-step: each person's normal distribution q, and the sums that the M-step needs.

With x = (abilities, 1) and an item's coefficients w = (slopes, intercept), the logit is w . x. A
person's *moments* are the lower triangle of E_q[x x'], row by row, so they end with the means and a
1. Jaakkola and Jordan's (2000) bound makes a response's log probability a parabola in its logit t,

    constant + pull * t - bend * t^2 / 2,

which is closest where xi^2 = E_q[t^2] (Cho, 2020, equation II.6).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (see `cached_kernel`)

from ...zoo.runtime.arithmetic import exp
from ...zoo.runtime.compiled import cached_kernel, leaf, part

_CHUNK_CELLS = 8192


class Parabolas(NamedTuple):
    """Persons x items. A missing cell has a `prob` of 1, and zeros in the rest."""

    prob: np.ndarray  # the exponential of the expected bound
    pull: np.ndarray
    bend: np.ndarray
    earned: np.ndarray  # the chance that the logistic curve, not an asymptote, gave the response


@cached_kernel
def parabolas(
    mean: np.ndarray, square: np.ndarray, sign: np.ndarray, asymptote: np.ndarray
) -> Parabolas:
    """From the logits' means and mean squares; `sign` is 1, -1, or 0 for a missing cell."""
    shape, n_asymptotes = sign.shape, asymptote.shape[1]
    found = Parabolas(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape))
    y, m, v = sign.ravel(), mean.ravel(), square.ravel()
    prob, pull, bend = found.prob.ravel(), found.pull.ravel(), found.bend.ravel()
    # Each loop writes few arrays, so that it vectorises.
    for k in range(len(y)):
        pull[k] = np.sqrt(abs(v[k]) + 1e-8)
    for k in range(len(y)):
        prob[k] = exp(-pull[k])
    for k in range(len(y)):
        bend[k] = abs(y[k]) * (1 - prob[k]) / (2 * pull[k] * (1 + prob[k]))
    for k in range(len(y)):
        pull[k] = exp((y[k] * m[k] - pull[k]) / 2)
    if n_asymptotes:
        _mix(sign, asymptote, found)
        return found
    for k in range(len(y)):
        prob[k] = pull[k] / (1 + prob[k]) if y[k] else 1.0
    for k in range(len(y)):
        pull[k] = y[k] / 2
    return found


@part
def _mix(sign: np.ndarray, asymptote: np.ndarray, found: Parabolas) -> None:
    """On entry `prob` holds exp(-xi), and `pull` the response's bound over expit(xi)."""
    guessing, ceiling = asymptote[:, 0].copy(), asymptote[:, -1].copy()
    for i in range(len(sign)):
        y, prob, pull, bend = sign[i], found.prob[i], found.pull[i], found.bend[i]
        earned = found.earned[i]
        if asymptote.shape[1] == 1:  # a person either guesses rightly or works (II.16 to II.19)
            for j in range(len(y)):
                earned[j] = (1 - guessing[j]) * pull[j] / (1 + prob[j])
            for j in range(len(y)):
                prob[j] = earned[j] + guessing[j] * (y[j] > 0)
        else:  # a person is able or not, and may then slip or guess (IV.6 to IV.8)
            for j in range(len(y)):
                c, d = guessing[j], ceiling[j]
                earned[j] = (d if y[j] > 0 else 1 - c) * pull[j] / (1 + prob[j])
                chance = c if y[j] > 0 else 1 - d
                prob[j] = earned[j] + chance * prob[j] / (pull[j] * (1 + prob[j]))
        shift = (asymptote.shape[1] - 1) / 2
        for j in range(len(y)):
            earned[j] *= abs(y[j]) / prob[j]
            prob[j] = prob[j] if y[j] else 1.0
        for j in range(len(y)):
            pull[j] = y[j] * (earned[j] * (0.5 + shift) - shift)
            bend[j] *= 1.0 if shift else earned[j]


@cached_kernel
def tally(sign: np.ndarray, earned: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    """Add by item: the ones that were earned and not, and the zeros that were earned and not."""
    for i in range(len(sign)):
        y, share = sign[i], earned[i]
        for side in range(2):
            kept, lost, wanted = out[2 * side], out[2 * side + 1], 1 - 2 * side
            for j in range(len(y)):
                times = weight[i] * (y[j] == wanted)
                kept[j] += times * share[j]
                lost[j] += times * (1 - share[j])


@leaf
def eliminate(matrix: np.ndarray, size: int) -> float:
    """Gauss-Jordan on the first `size` rows of a symmetric matrix; their log determinant.

    [[A, b], [b', c]] becomes [[-inv(A), inv(A) b], [b' inv(A), c - b' inv(A) b]]. The result is NaN
    unless A is positive definite.
    """
    determinant = 1.0
    for k in range(size):
        determinant *= matrix[k, k] if matrix[k, k] > 0 else np.nan
        inverse = 1 / matrix[k, k]
        for a in range(len(matrix)):
            if a != k:
                times = matrix[a, k] * inverse
                for b in range(len(matrix)):
                    matrix[a, b] -= times * matrix[k, b]
                matrix[a, k] = times
        for b in range(len(matrix)):
            matrix[k, b] = matrix[b, k]
        matrix[k, k] = -inverse
    return np.log(determinant)


@cached_kernel
def products(coefficient: np.ndarray) -> np.ndarray:
    """Items x moments: what turns a person's moments into the mean squares of the logits."""
    n_items, size = coefficient.shape
    found = np.empty((n_items, size * (size + 1) // 2))
    for j in range(n_items):
        for a in range(size):
            for b in range(a + 1):
                times = 1 if a == b else 2
                found[j, a * (a + 1) // 2 + b] = times * coefficient[j, a] * coefficient[j, b]
    return found


@leaf
def best_q(
    precision: np.ndarray,
    pull: np.ndarray,
    bend: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    work: np.ndarray,
) -> float:
    """Put the best q in `new` (II.7 and II.8), from the sums over items of pull * w and of bend *
    `products`. Returns the person's bound, less their log `prob` and the prior's constant."""
    last, gain, t = len(precision), 0.0, 0
    for a in range(last + 1):
        gain -= pull[a] * old[len(old) - last - 1 + a]
        for b in range(a + 1):
            gain += bend[t] * old[t] / 2
            value = bend[t] if a == b else bend[t] / 2
            value += precision[a, b] if a < last else -pull[b] * (2 if b == last else 1)
            work[a, b] = work[b, a] = value
            t += 1
    gain -= (eliminate(work, last) + work[last, last]) / 2
    t = 0
    for a in range(last):
        for b in range(a + 1):
            new[t] = work[a, last] * work[b, last] - work[a, b]
            t += 1
    for b in range(last):
        new[t + b] = -work[b, last]
    new[t + last] = 1
    return gain


@leaf
def _log_product(values: np.ndarray) -> float:
    total, product = 0.0, 1.0
    for value in values:
        product *= value
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@cached_kernel
def expect(
    coefficient: np.ndarray,
    asymptote: np.ndarray,
    correlation: np.ndarray,
    moments: np.ndarray,
    sign: np.ndarray,
    weight: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Update xi, the chances of guesses and slips, and q, in that order.

    Returns the new moments, the bound, and the weighted sums of: the moments, the moments times
    each item's `bend`, the means times its `pull`, and its `tally`. The bound holds whatever
    numbers `moments` has, and it includes the entropy of q, which Cho's omits.
    """
    (n_items, size), n_moments = coefficient.shape, moments.shape[1]
    precision, work = correlation.copy(), np.empty((size, size))
    constant = -eliminate(precision, size - 1) / 2
    for a in range(size - 1):
        for b in range(size - 1):
            precision[a, b] *= -1
    squares, padded = products(coefficient), np.zeros((n_items, n_moments))
    for j in range(n_items):
        for a in range(size):
            padded[j, n_moments - size + a] = coefficient[j, a]
    new, bound, total = np.empty(moments.shape), np.zeros(1), np.zeros(n_moments)
    bends, pulls = np.zeros(squares.shape), np.zeros(coefficient.shape)
    counts, step = np.zeros((4, n_items)), max(_CHUNK_CELLS // n_items, 32)
    for first in range(0, len(sign), step):
        y, old = sign[first : first + step], moments[first : first + step]
        cells = parabolas(np.dot(old, padded.T), np.dot(old, squares.T), y, asymptote)
        pull, bend = np.dot(cells.pull, coefficient), np.dot(cells.bend, squares)
        weighted, means = np.empty(old.shape), np.empty((len(y), size))
        for i in range(len(y)):
            own, times = new[first + i], weight[first + i]
            gain = best_q(precision, pull[i], bend[i], old[i], own, work)
            bound[0] += times * (constant + gain + _log_product(cells.prob[i]))
            for t in range(n_moments):
                weighted[i, t] = times * own[t]
                total[t] += weighted[i, t]
            for a in range(size):
                means[i, a] = weighted[i, n_moments - size + a]
        _add(bends, np.dot(cells.bend.T, weighted))
        _add(pulls, np.dot(cells.pull.T, means))
        if asymptote.shape[1]:
            tally(y, cells.earned, weight[first : first + step], counts)
    return new, bound, total, bends, pulls, counts


@leaf
def _add(total: np.ndarray, more: np.ndarray) -> None:
    for j in range(len(total)):
        for t in range(total.shape[1]):
            total[j, t] += more[j, t]

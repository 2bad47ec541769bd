"""The E-step's kernels: a parabola for each binary response, and each person's best q.

Jaakkola and Jordan's (2000) bound makes a response's log probability a parabola in its logit t,

    constant + linear * t - curvature * t^2 / 2,

which is closest where xi^2 = E_q[t^2] (Cho, 2020, equation II.6).
"""

from typing import NamedTuple

import numpy as np

from ...zoo.integration.abilities.runs import log_product
from ...zoo.runtime.arithmetic import exp
from ...zoo.runtime.compiled import cached_kernel, leaf, part


class Parabolas(NamedTuple):
    """Persons x items, with zeros for a missing cell."""

    value: np.ndarray  # by person: the sum of the parabolas' means under q
    linear: np.ndarray
    curvature: np.ndarray
    counts: np.ndarray  # 2 x asymptotes x persons x items: the expected ones and zeros of each

    def shape_sums(self, means: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what the M-step of the shapes needs, from the persons' weighted means of x."""
        return (means[:, -1] @ self.counts,)

    def by_shape(self, shape: np.ndarray) -> np.ndarray:
        """Return the cells' derivatives by each column of the items' `shape`."""
        return self.counts[0] / shape.T[:, None] - self.counts[1] / (1 - shape.T[:, None])


@cached_kernel
def parabolas(
    mean: np.ndarray, square: np.ndarray, codes: np.ndarray, asymptote: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the fields of `Parabolas`, from the logits' means and mean squares."""
    (n_persons, n_items), code, m, v = codes.shape, codes.ravel(), mean.ravel(), square.ravel()
    prob, linear, curvature = np.empty(len(m)), np.empty(len(m)), np.empty(len(m))
    # Each loop writes few arrays, so that it vectorises. At first `linear` holds xi.
    for k in range(len(m)):
        linear[k] = np.sqrt(abs(v[k]) + 1e-8)
    for k in range(len(m)):
        prob[k] = exp(-linear[k])
    for k in range(len(m)):
        curvature[k] = (code[k] >= 0) * (1 - prob[k]) / (2 * linear[k] * (1 + prob[k]))
    for k in range(len(m)):
        linear[k] = exp((code[k] - 0.5) * m[k] - linear[k] / 2)
    value, counts = np.empty(n_persons), np.empty((2, asymptote.shape[1], n_persons, n_items))
    cells = prob.reshape(codes.shape), linear.reshape(codes.shape), curvature.reshape(codes.shape)
    if asymptote.shape[1]:
        _mix(codes, asymptote, counts, *cells)
    else:
        for k in range(len(m)):
            prob[k] = linear[k] / (1 + prob[k]) if code[k] >= 0 else 1.0
            linear[k] = (code[k] - 0.5) * (code[k] >= 0)
    for i in range(n_persons):
        value[i] = log_product(cells[0][i])
    return value, cells[1], cells[2], counts


@part
def _mix(codes: np.ndarray, asymptote: np.ndarray, counts: np.ndarray, *cells: np.ndarray) -> None:
    """On entry `prob` holds exp(-xi), and `linear` the response's bound over expit(xi)."""
    guessing, ceiling = asymptote[:, 0].copy(), asymptote[:, -1].copy()
    # `earned` is the chance that the logistic curve, and not an asymptote, gave the response.
    earned, shift = np.empty(len(guessing)), (asymptote.shape[1] - 1) / 2
    for i in range(len(codes)):
        y, prob, linear, curvature = codes[i], cells[0][i], cells[1][i], cells[2][i]
        if not shift:  # a person either guesses rightly or works (II.16 to II.19)
            for j in range(len(y)):
                earned[j] = (1 - guessing[j]) * linear[j] / (1 + prob[j])
                prob[j] = earned[j] + guessing[j] * (y[j] > 0)
        else:  # a person is able or not, and may then slip or guess (IV.6 to IV.8)
            for j in range(len(y)):
                c, d = guessing[j], ceiling[j]
                earned[j] = (d if y[j] > 0 else 1 - c) * linear[j] / (1 + prob[j])
                chance = c if y[j] > 0 else 1 - d
                prob[j] = earned[j] + chance * prob[j] / (linear[j] * (1 + prob[j]))
        for j in range(len(y)):
            earned[j], prob[j] = (earned[j] / prob[j], prob[j]) if y[j] >= 0 else (0.0, 1.0)
        for j in range(len(y)):
            linear[j] = ((y[j] > 0) - 1.0 * (y[j] == 0)) * (earned[j] * (0.5 + shift) - shift)
            curvature[j] *= 1.0 if shift else earned[j]
        for k in range(asymptote.shape[1]):  # guessing, and then the ceiling
            ones, zeros = counts[0, k, i], counts[1, k, i]
            for j in range(len(y)):
                is_one = earned[j] if k else 1 - earned[j]
                ones[j] = (y[j] > 0) * is_one
                zeros[j] = ((y[j] == 0) | (not shift)) * (1 - is_one)


@leaf
def _eliminate(matrix: np.ndarray, size: int) -> float:
    """Gauss-Jordan on the first `size` rows of a symmetric matrix; return their log determinant.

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
def best_q(
    correlation: np.ndarray,
    linear: np.ndarray,
    curvature: np.ndarray,
    old: np.ndarray,
    at_new: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the persons' new moments (II.7 and II.8), and their bounds less the cells' `value`.

    `linear` and `curvature` are the parabolas' times the items' coefficients and their `products`.
    The bound includes the entropy of q, which Cho's omits. It is that of the `old` q, or if
    `at_new` of the new one, and then holds whatever numbers `old` has.
    """
    last, first_mean = len(correlation), old.shape[1] - len(correlation) - 1
    inverse, work = correlation.copy(), np.empty((last + 1, last + 1))
    constant, new, rest = _eliminate(inverse, last), np.empty(old.shape), np.empty(len(old))
    for i in range(len(old)):
        gain, t = 0.0, 0
        for a in range(last + 1):
            gain -= 2 * linear[i, a] * old[i, first_mean + a]
            for b in range(a + 1):
                gain += curvature[i, t] * old[i, t]
                value = curvature[i, t] if a == b else curvature[i, t] / 2
                value -= inverse[a, b] if a < last else linear[i, b] * (2 if b == last else 1)
                work[a, b] = work[b, a] = value
                t += 1
        gain, t = gain - _eliminate(work, last) - work[last, last], 0
        for a in range(last):
            for b in range(a + 1):
                new[i, t] = work[a, last] * work[b, last] - work[a, b]
                t += 1
            new[i, first_mean + a] = -work[a, last]
        new[i, -1] = 1
        if not at_new:
            gain, t = last, 0
            for a in range(last + 1):
                for b in range(a + 1):
                    work[a, b] = work[b, a] = old[i, t]
                    gain += (2 - (a == b)) * inverse[a, b] * old[i, t] if a < last else 0.0
                    t += 1
            gain += _eliminate(work, last + 1)
        rest[i] = (gain - constant) / 2
    return new, rest

"""The Rasch model's likelihood given the sum of each *row*, which is a person or else an item.

Given its sum, a row's responses do not depend on its own parameter (Andersen, 1970). So that may be
put where the observed sum is about the expected one. The sum's characteristic function then falls
like a normal density, and ten points invert it: exactly for 20 responses, and to about 1e-7 for any
more. The time is linear in the responses, however many patterns of gaps there are.
"""

from typing import Any

import numpy as np
from numba import uint64

from ..data.responses import Cells
from ..runtime.compiled import cached_kernel
from .joint import Information

_POINTS = 10
_WIDEST = 2.7  # the sum's standard deviation, past which the points move closer to zero
_ITERATIONS, _LAST_STEP = 200, 1e-5
_ROUGHLY = 0.2  # logits: the last step in placing a row, whose exact place does not matter


@cached_kernel
def locate(
    cells: Any, odds: np.ndarray, noise: np.ndarray, warm: bool, rows: np.ndarray, last: float
) -> None:
    """Move `rows` to their maximum likelihood, or to Warm's (1989), given the columns' `odds`.

    `noise` has the variances of columns whose errors would bias the rows. Newton's method does it,
    with bisection where a step leaves the bracket, until a step is shorter than `last`.
    """
    start, column, code = cells
    for i in range(len(rows)):
        low, high = -np.inf, np.inf
        for _ in range(_ITERATIONS * (start[i] < start[i + 1])):
            own, gradient, second, third, fourth = np.exp(rows[i]), 0.0, 0.0, 0.0, 0.0
            for cell in range(uint64(start[i]), uint64(start[i + 1])):
                j = uint64(column[cell])
                p = own / (own + odds[j])
                w = p * (1 - p)
                gradient += code[cell] - p + min(w * noise[j], 1) * (0.5 - p)
                second, third, fourth = second + w, third + w * (1 - 2 * p), fourth + w - 6 * w * w
            slope = second - warm * (fourth - third**2 / second) / second / 2
            step = (gradient + warm * third / second / 2) / max(slope, second / 2)
            low, high = (rows[i], high) if step > 0 else (low, rows[i])
            moved = rows[i] + min(max(step, -2), 2)
            rows[i] = moved if low <= moved <= high else (low + high) / 2
            if not abs(step) > last:  # as for a row that is NaN
                break


def located(
    cells: Cells, columns: np.ndarray, noise: np.ndarray, warm: bool, rows: np.ndarray
) -> np.ndarray:
    """Return the `rows`, located. Warm's equation can have several roots where the columns lie far
    apart, so its search starts from the maximum likelihood."""
    for is_weighted in [False, True][: 1 + warm]:
        locate(tuple(cells), np.exp(columns), noise, is_weighted, rows, _LAST_STEP)
    return rows


@cached_kernel
def given_sums(
    cells: Any, odds: np.ndarray, rows: np.ndarray, is_fixed: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log-likelihood, its gradient by the columns, and each cell's information.

    With those weights, the joint information's Schur complement is Deville's (1999) approximation
    to the conditional information. A fixed row is not conditioned on.
    """
    start, column, code = cells
    loglik, gradient, weight = 0.0, np.zeros(len(odds)), np.zeros(len(column))
    others, signs = np.empty(len(odds)), np.empty(len(odds))
    fall, rise, real, imag = np.empty((4, _POINTS))
    product, spacing = 1.0, 0.0  # the likelihood that is not yet in `loglik`; the last row's step
    for i in range(len(rows)):
        first, n, own = uint64(start[i]), uint64(start[i + 1] - start[i]), np.exp(rows[i])
        found, variance, density = weight[first : first + n], 0.0, 0.0
        for j in range(n):  # `others` has the probabilities of the responses that were not given
            y, theirs = code[first + j], odds[uint64(column[first + j])]
            others[j], signs[j] = (y * theirs + (1 - y) * own) / (own + theirs), 1 - 2 * y
            variance, product = variance + others[j] * (1 - others[j]), product * (1 - others[j])
            if product < 1e-150:
                loglik, product = loglik + np.log(product), 1.0
        if n == 0 or is_fixed[i]:
            count, step, density = 0, np.pi, 1.0
            found[:] = 1
        else:
            count = min(_POINTS, (start[i + 1] - start[i] + 1) // 2)
            step = np.pi / count * min(1, _WIDEST / np.sqrt(variance))
        points = uint64(count)
        for k in range(points):
            real[k], imag[k] = 1, 0
        if step != spacing:
            point, spacing = complex(np.cos(step / 2), np.sin(step / 2)), step
            turn = point * point
            for m in range(_POINTS):
                fall[m], rise[m], point = 1 - point.real, point.imag, point * turn
        for j in range(n):  # the characteristic function of the sum, less its observed value
            other, signed = others[j], signs[j] * others[j]
            for k in range(points):
                a, b = 1 - other * fall[k], signed * rise[k]
                real[k], imag[k] = real[k] * a - imag[k] * b, real[k] * b + imag[k] * a
        for k in range(points):  # the same, given the other response to each item
            a, b, whole, drop = real[k] * fall[k], imag[k] * rise[k], real[k], 2 * fall[k]
            density += whole
            for j in range(n):
                given = 1 - others[j]
                found[j] += (whole - given * (a + signs[j] * b)) / (1 - drop * others[j] * given)
        product, variance = product * np.pi / (density * step), 0.0
        for j in range(n):
            other = others[j] * found[j] / density
            gradient[uint64(column[first + j])] += signs[j] * other
            found[j] = max(other * (1 - other), 1e-14)
            variance += found[j]
        for j in range(uint64(0) if is_fixed[i] else n):
            found[j] *= variance / max(variance - found[j], found[j])
    return loglik + np.log(product), gradient, weight


class Conditional(Information):
    """Its `cells` lie by row, and its `values` have each row near its estimate.

    An item is a row like a person, once the signs of all values are turned.
    """

    def __init__(
        self, cells: Cells, values: np.ndarray, part: np.ndarray, fixed: np.ndarray, by_item: bool
    ) -> None:
        self.by_item = by_item
        super().__init__(cells, values.copy(), part, fixed)

    def _derivatives(self, cells: Cells, fixed: np.ndarray) -> tuple[Any, ...]:
        values, n_rows, sign = self.values, len(cells.start) - 1, -1 if self.by_item else 1
        rows, columns = np.split(np.roll(np.arange(len(values)), n_rows * self.by_item), [n_rows])
        odds, own = np.exp(sign * values[columns]), np.where(fixed, np.nan, sign * values)[rows]
        locate(tuple(cells), odds, np.zeros(len(odds)), False, own, _ROUGHLY)
        values[rows] = np.where(fixed[rows], values[rows], sign * own)
        loglik, by_column, weight = given_sums(tuple(cells), odds, sign * values[rows], fixed[rows])
        gradient = np.zeros(len(values))
        gradient[columns], weights = sign * by_column, cells.matrix(weight, len(odds))
        weights = weights.T if self.by_item else weights
        persons, items = map(np.ones, weights.shape)
        return loglik, gradient, np.append(weights @ items, persons @ weights), weights

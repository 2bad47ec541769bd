"""The Rasch model's joint likelihood, and its information matrix as a sparse operator.

Values lie along the nodes: abilities, then difficulties. A node's `part` is the component whose
abilities sum to zero, or -1 if the node and its cells are left out. Fixed items set the origin in
place of that sum. They keep their values by an information that is as good as infinite.
"""

from typing import Any

import numpy as np
from numba import uint64
from scipy import sparse

from ..data.responses import Cells
from ..runtime.compiled import cached_kernel

_MAX_ROUNDS = 20_000
_FIXED = 1e100


@cached_kernel
def _sweep(
    start: np.ndarray, item: np.ndarray, code: np.ndarray, odds: np.ndarray, live: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log-likelihood and its derivatives (Chen et al., 2023, equation 2).

    The cells need no exponential, and few logarithms.
    """
    n_persons, loglik, product = len(start) - 1, 0.0, 1.0
    gradient, total, weight = np.zeros(len(odds)), np.zeros(len(odds)), np.zeros(len(item))
    for i in range(n_persons):
        if live[i] == 0:
            continue
        person, person_gradient, person_total = odds[i], 0.0, 0.0
        for cell in range(uint64(start[i]), uint64(start[i + 1])):
            j, y = uint64(n_persons + item[cell]), float(code[cell])
            share = live[j] / (person + odds[j])
            p, q = person * share, odds[j] * share
            residual, weight[cell] = y * q - (1 - y) * p, p * q
            person_gradient, person_total = person_gradient + residual, person_total + p * q
            gradient[j] -= residual
            total[j] += p * q
            product *= y * p + (1 - y) * q + (1 - live[j])
            if product < 1e-150:
                loglik, product = loglik + np.log(product), 1.0
        gradient[i], total[i] = person_gradient, person_total
    return loglik + np.log(product), gradient, total, weight


def likelihood(cells: Cells, values: np.ndarray, live: np.ndarray) -> tuple[Any, ...]:
    """Return the log-likelihood, its gradient, and the information by node and by cell."""
    with np.errstate(over="ignore"):
        return _sweep(*cells, np.exp(np.where(live, values, 0)), live.astype(float))


def sums_by(part: np.ndarray, values: np.ndarray, of: np.ndarray) -> np.ndarray:
    """Return the sum of `values` in each of the parts `of`."""
    return np.bincount(part + 1, values, minlength=of.max() + 2)[of + 1]


def shares(part: np.ndarray, n_persons: int) -> np.ndarray:
    """Return, by node, the weights that share each part's mean ability."""
    counted = (np.arange(len(part)) < n_persons) & (part >= 0)
    return counted / np.maximum(sums_by(part, counted, part), 1)


def mean_abilities(part: np.ndarray, n_persons: int) -> sparse.csc_array:
    """Return the parts x nodes matrix of those weights. A last row of zeros serves the part -1."""
    entries = shares(part, n_persons), (part % (count := part.max() + 2), np.arange(len(part)))
    matrix = sparse.csc_array(entries, shape=(count, len(part)))
    matrix.eliminate_zeros()
    return matrix


class Information:
    def __init__(
        self, cells: Cells, values: np.ndarray, part: np.ndarray, fixed: Any = False
    ) -> None:
        self.values, self.part = values, part
        self.loglik, self.gradient, total, self.weights = self._derivatives(cells, fixed)
        self.n_persons = self.weights.shape[0]
        self.total = np.where(part >= 0, total, 1)  # the diagonal, whose inverse is Theorem 8's
        self.total[fixed], self.gradient[fixed] = _FIXED, 0
        self.centred = np.where(np.any(fixed), -1, part)  # the parts whose abilities sum to zero

    def _derivatives(self, cells: Cells, fixed: np.ndarray) -> tuple[Any, ...]:
        *by_node, weight = likelihood(cells, self.values, self.part >= 0)
        return *by_node, cells.matrix(weight, len(self.part) + 1 - len(cells.start))

    def solve(self, vector: np.ndarray, tolerance: float, ridge: Any = 0) -> tuple[Any, bool]:
        """Return the inverse times `vector`, under the constraint, and whether the solver
        converged.

        Abilities are eliminated, and conjugate gradients solve the Schur complement.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        persons, items = np.split(self.total + ridge, [self.n_persons])
        part, weights, across = self.centred[: self.n_persons], self.weights, self.weights.T
        share = (part >= 0) / persons / sums_by(part, 1 / persons, part)

        def abilities(gradient: np.ndarray) -> np.ndarray:
            return gradient / persons - share * sums_by(part, gradient / persons, part)

        def operator(function: Any) -> Any:
            return LinearOperator((len(items),) * 2, function, dtype=float)

        on_persons, on_items = np.split(vector, [self.n_persons])
        difficulty, failed = cg(
            operator(lambda step: items * step - across @ abilities(weights @ step)),
            on_items + across @ abilities(on_persons),
            rtol=tolerance,
            maxiter=_MAX_ROUNDS,
            M=operator(lambda residual: residual / items),
        )
        return np.append(abilities(on_persons + weights @ difficulty), difficulty), not failed

"""The covariance of joint estimates: the inverse of the information, or of its diagonal.

The full inverse comes from the Schur complement on the shorter side. Call the longer side (mostly
the persons) the *rows* and the shorter the *columns*. Given the columns, the rows are independent,
so only a columns x columns matrix is ever dense. One column of each part is tied down to make it
invertible, and the variances are then moved to the constraint.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ...zoo.integration.joint import Information, shares, sums_by
from ...zoo.integration.sparse_products import gram, quadratic_forms
from ...zoo.models.rasch.links import largest
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, warn

VARIANCES = ("full", "diagonal")
MAX_SHORTER_SIDE = 10_000

_TOLERANCE = 1e-10


class SparseCovariance:
    """Answers the same questions as `Covariance`, whose square root would be too large here.

    `shared` has, by node, the standard deviation of a further error, common to its part.
    """

    def __init__(self, information: Information, variance: str, shared: np.ndarray) -> None:
        self.information, self.unknown = information, information.part < 0
        self.is_full, self.shared = variance == "full", shared * (variance == "full")
        self.rows, self.columns = np.split(np.arange(len(self.unknown)), [information.n_persons])
        self.weights = information.weights
        if self.is_full and len(self.rows) < len(self.columns):
            self.rows, self.columns, self.weights = self.columns, self.rows, self.weights.T.tocsr()
        self.alone = 1 / information.total  # a node's variance, given all the others

    def variances(self) -> np.ndarray:
        """Return each node's variance, or NaN if it is unknown."""
        if not self.is_full:
            return np.where(self.unknown, np.nan, self.alone)
        part, rows, columns = self.information.centred, self.rows, self.columns
        mean = shares(part, self.information.n_persons)
        with_mean = self.alone * mean  # each node's covariance with its part's mean ability
        with_mean[columns] = self._of_columns @ (mean[columns] + self.weights.T @ with_mean[rows])
        with_mean[rows] += self.alone[rows] * (self.weights @ with_mean[columns])
        found = self._tied - 2 * with_mean + sums_by(part, mean * with_mean, part)
        return np.where(self.unknown, np.nan, np.maximum(found, 0) + self.shared**2)

    def of_sums(self, weights: Any) -> np.ndarray:
        """Return the variances of the weighted sums in the rows of a sparse matrix, at any size."""
        found = (diagonal := weights**2 @ self.alone).copy()
        for row in range(len(found) * self.is_full):
            form = weights[[row]].toarray()[0]
            solution, is_solved = self.information.solve(form, _TOLERANCE)
            if not is_solved:
                warn("The design is so weakly linked that the standard error may be too small.")
            by_part = np.bincount(self.information.part + 1, form * self.shared)
            found[row] = form @ solution + by_part @ by_part
        return np.where(found < _TOLERANCE * diagonal, 0, found)  # as for the abilities' sum

    def of_cells(self, person: np.ndarray, item: np.ndarray) -> np.ndarray:
        """Return the variances of ability less difficulty, for nodes in the same part."""
        if not self.is_full:
            return self.alone[person] + self.alone[item]
        row, column = (person, item) if self.rows[0] == 0 else (item, person)
        (rows, i), (columns, j) = np.unique_inverse(row), np.unique_inverse(column)
        of_columns = self._of_columns.take(columns - self.columns[0], axis=1)
        shared = self.weights[rows - self.rows[0]] @ of_columns
        found = self._tied[row] + self._tied[column] - 2 * self.alone[row] * shared[i, j]
        return found + (self.shared[row] - self.shared[column]) ** 2

    def column_steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw the columns' departures from their estimates, as columns x `count`."""
        if not self.is_full:
            return np.empty((0, count))
        noise = rng.standard_normal((len(self.columns), count))
        with one_thread():
            return linalg.solve_triangular(self._root(), noise, trans="T", lower=True).copy("C")

    def steps(self, nodes: np.ndarray, noise: np.ndarray, of_columns: np.ndarray) -> np.ndarray:
        """Return some nodes' departures, given the columns' and a row of normal `noise` each."""
        alone = self.alone[nodes, None]
        steps = noise * np.sqrt(alone)
        if self.is_full:
            is_row = (self.rows[0] <= nodes) & (nodes <= self.rows[-1])
            weights = self.weights[nodes[is_row] - self.rows[0]]
            steps[is_row] += alone[is_row] * (weights @ of_columns)
            steps[~is_row] = of_columns[nodes[~is_row] - self.columns[0]]
        return steps

    def item_steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw the difficulties' departures in a fit of one part, with no draw for each person."""
        n_persons, rows = self.information.n_persons, self.rows
        given, mean = self.column_steps(rng, count), shares(self.information.centred, n_persons)
        items = np.arange(n_persons, len(self.alone))
        level = rng.normal(0, np.sqrt(mean[rows] ** 2 @ self.alone[rows]), count)
        if self.is_full:
            level += (mean[self.columns] + (self.alone * mean)[rows] @ self.weights) @ given
        steps = self.steps(items, rng.standard_normal((len(items), count)), given) - level
        return steps + np.outer(self.shared[items], rng.standard_normal(count))

    def _root(self) -> np.ndarray:
        """Return the lower Cholesky factor of the columns' precision."""
        if len(self.columns) > MAX_SHORTER_SIDE:
            raise InputError(
                f"The full variance needs at most {MAX_SHORTER_SIDE:,} persons or at most as many "
                "items. Use the diagonal one; `linear_form` has the full one at any size."
            )
        total, part = self.information.total[self.columns], self.information.centred[self.columns]
        precision, every = gram(self.weights, self.alone[self.rows]), np.arange(len(part))
        precision *= -1
        is_tied = np.isin(every, largest(every, part, total)) & (part >= 0)
        precision[every, every] += total * (1 + is_tied)
        return linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def _of_columns(self) -> np.ndarray:
        upper = linalg.lapack.dpotri(self._root(), lower=True, overwrite_c=True)[0].T
        upper += np.triu(upper, 1).T
        return upper

    @cached_property
    def _tied(self) -> np.ndarray:
        """The variances before the move to the constraint."""
        found = self.alone.copy()
        found[self.columns] = np.diag(self._of_columns)
        found[self.rows] += found[self.rows] ** 2 * quadratic_forms(self.weights, self._of_columns)
        return found

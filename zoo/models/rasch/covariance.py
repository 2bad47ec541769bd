"""The inverse of the full information, from its Schur complement on the shorter side.

Call the longer side (mostly the persons) the *rows* and the shorter the *columns*. Given the
columns, the rows are independent, so only a columns x columns matrix is ever dense. One column of
each part is tied down to make it invertible, and the variances are then moved to the constraint.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from ...runtime.errors import InputError
from .information import Information, shares, sums_by
from .links import largest
from .products import entries, gram, quadratic_forms

MAX_SHORTER_SIDE = 10_000


class Covariance:
    def __init__(self, information: Information) -> None:
        self.information, n_persons = information, information.n_persons
        if min(information.weights.shape) > MAX_SHORTER_SIDE:
            raise InputError(
                f"The full variance needs at most {MAX_SHORTER_SIDE:,} persons or at most as many "
                "items. Use the diagonal one; `linear_form` has the full one at any size."
            )
        self.rows, self.columns = slice(0, n_persons), slice(n_persons, len(information.part))
        self.weights = information.weights
        if self.weights.shape[0] < self.weights.shape[1]:
            self.rows, self.columns, self.weights = self.columns, self.rows, self.weights.T.tocsr()
        self.alone = 1 / information.total[self.rows]  # a row's variance, given the columns

    def root(self) -> np.ndarray:
        """Return the lower Cholesky factor of the columns' precision."""
        total, part = self.information.total[self.columns], self.information.part[self.columns]
        precision, every = gram(self.weights, self.alone), np.arange(len(part))
        precision *= -1
        precision[every, every] += total * (1 + np.isin(every, largest(every, part, total)))
        return linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def _of_columns(self) -> np.ndarray:
        upper = linalg.lapack.dpotri(self.root(), lower=True, overwrite_c=True)[0].T
        upper += np.triu(upper, 1).T
        return upper

    @cached_property
    def _tied(self) -> np.ndarray:
        """The variances before the move to the constraint."""
        found = np.empty(len(self.information.part))
        found[self.columns] = np.diag(self._of_columns)
        forms = quadratic_forms(self.weights, self._of_columns)
        found[self.rows] = self.alone + self.alone**2 * forms
        return found

    def variances(self) -> np.ndarray:
        part = self.information.part
        mean = shares(part, self.information.n_persons)
        with_mean, own = np.empty(len(part)), self.alone * mean[self.rows]
        with_mean[self.columns] = self._of_columns @ (mean[self.columns] + self.weights.T @ own)
        with_mean[self.rows] = own + self.alone * (self.weights @ with_mean[self.columns])
        return np.maximum(self._tied - 2 * with_mean + sums_by(part, mean * with_mean, part), 0)

    def of_cells(self, person: np.ndarray, item: np.ndarray) -> np.ndarray:
        """Return the variances of ability less difficulty, for nodes in the same part."""
        row, column = (person, item) if self.rows.start == 0 else (item, person)
        own = row - self.rows.start
        shared = entries(self.weights, self._of_columns, own, column - self.columns.start)
        return self._tied[row] + self._tied[column] - 2 * self.alone[own] * shared

"""Linear factor analysis of the responses themselves, for tests with too many pairs of items."""

import numpy as np
from scipy import sparse

from ..data.association import standardised
from ..data.centroid import agreeing_signs, centroid_loadings
from ..data.responses import Responses
from .linear import Solution, turned_positive

_STEPS, _SETTLED = 40, 0.01  # the largest change of a loading
_POWER_STEPS, _SPARE_COMPONENTS = 6, 2
_FEW_REVERSED = 0.05  # as a share of the loadings
_TURNED = 0.04  # minus the product of an item's loadings in two solutions that differ
_FIRM = 4.0  # standard errors
_LONGEST_FORM, _USUAL_OVERLAP = 150, 10  # items and persons, where a table of pairs is cheap
_PRIOR_PERSONS = 3.0  # they keep an item with few responses from a loading near 1


class ByCells:
    """Each step costs time in proportion to the observed cells."""

    def __init__(self, data: Responses, values: np.ndarray) -> None:
        """Each response counts as its number in the items x categories `values`."""
        cells, n_items = data.cells, len(data.items)
        standard = standardised(values, data.counts)[0].astype(np.float32)[cells.item, cells.code]
        self.standard = cells.matrix(standard, n_items)
        self.seen = cells.matrix(np.ones_like(standard), n_items)
        self.responses = data.counts.sum(axis=1, keepdims=True)

    def exploratory(self, size: int) -> Solution:
        """Return an unrotated solution."""
        free = np.ones((len(self.responses), size), bool)
        is_short = self._has_short_forms()
        start = centroid_loadings(*self._pairs(), size) if is_short else self._components(free)
        return self._climb(start, free, correlated=False)

    def confirmatory(self, free: np.ndarray, correlated: bool) -> list[Solution]:
        """Return solutions with the items x factors pattern `free`.

        The first starts from positive loadings, and others are added where other signs are likely.
        """
        positive = 0.5 * free / np.sqrt(free.sum(axis=1, keepdims=True))
        found, starts = [self._climb(positive, free, correlated)], []
        if self._has_short_forms():
            starts = [positive * signs[:, None] for signs in agreeing_signs(*self._pairs())]
        elif (found[0].loading[free] < 0).mean() > _FEW_REVERSED:
            starts = [np.column_stack([self._spreading(items) for items in free.T])]
        for other in (self._climb(start, free, correlated) for start in starts):
            found += [other] * all((other.loading * one.loading < -_TURNED).any() for one in found)
        return found

    def _has_short_forms(self) -> bool:
        """Whether persons share forms of few items, so that few pairs of items were seen."""
        if self.seen.nnz > _LONGEST_FORM * self.seen.shape[0]:
            return False
        some = self.seen[:, :: 1 + len(self.responses) // 16]
        return bool((some.T @ self.seen).data.mean() >= _USUAL_OVERLAP)

    def _pairs(self) -> tuple[sparse.sparray, sparse.sparray]:
        """Return the items x items sums of products, and their numbers."""
        return self.standard.T @ self.standard, self.seen.T @ self.seen

    def _spreading(self, chosen: np.ndarray) -> np.ndarray:
        """Return the `chosen` items' rough loadings, with signs passed on from one strong item.

        Along a chain of forms a principal component fades, and its signs are then noise.
        """
        strength = np.abs(self._components(chosen[:, None])[:, 0]) * np.sqrt(self.responses[:, 0])
        sign, errors = 1.0 * (np.arange(len(chosen)) == strength.argmax()), _FIRM
        while errors > 1 and not sign[chosen].all():
            score = _times(self.standard, sign)
            z = _times(self.standard.T, score) / np.sqrt(_times(self.seen.T, score**2) + 1e-9)
            new = chosen & (sign == 0) & (np.abs(z) > errors)
            sign[new], errors = np.sign(z[new]), _FIRM if new.any() else errors - 1
        return 0.4 * sign + 0.05 * chosen

    def takers_means(self, loading: float) -> np.ndarray:
        """Return the mean ability of each item's persons, if all items have this one `loading`.

        A standardised response is then ``loading * (ability - that mean)`` and noise.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        root = np.sqrt(self.responses[:, 0])
        weight = 1 / (self.seen.sum(axis=1) + 1 / loading**2 - 1)

        def through_persons(by_person: np.ndarray) -> np.ndarray:
            return _times(self.seen.T, weight * by_person) / root

        rest = LinearOperator(
            (len(root),) * 2, lambda x: x - through_persons(_times(self.seen, x / root))
        )
        return cg(rest, through_persons(self.standard.sum(axis=1) / loading), rtol=1e-3)[0] / root

    def _components(self, free: np.ndarray) -> np.ndarray:
        """Return loadings on the first components of the items in `free`, one for each column."""
        rows, size = free[:, :1], free.shape[1]
        axes = np.random.default_rng(0).normal(1, 1, (len(rows), size + _SPARE_COMPONENTS))
        for _ in range(_POWER_STEPS):
            by_person = _times(self.standard, np.linalg.qr(rows * axes)[0])
            axes = _times(self.standard.T, by_person) / self.responses
        axes = np.linalg.svd(rows * axes, full_matrices=False)[0][:, :size]
        return np.clip(0.4 * np.sqrt(rows.sum() / size) * axes, -0.8, 0.8)

    def _climb(self, loading: np.ndarray, free: np.ndarray, correlated: bool) -> Solution:
        """Run EM (Rubin and Thayer, 1982), with the factors standardised again at each step."""
        size, both = free.shape[1], free[:, :, None] & free[:, None]
        correlation, unique = np.eye(size), np.full((len(free), 1), 0.7)
        for _ in range(_STEPS):
            weighted, before = loading / unique, loading
            told = _times(self.seen, weighted[:, :, None] * loading[:, None])
            spread = np.linalg.inv(np.linalg.inv(correlation) + told)
            mean = np.matmul(spread, _times(self.standard, weighted)[..., None])
            square, cross = spread + mean * mean.mT, _times(self.standard.T, mean[..., 0])
            moments = _times(self.seen.T, square) + _PRIOR_PERSONS * np.eye(size)
            moments = np.where(both, moments, np.eye(size))
            solved = np.linalg.solve(moments, (free * cross)[..., None])
            loading, overall = solved[..., 0], square.mean(axis=0)
            unique = np.maximum(1 - (loading * cross).sum(1, keepdims=True) / self.responses, 0.1)
            scale = np.sqrt(np.diag(overall))
            loading = loading @ (np.linalg.cholesky(overall) if free.all() else np.diag(scale))
            correlation = overall / np.outer(scale, scale) if correlated else correlation
            if np.abs(loading - before).max() < _SETTLED:
                break
        return turned_positive(Solution(loading, correlation, 0.0), free)


def _times(matrix: sparse.sparray, values: np.ndarray) -> np.ndarray:
    """Multiply an array of any shape, along its first dimension, by a sparse matrix."""
    flat = matrix @ values.reshape(len(values), -1).astype(np.float32)
    return flat.astype(float).reshape(-1, *values.shape[1:])

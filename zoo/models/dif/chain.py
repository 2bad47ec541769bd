"""From derivatives by each group's 2PL (`DIF.within`) to derivatives by the free vector."""

from collections.abc import Iterable

import numpy as np

from .model import DIF


class Chain:
    """The chain rule at one vector. A group depends on few elements, so its part is kept small."""

    def __init__(self, model: DIF, vector: np.ndarray) -> None:
        at, self._size = model.layout, len(vector)
        n_items, n_groups = at.dif_at.shape
        self._item, self._factor = np.nonzero(model.factors.free)
        padded, n_slopes = np.append(vector, 0), len(self._item)
        mean_at, sd_at = (places.reshape(n_groups, -1) for places in (at.mean_at, at.sd_at))
        self._slope = vector[:n_slopes]
        self._mean, self._sd = (
            padded[mean_at][:, self._factor],
            np.exp(padded[sd_at])[:, self._factor],
        )
        # The elements that a group's 2PL has too come first, in its order. -1 is a fixed value.
        alike = np.flatnonzero(model.holds("slope", "intercept", "factor_correlation"))
        self._elements = np.hstack([np.tile(alike, (n_groups, 1)), at.dif_at.T, mean_at, sd_at])
        self._n_alike, self._intercepts = len(alike), n_slopes + np.arange(n_items)
        self._own_mean = len(alike) + n_items + self._factor
        self._own_sd = self._own_mean + model.n_factors

    def _jacobian(self, group: int) -> np.ndarray:
        """The group's 2PL x its elements."""
        matrix, slopes = np.eye(self._n_alike, self._elements.shape[1]), np.arange(len(self._item))
        intercept = self._intercepts[self._item]
        matrix[slopes, slopes] = self._sd[group]
        matrix[slopes, self._own_sd] = self._slope * self._sd[group]
        matrix[intercept, slopes] = self._mean[group]
        matrix[intercept, self._own_mean] = self._slope
        matrix[self._intercepts, self._n_alike + np.arange(len(self._intercepts))] = 1
        return matrix

    def gradient(self, by_group: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
        total = np.zeros(self._size + 1)
        for group, own in by_group:
            total[self._elements[group]] += own @ self._jacobian(group)
        return total[:-1]

    def information(
        self, by_group: Iterable[tuple[int, np.ndarray]], gradients: np.ndarray | None = None
    ) -> np.ndarray:
        """With each group's gradient it is minus the Hessian; without, only as at a maximum."""
        total, slopes = np.zeros((self._size + 1,) * 2), np.arange(len(self._item))
        for group, own in by_group:
            jacobian = self._jacobian(group)
            matrix = jacobian.T @ own @ jacobian
            if gradients is not None:
                half, by_slope = np.zeros_like(matrix), gradients[group, slopes] * self._sd[group]
                half[slopes, self._own_sd] = by_slope
                half[slopes, self._own_mean] = gradients[group, self._intercepts[self._item]]
                np.add.at(half, (self._own_sd, self._own_sd), by_slope * self._slope / 2)
                matrix -= half + half.T
            total[np.ix_(*[self._elements[group]] * 2)] += matrix
        return total[:-1, :-1]

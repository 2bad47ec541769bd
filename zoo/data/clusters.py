"""Corrections of a design's variance for few clusters, after Bell and McCaffrey (2002).

A replicate variance is too small where a statistic rests on few clusters, and it is itself
uncertain. Both follow from how the statistic's variance is spread over the clusters, so each
statistic has a correction and degrees of freedom of its own.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .survey import Survey

FEWEST_DF = 0.5  # a statistic with fewer rests on one cluster, and has no standard error

_MOST_COUPLED = 2000  # clusters; with more, only their sizes count
_TAIL = 0.25  # about 2 over the square of the critical value, when that matters
_MOVED = 0.25  # of a replicate's usual change in a weight; less is taken as an adjustment


class Clusters:
    """The sets of persons whose weights a design's replicates change alike, such as schools.

    The estimates fit the mean of each `group`, and the regression on any `covariates`.
    """

    def __init__(self, survey: Survey, group: np.ndarray, covariates: Any = None) -> None:
        (change, multiplier, self.most_df), weight = survey.replicates(), survey.weight
        size = abs(factors := change * (1 / np.where(weight > 0, weight, np.inf)))
        if not sparse.issparse(factors):
            factors = factors * (size > _MOVED * np.median(size.max(axis=0)[weight > 0]))
        signs = 1 * (factors > 0) - 1 * (factors < 0)
        key = np.random.default_rng(0).integers(2**40, size=signs.shape[0]) @ signs
        _, cluster, self.count = np.unique(key, return_inverse=True, return_counts=True)
        self.members = sparse.csc_array((np.ones(len(key)), (cluster, np.arange(len(key)))))
        self.weight, total = weight, (self.members @ weight).clip(1e-100)

        # A variance is a quadratic form in the clusters' totals, whose matrix is `moves.T @ moves`.
        moves = change @ self.members.T * (np.sqrt(multiplier) / total)
        self.diagonal = (moves * moves).sum(axis=0).clip(1e-100)
        is_few = len(total) <= _MOST_COUPLED or sparse.issparse(moves)
        self.coupling = (moves.T @ moves) ** 2 if is_few else sparse.diags_array(self.diagonal**2)
        # The share of each cluster's part in it that fitting the regression takes away.
        columns = np.eye(group.max() + 1)[group]
        if covariates is not None:
            columns = np.hstack([columns, covariates - covariates.mean(axis=0)])
        sums = self.members @ (weighted := columns * weight[:, None])
        fitted = sums / total[:, None] @ np.linalg.pinv(columns.T @ weighted, hermitian=True)
        moved = moves @ sums
        taken = ((2 * moves.T @ moved - fitted @ (moved.T @ moved)) * fitted).sum(axis=1)
        self.leverage = (taken / self.diagonal).clip(0, 1)

    def squares(self, persons: Any, influence: np.ndarray) -> np.ndarray:
        """Return the clusters x statistics variances that some persons would give if independent.

        Each statistic changes by the sum of the persons' weights times their `influence`.
        """
        return np.asarray(self.members[:, persons] @ (influence * self.weight[persons, None]) ** 2)

    def correction(self, squares: np.ndarray, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor that makes each replicate `variance` unbiased, and its degrees of
        freedom."""
        # Any more than independent persons would give is put down to the clusters' own effects,
        # which count for more in large clusters (Imbens and Kolesar, 2016).
        squares = squares + 1e-100
        effects, excess = squares * self.count[:, None], variance - squares.sum(axis=0)
        effects *= np.nan_to_num(excess).clip(0) / effects.sum(axis=0)
        share = (parts := squares + effects) / parts.sum(axis=0)
        # The regression takes up those effects. The rest, such as all of a slope's error, feels a
        # cluster's leverage only as far as it rests on that cluster, in one of a few means.
        leverage = self.leverage[:, None]
        taken = effects * leverage + squares * np.minimum(leverage, 3 * share)
        left = (1 - taken / parts).clip(1e-3)
        kept = self.diagonal[:, None] * share * left
        total, is_seen = kept.sum(axis=0), self.diagonal > 1e-100  # others were taken for certain
        # The variance is a weighted sum of chi-squares, and each cluster's part has one weight.
        # Satterthwaite takes their mean; this mean matches the tail instead, which is lighter.
        weights = self.coupling @ share / (self.diagonal[:, None] * total)
        df = 1 / (total / (kept / (weights + _TAIL)).sum(axis=0) - _TAIL).clip(1e-12)
        df[(self.leverage > 0.99) @ share > 0.25] = FEWEST_DF / 5  # a group in one cluster
        return (is_seen @ share + 1e-100) / total, np.minimum(df, self.most_df)

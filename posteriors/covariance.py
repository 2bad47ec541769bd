"""The uncertainty of an optimiser's estimates: a normal distribution of the model's free vector.

Methods and tools ask a `Covariance` for variances, those of sums, and draws. With too many items
for a whole matrix, its subclass `LowRank` in `low_rank.py` answers the same questions.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from ..zoo.data.clusters import Clusters
from ..zoo.data.survey import Survey
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from .intervals import is_few, satterthwaite

# Less information than this about a direction (a standard error over 1,000) is none.
FLAT = 1e-6
DF = "covariance_df"
LINKING = "covariance_linking"  # the root of the part that the errors of fixed items add
UNLINKED = "before_linking"  # in `sample_stats`: the free vectors without that part

_JITTER = 1e-11  # as a share of each variance, so that a singular matrix has a Cholesky factor
_GIBBS_SWEEPS = 10
_LEAST_EIGENVALUE = 0.001


@dataclass(frozen=True)
class Covariance:
    """The covariance ``root @ root.T``."""

    root: np.ndarray  # elements x columns
    unknown: np.ndarray  # by element: whether it has no variance, as it has no proper estimate
    # Each variance's degrees of freedom, or one number for all. They are few with few clusters.
    df: Any = field(default=np.inf, kw_only=True)

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> Covariance:
        """Factor a stored matrix, which has NaN in its unknown rows and columns."""
        varies = (variances := np.diag(matrix)) > 0
        root, part = np.zeros((len(matrix), varies.sum())), matrix[np.ix_(varies, varies)]
        part[np.diag_indices_from(part)] *= 1 + _JITTER
        root[varies] = np.linalg.cholesky(part)
        return cls(root, np.isnan(variances))

    @classmethod
    def inverse_of(
        cls, information: np.ndarray, held: np.ndarray, of_gradient: np.ndarray | None = None
    ) -> Covariance:
        """Invert the information, with the `held` elements taken as known.

        Given the covariance `of_gradient`, return the sandwich around that. The elements that the
        information leaves undetermined are the unknown ones.
        """
        free = ~held
        size, axes = np.linalg.eigh(information[np.ix_(free, free)])
        known = size > FLAT
        root, flat = np.zeros_like(information), np.zeros_like(free)
        # The symmetric root, as eigenvectors' signs differ between machines.
        root[np.ix_(free, free)] = axes[:, known] / np.sqrt(size[known]) @ axes[:, known].T
        flat[free] = (axes[:, ~known] ** 2).sum(axis=1) > 1e-6
        if of_gradient is not None:
            bread = root @ root.T
            root = symmetric_root(bread @ of_gradient @ bread)
        return cls(root, flat)

    def for_survey(
        self,
        survey: Survey,
        scores: Iterable[tuple[np.ndarray, np.ndarray]],
        members: Iterable[np.ndarray],
        of_prior: Any = 0.0,
    ) -> Self:
        """Turn the inverse of the information into the sandwich for a survey's weights and design.

        Each chunk of `scores` has some persons' positions and gradients. `members` has all persons'
        groups and any covariates, and `of_prior` is the information that priors added.
        """
        bread, clusters = self.root @ self.root.T, survey.design and Clusters(survey, *members)
        squares: Any = 0.0

        def influences() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            nonlocal squares
            for persons, values in scores:
                squares += clusters.squares(persons, values @ bread) if clusters else 0
                yield persons, values

        matrix = bread @ (survey.covariance(influences()) + of_prior) @ bread
        found = replace(self, root=symmetric_root(matrix))
        variances = np.diag(matrix)
        return found.corrected(*clusters.correction(squares, variances)) if clusters else found

    def corrected(self, factor: np.ndarray, df: np.ndarray) -> Self:
        """Return it with each variance multiplied by its `factor`, and these degrees of freedom."""
        return replace(self.scaled(np.sqrt(factor)), df=df)

    def scaled(self, by: np.ndarray) -> Self:
        """Return the covariance of the elements, each multiplied by its number."""
        return replace(self, root=self.root * by[:, None])

    def plus(self, root: np.ndarray, df: Any = np.inf) -> Self:
        """Add an independent source of error, ``root @ root.T``, with its degrees of freedom."""
        parts = np.nan_to_num(self.variances()), (root**2).sum(axis=1)
        df = satterthwaite((parts[0], self.df), (parts[1], df))
        return replace(self, root=np.hstack([self.root, root]), df=df)

    def without(self, unknown: np.ndarray) -> Self:
        """Return the covariance in which these elements are the unknown ones."""
        return replace(self, unknown=unknown)

    def variances(self) -> np.ndarray:
        """Return each element's variance, or NaN if it is unknown."""
        return np.where(self.unknown, np.nan, (self.root**2).sum(axis=1))

    def of_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return the variances of the weighted sums in the rows of `weights`."""
        return ((weights @ self.root) ** 2).sum(axis=1)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Multiply (..., elements) vectors by it."""
        return values @ self.root @ self.root.T

    def directions(self, across_items: bool = False) -> np.ndarray:
        """Return steps x elements, whose squares add up to the covariance.

        Set `across_items` for the variance of a function that depends on many items.
        """
        return self.root.T

    def draws(
        self, model: ItemModel, vector: np.ndarray, seed: int, chains: int, draws: int
    ) -> Variables:
        """Return the variables by chain and draw, from normal steps around the estimate `vector`.

        Steps are on the free scale, so intercepts stay in order. Asymptotes stay from 0 to 1.
        """
        rng, root = np.random.default_rng(seed), self.root
        steps = rng.standard_normal((chains, draws, root.shape[1])) @ root.T
        if (moving := model.layout.has_ends & root.any(axis=1)).any():
            room = np.outer([-1, 1], model.layout.limits[moving]) - vector[moving]
            cross = root[moving] @ root.T
            precision = np.linalg.pinv(cross[:, moving], hermitian=True)
            inside = _truncated(steps[..., moving], precision, room, rng)
            steps += (inside - steps[..., moving]) @ precision @ cross
        return after_steps(model, vector, steps)

    def stored(self) -> xr.Dataset:
        """Return the variables that a result's group ``estimate`` keeps."""
        matrix = self.root @ self.root.T
        matrix[self.unknown] = matrix[:, self.unknown] = np.nan
        return xr.Dataset({"covariance": (("free", "other_free"), matrix), **self._stored_df()})

    def _stored_df(self) -> dict[str, Any]:
        return {DF: ("free", self.df + np.zeros(len(self.root)))} if is_few(self.df) else {}


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    size, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(size, 0)) @ axes.T) * covariance.any(axis=1, keepdims=True)


def after_steps(model: ItemModel, vector: np.ndarray, steps: np.ndarray) -> Variables:
    """Return the variables after (..., elements) steps on the free scale.

    That scale stretches without limit as a correlation nears 1, where the likelihood does nothing
    special. So correlations move on their own scale, and are then made positive definite.
    """
    most = np.where(model.layout.has_ends, 1, 2) * model.layout.limits
    draws = model.constrain(np.clip(vector + steps, -most, most))
    if model.factors.correlated:
        moved = model.layout.value("factor_correlation", vector + 1e-20j * steps)
        size, axes = np.linalg.eigh(moved.real + 1e20 * moved.imag)
        matrix = axes * np.maximum(size, _LEAST_EIGENVALUE)[..., None, :] @ axes.mT
        scale = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
        matrix = (matrix + matrix.mT) / (2 * scale[..., None] * scale[..., None, :])
        draws["factor_correlation"] = np.where(np.eye(model.n_factors), 1.0, matrix)
    return draws


def _truncated(
    steps: np.ndarray, precision: np.ndarray, room: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Centred normal draws, with those outside the box `room` moved in by Gibbs sampling."""
    from scipy.special import ndtr, ndtri

    outside = ((steps < room[0]) | (steps > room[1])).any(axis=-1)
    moved, sd = np.clip(steps[outside], *room), 1 / np.sqrt(np.diag(precision))
    for _ in range(_GIBBS_SWEEPS):
        for k in range(len(sd)):
            mean = moved[:, k] - moved @ precision[k] * sd[k] ** 2
            low, high = ndtr((room[:, k, None] - mean) / sd[k])
            draw = mean + sd[k] * ndtri(low + (high - low) * rng.random(len(moved)))
            moved[:, k] = np.clip(draw, *room[:, k])
    inside = steps.copy()
    inside[outside] = moved
    return inside

"""Abilities under many items: at the estimates, with the items' uncertainty to first order."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...zoo.data.responses import Cells
from ...zoo.integration.integrand import local_chain
from ...zoo.integration.large.likelihood import in_local, jacobian_of, width_of
from ...zoo.integration.large.persons import Persons
from ...zoo.integration.large.terms import own_variance, projected
from ...zoo.items.curves import Curves
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import warn
from ..low_rank import LowRank
from .populations import RootOf

_CHUNK_CELLS = 2**21
_STEP = 0.01  # in standard errors


class Joint(NamedTuple):
    """Normal values, with a part of their own and a part that all rows share.

    Row i is ``mean[i] + shared[i] @ x`` and noise with the covariance ``own[i]``, for one standard
    normal x. That is how the items' uncertainty moves all persons together.
    """

    mean: np.ndarray  # rows x values
    own: np.ndarray  # rows x values x values
    shared: np.ndarray  # rows x values x columns

    def at(self, rows: np.ndarray) -> "Joint":
        return Joint(*(array[rows] for array in self))

    def errors(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.own, axis1=1, axis2=2) + (self.shared**2).sum(axis=2))

    @classmethod
    def of_steps(cls, mean: np.ndarray, steps: np.ndarray, n_own: int) -> "Joint":
        """`steps` is columns x rows x values, and the first `n_own` are each row's alone."""
        steps = steps.transpose(1, 2, 0)
        return cls(mean, steps[..., :n_own] @ steps[..., :n_own].mT, steps[..., n_own:])


def deviations(draws: np.ndarray) -> np.ndarray:
    """Return steps along the first dimension whose squares add up to the draws' variance."""
    return (draws - draws.mean(axis=0)) / np.sqrt(max(len(draws) - 1, 1))


class Scores(NamedTuple):
    """The coefficients of some persons' scores on their first polynomials; see `kernel`."""

    loglik: np.ndarray
    mean: np.ndarray  # persons x axes, of the posterior
    root: np.ndarray  # persons x axes x axes
    moved: Joint | None  # by person and polynomial: the product with the estimates' error


def expanded(
    model: Any, curves: Curves, cells: Cells, covariance: LowRank | None, vector: np.ndarray
) -> Scores:
    """Integrate some persons, a chunk at a time. Without a `covariance` nothing is `moved`."""
    n_axes, width, parts = curves.slope.shape[1], 0 if covariance is None else width_of(model), []
    if covariance is not None:
        steps = in_local(
            jacobian_of(local_chain(model, vector), width), covariance.directions(), width
        )
        items = Joint.of_steps(vector, steps, n_own := covariance.own.shape[1])
    cuts = np.searchsorted(cells.start[:-1], np.arange(0, cells.start[-1] + 1, _CHUNK_CELLS))
    edges, error = np.unique([*cuts, len(cells.start) - 1]), 0.0
    for first, stop in pairwise(edges):
        persons = Persons(some := cells.between(first, stop), n_axes)
        error = max(error, persons.refine(curves))
        terms = np.empty((1 + n_axes, width, len(some.code)))
        parts.append([*persons.sums(curves, width, 1, terms)[:3]])
        if covariance is not None:
            parts[-1] += [
                own_variance(terms, some, items.own),
                projected(terms, some, steps[n_own:]).transpose(1, 2, 0),
            ]
    if error > 0.1:
        warn(f"Some persons' integrals are inexact, by about {error:.2g} in log-likelihood.")
    loglik, mean, root, *moved = map(np.concatenate, zip(*parts, strict=True))
    return Scores(
        loglik, mean, root, Joint(np.zeros(moved[0].shape[:2]), *moved) if moved else None
    )


def linearised(
    model: Any, centre: Variables, covariance: LowRank | None, cells: Cells, root_of: RootOf
) -> Joint:
    """Return the persons x factors abilities, for a model with one standard normal population."""
    vector, axes = model.unconstrain(centre), root_of(centre)
    found = expanded(model, model.curves(centre), cells, covariance, vector)
    root = axes @ found.root
    if covariance is None or found.moved is None:
        return Joint(found.mean @ axes.T, root @ root.mT, root[..., :0])
    # A posterior mean moves by its covariance with the score, and the factors' axes move too.
    shared = root @ found.moved.shared[:, 1:]
    if model.n_factors > 1:
        up, down = (
            root_of(model.constrain(vector + side * covariance.root.T)) for side in (_STEP, -_STEP)
        )
        shared += np.einsum("cfa,pa->pfc", (up - down) / (2 * _STEP), found.mean)
    own = root @ (np.eye(len(axes)) + found.moved.own[:, 1:, 1:]) @ root.mT
    return Joint(found.mean @ axes.T, own, shared)

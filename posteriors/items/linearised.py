"""Abilities under many items: at the estimates, with the items' uncertainty to first order."""

from typing import NamedTuple

import numpy as np

from ...zoo.data.responses import Responses
from ...zoo.integration.large.kernel import Normals
from ...zoo.integration.large.likelihood import chain_at, in_local, sparse_jacobian, width_of
from ...zoo.integration.large.persons import Persons
from ...zoo.integration.large.priors import by_mean, form_of
from ...zoo.integration.large.terms import variance_within
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import chunks, in_threads
from ...zoo.runtime.errors import warn
from ..fitted import stacked
from ..low_rank import LowRank
from .populations import RootOf, anchored, scale_of

_CHUNK_CELLS = 2**21
_STEP = 0.01  # in standard errors


class Joint(NamedTuple):
    """Normal values, with a part of their own and a part that all rows share.

    Row i is ``mean[i] + shared[i] @ x`` and noise of covariance ``within[i]``, for one standard
    normal x. That is how the items' uncertainty moves all persons together.
    """

    mean: np.ndarray  # rows x values
    within: np.ndarray  # rows x values x values
    shared: np.ndarray  # rows x values x columns

    def at(self, rows: np.ndarray) -> "Joint":
        return Joint(*(array[rows] for array in self))

    def errors(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.within, axis1=1, axis2=2) + (self.shared**2).sum(axis=2))

    @classmethod
    def of_steps(cls, mean: np.ndarray, steps: np.ndarray, n_within: int) -> "Joint":
        """`steps` is columns x rows x values, and the first `n_within` are each row's alone."""
        steps = steps.transpose(1, 2, 0)
        return cls(mean, steps[..., :n_within] @ steps[..., :n_within].mT, steps[..., n_within:])


def deviations(draws: np.ndarray) -> np.ndarray:
    """Return steps along the first dimension whose squares add up to the draws' variance."""
    return (draws - draws.mean(axis=0)) / np.sqrt(max(len(draws) - 1, 1))


class Scores(NamedTuple):
    """The coefficients of some persons' scores on their first polynomials; see `kernel`."""

    loglik: np.ndarray
    mean: np.ndarray  # persons x factors, of the posterior, in the units of the free vector
    root: np.ndarray  # persons x factors x polynomials
    moved: Joint  # by person and polynomial: the product with the estimates' error


def _around(model: ItemModel, centre: Variables, covariance: LowRank | None) -> Variables:
    """Stack the estimate, a small step along each shared column, and then the opposite steps."""
    if covariance is None:
        return stacked(centre)
    steps = _STEP * np.vstack([covariance.root.T, -covariance.root.T])
    return stacked(centre, model.constrain(model.unconstrain(centre) + steps))


def _change(values: np.ndarray) -> np.ndarray:
    """Return the derivatives along the columns, of values that are stacked as in `_around`."""
    return np.subtract(*np.split(values[1:], 2)) / (2 * _STEP)


def expanded(
    model: ItemModel,
    centre: Variables,
    covariance: LowRank | None,
    persons: Responses,
    rows: np.ndarray,
) -> Scores:
    """Integrate some `rows` of the persons, which must rise, a chunk of one group at a time."""
    curves, size = model.curves_on_factors(model.standardised(centre)), model.n_factors
    around, n_items = model.standardised(_around(model, centre, covariance)), len(curves.slope)
    items = Joint(curves.slope, *np.zeros((2, n_items, 0, 0)))
    if covariance is not None:
        jacobian = sparse_jacobian(chain_at(model, model.unconstrain(centre)), width_of(model))
        steps = in_local(jacobian, covariance.directions(), n_items)
        items = Joint.of_steps(curves.slope, steps, covariance.within.shape[1])

    def of_chunk(task: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        some, mean, axes = task  # the priors, stacked as in `_around`
        prior = Normals(mean[0].copy(), np.repeat(axes[:1], len(some), axis=0))
        cells, forms = persons.cells.of(some), form_of(axes @ axes.mT)
        rule = Persons(cells, size, np.ones(len(some)))
        rule.refine(curves, prior)
        error = np.full(len(some), rule.error)
        rule.terms = np.empty((1 + size, items.within.shape[1], len(cells.code)))
        loglik, moments, *_, terms = rule.sums(curves, prior, 1)
        shared = np.einsum("prf,cpf->prc", by_mean(forms[0], moments), _change(mean))
        shared -= np.tensordot(moments, _change(forms), ((2, 3), (1, 2))) / 2
        for r, k in np.ndindex(terms.shape[:2]):
            shared[:, r] += cells.matrix(terms[r, k], n_items) @ items.shared[:, k]
        within, by_factor = variance_within(terms, cells, items.within), moments[..., -1, :-1]
        return some, error, loglik, mean[0] + by_factor[:, 0], by_factor[:, 1:].mT, within, shared

    tasks, most = [], _CHUNK_CELLS // int(persons.answered.mean() + len(around["slope"]))
    for members, _, view, covariates in model.strata(persons):
        members = np.arange(len(persons.persons))[members]
        axes, mean = scale_of(model.factors.root, view(around))
        kept = np.flatnonzero(np.isin(members, rows))
        for at in (kept[span] for span in chunks(len(kept), most)):
            offset = np.zeros((len(at), 1))
            offset = offset if covariates is None else covariates[at] @ around["coefficient"]
            tasks.append((members[at], mean[:, None] + offset, axes))
    order, *found = map(np.concatenate, zip(*in_threads(of_chunk, tasks), strict=True))
    error, loglik, mean, root, within, shared = (values[order.argsort()] for values in found)
    if error.max() > 0.1:
        warn(f"Some persons' integrals are inexact, by about {error.max():.2g} in log-likelihood.")
    return Scores(loglik, mean, root, Joint(np.zeros(within.shape[:2]), within, shared))


def linearised(
    model: ItemModel,
    centre: Variables,
    covariance: LowRank | None,
    persons: Responses,
    rows: np.ndarray,
    root_of: RootOf,
) -> Joint:
    """Return the rows x factors abilities of some persons."""
    _, mean, root, moved = expanded(model, centre, covariance, persons, rows)
    axes, origin = scale_of(root_of, around := anchored(model, _around(model, centre, covariance)))
    turn = axes @ np.linalg.inv(model.factors.root(around)) * model.unit_of_ability
    root = turn[0] @ root
    # A posterior mean moves by its covariance with the score, and the reported scale moves too.
    shared = root @ moved.shared[:, 1:] + np.einsum("cfa,pa->pfc", _change(turn), mean)
    within = root @ (np.eye(model.n_factors) + moved.within[:, 1:, 1:]) @ root.mT
    return Joint(mean @ turn[0].T + origin[0] + model.origin, within, shared + _change(origin).T)

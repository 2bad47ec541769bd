"""Leave-one-out values for an optimiser's fit, from the persons' scores and without draws.

Leaving out a person moves the estimate by about minus its covariance times their score s. Their
log-likelihood then falls by s' covariance s (Stone, 1977). That needs only the slope and the
curvature at the maximum, so it holds where draws from the normal approximation land far below it.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..posteriors.covariance import Covariance
from ..posteriors.families import code_for
from ..posteriors.format import model_of
from ..posteriors.low_rank import WITHIN, LowRank, given_bank
from ..samplers.diagnosis.em import EM
from ..samplers.diagnosis.normal import FLAT, Steps
from ..zoo.models.diagnosis import Diagnosis
from ..zoo.models.item_model.model import ItemModel
from .criteria import Pointwise

# A parameter costs about 1. Far more means a flat direction, along which a refit soon stops.
_MOST_FOR_A_DIRECTION = 4.0
_MOST_FOR_A_PERSON = 2.0  # along one direction; past it, that person decides the direction alone
_ACCURACY = 10  # as for the pointwise log-likelihood of several factors


class Surface(NamedTuple):
    """The response patterns' log-likelihoods around the estimate."""

    loglik: np.ndarray  # at the estimate
    # Gives chunks of patterns, with their scores along directions whose information is 1.
    scores: Callable[[], Iterable[tuple[Any, np.ndarray]]]
    of_person: np.ndarray  # the pattern of each person with a response
    n_parameters: float  # those that the data determine, and not the priors
    undetermined: int  # parameters that were estimated, but have no variance
    members: Iterable[np.ndarray]  # all persons' groups, and any covariates


def one_step(groups: dict[str, xr.Dataset]) -> tuple[Pointwise, float]:
    """Return each person's values, and the number of parameters that the data determine."""
    model, estimate = model_of(groups), given_bank(groups["estimate"])
    way: Callable[..., tuple] = _of_large if WITHIN in estimate else _of_surface
    *values, n_parameters = way(model, estimate)
    return without_draws(*values), n_parameters


def without_draws(loglik: np.ndarray, penalty: np.ndarray, decisive: np.ndarray) -> Pointwise:
    impossible = np.isneginf(loglik)
    return Pointwise(loglik - penalty, penalty, np.nan * loglik, impossible, loglik, decisive)


def _of_surface(model: ItemModel | Diagnosis, estimate: xr.Dataset) -> tuple:
    """Return by person the log-likelihood, its fall, and who is decisive; and `n_parameters`."""
    loglik, scores, at, n_parameters, undetermined, _ = code_for(model, "surface")(model, estimate)
    frequency = np.bincount(at, minlength=len(loglik))
    penalty, largest = np.empty((2, len(loglik)))
    totals = sum(frequency[rows] @ score**2 for rows, score in scores())
    for rows, score in scores():
        penalty[rows] = score**2 @ (1 / np.maximum(1, totals / _MOST_FOR_A_DIRECTION))
        largest[rows] = (score**2).max(axis=1, initial=0)
    decisive = largest[at] > _MOST_FOR_A_PERSON
    return loglik[at], penalty[at] + undetermined / len(at), decisive, n_parameters


def _of_large(model: ItemModel, estimate: xr.Dataset) -> tuple:
    """The same for a covariance that is `LowRank`, from each person's sparse score."""
    from ..posteriors.items.linearised import expanded

    variables, covariance = model.variables_in(estimate), LowRank.of(model, estimate)
    vector, rows = model.unconstrain(variables), np.flatnonzero(model.data.answered)
    found, cells = expanded(model, variables, covariance, model.data, rows), model.cells.of(rows)
    size, undetermined = len(found.loglik), (covariance.unknown & ~model.layout.has_ends).sum()
    penalty = found.moved.errors()[:, 0] ** 2 + undetermined / size
    # Without priors, an item's estimate is infinite once the only chooser of a category is gone.
    is_alone = (model.data.counts == 1)[cells.item, cells.code] & (not model.hierarchical)
    decisive = np.add.reduceat(is_alone, cells.start[:-1]) > 0
    from_priors = _from_priors(model, vector, estimate, covariance.variances())
    return found.loglik, penalty, decisive, len(vector) - from_priors


def _from_priors(
    model: ItemModel, vector: np.ndarray, estimate: xr.Dataset, variances: np.ndarray
) -> float:
    """Return how many parameters' worth of the precision the priors give."""
    others = model.penalty.at(vector)[2] @ np.nan_to_num(variances)
    return float(others + estimate.attrs.get("pooled_parameters", 0))


def of_items(model: ItemModel, estimate: xr.Dataset) -> Surface:
    """An asymptote on its bound would stay there without any one person, so it costs nothing."""
    vector, layout = model.unconstrain(model.variables_in(estimate)), model.layout
    variances = np.diag(covariance := estimate["covariance"].values)
    on_bound = np.abs(vector) >= layout.limits - 1e-4
    held = layout.has_ends & on_bound
    likelihood = model.likelihood()
    level = likelihood.level_for([vector], 1 if model.n_factors == 1 else _ACCURACY)
    rule = likelihood.rule(vector, level)
    if model.data.is_survey:  # whose result keeps the sandwich
        at = likelihood.evaluate(vector, rule)
        information = likelihood.observed_information(vector, rule, at)
        model.penalty.add_to(information, vector)
        root = Covariance.inverse_of(information, np.isnan(variances) | on_bound).root
        covariance = root @ root.T
    size, axes = np.linalg.eigh(np.nan_to_num(covariance))
    moving, undetermined = size > 1e-12 * max(size[-1], 1e-300), (np.isnan(variances) & ~held).sum()
    root = axes[:, moving] * np.sqrt(size[moving])
    return Surface(
        likelihood.by_pattern(vector, rule),
        lambda: ((span, score @ root) for span, score in likelihood.scores(vector, rule)),
        likelihood.packed.of_person[model.data.answered > 0],
        moving.sum() + undetermined - _from_priors(model, vector, estimate, variances),
        undetermined,
        model.population.members,
    )


def of_diagnosis(model: Diagnosis, estimate: xr.Dataset) -> Surface:
    """What sits on a bound stays there, and directions that change no probability cost
    nothing."""
    steps = Steps(em := EM(model), em.point_of(model.variables_in(estimate)))
    size, axes = np.linalg.eigh(steps.information())
    root, estimates = axes[:, size > FLAT] / np.sqrt(size[size > FLAT]), steps.estimates
    at, table = em.classes.of_person, model.table(estimates["success"])
    return Surface(
        em.classes.by_pattern(table, estimates["profile_probability"]),
        lambda: ((at[rows], score) for rows, score in steps.scores(em.one_per_pattern, root)),
        at[model.data.answered > 0],
        root.shape[1],
        0,
        [em.group],
    )

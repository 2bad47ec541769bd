"""Leave-one-out values for an optimiser's fit, from the persons' scores and without draws.

Leaving out a person moves the estimate by about minus its covariance times their score s. Their
log-likelihood then falls by s' covariance s (Stone, 1977). That needs only the slope and the
curvature at the maximum, so it holds where draws from the normal approximation land far below it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..posteriors.families import code_for
from ..posteriors.format import model_of
from ..posteriors.low_rank import OWN, LowRank
from ..samplers.diagnosis.em import EM
from ..samplers.diagnosis.normal import FLAT, Steps
from ..zoo.models.diagnosis import Diagnosis
from ..zoo.models.item_model.model import ItemModel
from ..zoo.runtime.cores import one_thread
from .criteria import Pointwise

_STEP = 1e-6  # along a direction of length 1, for a forward difference
# A parameter costs about 1. Far more means a flat direction, along which a refit soon stops.
_MOST_FOR_A_DIRECTION = 4.0
_MOST_FOR_A_PERSON = 2.0  # along one direction; past it, that person decides the direction alone
_ACCURACY = 10  # as for the pointwise log-likelihood of several factors


class Surface(NamedTuple):
    """The response patterns' log-likelihoods around the estimate."""

    after: Callable[[np.ndarray], np.ndarray]  # by pattern, after a step from the estimate
    of_person: np.ndarray  # the pattern of each person with a response
    axes: np.ndarray  # elements x directions, each of length 1
    variance: np.ndarray  # of the estimate, by direction
    from_priors: float  # how many parameters' worth of that precision the priors give
    undetermined: int  # parameters that were estimated, but have no variance


def one_step(groups: dict[str, xr.Dataset]) -> tuple[Pointwise, float]:
    """Return each person's values, and the number of parameters that the data determine."""
    model = model_of(groups)
    if OWN in groups["estimate"]:
        return _of_large(model, groups["estimate"])
    with one_thread():
        surface = code_for(model, "surface")(model, groups["estimate"])
        fitted = surface.after(np.zeros(len(surface.axes)))
        frequency = np.bincount(surface.of_person, minlength=len(fitted))
        penalty = np.full(len(fitted), surface.undetermined / len(surface.of_person))
        decisive = np.zeros(len(fitted), dtype=bool)
        for axis, variance in zip(surface.axes.T, surface.variance, strict=True):
            fall = variance * ((surface.after(_STEP * axis) - fitted) / _STEP) ** 2
            decisive |= fall > _MOST_FOR_A_PERSON
            penalty += fall / max(1, frequency @ fall / _MOST_FOR_A_DIRECTION)
    at, size = surface.of_person, len(surface.of_person)
    values = Pointwise(
        (fitted - penalty)[at], penalty[at], np.full(size, np.nan), np.zeros(size, bool), fitted[at]
    )
    n_parameters = len(surface.variance) + surface.undetermined - surface.from_priors
    return values._replace(decisive=decisive[at]), n_parameters


def _of_large(model: Any, estimate: xr.Dataset) -> tuple[Pointwise, float]:
    """The same for a covariance that is `LowRank`, from each person's sparse score."""
    from ..posteriors.items.linearised import expanded

    variables, covariance = model.variables_in(estimate), LowRank.of(model, estimate)
    vector, cells = (
        model.unconstrain(variables),
        model.cells.of(np.flatnonzero(model.data.answered)),
    )
    found = expanded(model, model.curves(variables), cells, covariance, vector)
    assert found.moved
    size, undetermined = len(found.loglik), (covariance.unknown & ~model.layout.has_ends).sum()
    penalty = found.moved.errors()[:, 0] ** 2 + undetermined / size
    # Without priors, an item's estimate is infinite once the only chooser of a category is gone.
    is_alone = (model.data.counts == 1)[cells.item, cells.code] & (not model.hierarchical)
    decisive = np.add.reduceat(is_alone, cells.start[:-1]) > 0
    values = Pointwise(
        found.loglik - penalty, penalty, np.full(size, np.nan), np.zeros(size, bool), found.loglik
    )
    return values._replace(decisive=decisive), len(vector) - _from_priors(
        model, vector, estimate, covariance.variances()
    )


def _from_priors(
    model: ItemModel, vector: np.ndarray, estimate: xr.Dataset, variances: np.ndarray
) -> float:
    """Return how many parameters' worth of the precision the priors give."""
    others = model.penalty.at(vector)[2] @ np.nan_to_num(variances)
    return float(others + estimate.attrs.get("pooled_parameters", 0))


def of_items(model: ItemModel, estimate: xr.Dataset) -> Surface:
    """An asymptote on its bound would stay there without any one person, so it costs nothing."""
    vector, covariance = (
        model.unconstrain(model.variables_in(estimate)),
        estimate["covariance"].values,
    )
    unknown, limits = np.isnan(np.diag(covariance)), model.layout.limits
    has_ends = model.layout.has_ends
    held = has_ends & (np.abs(vector) >= limits - 1e-4)
    variance, axes = np.linalg.eigh(covariance := np.nan_to_num(covariance))
    moving = variance > 1e-12 * max(variance[-1], 1e-300)
    likelihood, most = model.likelihood(), np.where(has_ends, limits, np.inf)
    level = likelihood.level_for([vector], 1 if model.n_factors == 1 else _ACCURACY)
    rule = likelihood.rule(vector, level)
    return Surface(
        lambda step: likelihood.by_pattern(np.clip(vector + step, -most, most), rule),
        likelihood.packed.of_person[model.data.answered > 0],
        axes[:, moving],
        variance[moving],
        from_priors=_from_priors(model, vector, estimate, np.diag(covariance)),
        undetermined=int((unknown & ~held).sum()),
    )


def of_diagnosis(model: Diagnosis, estimate: xr.Dataset) -> Surface:
    """What sits on a bound stays there, and directions that change no probability cost
    nothing."""
    steps = Steps(em := EM(model), em.point_of(model.variables_in(estimate)))
    size, axes = np.linalg.eigh(steps.information())

    def after(step: np.ndarray) -> np.ndarray:
        moved = steps.constrain(step)
        table, share = model.table(moved["success"]), moved["profile_probability"].clip(0)
        return em.classes.by_pattern(table, share)

    of_person = em.classes.of_person[model.data.answered > 0]
    return Surface(after, of_person, axes[:, size > FLAT], 1 / size[size > FLAT], 0, 0)

"""Marginal maximum likelihood for a diagnosis model."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...posteriors.fitted import Fitted
from ...posteriors.format import APPROXIMATION, Estimate, Outcome
from ...posteriors.information_criteria import costs
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.errors import InputError, listing, whole_number
from ..rivals import RIVAL_GAP
from ..run import Run
from ..starts import MAX_STARTS, opened
from .em import EM, Estimates, Point
from .normal import BoundedNormal
from .steps import allowed

CHAINS = 1

_STARTS = 4
_DISTINCT = 0.1  # in log-likelihood
_CHECKED_DRAWS = 8
_EDGE = 0.01


def run(
    model: Diagnosis,
    settings: Run,
    *,
    max_iterations: int = 2000,
    start: Any = None,
    starts: int | None = None,
) -> Outcome:
    if reason := model.unidentified():
        raise InputError(f"{reason} `nuts` can still sample it.")
    max_iterations = whole_number("max_iterations", max_iterations, 1, 1_000_000)
    settings.check_size(model.items.has.size + model.n_groups * len(model.class_of))
    ascent = EM(model)
    starts = (1 if ascent.is_heavy or start is not None else _STARTS) if starts is None else starts
    point = ascent.start(None) if start is None else _point_from(ascent, opened(start, model))
    best, *others = maxima(
        ascent, point, whole_number("starts", starts, 1, MAX_STARTS), max_iterations, settings
    )

    normal = BoundedNormal(ascent, best.point)
    estimates, (errors, unknown) = normal.estimates(), normal.errors()
    draws = normal.draws(settings.chains * settings.draws, np.random.default_rng(settings.seed))
    broken, violations = model.violations(estimates["success"])
    bounds = _bounds(model, normal)
    problems = [
        *[f"EM did not converge in {max_iterations} iterations. Raise `max_iterations`."]
        * (not best.converged),
        *_rivals(best, others),
        *_undetermined(model, unknown),
        *bounds,
        *violations,
        *_poor_draws(ascent, normal, best, draws),
    ]
    attrs = {"loglik": best.loglik, "n_parameters": model.n_parameters}
    for name in ("aic", "bic"):
        attrs[name] = costs(model.data)[name] * model.n_parameters - 2 * best.loglik
    more = xr.Dataset({"monotone": ("item", (~broken).astype(np.int8))})
    return Outcome(
        APPROXIMATION,
        {name: v.reshape(settings.chains, -1, *v.shape[1:]) for name, v in draws.items()},
        best.converged,
        problems,
        on_bound=bool(bounds),
        estimate=Estimate(estimates, errors, None, attrs, more),
        chosen={"starts": starts},
        on_demand=True,
    )


def _point_from(ascent: EM, fitted: Fitted) -> Point:
    """Return the plain start, with the successes of each item that needs the same attributes there.

    They are kept off 0 and 1, which EM could not leave.
    """
    model, other, point = ascent.model, fitted.model, ascent.start(None)
    success, given = model.items.padded(ascent.success(point)), fitted.centre()["success"]
    rows = other.q.index.get_indexer(model.q.index)
    for item in np.flatnonzero(rows >= 0):
        ours, theirs = model.q.iloc[item], other.q.iloc[rows[item]]
        if list(ours.index[ours > 0]) == list(theirs.index[theirs > 0]):
            success[item, model.items.has[item]] = given[rows[item], other.items.has[rows[item]]]
    coefficients = ascent.coefficients_of(success.clip(_EDGE, 1 - _EDGE))
    return point._replace(item=allowed(model.items, coefficients))


def maxima(
    ascent: EM, point: Point, starts: int, max_iterations: int, settings: Run
) -> list[Estimates]:
    """Highest first, but that from `point` before its equals. No start depends on the seed."""
    found = [first := ascent.climb(point, max_iterations)]
    points = (ascent.start(np.random.default_rng(number)) for number in range(1, starts))
    climb = partial(
        ascent.climb, max_iterations=max_iterations, known=first if first.converged else None
    )
    with thread_pool(settings.cores) as pool:
        found += (pool.map if settings.cores > 1 else map)(climb, points)
    return sorted(found, key=lambda one: -one.loglik - _DISTINCT / 10 * (one is first))


def _rivals(best: Estimates, others: list[Estimates]) -> list[str]:
    gaps = [best.loglik - other.loglik for other in others if other.converged]
    lower = [gap for gap in gaps if gap > _DISTINCT]
    if lower and len(lower) == len(gaps):
        return [
            f"Only one of {len(others) + 1} starts reached this maximum of the likelihood; the "
            f"next is {min(lower):.1f} lower. A higher one may be missed, so raise `starts`."
        ]
    if lower and min(lower) < RIVAL_GAP:
        return [
            f"The likelihood has a second maximum, only {min(lower):.1f} lower; the intervals may "
            "leave it out."
        ]
    return []


def _undetermined(model: Diagnosis, unknown: Variables) -> list[str]:
    items = model.q.index[unknown["success"].any(axis=1)]
    parts = [f"some successes of {listing(items)}"] * bool(len(items))
    if count := unknown["profile_probability"].sum():
        parts.append(f"the probabilities of {count:,} profiles")
    if not parts:
        return []
    return [
        f"The data do not determine {' and '.join(parts)}. Other values fit as well, so these have "
        "no standard errors."
    ]


def _bounds(model: Diagnosis, normal: BoundedNormal) -> list[str]:
    found, count = [], int(normal.held_profiles.sum())
    if normal.held_items.any():
        tied = ", or tied by `monotone`" * model.items.monotone
        found.append(f"successes of {listing(model.q.index[normal.held_items])} are 0 or 1{tied}")
    if count and model.structure:
        found.append(f"{count} coefficients of the profiles' distribution are at their limits")
    elif count:
        profiles = np.count_nonzero(normal.held_profiles[:, model.class_of[model.possible]])
        found.append(
            f"{profiles:,} of {model.n_groups * model.possible.sum():,} profiles"
            f"{' in all groups' * model.is_grouped} are empty"
        )
    if not found:
        return []
    return [
        f"The fit sits on a bound: {'; '.join(found)}. Standard errors and draws take that as "
        "known; `nuts` does not."
    ]


def _poor_draws(ascent: EM, normal: BoundedNormal, best: Estimates, draws: Variables) -> list[str]:
    """Under a normal likelihood, a draw falls short of the maximum by half a unit a direction."""
    first = zip(draws["success"][:_CHECKED_DRAWS], draws["profile_probability"], strict=False)
    classes, model = ascent.classes, ascent.model
    heights = [classes.frequency @ classes.by_pattern(model.table(s), p) for s, p in first]
    short, due = best.loglik - np.median(heights), np.count_nonzero(normal.size > 1) / 2
    if short < 1.5 * due + 10:
        return []
    return [
        f"The likelihood is far from normal: its draws fall {short:.0f} below the maximum, where "
        f"{due:.0f} is due. Standard errors are rough, and ArviZ's own LOO understates the model. "
        "Use `compare`, scores with `plug_in`, or `nuts`."
    ]

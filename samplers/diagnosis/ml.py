"""Marginal maximum likelihood for a diagnosis model."""

from functools import partial
from typing import Any

import numpy as np

from ...posteriors.fitted import Fitted
from ...posteriors.format import Outcome
from ...posteriors.information_criteria import costs
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import in_threads
from ...zoo.runtime.errors import InputError, listing, whole_number
from ..doubts import RIVAL_GAP
from ..driver import Optimum, approximation_at
from ..run import Run
from ..starts import MAX_STARTS, opened
from .em import EM, Estimates, Point
from .normal import BoundedNormal, Steps
from .steps import allowed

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
        raise InputError(reason + " `nuts` can still sample it." * ("nuts" in model.methods))
    settings.check_size(model.n_stored)
    em = EM(model)
    starts = (1 if em.is_heavy or start is not None else _STARTS) if starts is None else starts
    # No start depends on the seed.
    seeds = range(1, whole_number("starts", starts, 1, MAX_STARTS))
    point = em.start(None) if start is None else _point_from(em, opened(start, model))
    first = em.climb(point, max_iterations)
    climb = partial(em.climb, max_iterations=max_iterations, known=first)
    found = [first, *in_threads(lambda n: climb(em.start(np.random.default_rng(n))), seeds)]
    # Highest first, but the first start's maximum before its equals.
    best, *others = sorted(found, key=lambda one: -one.loglik - _DISTINCT / 10 * (one is first))

    normal = BoundedNormal.of(steps := Steps(em, best.point))
    broken, violations = model.violations(steps.estimates["success"])
    unknown, held = normal.undetermined(steps), np.append(steps.held_items, steps.held_profiles)
    unfinished = f"EM did not converge in {max_iterations} iterations. Raise `max_iterations`."
    remarks = _rivals(best, others) + _undetermined(model, unknown) + _bounds(model, steps)
    attrs = {"loglik": best.loglik, "n_parameters": model.n_parameters}
    for name in () if model.data.is_survey else ("aic", "bic"):  # they need a true likelihood
        attrs[name] = costs(model.data)[name] * model.n_parameters - 2 * best.loglik
    more = {"monotone": ("item", (~broken).astype(np.int8))}
    warnings = [unfinished] * (not best.converged), remarks + violations
    optimum = Optimum(steps.origin, held, normal, attrs, *warnings, more=more)
    outcome = approximation_at(steps, optimum, settings)
    assert outcome.estimate
    steps.blank_errors(outcome.estimate.errors, unknown)
    problems = [*outcome.problems, *_poor_draws(em, normal, best, outcome.draws)]
    return outcome._replace(problems=problems, chosen={"starts": starts}, on_demand=True)


def _point_from(em: EM, fitted: Fitted) -> Point:
    """Return the plain start, with the successes of each item that needs the same attributes there.

    They are kept off 0 and 1, which EM could not leave.
    """
    items, q, other, point = em.items, em.model.q, fitted.model, em.start(None)
    success, given = items.padded(em.success(point)), fitted.centre()["success"]
    for item, row in enumerate(other.q.index.get_indexer(q.index)):
        ours, theirs = q.columns[items.q[item] > 0], other.q.columns[other.items.q[row] > 0]
        if row >= 0 and ours.equals(theirs):
            success[item, items.has[item]] = given[row, other.items.has[row]]
    linked = items.by_link("of", success[items.has].clip(_EDGE, 1 - _EDGE))
    return point._replace(item=allowed(items, items.nearest(linked)))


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
    return [
        f"The data do not determine {' and '.join(parts)}. Other values fit as well, so these have "
        "no standard errors."
    ] * bool(parts)


def _bounds(model: Diagnosis, steps: Steps) -> list[str]:
    found, count = [], int(steps.held_profiles.sum())
    if steps.held_items.any():
        tied = ", or tied by `monotone`" * model.items.monotone
        found.append(f"successes of {listing(model.q.index[steps.held_items])} are 0 or 1{tied}")
    if count and model.structure:
        found.append(f"{count} coefficients of the profiles' distribution are at their limits")
    elif count:
        profiles = np.count_nonzero(steps.held_profiles[:, model.class_of[model.possible]])
        total, where = model.n_groups * model.possible.sum(), " in all groups" * model.is_grouped
        found.append(f"{profiles:,} of {total:,} profiles{where} are empty")
    return [
        f"The fit sits on a bound: {'; '.join(found)}. Standard errors and draws take that as "
        "known; `nuts` does not."
    ] * bool(found)


def _poor_draws(em: EM, normal: BoundedNormal, best: Estimates, draws: Variables) -> list[str]:
    """Under a normal likelihood, a draw falls short of the maximum by half a unit a direction."""
    first = zip(draws["success"][0, :_CHECKED_DRAWS], draws["profile_probability"][0], strict=False)
    heights = [em.classes.frequency @ em.classes.by_pattern(em.model.table(s), p) for s, p in first]
    short, due = best.loglik - np.median(heights), np.count_nonzero(normal.size > 1) / 2
    if short < 1.5 * due + 10 or em.model.data.is_survey:
        return []
    return [
        f"The likelihood is far from normal: its draws fall {short:.0f} below the maximum, where "
        f"{due:.0f} is due. Standard errors are rough, and ArviZ's own LOO understates the model. "
        "Use `compare`, scores with `plug_in`, or `nuts`."
    ]

"""Marginal maximum likelihood, with standard errors from the observed information."""

from copy import copy
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ..posteriors.covariance import LINKING, Covariance
from ..posteriors.format import Outcome
from ..zoo.integration.likelihood import Likelihood
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from .doubts import check_model, rivalry, unfinished
from .driver import Optimum, outcome_at
from .linking import Link, linking_error
from .optimise import MAX_ITERATIONS, Maximum, Optimiser
from .pooling import Pooled, goes_round
from .run import Run
from .singular import inside

_FEW_ITEMS = 125  # with no more, the solver for many items is never the quicker
_CHECKED_DRAWS = 16
_POOLING_ROUNDS, _SAME_POINT = 50, 1e-7  # a gain in log-likelihood
_ONE_ANCHOR = (
    "The bank states no errors, and one anchor for each factor cannot show them. The standard "
    "errors take its values as exact; link by more items."
)


def run(model: ItemModel, settings: Run, *, max_iterations: int = MAX_ITERATIONS) -> Outcome:
    is_long = len(model.data.items) > _FEW_ITEMS
    if is_long and (large := import_module(".large.method", __package__)).suits(model):
        return large.run(model, settings, max_iterations)
    check_model(model, settings, "ml")
    model = copy(model) if model.hierarchical else model  # whose penalty then follows the search
    with settings.bar("ml", None) as advance:
        optimiser, starts = Optimiser(model.likelihood(), max_iterations, advance), model.starts()
        if model.hierarchical:
            model.penalty = Pooled(model, starts[0])
        found, *others = optimiser.highest(starts)
        warnings = rivalry(model, found, others)
        if model.hierarchical:
            found = _with_fitted_priors(optimiser, found)
    return outcome_of(optimiser.likelihood, found, warnings, settings)


def outcome_of(
    likelihood: Likelihood, found: Maximum, warnings: tuple, settings: Run, low_rank: Any = None
) -> Outcome:
    """Return the fit at a maximum, with the problems and remarks in `warnings`.

    Its information is inverted, unless `low_rank` has that inverse and the covariance already.
    The two differ under a survey's design.
    """
    model, (problems, remarks) = likelihood.model, warnings
    vector, more, loss = model.oriented(found.vector), {}, 0.0
    signs = np.where(vector * found.vector < 0, -1, 1)
    if low_rank:
        inverse, covariance = low_rank
    else:
        inverse, order = covariance_at(likelihood, found), np.argsort(model.draw_order())
        covariance = replace(inverse, root=inverse.root.take(order, axis=1))
    if model.fixed:
        if not low_rank and model.data.is_survey:
            inverse = Covariance.inverse_of(found.information, found.on_bound)
        is_long = len(model.data.items) > _FEW_ITEMS and not model.needs_pairs
        root, df, loss = linking_error(Link(model, found.vector, inverse, is_long))
        covariance = covariance.plus(root, df)
        if model.is_fixed.sum() <= model.n_factors and not model.fixed.errors:
            remarks = [*remarks, _ONE_ANCHOR]
        more = {LINKING: (("free", "link"), root * signs[:, None])} if root.size else {}
    check = None if low_rank else partial(_approximation_problems, likelihood, vector, loss)
    attrs = attrs_of(likelihood, found) | {"iterations": found.iterations}
    problems, covariance = unfinished(likelihood, found) + problems, covariance.scaled(signs)
    optimum = Optimum(vector, found.on_bound, covariance, attrs, problems, remarks, more)
    return outcome_at(model, optimum, settings, check)


def _with_fitted_priors(optimiser: Optimiser, found: Maximum) -> Maximum:
    """Fit the hierarchical priors to the maximum and find it again, until neither moves."""
    likelihood, iterations, gains = optimiser.likelihood, found.iterations, []
    model = likelihood.model
    for _ in range(_POOLING_ROUNDS):
        vector = model.oriented(found.vector)
        at = likelihood.evaluate(vector, rule := likelihood.rule(vector, found.level))
        information = likelihood.observed_information(vector, rule, at)
        model.penalty = model.penalty.updated(vector, at.gradient, information)
        model.penalty.add_to(information, vector)
        found = optimiser.maximise(vector, information)
        iterations, step = iterations + found.iterations, found.vector - vector
        gains.append(abs(step @ found.information @ step) / 2)
        if is_settled := bool(gains[-1] < _SAME_POINT or goes_round(gains)):
            break
    return found._replace(iterations=iterations, converged=found.converged and is_settled)


def covariance_at(likelihood: Likelihood[ItemModel], found: Maximum) -> Covariance:
    """Return the inverse of the information, or under a survey's design the sandwich."""
    model = likelihood.model
    if found.on_bound[model.layout.holds("factor_correlation")].any():
        found, carry = inside(likelihood, found)
        return replace(there := covariance_at(likelihood, found), root=carry @ there.root)
    inverse = Covariance.inverse_of(found.information, found.on_bound)
    if not model.data.is_survey:
        return inverse
    scores = likelihood.person_scores(found.vector, likelihood.rule(found.vector, found.level))
    model.penalty.add_to(of_prior := np.zeros_like(found.information), found.vector)
    return inverse.for_survey(model.data.survey, scores, model.population.members, of_prior)


def attrs_of(likelihood: Likelihood[ItemModel], found: Maximum) -> dict[str, float]:
    """Return the log-likelihood without the penalty, and any Monte Carlo error."""
    loglik = found.loglik - likelihood.model.penalty.at(found.vector)[0]
    return likelihood.reported(found.vector, loglik, found.level)


def _approximation_problems(
    whole: Likelihood[ItemModel], vector: np.ndarray, loss: float, draws: Variables
) -> list[str]:
    """Under a normal likelihood, a draw's is lower than the maximum by half a chi-square.

    A bank's errors add about half their `loss`, in so few directions that all of it is allowed.
    """
    model = whole.model
    if model.data.is_survey or not (model.n_factors > 1 or model.layout.has_ends.any()):
        return []
    likelihood = whole.sample()
    checked = model.unconstrain(draws).reshape(-1, len(vector))[:_CHECKED_DRAWS]
    top, *others = map(likelihood.roughly, (vector, *checked))
    fall, usual = top - np.mean(others), len(vector) / 2 + loss
    if likelihood is not whole:
        # A sample's own maximum is elsewhere, so take out the slope that its likelihood has here.
        tilt = likelihood.evaluate(vector, likelihood.rule(vector, likelihood.rough_level)).gradient
        fall += np.mean((checked - vector) @ tilt)
    if fall <= 1.5 * usual + 4 * np.sqrt(usual / len(checked)):
        return []
    remedy = "Choose other `anchors`, or use" if model.factors.anchors else "Use"
    simpler = "firmer priors" if model.layout.has_ends.any() else "fewer factors"
    return [
        f"The normal approximation is poor: its draws lose {fall:.0f} in log-likelihood, where "
        f"{usual:.0f} is usual. The estimates stand, and `compare` allows for it, but intervals "
        f"and ArviZ's own LOO may mislead. {remedy} {simpler} or a sampler."
    ]

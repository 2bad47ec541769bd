"""Marginal maximum likelihood, with standard errors from the observed information."""

from collections.abc import Callable
from copy import copy
from importlib import import_module
from typing import Any

import numpy as np

from ..posteriors.format import APPROXIMATION, Outcome
from ..zoo.integration.likelihood import Likelihood
from ..zoo.models.item_model.model import ItemModel
from ..zoo.runtime.cores import one_thread
from ..zoo.runtime.errors import whole_number
from .doubts import (
    asymptotes_on_bound,
    at_ends_of_priors,
    check_model,
    doubts,
    few_in_doubt,
    not_converged,
)
from .normal import (
    covariance_of,
    estimate_of,
    inverse_root,
    normal_draws,
    symmetric_root,
    with_hyperparameters,
)
from .optimise import Maximum, highest, maximise
from .pooling import Pools, goes_round
from .rivals import rivalry
from .run import Run

CHAINS = 1
MAX_ITERATIONS = 500
_CHECKED_DRAWS = 16
_FEWEST_REPLICATES = 15  # with fewer, a normal 95% interval covers under 93%
_POOLING_ROUNDS, _SAME_POINT = 50, 1e-7  # a gain in log-likelihood


def run(model: ItemModel, settings: Run, *, max_iterations: int = MAX_ITERATIONS) -> Outcome:
    max_iterations = whole_number("max_iterations", max_iterations, 1, 1_000_000)
    if model.is_large and (large := import_module(".large.method", __package__)).suits(model):
        return large.run(model, settings, max_iterations)
    check_model(model, settings, "ml")
    declared = model
    model = copy(model) if model.hierarchical else model  # whose penalty then follows the search
    likelihood = model.likelihood()
    with settings.bar("ml", None) as advance:
        starts = starts_of(likelihood)
        if model.hierarchical:
            model.penalty = Pools.of(model).first(starts[0])
        found, *others = highest(likelihood, starts, model.layout.limits, max_iterations, advance)
        problems, remarks = rivalry(model, found, others)
        if model.hierarchical:
            found = _with_fitted_priors(likelihood, found, max_iterations, advance)

    vector = model.oriented(found.vector)
    root, flat = inverse_root(found.information, found.on_bound)
    if model.data._is_survey:
        root = sandwich_root(likelihood, found, root)
    root *= np.where(vector * found.vector < 0, -1, 1)[:, None]
    in_turn = root.take(np.argsort(model.draw_order()[~found.on_bound]), axis=1)
    draws = normal_draws(model, vector, in_turn, settings)
    covariance = covariance_of(model, root, flat, found.on_bound)

    doubtful = doubts(model, found.on_bound, flat, variances := np.diag(covariance))
    (remarks if few_in_doubt(model, variances) else problems).extend(doubtful)
    problems = _problems(likelihood, found) + problems + at_ends_of_priors(declared, vector)
    if (design := model.data._survey.design) and design.df < _FEWEST_REPLICATES:
        remarks.append(
            f"The design has {design.df} degrees of freedom, so the standard errors are rough and "
            f"normal intervals too short. Use Student's t with {design.df}, as `group_means` does."
        )
    has_asymptotes = model.layout.has_ends.any()
    if (model.n_factors > 1 or has_asymptotes) and not (
        problems or doubtful or model.data._is_survey
    ):
        poor = _approximation_problems(likelihood, vector, model.unconstrain(draws))
        (remarks if has_asymptotes else problems).extend(poor)
    attrs = attrs_of(likelihood, found)
    outcome = Outcome(
        kind=APPROXIMATION,
        draws=draws,
        estimate=estimate_of(model, vector, covariance, **attrs, iterations=found.iterations),
        converged=not problems,
        on_bound=bool(found.on_bound.any()),
        problems=problems + asymptotes_on_bound(model, found.on_bound) + remarks,
    )
    return with_hyperparameters(
        outcome, model.penalty, lambda sums: ((sums @ root) ** 2).sum(axis=1), settings
    )


def _with_fitted_priors(
    likelihood: Likelihood, found: Maximum, max_iterations: int, advance: Callable[[], None]
) -> Maximum:
    """Fit the hierarchical priors to the maximum and find it again, until neither moves."""
    model: Any = likelihood.model
    iterations, gains = found.iterations, []
    for _ in range(_POOLING_ROUNDS):
        vector = model.oriented(found.vector)
        rule = likelihood.rule(vector, found.level)
        at = likelihood.evaluate(vector, rule)
        information = likelihood.observed_information(vector, rule, at)
        model.penalty = model.penalty.updated(vector, at.gradient, information)
        model.penalty.add_to(information, vector)
        found = maximise(
            likelihood, vector, model.layout.limits, max_iterations, advance, False, information
        )
        iterations, step = iterations + found.iterations, found.vector - vector
        gains.append(abs(step @ found.information @ step) / 2)
        if is_settled := bool(gains[-1] < _SAME_POINT or goes_round(gains)):
            break
    return found._replace(iterations=iterations, converged=found.converged and is_settled)


def sandwich_root(likelihood: Any, found: Maximum, root: np.ndarray) -> np.ndarray:
    """Return a root of the covariance under a survey's design, from a root of the plain one."""
    rule, bread = likelihood.rule(found.vector, found.level), root @ root.T
    filling = likelihood.score_covariance(found.vector, rule)
    likelihood.model.penalty.add_to(filling, found.vector)
    return symmetric_root(bread @ filling @ bread)[:, ~found.on_bound]


def attrs_of(likelihood: Likelihood, found: Maximum) -> dict[str, float]:
    """Return the log-likelihood without the penalty, and any Monte Carlo error."""
    loglik = found.loglik - likelihood.model.penalty.at(found.vector)[0]
    return likelihood.reported(found.vector, loglik, found.level)


def starts_of(likelihood: Likelihood) -> list[np.ndarray]:
    """Where an exact step is dear, GVEM takes the first ones."""
    model: Any = likelihood.model
    if model.n_factors == 1 or "gvem" not in model.methods or model.name != "logistic":
        return model.starts()
    from .gvem.starts import advanced

    few = likelihood.sample()
    with one_thread():  # again, for the BLAS that the import loaded
        return [max(start, advanced(model, start), key=few.roughly) for start in model.starts()]


def _approximation_problems(whole: Likelihood, vector: np.ndarray, draws: np.ndarray) -> list[str]:
    """Under a normal likelihood, a draw's is lower than the maximum by half a chi-square."""
    likelihood = whole.sample()
    checked, model = draws.reshape(-1, len(vector))[:_CHECKED_DRAWS], likelihood.model
    top, *others = map(likelihood.roughly, (vector, *checked))
    fall, usual = top - np.mean(others), len(vector) / 2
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
        "and ArviZ's own LOO may mislead. "
        f"{remedy} {simpler} or a sampler."
    ]


def _problems(likelihood: Likelihood, found: Maximum) -> list[str]:
    error = 0.0
    if found.converged and not found.accurate:
        rule = likelihood.rule(found.vector, found.level)
        error = max(likelihood.error(found.vector, rule, found.level))
    model: Any = likelihood.model
    return not_converged(model, found.converged, found.stalled, found.iterations, error)

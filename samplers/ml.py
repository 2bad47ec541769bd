"""Marginal maximum likelihood, with standard errors from the observed information."""

import numpy as np
from threadpoolctl import threadpool_limits

from ..posteriors.format import APPROXIMATION, Outcome
from ..zoo.integration.choice import likelihood_of
from ..zoo.integration.likelihood import Likelihood
from ..zoo.models.logistic import Logistic
from ..zoo.models.model import ASYMPTOTES, Model
from ..zoo.runtime.errors import InputError, whole_number
from .normal import covariance_of, estimate_of, inverse_root, normal_draws
from .optimise import Maximum, maxima
from .rivals import rivalry
from .run import Run

CHAINS = 1
MAX_ITERATIONS = 500
MAX_PARAMETERS = 10_000

_VAGUE = 5.0  # a standard error that spans all plausible slopes
_CHECKED_DRAWS = 16

_MORE_ITERATIONS = "Raise `max_iterations`, or use"


def run(model: Model, settings: Run, *, max_iterations: int = MAX_ITERATIONS) -> Outcome:
    max_iterations = whole_number("max_iterations", max_iterations, 1, 1_000_000)
    check_model(model, settings, "ml")
    likelihood = likelihood_of(model)
    with settings.bar("ml", None) as advance:
        starts = starts_of(likelihood)
        found, *others = maxima(likelihood, starts, model.limits(), max_iterations, advance)

    vector = model.oriented(found.vector)
    root, flat = inverse_root(found.information, found.on_bound)
    root *= np.where(vector * found.vector < 0, -1, 1)[:, None]
    in_turn = root.take(np.argsort(model.draw_order()[~found.on_bound]), axis=1)
    draws = normal_draws(model, vector, in_turn, settings)
    covariance = covariance_of(model, root, flat, found.on_bound)

    problems, remarks = rivalry(model, found, others)
    problems = (
        _problems(likelihood, found) + doubts(model, found.on_bound, flat, covariance) + problems
    )
    has_asymptotes = model.holds(*ASYMPTOTES).any()
    if (model.n_factors > 1 or has_asymptotes) and not problems:
        poor = _approximation_problems(likelihood, vector, model.unconstrain(draws))
        (remarks if has_asymptotes else problems).extend(poor)
    attrs = attrs_of(likelihood, found)
    return Outcome(
        kind=APPROXIMATION,
        draws=draws,
        estimate=estimate_of(model, vector, covariance, **attrs, iterations=found.iterations),
        converged=not problems,
        on_bound=bool(found.on_bound.any()),
        problems=problems + asymptotes_on_bound(model, found.on_bound) + remarks,
    )


def attrs_of(likelihood: Likelihood, found: Maximum) -> dict[str, float]:
    """The log-likelihood without the penalty, and any Monte Carlo error."""
    loglik = found.loglik - likelihood.model.penalty.at(found.vector)[0]
    return likelihood.reported(found.vector, loglik, found.level)


def check_model(model: Model, settings: Run, method: str) -> None:
    """Refuse what an optimiser cannot fit."""
    size = len(model.item_of_parameter)
    settings.check_size(size)
    if size > MAX_PARAMETERS:
        raise InputError(f"`{method}` takes at most {MAX_PARAMETERS:,} parameters; got {size:,}.")
    if reason := model.unidentified():
        raise InputError(reason)


def starts_of(likelihood: Likelihood) -> list[np.ndarray]:
    """Where an exact step is dear, GVEM takes the first ones."""
    model = likelihood.model
    if model.n_factors == 1 or not isinstance(model, Logistic):
        return model.starts()
    from .gvem.starts import advanced

    few = likelihood.sample()
    with threadpool_limits(1):  # again, for the BLAS that the import loaded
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
    simpler = "firmer priors" if model.holds(*ASYMPTOTES).any() else "fewer factors"
    return [
        f"The normal approximation is poor: its draws lose {fall:.0f} in log-likelihood, where "
        f"{usual:.0f} is usual. The estimates stand, and `compare` allows for it, but intervals "
        "and ArviZ's own LOO may mislead. "
        f"{remedy} {simpler} or a sampler."
    ]


def _samplers(model: Model) -> str:
    return (
        " or ".join(f"`{name}`" for name in ("fiducial", "nuts") if name in model.methods)
        or "fewer factors"
    )


def _problems(likelihood: Likelihood, found: Maximum) -> list[str]:
    if found.converged and found.accurate:
        return []
    if found.converged:
        rule = likelihood.rule(found.vector, found.level)
        error = max(likelihood.error(found.vector, rule, found.level))
        return [
            f"The integral over ability is inexact even with the finest rule, by about {error:.2g} "
            "in log-likelihood. Errors far below 1 hardly move the estimates."
        ]
    remedy = "The likelihood is nearly flat there; use" if found.stalled else _MORE_ITERATIONS
    return [
        f"Maximum likelihood had not converged after {found.iterations} iterations. {remedy} "
        f"{_samplers(likelihood.model)}."
    ]


def doubts(
    model: Model, on_bound: np.ndarray, flat: np.ndarray, covariance: np.ndarray
) -> list[str]:
    """What a maximum leaves undetermined."""
    problems, is_slope = [], model.holds("slope")
    if on_bound[model.holds("factor_correlation")].any():
        problems.append(
            "The factors' correlation matrix is singular at the maximum, and has no standard "
            "errors: the data do not tell some factors apart. Join them, or use `nuts`."
        )
    if on_bound[model.holds("group_sd")].any():
        problems.append(
            "A group's standard deviation sits on its bound, so its responses show next to no "
            "common ability, and the groups' parameters have no standard errors. Look at that "
            "group's data, or set `equal_variance`."
        )
    if on_bound[is_slope].any():
        problems.append(
            f"The slope of {model.items_of(on_bound & is_slope)} sits on the bound of "
            f"{model.limits()[0]:g}: the likelihood has no finite maximum, and such an item has "
            f"no standard errors. That happens with few persons, and with duplicated items; "
            f"{_samplers(model)} can help with the first."
        )
    if flat.any():
        problems.append(
            f"The information matrix is singular for {model.items_of(flat)}, so their parameters "
            "are not determined and have no standard errors."
        )
    if (vague := is_slope & (np.diag(covariance) > _VAGUE**2)).any():
        problems.append(
            f"The slope of {model.items_of(vague)} has a standard error above {_VAGUE:g}: the data "
            "hardly determine it, and the normal approximation does not hold."
        )
    return problems


def asymptotes_on_bound(model: Model, on_bound: np.ndarray) -> list[str]:
    return [
        f"The {name} of {model.items_of(mask)} is estimated at {end}. It has no standard error, "
        "and those of the other parameters take it as known."
        for name, end in zip(ASYMPTOTES, (0, 1), strict=True)
        if (mask := on_bound & model.holds(name)).any()
    ]

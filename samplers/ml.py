"""Marginal maximum likelihood, with standard errors from the observed information."""

import numpy as np

from ..posteriors.delta import delta_method
from ..posteriors.format import APPROXIMATION, Estimate, Outcome
from ..zoo.errors import InputError, whole_number
from ..zoo.marginal.integrals import likelihood_of
from ..zoo.marginal.likelihood import Likelihood
from ..zoo.model import SHARED, Model, Variables
from .optimise import Maximum, maxima, rival_problems
from .run import Run

CHAINS = 1
MAX_PARAMETERS = 10_000

# Less information than this about a direction (a standard error over 1,000) is none.
_FLAT = 1e-6
_VAGUE = 5.0  # a standard error that spans all plausible slopes
_LEAST_EIGENVALUE = 0.001
_CHECKED_DRAWS = 16

_MORE_ITERATIONS = "Raise `max_iterations`, or use"


def run(model: Model, settings: Run, *, max_iterations: int = 500) -> Outcome:
    max_iterations = whole_number("max_iterations", max_iterations, 1, 1_000_000)
    n_parameters = len(model.item_of_parameter)
    settings.check_size(n_parameters)
    if n_parameters > MAX_PARAMETERS:
        raise InputError(f"`ml` takes at most {MAX_PARAMETERS:,} parameters; got {n_parameters:,}.")
    if reason := model.unidentified():
        raise InputError(reason)
    likelihood = likelihood_of(model)
    with settings.bar("ml", None) as advance:
        found, *others = maxima(likelihood, model.limits(), max_iterations, advance)

    vector = model.oriented(found.vector)
    root, flat = _covariance_root(found)
    root *= np.where(vector * found.vector < 0, -1, 1)[:, None]
    noise = np.random.default_rng(settings.seed).standard_normal(
        (settings.chains, settings.draws, root.shape[1])
    )
    draws = _draws(model, vector, noise @ root.T)

    undetermined = np.isin(model.item_of_parameter, model.item_of_parameter[flat | found.on_bound])
    covariance = root @ root.T
    covariance[undetermined, :] = covariance[:, undetermined] = np.nan
    is_slope = np.arange(n_parameters) < model.factors.free.sum()
    vague = is_slope & (np.diag(covariance) > _VAGUE**2)
    problems = _problems(model, found, flat, vague) + rival_problems(model, found, others)
    if model.n_factors > 1 and not problems:
        problems += _approximation_problems(likelihood, vector, model.unconstrain(draws))
    estimate = Estimate(
        variables=model.constrain(vector),
        errors=delta_method(model.constrain, vector, covariance),
        covariance=covariance,
        attrs={
            **likelihood.reported(found.vector, found.loglik, found.level),
            "n_parameters": n_parameters,
            "iterations": found.iterations,
        },
    )
    return Outcome(
        kind=APPROXIMATION,
        draws=draws,
        estimate=estimate,
        converged=not problems,
        on_bound=bool(found.on_bound.any()),
        problems=problems,
    )


def _draws(model: Model, vector: np.ndarray, steps: np.ndarray) -> Variables:
    """Normal on the free scale, so that intercepts stay in order.

    That scale stretches without limit as a correlation nears 1, where the likelihood does nothing
    special. So correlations are normal on their own scale, and then made positive definite.
    """
    draws = model.constrain(np.clip(vector + steps, -2 * model.limits(), 2 * model.limits()))
    if model.factors.correlated:
        moved = model.constrain(vector + 1e-20j * steps)["factor_correlation"]
        size, axes = np.linalg.eigh(moved.real + 1e20 * moved.imag)
        matrix = axes * np.maximum(size, _LEAST_EIGENVALUE)[..., None, :] @ axes.mT
        scale = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
        matrix = (matrix + matrix.mT) / (2 * scale[..., None] * scale[..., None, :])
        draws["factor_correlation"] = np.where(np.eye(model.n_factors), 1.0, matrix)
    return draws


def _approximation_problems(
    likelihood: Likelihood, vector: np.ndarray, draws: np.ndarray
) -> list[str]:
    """Under a normal likelihood, a draw's is lower than the maximum by half a chi-square."""
    checked = draws.reshape(-1, len(vector))[:_CHECKED_DRAWS]
    top, *others = (
        likelihood.packed.frequency @ likelihood.by_pattern(v, likelihood.rule(v, 0))
        for v in (vector, *checked)
    )
    fall, usual = top - np.mean(others), len(vector) / 2
    if fall <= 1.5 * usual + 4 * np.sqrt(usual / len(checked)):
        return []
    remedy = "Choose other `anchors`, or use" if likelihood.model.factors.anchors else "Use"
    return [
        f"The normal approximation is poor: its draws lose {fall:.0f} in log-likelihood, where "
        f"{usual:.0f} is usual. The estimates stand, but intervals and comparisons may mislead. "
        f"{remedy} fewer factors or a sampler."
    ]


def _covariance_root(found: Maximum) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the inverse information, and which parameters it leaves undetermined."""
    free = ~found.on_bound
    size, axes = np.linalg.eigh(found.information[np.ix_(free, free)])
    known = size > _FLAT
    root, flat = np.zeros((len(free), free.sum())), np.zeros_like(free)
    # The symmetric root, as eigenvectors' signs differ between machines.
    root[free] = axes[:, known] / np.sqrt(size[known]) @ axes[:, known].T
    flat[free] = (axes[:, ~known] ** 2).sum(axis=1) > 1e-6
    return root, flat


def _problems(model: Model, found: Maximum, flat: np.ndarray, vague: np.ndarray) -> list[str]:
    problems, samplers = (
        [],
        " or ".join(f"`{m}`" for m in ("fiducial", "nuts") if m in model.methods),
    )
    if not found.converged:
        remedy = "The likelihood is nearly flat there; use" if found.stalled else _MORE_ITERATIONS
        problems.append(
            f"Maximum likelihood had not converged after {found.iterations} iterations. {remedy} "
            f"{samplers}."
        )
    shared = model.item_of_parameter == SHARED
    if found.on_bound[shared].any():
        problems.append(
            "The factors' correlation matrix is singular at the maximum, and has no standard "
            "errors: the data do not tell some factors apart. Join them, or use `nuts`."
        )
    if found.on_bound[~shared].any():
        problems.append(
            f"The slope of {model.items_of(found.on_bound & ~shared)} sits on the bound of "
            f"{model.limits().min():g}: the likelihood has no finite maximum, and such an item has "
            f"no standard errors. Look for duplicated items, or use {samplers}."
        )
    if flat.any():
        problems.append(
            f"The information matrix is singular for {model.items_of(flat)}, so their parameters "
            "are not determined and have no standard errors."
        )
    if vague.any():
        problems.append(
            f"The slope of {model.items_of(vague)} has a standard error above {_VAGUE:g}: the data "
            "hardly determine it, and the normal approximation does not hold."
        )
    if found.converged and not found.accurate:
        problems.append("The integral over ability is inexact even with the finest rule.")
    return problems

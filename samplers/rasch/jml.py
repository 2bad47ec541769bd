"""Joint (Chen et al., 2023, equation 3) and conditional maximum likelihood, and their errors."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...posteriors.format import APPROXIMATION, Estimate, Outcome
from ...posteriors.rasch.conditional import (
    covariance_of,
    information_of,
    offset,
    origin_error,
    with_rows,
)
from ...posteriors.rasch.covariance import MAX_SHORTER_SIDE, VARIANCES, SparseCovariance
from ...posteriors.rasch.draws import Draws
from ...zoo.integration.joint import Information, shares, sums_by
from ...zoo.models.rasch import Rasch
from ...zoo.models.rasch.links import Flag, still_linked
from ...zoo.runtime.errors import InputError, one_of
from ..run import Run
from .bias import short_test

_MAX_BOUND = 20
_NEAR = 1e-6
_LAST_STEP = 1e-5  # convergence is superlinear, so the error after it is far smaller
# `cml` ends with such a step, which leaves a tenth of it as error and spares its costly likelihood.
_UNCHECKED_STEP, _IN_LARGE_FITS, _MANY_NODES = 1e-4, 1e-3, 10_000
_LONGEST_STEP = 4.0
_PENALTIES = 100.0 ** np.arange(11)  # times the gradient of one response by a value at the bound
_OUTSIDE = 1e-8
_HALVINGS = 40
_ROUNDING = 1e-12


class Maximum(NamedTuple):
    values: np.ndarray
    information: Information
    iterations: int
    converged: bool


def run(
    model: Rasch,
    settings: Run,
    method: str = "jml",
    *,
    variance: str | None = None,
    bound: float | None = None,
    max_iterations: int = 500,
) -> Outcome:
    """Fit by `jml` or `cml`, which differ in their likelihoods and in their rows' estimates."""
    bound, (variance, problems) = _checked_bound(model, bound), _variance(model, variance)
    links, cells = model.links, model.data.cells
    settings.check_size(min(map(len, model.coords.values())))
    part = links.component if bound else links.among(links.core)
    with settings.bar(method, None) as advance:
        found = _maximum(model, method, part, bound, max_iterations, advance)
    values, information, flag = found.values, found.information, links.flag.copy()
    attrs = {"loglik": information.loglik, "iterations": found.iterations}
    n_constraints = model.is_fixed.sum() or len(np.unique(part[part >= 0]))
    attrs["n_parameters"] = int((part >= 0).sum() - n_constraints)
    if method == "cml":
        values = centred(model, with_rows(model, values), part) - offset(model) * ~model.is_row
        attrs["n_parameters"] -= int((model.is_row & links.core & ~model.is_fixed).sum())
    if not found.converged:
        problems.append(f"`{method}` did not converge in {found.iterations} iterations.")
    if bound:
        flag[(np.abs(values) > bound - _NEAR) & links.core] = Flag.ON_THE_BOUND
        known = still_linked(cells, links.among(flag == Flag.FINITE), model.is_fixed)
        flag[(known < 0) & (flag == Flag.FINITE)] = Flag.UNDETERMINED
        information = Information(cells, values, known, model.is_fixed)
    else:
        values[flag == Flag.ABOVE_ALL], values[flag == Flag.BELOW_ALL] = np.inf, -np.inf
    values[(part < 0) & np.isfinite(values)] = np.nan
    held = (part >= 0) & (flag != Flag.FINITE)
    if held.any():
        problems.append(
            f"The bound of {bound:g} settles the values of {model.naming(held)}. They have no "
            "standard errors, and they move the others, as all share one origin."
        )
    covariance = SparseCovariance(information, variance, origin_error(model, method))
    errors = np.sqrt(covariance.variances()) * ~model.is_fixed
    again = partial(covariance_of, model, method, values, information.part, variance)
    drawn = Draws(model, values, settings.seed, again).variables(settings.chains, settings.draws)
    estimate = Estimate(model.split(values), model.split(errors), None, attrs, _more(model, flag))
    problems += short_test(model, method)
    outcome = Outcome(APPROXIMATION, drawn, found.converged, problems, bool(held.any()))
    return outcome._replace(estimate=estimate, chosen={"variance": variance}, on_demand=True)


def _checked_bound(model: Rasch, bound: object) -> float | None:
    if bound is None:
        if not model.links.n_core_cells:
            raise InputError(
                "No person or item has a finite estimate, as the responses put them all in a "
                "perfect order. Set a `bound`, or use `nuts`."
            )
        return None
    if isinstance(bound, bool) or not isinstance(bound, Real) or not 0 < float(bound) <= _MAX_BOUND:
        raise InputError(f"`bound` must be above 0 and at most {_MAX_BOUND}; got {bound!r}.")
    if np.abs(model.start()[model.is_fixed]).max(initial=0) > float(bound) - _NEAR:
        raise InputError(f"A `bound` of {bound!r} must lie beyond every fixed item's difficulty.")
    return float(bound)


def _variance(model: Rasch, asked: str | None) -> tuple[str, list[str]]:
    if asked is not None:
        return one_of("variance", asked, VARIANCES), []
    if min(map(len, model.coords.values())) <= MAX_SHORTER_SIDE:
        return "full", []
    return "diagonal", [
        f"With over {MAX_SHORTER_SIDE:,} persons and as many items, the standard errors are the "
        "diagonal ones, which leave out the error of linking. `linear_form` has the full variance."
    ]


def _more(model: Rasch, flag: np.ndarray) -> xr.Dataset:
    meanings = {
        "flag_values": np.array(list(Flag), dtype=np.int8),
        "flag_meanings": " ".join(value.name.lower() for value in Flag),
    }
    more = {f"{n}_flag": (model.dims[n], side, meanings) for n, side in model.split(flag).items()}
    if model.declaration["by_component"]:
        numbers = model.split(model.links.component + 1)
        more |= {f"{n}_component": (model.dims[n], side, {}) for n, side in numbers.items()}
    return xr.Dataset(more)


def centred(model: Rasch, values: np.ndarray, part: np.ndarray) -> np.ndarray:
    mean = 0 if model.fixed else sums_by(part, shares(part, model.n_persons) * values, part)
    return np.where(part >= 0, values - mean, 0)


def _maximum(
    model: Rasch, method: str, part: np.ndarray, bound: float | None, most: int, advance: Callable
) -> Maximum:
    """Take at most `most` steps of Newton's method.

    A bound is a quadratic penalty outside it, made steeper until nothing is measurably outside.
    """
    start, at = model.start(), partial(information_of, model, method, part=part)
    values, limit = centred(model, start, part), bound or np.inf
    here, iterations = at(values), 0
    unchecked = _IN_LARGE_FITS if len(values) > _MANY_NODES else _UNCHECKED_STEP

    def excess(values: np.ndarray) -> np.ndarray:
        return values - np.clip(values, -limit, limit)

    for penalty in _PENALTIES * np.exp(-limit):
        length = np.inf
        while length > _LAST_STEP:
            if iterations == most:
                return Maximum(values, here, iterations, converged=False)
            outside = excess(values)
            height = here.loglik - penalty * (outside @ outside) / 2
            step, _ = here.solve(
                here.gradient - penalty * outside,
                tolerance=1e-8 if bound else min(0.05, length / 10),
                ridge=penalty * (outside != 0),
            )
            length, iterations = np.abs(step).max(), iterations + 1
            if method == "cml" and length < unchecked:
                return Maximum(here.values + step, here, iterations, converged=True)
            step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
            for _ in range(_HALVINGS):
                there, outside = at(here.values + step), excess(values + step)
                if there.loglik - penalty * (outside @ outside) / 2 >= height * (1 + _ROUNDING):
                    break
                step /= 2
            else:
                return Maximum(values, here, iterations, converged=False)
            values, here = there.values, there
            advance()
        if np.abs(excess(values)).max() < _OUTSIDE:
            break
    return Maximum(np.clip(values, -limit, limit), here, iterations, converged=True)

"""The method `jml`: joint maximum likelihood, with a normal approximation."""

from functools import partial
from numbers import Real

import numpy as np
import xarray as xr

from ...posteriors.format import APPROXIMATION, Estimate, Outcome
from ...posteriors.rasch.conditional import covariance_of, offset, origin_error, with_rows
from ...posteriors.rasch.covariance import MAX_SHORTER_SIDE, VARIANCES, SparseCovariance
from ...posteriors.rasch.draws import Draws
from ...zoo.integration.joint import Information
from ...zoo.models.rasch import Rasch
from ...zoo.models.rasch.links import Flag, still_linked
from ...zoo.runtime.errors import InputError, one_of, whole_number
from ..run import Run
from .bias import short_test
from .newton import centred, maximum

CHAINS = 1

_MAX_BOUND = 20
_NEAR = 1e-6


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
    whole_number("max_iterations", max_iterations, 1, 1_000_000)
    bound, (variance, problems) = _checked_bound(model, bound), _variance(model, variance)
    links, cells = model.links, model.data.cells
    settings.check_size(min(map(len, model.coords.values())))
    part = links.component if bound else links.among(links.core)
    with settings.bar(method, None) as advance:
        found = maximum(model, method, part, bound, max_iterations, advance)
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
    draws = Draws(model, values, settings.seed, again)
    estimate = Estimate(model.split(values), model.split(errors), None, attrs, _more(model, flag))
    return Outcome(
        APPROXIMATION,
        draws.variables(settings.chains, settings.draws),
        converged=found.converged,
        problems=problems + short_test(model, method),
        on_bound=bool(held.any()),
        estimate=estimate,
        chosen={"variance": variance},
        on_demand=True,
    )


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

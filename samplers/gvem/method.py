"""The method `gvem`: maximise a lower bound on the likelihood (Cho, 2020)."""

from functools import partial

import numpy as np
import xarray as xr

from ...posteriors.covariance import Covariance, symmetric_root
from ...posteriors.data_groups import plain
from ...posteriors.format import Outcome
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.cores import in_threads
from ...zoo.runtime.errors import InputError, whole_number
from ...zoo.runtime.progress import counted
from ..doubts import check_model, exact_method, rivalry
from ..driver import Optimum, outcome_at
from ..optimise import Maximum
from ..run import Run
from .ascent import MAX_ITERATIONS, TOLERANCE, Climb
from .batches import FORGET_RATE, Batches
from .cycle import Objective
from .ordinal import objective_of
from .sandwich import sandwich
from .state import State, unpacked

_AT_THE_END = 1e-4  # an asymptote only ever nears 0 or 1
_BOOTSTRAP_TOLERANCE = 1e-5
_FEW_RESAMPLES = 50
_VANISHED = 0.02  # the root mean square of a direction's slopes


def run(
    model: ItemModel,
    settings: Run,
    *,
    max_iterations: int = MAX_ITERATIONS,
    bootstrap: int = 0,
    batch_size: int | None = None,
    forget_rate: float = FORGET_RATE,
) -> Outcome:
    if whole_number("bootstrap", bootstrap, 0, 100_000) == 1:
        raise InputError("`bootstrap` is a number of resamples, such as 200.")
    rng, resamples = np.random.default_rng([settings.seed, 1]).spawn(2)
    batches = Batches(batch_size, forget_rate, rng, most=max_iterations)
    batches.check(len(model.data.persons))
    check_model(model, settings, "gvem")
    objective, anchors = objective_of(model), model.factors.anchors
    with settings.bar("gvem", None) as advance:
        best, *others = batches._replace(advance=advance).from_every_start(objective, TOLERANCE)
    vector = model.oriented(objective.vector(state := best.state.anchored(anchors)))
    final = objective.start(vector)
    bound, state = objective.settled(final._replace(moments=state.reflected_to(final).moments))

    on_bound = np.abs(vector) >= model.layout.limits - _AT_THE_END * model.layout.has_ends
    information, of_gradient = sandwich(objective, vector, state)
    covariance = Covariance.inverse_of(information, on_bound, of_gradient)
    problems = problems_of(model, best, state)
    if bootstrap:
        refit = partial(_refit, objective, state, max_iterations)
        refits = in_threads(refit, resamples.spawn(bootstrap))
        vectors, ends = zip(
            *counted(refits, "bootstrap", bootstrap, settings.progress), strict=True
        )
        root = symmetric_root(np.cov(np.transpose(vectors)) * np.outer(~on_bound, ~on_bound))
        covariance = Covariance(root, covariance.unknown)
        if unfinished := ends.count(False):
            problems.append(
                f"{unfinished} resamples had not converged. Raise `max_iterations`, unless some "
                "item's rarer response is so rare that a resample can lack it."
            )

    def maximum(found: Climb, at: np.ndarray) -> Maximum:
        height = found.bound + objective.penalty(found.state)
        return Maximum(at, height, information, on_bound, found.converged)

    lower = [maximum(found, objective.vector(found.state.anchored(anchors))) for found in others]
    rivals, remarks = rivalry(model, maximum(best, vector), lower, "bound")
    if 0 < bootstrap < _FEW_RESAMPLES:
        error = (2 * bootstrap - 2) ** -0.5
        remarks.append(f"With {bootstrap} resamples, standard errors are off by about {error:.0%}.")
    attrs = model.likelihood().at_any(vector) | {"bound": bound, "iterations": best.iterations}
    remarks.append(bias(model))
    more = _variational(model, state, best.history)
    optimum = Optimum(vector, on_bound, covariance, attrs, problems + rivals, remarks, more)
    return outcome_at(model, optimum, settings)


def _refit(objective: Objective, state: State, most: int, rng: np.random.Generator) -> tuple:
    """Return the estimate from a resample of the persons, and whether it converged."""
    model, weight = objective.model, objective.weight
    count = rng.multinomial(len(model.data.persons), weight / weight.sum())
    resample = objective.on(count > 0, count[count > 0] * 1.0)
    start = state._replace(moments=state.moments[count > 0])
    found = resample.climb(start, most, _BOOTSTRAP_TOLERANCE)
    turned = found.state.anchored(model.factors.anchors).reflected_to(state)
    return objective.vector(turned), found.converged


def _variational(model: ItemModel, state: State, history: list[float]) -> xr.Dataset:
    second, dims = unpacked(state.moments)[model.packed.of_person], ("person", "factor")
    mean, factors = second[:, -1, :-1], model.coords["factor"]
    spread = second[:, :-1, :-1] - mean[:, None] * mean[..., None]
    found = {"bound_history": ("iteration", history), "ability_mean": (dims, mean)}
    coords = {"person": plain(model.data.persons), "factor": factors, "other_factor": factors}
    return xr.Dataset(found | {"ability_covariance": ((*dims, "other_factor"), spread)}, coords)


def lost_factors(model: ItemModel, state: State) -> int:
    """Return how many factors the bound has left without slopes, as it does those it cannot use."""
    sizes = np.linalg.norm(state.slope, axis=0)
    if model.factors.anchors:  # in any rotation
        sizes = np.linalg.svd(state.slope, compute_uv=False)
    return int((sizes < _VANISHED * np.sqrt(len(state.slope))).sum())


def problems_of(model: ItemModel, found: Climb, state: State) -> list[str]:
    problems = []
    if not found.converged:
        problems.append(
            f"GVEM had not converged after {found.iterations} iterations. Raise `max_iterations`."
        )
    if lost := lost_factors(model, state):
        problems.append(
            f"GVEM has shrunk {lost} of the {model.n_factors} factors to nothing, so the standard "
            f"errors do not hold. Use fewer factors, or `{exact_method(model)}`."
        )
    return problems


def bias(model: ItemModel) -> str:
    ends = ", and asymptotes are too near 0 and 1" if model.layout.has_ends.any() else ""
    little, exact = "a little " * (model.items.possible.shape[1] > 2), exact_method(model)
    return (
        f"GVEM's estimates are approximate: slopes are {little}too small and factors too alike"
        f"{ends}. Its intervals do not allow for that. Use `{exact}` for figures to report."
    )

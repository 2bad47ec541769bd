"""From draws of a graph's free variables to an outcome, with all else that the graph names."""

import hashlib
from collections.abc import Sequence

import numpy as np
import xarray as xr
from pytensor.graph.traversal import ancestors

from ...posteriors.format import POSTERIOR, Outcome, draws_of
from ...posteriors.graphs import free_draws, labelled
from ...posteriors.intervals import spread_evenly
from ...zoo.models.base import BaseModel
from ...zoo.models.custom import response_in
from ...zoo.models.edits import remember
from ...zoo.runtime.graphs import Draws, Given
from ..chains import convergence_problems
from .alignment import aligned, stored_values
from .description import described

_CHECKED_DRAWS = 8


def by_chain(draws: Draws, chains: int) -> Draws:
    """Split draws whose chains lie one after another."""
    return {name: values.reshape(chains, -1, *values.shape[1:]) for name, values in draws.items()}


def outcome_of_graph(
    model: BaseModel,
    free: Draws,
    chains: int,
    stats: xr.Dataset,
    problems: Sequence[str] = (),
    is_checked: bool = False,
) -> Outcome:
    """Align and diagnose draws of `model.pymc`, whose chains lie one after another.

    They are `is_checked` if the model's own method drew them, and has checked its integral.
    """
    given = Given(graph := model.pymc)
    inexact: list[str] = []
    if not is_checked:
        some = spread_evenly(len(next(iter(free.values()))), _CHECKED_DRAWS)
        model, inexact = described(model, given, {name: v[some] for name, v in free.items()})
    free = aligned(model, given, free)
    every = by_chain(free | stored_values(model, given)(free), chains)
    draws = {name: every.pop(name) for name in model.stored}

    raw = model.raw_variables(draws_of(model, draws)) if draws else {}
    moving = {name: values for name, values in every.items() if name not in raw} | draws
    is_banked = bool(getattr(model, "fixed", None))
    for name in draws.keys() - (() if is_banked else free):  # `pm.do` or a bank may have fixed some
        moving[name] = draws[name][..., np.ptp(draws[name], axis=(0, 1)) > 0]
    found = [*convergence_problems(moving, stats), *problems, *inexact]
    extra = labelled(graph, every, "chain", "draw")
    return Outcome(POSTERIOR, draws, not found, found, sample_stats=stats, extra=extra, model=model)


def completed(model: BaseModel, outcome: Outcome, names: Sequence[str] | None = None) -> Outcome:
    """Add the graph's further `Deterministic` variables, or the named ones, and its data."""
    graph, given = model.pymc, Given(model.pymc)
    posterior = draws_of(model, outcome.draws, outcome.extra)
    wanted = [var for var in graph.deterministics if var.name not in posterior]
    wanted = [var for var in wanted if names is None or var.name in names]
    extra, free = outcome.extra or xr.Dataset(), free_draws(graph, posterior)
    if wanted:
        values = given.function(given.values(wanted))(free)
        found = {variable.name: v for variable, v in zip(wanted, values, strict=True)}
        more = labelled(graph, by_chain(found, posterior.sizes["chain"]), "chain", "draw")
        extra = extra.merge(more, compat="override", join="override")

    # PyMC 5 draws afresh whatever depends on data that a result lacks.
    response = response_in(graph)
    is_ours = isinstance(response.tag.source, BaseModel)
    ours = ("node", "log_weight", "group_data", "covariate_data") * is_ours
    observed = set(ancestors([graph.rvs_to_values[response]]))
    data = {
        var.name: var.get_value()
        for var in graph.data_vars
        if var not in observed and var.name not in ours and hasattr(var, "get_value")
    }
    key = None
    if model.is_edited or model.has_custom_code:
        key = hashlib.sha256(b"".join(x[-1].tobytes() for x in free.values())).hexdigest()[:16]
        remember(key, graph)
    return outcome._replace(extra=extra, constants=labelled(graph, data), graph=key)

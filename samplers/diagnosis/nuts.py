"""A diagnosis model's posterior, by nutpie on the graph."""

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.integration.marginal.patterns import pack
from ...zoo.integration.marginal.responses import packed_inputs
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.classes import outcomes
from ...zoo.models.diagnosis.graph import build_graph, share_of
from ...zoo.models.diagnosis.priors import ItemPrior
from ..log_density import GraphDensity, kept
from ..no_u_turn import outcome_of, trajectories
from ..run import Run


def run(model: Diagnosis, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    items, data = model.items, model.data
    settings.check_size(model.n_stored, tune, least_tune=1)
    # With groups the graph has the table of responses itself, and so its length.
    sizes = items.q.shape, model.n_groups, len(data.persons) * model.is_grouped
    arrays = (array.tobytes() for array in (items.q, items.rules, items.needs))
    key = model.declaration["profiles"], items.monotone, *sizes, *arrays
    density = kept(key, lambda: GraphDensity(build_graph(model, for_users=False)))
    logp = density.on(
        {"response_data": data.codes, "group_data": model.group_of(data)}
        if model.is_grouped
        else packed_inputs(pack(data.cells, outcomes(len(items.q))))
    )
    points, stats = trajectories(logp, density.start, density.size, settings, tune, target_accept)

    values = density.variables_of(points)
    draws = {"success": items.padded(ItemPrior(items).success(np, values))}
    if (raw := values.get("raw_profile")) is None:
        draws["profile_probability"] = values["profile_probability"]
    else:
        draws["profile_probability"] = share_of(np, model, raw)
        draws |= model.structure.variables(raw) if model.structure else {}
    return outcome_of(model.orient(draws), stats)


def finished(model: Diagnosis, outcome: Outcome) -> Outcome:
    """Name the items that an attribute makes harder."""
    remarks = model.violations(outcome.draws["success"].mean(axis=(0, 1)))[1]
    return outcome._replace(problems=[*outcome.problems, *remarks])

"""A diagnosis model's posterior, by nutpie on the graph."""

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.integration.marginal.patterns import pack
from ...zoo.integration.marginal.responses import packed_inputs
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.classes import outcomes
from ...zoo.models.diagnosis.graph import build_graph
from ...zoo.models.diagnosis.priors import item_prior
from ..log_density import GraphDensity, kept
from ..no_u_turn import checked_options, outcome_of, trajectories
from ..run import Run


def run(model: Diagnosis, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    items = model.items
    checked_options(settings, items.has.size + len(model.class_of), tune, target_accept)
    choices = [model.declaration[name] for name in ("rule", "profiles", "monotone")]
    key = (*choices, items.q.shape, items.q.tobytes())
    density = kept(key, lambda: GraphDensity(build_graph(model, for_users=False)))
    logp = density.on(packed_inputs(pack(model.data._cells, outcomes(len(items.q)))))
    points, stats = trajectories(logp, density.start, density.size, settings, tune, target_accept)

    values = density.variables_of(points)
    draws = {"success": items.padded(item_prior(items).success(np, values))}
    if model.structure:
        draws["profile_probability"] = model.structure.share(np, values["raw_profile"])
        draws |= model.structure.variables(values["raw_profile"])
    else:
        draws["profile_probability"] = values["profile_probability"]
    return outcome_of(model.orient(draws), stats)


def finished(model: Diagnosis, outcome: Outcome) -> Outcome:
    """Name the items that an attribute makes harder."""
    remarks = model.violations(outcome.draws["success"].mean(axis=(0, 1)))[1]
    return outcome._replace(problems=[*outcome.problems, *remarks])

"""A diagnosis model's posterior, by nutpie on the graph."""

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.distribution import packed_inputs
from ...zoo.integration.marginal.patterns import pack
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.classes import outcomes
from ...zoo.models.diagnosis.graph import raw_variables
from ...zoo.models.diagnosis.orientation import oriented
from ...zoo.models.diagnosis.priors import item_prior
from ..log_density import GraphDensity, kept
from ..no_u_turn import checked_options, outcome_of, trajectories
from ..run import Run


def run(model: Diagnosis, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    items = model.items
    checked_options(settings, items.has.size + len(model.class_of), tune, target_accept)
    choices = [model.declaration[name] for name in ("rule", "profiles", "monotone")]
    key = (*choices, items.q.shape, items.q.tobytes())
    density = kept(key, lambda: GraphDensity(model.pymc, model.coords))
    logp = density.on(packed_inputs(pack(model.data._cells, outcomes(len(items.q)))))
    start = density.point_of({name: raw.start for name, raw in raw_variables(model).items()})
    points, stats = trajectories(logp, start, density.size, settings, tune, target_accept)

    values = density.variables_of(points)
    draws = {"success": items.padded(item_prior(items).success(np, values))}
    if model.structure:
        draws["profile_probability"] = model.structure.share(np, values["raw_profile"])
        draws |= model.structure.variables(values["raw_profile"])
    else:
        draws["profile_probability"] = values["profile_probability"]
    draws = oriented(items, draws)
    return outcome_of(draws, stats, remarks=model.violations(draws["success"].mean(axis=(0, 1)))[1])

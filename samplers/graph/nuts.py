"""`nuts` on a graph that the user has edited."""

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.models.base import BaseModel
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.errors import InputError, listing
from ..chains import pilot
from ..log_density import GraphDensity
from ..no_u_turn import checked_options, trajectories
from ..run import Run
from .description import model_behind
from .outcome import outcome_of_graph


def run(model: BaseModel, settings: Run, *, tune: int, target_accept: float) -> Outcome:
    model = model_behind(graph := model.pymc)
    if discrete := [rv.name for rv in graph.free_RVs if not rv.dtype.startswith("float")]:
        raise InputError(
            f"`nuts` cannot sample the discrete {listing(discrete)}. Use `pm.sample` and `adopt`."
        )
    if not graph.free_RVs:
        raise InputError("The graph has nothing left to sample.")
    density = GraphDensity(graph, is_custom=True)
    checked_options(settings, density.size, tune, target_accept)
    logp, starts, rivals = density.on({}), [density.start], list[str]()
    if isinstance(model, ItemModel) and not any(
        v is not None for v in graph.rvs_to_initial_values.values()
    ):
        centre, rivals = pilot(model)
        starts = [*map(density.point_of, model.reflections(model.constrain(centre))), *starts]
    start = density.best(logp, starts)
    points, stats = trajectories(
        logp,
        start,
        density.size,
        settings,
        tune,
        target_accept,
        jitter=density.jitter(model, len(start)),
    )
    free = {n: np.concatenate(values) for n, values in density.variables_of(points).items()}
    return outcome_of_graph(model, free, settings.chains, stats, rivals)

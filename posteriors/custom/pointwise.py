"""The ``log_likelihood`` group of a user's own model, from its graph."""

import numpy as np
import xarray as xr

from ...zoo.models.custom import CustomModel, response_in
from ...zoo.runtime.graphs import Given
from ..graphs import free_draws, graph_of
from ..person_group import person_group


def group(
    model: CustomModel, posterior: xr.Dataset, cores: int, hold: bool
) -> tuple[xr.Dataset, list[str]]:
    """It is always held, since a file cannot hold the graph that would compute it again."""
    given = Given(graph := graph_of(model, posterior))
    loglik = given.log_densities()[response_in(graph).name][np.flatnonzero(model.data.answered)]
    (values,) = given.function([loglik])(free_draws(graph, posterior))
    values = values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    return person_group(model.data, posterior, lambda *positions: values, held=True), []

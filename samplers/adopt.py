"""`adopt`: a result from draws that the user made."""

from typing import Any

import numpy as np
import xarray as xr

from ..posteriors.format import FIDUCIAL, POSTERIOR, UNCHAINED
from ..posteriors.graphs import free_draws
from ..zoo.models.base import BaseModel
from ..zoo.models.custom import response_in
from ..zoo.runtime.compat import Result, make_result, pytensor_defaults, result_groups
from ..zoo.runtime.cores import checked_cores, one_thread
from ..zoo.runtime.errors import InputError
from .fit import result_of
from .graph.description import model_behind
from .graph.outcome import outcome_of_graph
from .run import Run

_NO_SEED = -1
_CARRIED = ("prior", "prior_predictive", "posterior_predictive", "predictions")
_NO_CHAIN = (
    "These draws come with no sampler's statistics, so they count as an approximation of unknown "
    "quality, with no R-hat. Compare them with `nuts`."
)


def adopt(model: Any, trace: Result) -> Result:
    """Make a result of your own draws, as if `fit` had made them.

    The chains are turned to one sign of each factor wherever the model cannot tell the signs apart,
    and are then diagnosed. The integral over ability is checked, and ``log_likelihood`` is added.

    Parameters
    ----------
    model : a model of the zoo, or pm.Model
        What was sampled: a zoo model with its graph ``pymc``, any graph made from that one, or a
        graph of your own with one `ItemResponse`.
    trace : arviz.InferenceData or xarray.DataTree
        From `pm.sample`, nutpie or any other sampler. One chain with no ``sample_stats``, such as
        `pm.fit` gives, is taken for an approximation. It is not changed.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        As `fit` returns it, with the method ``adopted``. For a graph of your own, `summary`,
        `compare`, `predictive`, `score`, `report` and `save` take it.

    Examples
    --------
    >>> import itemzoo as iz
    >>> model = iz.Logistic(iz.datasets.lsat7())
    >>> trace = iz.fit(model, "nuts", draws=100, seed=1)  # stands in for `pm.sample`
    >>> iz.adopt(model, trace).posterior.attrs["method"]
    'adopted'
    """
    graph = model.pymc if isinstance(model, BaseModel) else model
    if not hasattr(graph, "free_RVs"):
        raise InputError(f"`adopt` takes a model or a pm.Model first; got {type(model).__name__}.")
    groups = result_groups(trace)
    if not {"chain", "draw"} <= set((posterior := groups.get("posterior", xr.Dataset())).dims):
        raise InputError("`trace` must have a posterior by chain and draw, as `pm.sample` returns.")
    if "estimate" in groups:
        raise InputError("This is the result of an optimiser already, and needs no adopting.")
    free, stats = free_draws(graph, posterior), groups.get("sample_stats", xr.Dataset())
    chains, name = posterior.sizes["chain"], response_in(graph).name
    stats = stats.drop_vars(["chain", "draw"], errors="ignore")
    with one_thread(), pytensor_defaults():
        model = model_behind(graph)
        seen: Any = groups.get("observed_data", {}).get(name)
        by_person = seen is not None and model.unit == "person" and "cell" not in seen.dims
        if by_person and not np.array_equal(seen, model.data.codes):
            raise InputError("The trace was sampled given other responses than this model has.")
        outcome = outcome_of_graph(model, free, chains, stats)
        kind = FIDUCIAL if "slopes_on_bound" in stats else POSTERIOR
        if chains == 1 and not stats:
            outcome, kind = outcome._replace(problems=[_NO_CHAIN], converged=False), UNCHAINED
        outcome = outcome._replace(kind=kind, sample_stats=stats or None)
        settings = Run(_NO_SEED, posterior.sizes["draw"], chains, checked_cores(None), False)
        result = result_of(model, outcome, "adopted", {}, settings, list(map(str, posterior)))
    return make_result(result_groups(result) | {n: groups[n] for n in _CARRIED if n in groups})

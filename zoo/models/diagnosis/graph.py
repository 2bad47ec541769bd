"""A diagnosis model as a PyMC graph, with the profiles summed out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.responses import MISSING
from ...distribution import MarginalResponse
from ...runtime.graphs import starting_at
from .classes import log_table, outcomes
from .priors import LOGIT_SD, Raw, item_prior


def raw_priors(model: Any) -> dict[str, Raw]:
    if model.structure:
        own = {"raw_profile": Raw("Normal", {"sigma": LOGIT_SD}, model.structure.start)}
    else:
        ones = np.ones(len(model.coords["profile"]))
        own = {"profile_probability": Raw("Dirichlet", {"a": ones}, ones / len(ones))}
    return item_prior(model.items).raw | own


def build_graph(model: Any, for_users: bool = True) -> pm.Model:
    """Return the priors and the likelihood. `for_users`, the responses can be replaced."""
    items, codes = model.items, pt.as_tensor(model.data.codes.astype("int64"))
    with pm.Model(coords={**model.coords, "person": model.data.persons}, model=None) as graph:
        values = {}
        for name, raw in raw_priors(model).items():
            dist = getattr(pm, raw.family).dist(**raw.arguments, shape=len(raw.start))
            dist = starting_at(dist, raw.start.astype(float))
            values[name] = graph.register_rv(dist, name, dims=model.dims.get(name))
        cells = item_prior(items).success(pt, values)
        cell_at = (items.has.cumsum().reshape(items.has.shape) - 1) * items.has
        pm.Deterministic(
            "success", pt.where(items.has, cells[cell_at], np.nan), dims=model.dims["success"]
        )
        if model.structure:
            parts = model.structure.variables(values["raw_profile"])
            parts = [pm.Deterministic(n, own, dims=model.dims[n]) for n, own in parts.items()]
            share = model.structure.share(
                pt, pt.concatenate(parts) if parts else values["raw_profile"]
            )
            pm.Deterministic("profile_probability", share, dims=model.dims["profile_probability"])
        if for_users:
            codes = pm.Data("response_data", model.data.codes, dims=("person", "item"))
            cells = graph["success"][np.nonzero(items.has)]  # so that `pm.do` reaches the responses
        MarginalResponse(
            "response",
            log_table(pt, cells[items.cell_of]),
            outcomes(len(items.q)),
            pt.neq(codes, MISSING),
            np.array(0),
            pt.log(graph["profile_probability"]),
            observed=codes,
            dims=("person", "item"),
        )
    return graph

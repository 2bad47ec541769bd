"""A diagnosis model as a PyMC graph, with the profiles summed out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.responses import MISSING
from ...distribution import MarginalResponse
from .classes import log_table, outcomes
from .priors import LOGIT_SD, Raw, item_prior


def raw_variables(model: Any) -> dict[str, Raw]:
    if model.structure:
        own = {"raw_profile": Raw("Normal", {"sigma": LOGIT_SD}, model.structure.start)}
    else:
        ones = np.ones(len(model.coords["profile"]))
        own = {"profile_probability": Raw("Dirichlet", {"a": ones}, ones / len(ones))}
    return item_prior(model.items).raw | own


def build_graph(model: Any) -> pm.Model:
    items, codes = model.items, model.data.codes
    with pm.Model(coords={**model.coords, "person": model.data.persons}, model=None) as graph:
        values = {
            name: getattr(pm, raw.family)(
                name, **raw.arguments, shape=len(raw.start), dims=model.dims.get(name)
            )
            for name, raw in raw_variables(model).items()
        }
        cells = item_prior(items).success(pt, values)
        cell_at = (items.has.cumsum().reshape(items.has.shape) - 1) * items.has
        derived = {"success": pt.where(items.has, cells[cell_at], np.nan)}
        if model.structure:
            derived["profile_probability"] = model.structure.share(pt, values["raw_profile"])
            derived |= model.structure.variables(values["raw_profile"])
        for name, value in derived.items():
            pm.Deterministic(name, value, dims=model.dims[name])
        MarginalResponse(
            "response",
            log_table(pt, cells[items.cell_of]),
            pt.log(graph["profile_probability"]),
            outcomes(len(items.q)),
            codes != MISSING,
            np.array(0),
            observed=codes,
            dims=("person", "item"),
        )
    return graph

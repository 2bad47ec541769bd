"""The Rasch model as a PyMC graph, on the observed cells only."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .information import shares


def build_graph(model: Any) -> pm.Model:
    cells = model.data._cells
    coords = {**model.coords, "cell": np.arange(len(cells.code))}
    share = model.split(shares(model.centred_on, model.n_persons))["ability"]
    part = model.split(model.links.component + 1)
    with pm.Model(coords=coords, model=None) as graph:
        raw = {
            name: pm.Normal(f"raw_{name}", *np.array(model.normals[name]), dims=dims)
            for name, dims in model.dims.items()
        }
        sums = pt.zeros(model.links.n_components + 1)
        mean = pt.inc_subtensor(sums[part["ability"]], share * raw["ability"])
        for name, dims in model.dims.items():
            pm.Deterministic(name, raw[name] - mean[part[name]], dims=dims)
        logit = raw["ability"][cells.persons()] - raw["difficulty"][cells.item]
        pm.Bernoulli("response", logit_p=logit, observed=cells.code, dims="cell")
    return graph

"""The Rasch model as a PyMC graph, on the observed cells only."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .information import shares

_CERTAIN = 50.0  # a logit


def build_graph(model: Any) -> pm.Model:
    cells = model.data.cells
    coords = {**model.coords, "cell": np.arange(len(cells.code))}
    share = model.split(shares(model.centred_on, model.n_persons))["ability"]
    part = model.split(model.links.component + 1)
    with pm.Model(coords=coords, model=None) as graph:
        raw = {
            name: pm.Normal(f"raw_{name}", *np.array(model.normals[name]), dims=dims)
            for name, dims in model.dims.items()
        }
        sums = pt.zeros(model.links.n_components + 1)
        mean = pt.inc_subtensor(
            sums[part["ability"]], pt.where(share > 0, share * raw["ability"], 0)
        )
        ability, difficulty = (
            pm.Deterministic(name, raw[name] - mean[part[name]], dims=dims)
            for name, dims in model.dims.items()
        )
        codes = pm.Data("response_data", cells.code, dims="cell")
        logit = ability[cells.persons()] - difficulty[cells.item]
        # The draws of `jml` are NaN for an infinite estimate, whose responses are certain.
        logit = pt.where(pt.isnan(logit), _CERTAIN * (2 * codes - 1), logit)
        pm.Bernoulli("response", logit_p=logit, observed=codes, dims="cell")
    return graph

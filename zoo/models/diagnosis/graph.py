"""A diagnosis model as a PyMC graph, with the profiles summed out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.responses import MISSING
from ...distribution import MarginalResponse
from ...runtime.graphs import starting_at
from .classes import log_table, outcomes
from .priors import LOGIT_SD, ItemPrior, Raw


def _profile_prior(model: Any) -> dict[str, Raw]:
    by_group = (model.n_groups, 1) if model.is_grouped else 1
    if model.structure:
        start = np.tile(model.structure.start, by_group)
        return {"raw_profile": Raw("Normal", {"sigma": LOGIT_SD}, start)}
    ones = np.tile(np.ones(model.possible.sum()), by_group)
    name = "profile_probability" if model.possible.all() else "raw_profile"
    return {name: Raw("Dirichlet", {"a": ones}, ones / ones.shape[-1])}


def share_of(xp: Any, model: Any, raw: Any) -> Any:
    """Return ``profile_probability`` from ``raw_profile``, or from a structure's coefficients."""
    if not model.structure:
        return xp.where(model.possible, raw[..., np.maximum(model.possible.cumsum() - 1, 0)], 0)
    if xp is np or not model.is_grouped:
        return model.structure.share(xp, raw)
    return xp.stack([model.structure.share(xp, raw[group]) for group in range(model.n_groups)])


def build_graph(model: Any, for_users: bool = True) -> pm.Model:
    """Return the priors and the likelihood. `for_users`, the responses can be replaced."""
    items, codes = model.items, pt.as_tensor(model.data.codes.astype("int64"))
    prior, values = ItemPrior(items), {}
    with pm.Model(coords={**model.coords, "person": model.data.persons}, model=None) as graph:
        for name, raw in (prior.raw | _profile_prior(model)).items():
            dist = getattr(pm, raw.family).dist(**raw.arguments, shape=raw.start.shape)
            dist = starting_at(dist, raw.start.astype(float))
            values[name] = graph.register_rv(dist, name, dims=model.dims.get(name))
        cells = prior.success(pt, values)
        cell_at = (items.has.cumsum().reshape(items.has.shape) - 1) * items.has
        success = pt.where(items.has, cells[cell_at], np.nan)
        pm.Deterministic("success", success, dims=model.dims["success"])
        if (source := values.get("raw_profile")) is not None:
            parts = model.structure.variables(source) if model.structure else {}
            parts = [pm.Deterministic(n, part, dims=model.dims[n]) for n, part in parts.items()]
            share = share_of(pt, model, pt.concatenate(parts, axis=-1) if parts else source)
            pm.Deterministic("profile_probability", share, dims=model.dims["profile_probability"])
        if for_users or model.is_grouped:
            codes = pm.Data("response_data", model.data.codes, dims=("person", "item"))
        if for_users:
            cells = graph["success"][np.nonzero(items.has)]  # so that `pm.do` reaches the responses
        share, kept = graph["profile_probability"], np.flatnonzero(model.possible)
        log_share = pt.log(share if model.possible.all() else share[..., kept])
        if model.is_grouped:
            log_share = log_share[pm.Data("group_data", model.group_of(model.data), dims="person")]
        MarginalResponse(
            "response",
            log_table(pt, cells[items.cell_of[:, kept]]),
            outcomes(len(items.q)),
            pt.neq(codes, MISSING),
            np.array(0),
            log_share,
            observed=codes,
            dims=("person", "item"),
        )
    return graph

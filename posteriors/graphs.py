"""Between a result's draws and the PyMC graph behind them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.models.base import BaseModel
from ..zoo.models.edits import remembered
from ..zoo.runtime.errors import InputError, listing
from .data_groups import plain


def graph_of(model: BaseModel, posterior: xr.Dataset) -> Any:
    """Return the graph of a result, given the model that it rebuilds."""
    return remembered(posterior.attrs["graph"]) if "graph" in posterior.attrs else model.pymc


def free_draws(graph: Any, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the draws of the graph's free variables, with the chains one after another."""
    if absent := [rv.name for rv in graph.free_RVs if rv.name not in posterior]:
        raise InputError(f"The draws lack {listing(absent)}, which the model samples.")
    found = {}
    for rv in graph.free_RVs:
        draws, dims = posterior[rv.name], graph.named_vars_to_dims.get(rv.name, ())
        named = [dim for dim in dims if dim in draws.dims]
        draws = draws.transpose("chain", "draw", *(named if len(named) == rv.ndim else [...]))
        for dim in (dim for dim in named if graph.coords.get(dim) and dim in draws.coords):
            theirs, ours = list(map(str, draws[dim].values)), list(map(str, graph.coords[dim]))
            if theirs == ours:
                continue
            if sorted(theirs) != sorted(ours) or len({*ours}) < len(ours):
                raise InputError(f"The draws and the model differ in their {dim!r} coordinates.")
            draws = draws.assign_coords({dim: theirs}).sel({dim: ours})
        sizes = zip(rv.type.shape, draws.shape[2:], strict=False)
        if draws.ndim != rv.ndim + 2 or any(size not in (None, given) for size, given in sizes):
            raise InputError(f"The draws of {rv.name!r} have another shape than the model's.")
        found[rv.name] = draws.values.reshape(-1, *draws.shape[2:])
    return found


def labelled(graph: Any, arrays: dict[str, np.ndarray], *leading: str) -> xr.Dataset:
    """Return values of a graph's variables under its own dimensions and coordinates."""
    variables = {}
    for name, values in arrays.items():
        given = graph.named_vars_to_dims.get(name) or [None] * (values.ndim - len(leading))
        dims = [dim or f"{name}_dim_{number}" for number, dim in enumerate(given)]
        variables[name] = (*leading, *dims), values
    found = xr.Dataset(variables)
    for dim, size in dict(found.sizes).items():
        if len(labels := pd.Index(graph.coords.get(dim) or (), tupleize_cols=False)) == size:
            found.coords[dim] = labels.to_numpy() if labels.dtype.kind == "M" else plain(labels)
    return found

"""Between a result's draws and the PyMC graph behind them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.models.base import BaseModel
from ..zoo.models.edits import remembered
from ..zoo.runtime.errors import InputError, listing


def graph_of(model: BaseModel, posterior: xr.Dataset) -> Any:
    """Return the graph of a result, given the model that it rebuilds."""
    return remembered(posterior.attrs["graph"]) if "graph" in posterior.attrs else model.pymc


def free_draws(graph: Any, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the draws of the graph's free variables, with the chains one after another."""
    if absent := [rv.name for rv in graph.free_RVs if rv.name not in posterior]:
        raise InputError(f"The draws lack {listing(absent)}, which the model samples.")
    found = {}
    for rv in graph.free_RVs:
        own, dims = posterior[rv.name], graph.named_vars_to_dims.get(rv.name, ())
        named = [dim for dim in dims if dim in own.dims]
        own = own.transpose("chain", "draw", *(named if len(named) == rv.ndim else [...]))
        for dim in (dim for dim in named if graph.coords.get(dim) and dim in own.coords):
            theirs, ours = (
                pd.Index(list(map(str, c))) for c in (own[dim].values, graph.coords[dim])
            )
            if not theirs.equals(ours):
                if sorted(theirs) != sorted(ours) or not theirs.is_unique:
                    raise InputError(
                        f"The draws and the model differ in their {dim!r} coordinates."
                    )
                own = own.isel({dim: theirs.get_indexer(ours)})
        sizes = zip(rv.type.shape, own.shape[2:], strict=False)
        if own.ndim != rv.ndim + 2 or any(size not in (None, given) for size, given in sizes):
            raise InputError(f"The draws of {rv.name!r} have another shape than the model's.")
        found[rv.name] = own.values.reshape(-1, *own.shape[2:])
    return found


def labelled(graph: Any, arrays: dict[str, np.ndarray], *leading: str) -> xr.Dataset:
    """Return values of a graph's variables under its own dimensions and coordinates."""
    variables = {}
    for name, values in arrays.items():
        given = graph.named_vars_to_dims.get(name) or [None] * (values.ndim - len(leading))
        dims = [dim or f"{name}_dim_{number}" for number, dim in enumerate(given)]
        variables[name] = (*leading, *dims), values
    found = xr.Dataset(variables)
    known = {dim: pd.Index(graph.coords.get(dim) or (), tupleize_cols=False) for dim in found.dims}
    return found.assign_coords(
        {
            dim: own.to_numpy() if own.dtype.kind in "iufM" else np.array(list(map(str, own)))
            for dim, own in known.items()
            if len(own) == found.sizes[dim]
        }
    )

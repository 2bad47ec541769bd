"""The ``log_likelihood`` group of a model that has one value a person and draw."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ..zoo.data.responses import Responses
from .data_groups import plain
from .lazy import lazy


def person_group(
    data: Responses, posterior: xr.Dataset, compute: Callable[..., np.ndarray], held: bool
) -> xr.Dataset:
    """`compute` takes positions among the chains, the draws, and the persons with a response."""
    coords = {name: posterior[name].values for name in ("chain", "draw")}
    coords["person"] = plain(data.persons[data.answered > 0])
    shape = tuple(map(len, coords.values()))
    values = compute(*map(np.arange, shape)) if held else lazy(shape, compute)
    return xr.Dataset(
        {"response": xr.Variable(tuple(coords), values)},
        coords=coords,
        attrs={"unit": "person", "on_demand": int(not held)},
    )

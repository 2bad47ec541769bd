"""From the arguments of `simulate` to the model that they imply, and to its true parameters."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.models.base import BaseModel, Truth
from ...zoo.models.catalog import MODELS
from ...zoo.parameters.blocks import Variables


def declared(name: str, truth: Truth, data: Any, chosen: dict[str, Any]) -> BaseModel:
    """Return the model that is true of the data, except where `chosen` says otherwise."""
    build: Any = MODELS[name]
    data, implied = build.implied(truth, data)
    if "factors" in chosen:
        implied.pop("correlated", None)
    return build(data, **implied | chosen)


def by_row(model: BaseModel, variables: Variables, posterior: Any = None, leading: int = 0) -> Any:
    """Return variables under the summary's row names: as a Series, or with draws as a DataFrame.

    `posterior` labels any that are not the model's own.
    """
    names, parts = [], []
    for name, values in variables.items():
        if name in model.dims:
            coords = [model.coords[dim.removeprefix("other_")] for dim in model.dims[name]]
        elif posterior is not None and name in posterior:
            coords = [posterior[dim].values.tolist() for dim in posterior[name].dims[2:]]
        else:
            continue
        names += [f"{name}[{', '.join(map(str, at))}]" if at else name for at in product(*coords)]
        first = np.shape(values)[:leading]
        parts.append(np.broadcast_to(values, (*first, *map(len, coords))).reshape(*first, -1))
    joined = np.concatenate(parts, axis=-1).T
    return pd.DataFrame(joined, names) if leading else pd.Series(joined, names)

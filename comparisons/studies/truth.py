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


def true_values(model: BaseModel, truth: Truth, fitted: Variables | None = None) -> pd.DataFrame:
    """Return, by the summary's row names, `true` and the `sign` that turns a fit's to agree."""
    values, signs = model.true_values(truth, fitted)
    return pd.DataFrame({"true": _rows(model, values), "sign": _rows(model, signs) if signs else 1})


def _rows(model: BaseModel, variables: Variables) -> pd.Series:
    names, values = [], []
    for name in [name for name in model.dims if name in variables]:
        coords = [model.coords[dim.removeprefix("other_")] for dim in model.dims[name]]
        names += [f"{name}[{', '.join(map(str, labels))}]" for labels in product(*coords)]
        values.append(np.broadcast_to(variables[name], list(map(len, coords))).ravel())
    return pd.Series(np.concatenate(values), names)

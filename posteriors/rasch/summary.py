"""The summary of a Rasch fit."""

import numpy as np
import pandas as pd

from ...zoo.runtime.compat import Result
from ..diagnostics import diagnose
from ..format import problems_of
from ..intervals import COLUMNS
from .fitted import RaschFit


def rasch_summary(result: Result, names: list[str], prob: float) -> pd.DataFrame:
    fitted = RaschFit(result, None)
    model, table = fitted.model, fitted.table(prob)
    nodes, parts = model.split(np.arange(len(table))), []
    for name in dict.fromkeys(names):
        (dim,), own = model.dims[name], table.iloc[nodes[name]]
        labels = list(model.coords[dim])
        where = {"variable": name, "person": None, "item": None, "category": None} | {dim: labels}
        part = pd.DataFrame(where, index=own.index, dtype=object).join(own[COLUMNS])
        if fitted.normal is None:
            drawn = own.index[fitted.known[own.index]]
            part = part.join(pd.DataFrame(diagnose(fitted.chains[..., drawn]), index=drawn))
        part = part.assign(kind=fitted.kind).join(own.drop(columns=COLUMNS))
        parts.append(part.set_axis(pd.Index([f"{name}[{k}]" for k in labels], name="parameter")))
    table = pd.concat(parts)
    table.attrs = {"warnings": problems_of(result)}
    return table

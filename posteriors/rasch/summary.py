"""The summary of a Rasch fit."""

from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import diagnose
from ..fitted import Fitted
from ..intervals import COLUMNS, chosen_names
from .estimates import RaschEstimates


def summary(opened: Fitted, asked: Any, prob: float, rotation: str | None) -> pd.DataFrame:
    fitted, names = RaschEstimates(opened), chosen_names(asked, list(opened.model.dims))
    model, table = fitted.model, fitted.table(prob)
    nodes, parts = model.split(np.arange(len(table))), []
    for name in dict.fromkeys(names):
        (dim,), rows = model.dims[name], table.iloc[nodes[name]]
        labels = list(model.coords[dim])
        where = {"variable": name, "person": None, "item": None, "category": None} | {dim: labels}
        part = pd.DataFrame(where, index=rows.index, dtype=object).join(rows[COLUMNS])
        if not fitted.is_normal:
            drawn = rows.index[fitted.part[rows.index] >= 0]
            part = part.join(pd.DataFrame(diagnose(fitted.draws[..., drawn]), index=drawn))
        part = part.assign(kind=opened.kind).join(rows.drop(columns=COLUMNS))
        parts.append(part.set_axis(pd.Index([f"{name}[{k}]" for k in labels], name="parameter")))
    return pd.concat(parts)

"""The summary of a Rasch fit."""

from typing import Any

import pandas as pd

from ..fitted import Fitted
from ..intervals import chosen_names
from ..summary import rows_of
from .estimates import RaschEstimates


def summary(fitted: Fitted, asked: Any, prob: float, rotation: str | None) -> pd.DataFrame:
    model, estimates, parts = fitted.model, RaschEstimates(fitted), []
    flag, component = model.split(estimates.flag), model.split(model.links.component)
    for name in dict.fromkeys(chosen_names(asked, list(model.dims))):
        rows = rows_of(fitted, name, prob)
        flags = estimates.flagged({}, flag[name], component[name])
        rows.insert(1, "person", model.data.persons.astype(object) if name == "ability" else None)
        parts.append(pd.concat([rows, flags.set_axis(rows.index)], axis=1))
    return pd.concat(parts)

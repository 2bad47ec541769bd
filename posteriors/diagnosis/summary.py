"""The summary of a diagnosis fit."""

from typing import Any

import numpy as np
import pandas as pd

from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.rules import TWO_LEVEL, bits
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import chosen_names
from ..summary import Entries, Errors

_MOST_SHOWN_PROFILES = 256
_UNBOUNDED = ("effect", "attribute_slope", "attribute_intercept")


def summary(fitted: Fitted, asked: Any, prob: float, rotation: str | None) -> pd.DataFrame:
    model, parts = fitted.model, []
    hidden = {"effect"} if {*model.items.rules} <= {*TWO_LEVEL} else {"guessing", "slip"}
    if model.possible.sum() > _MOST_SHOWN_PROFILES:
        hidden.add("profile_probability")
    names = chosen_names(asked or [n for n in model.dims if n not in hidden], list(model.dims))
    centre, is_estimate = fitted.centre(), fitted.kind == APPROXIMATION
    values = centre if is_estimate else fitted.chains()
    centre, values = centre | model.derive(centre), values | model.derive(values)
    can_occur = {"success": model.items.occurs, "profile_probability": model.possible}
    for name in dict.fromkeys(names):
        shown = ~np.isnan(centre[name]) & can_occur.get(name, True)
        entries = Entries(name, {dim: model.coords[dim] for dim in model.dims[name]}, shown)
        error = fitted.estimate[f"{name}_se"].values if is_estimate else None
        df = np.asarray(fitted.estimate.get(f"{name}_df", model.data.survey.df))
        errors = Errors(error, df, None if name in _UNBOUNDED else (0, 1))
        parts.append(rows := entries.table(fitted, values[name], errors, prob, lambda at: None))
        mastered = [_mastered(model, model.dims[name], at) for at in np.argwhere(shown)]
        rows.insert(3, "mastered", pd.Series(mastered, rows.index, object))
    return pd.concat(parts)


def _mastered(model: Diagnosis, dims: tuple[str, ...], at: np.ndarray) -> str | None:
    """Name the attributes of the pattern or the profile at some positions."""
    if dims[-1] not in ("pattern", "profile"):
        return None
    among = model.q.columns[model.items.q[at[0]] == 1] if "item" in dims else model.q.columns
    return " + ".join(among[bits(len(among))[at[-1]] == 1]) or "none"

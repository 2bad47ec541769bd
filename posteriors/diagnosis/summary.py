"""The summary of a diagnosis fit."""

from typing import Any

import numpy as np
import pandas as pd

from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.rules import TWO_LEVEL, bits
from ..diagnostics import diagnose
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import chosen_names, percentiles, wald

_MOST_SHOWN_PROFILES = 256
_UNBOUNDED = ("effect", "attribute_slope", "attribute_intercept")


def summary(fitted: Fitted, asked: Any, prob: float, rotation: str | None) -> pd.DataFrame:
    model, parts = fitted.model, []
    hidden = {"effect"} if {*model.items.rules} <= {*TWO_LEVEL} else {"guessing", "slip"}
    if model.possible.sum() > _MOST_SHOWN_PROFILES:
        hidden.add("profile_probability")
    names = chosen_names(asked or [n for n in model.dims if n not in hidden], list(model.dims))
    centre, chains = fitted.centre(), {}
    centre |= model.derive(centre)
    if fitted.kind != APPROXIMATION:
        chains = fitted.chains() | model.derive(fitted.chains())
    for name in dict.fromkeys(names):
        can_occur = {"success": model.items.occurs, "profile_probability": model.possible}
        shown = ~np.isnan(centre[name]) & can_occur.get(name, True)
        if chains:
            draws = chains[name][..., shown]
            columns = percentiles(draws, prob, axis=(0, 1)) | diagnose(draws)
        else:
            error = fitted.groups["estimate"][f"{name}_se"].values
            columns = wald(centre[name][shown], error[shown], prob)
            if name not in _UNBOUNDED:
                columns |= {end: columns[end].clip(0, 1) for end in ("lower", "upper")}
        rows = [_row(model, name, at) for at in np.argwhere(shown)]
        parts.append(pd.DataFrame(rows, dtype=object).set_index("parameter").assign(**columns))
    return pd.concat(parts).assign(kind=fitted.kind)


def _row(model: Diagnosis, name: str, at: np.ndarray) -> dict[str, Any]:
    place = dict(zip(model.dims[name], at, strict=True))
    where = {dim: model.coords[dim][number] for dim, number in place.items()}
    mastered = None
    if (number := place.get("pattern", place.get("profile"))) is not None:
        among = model.q.columns[model.items.q[at[0]] == 1] if "item" in place else model.q.columns
        mastered = " + ".join(among[bits(len(among))[number] == 1]) or "none"
    row = {"parameter": f"{name}[{', '.join(map(str, where.values()))}]", "variable": name}
    return row | {"item": where.get("item"), "category": None, "mastered": mastered}

"""The summary of a private table's fit."""

from typing import Any

import pandas as pd

from ..diagnostics import diagnose
from ..fitted import Fitted
from ..intervals import chosen_names, percentiles


def summary(fitted: Fitted, asked: Any, prob: float, rotation: str | None) -> pd.DataFrame:
    chosen_names(asked, list(fitted.model.dims))
    draws, cells = fitted.chains()["probability"], fitted.model.coords["cell"]
    index = pd.Index([f"probability[{cell}]" for cell in cells], name="parameter")
    labels = {"variable": "probability", "item": None, "category": cells}
    table = pd.DataFrame(labels, index, dtype=object)
    return table.assign(
        **percentiles(draws, prob, axis=(0, 1)), **diagnose(draws), kind=fitted.kind
    )

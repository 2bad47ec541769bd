"""The summary of a private table's fit."""

import pandas as pd

from ..zoo.runtime.compat import Result
from .diagnostics import diagnose
from .fitted import opened
from .format import POSTERIOR, problems_of
from .intervals import percentiles


def table_summary(result: Result, prob: float) -> pd.DataFrame:
    model, groups = opened(result, None)
    draws, cells = model.variables_in(groups["posterior"])["probability"], model.coords["cell"]
    index = pd.Index([f"probability[{cell}]" for cell in cells], name="parameter")
    labels = {"variable": "probability", "item": None, "category": cells}
    table = pd.DataFrame(labels, index, dtype=object)
    table = table.assign(**percentiles(draws, prob, axis=(0, 1)), **diagnose(draws), kind=POSTERIOR)
    table.attrs = {"warnings": problems_of(result)}
    return table

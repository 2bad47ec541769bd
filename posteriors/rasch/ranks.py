"""A Rasch fit's persons or items, with the intervals that their ranks rest on."""

import numpy as np
import pandas as pd

from ...zoo.runtime.errors import one_of
from ..fitted import Fitted
from .estimates import RaschEstimates
from .scores import as_scored


def to_rank(
    fitted: Fitted, of: str, prob: float, variance: str | None, rotation: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows, and the number of the set within which each is ranked, or -1."""
    model, table = fitted.model, as_scored(RaschEstimates(fitted, variance), fitted.persons, prob)
    nodes = model.split(np.arange(len(table)))[one_of("of", of, model.dims)]
    (dim,), table = model.dims[of], table.iloc[nodes]
    table = table.set_axis(pd.Index(model.coords[dim], name=dim))
    if dim == "person" and model.data.groups is not None:
        table = table.assign(group=model.data.groups)
    return table, model.links.component[nodes]

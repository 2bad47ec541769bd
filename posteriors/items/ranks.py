"""An item model's persons or items, with the intervals that their ranks rest on."""

import numpy as np
import pandas as pd

from ...zoo.runtime.errors import one_of
from ..fitted import Fitted
from ..intervals import COLUMNS, wald
from .person_posterior import PersonPosterior
from .summary import summary


def to_rank(
    fitted: Fitted, of: str, prob: float, variance: str | None, rotation: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows, and the number of the set within which each is ranked."""
    model = fitted.model
    if one_of("of", of, ["ability", *{"difficulty"} & model.dims.keys()]) == "difficulty":
        table = summary(fitted, of, prob, rotation)
        shown = ["category"] * (model.items.possible.shape[1] > 2) + COLUMNS
        return table.set_index("item")[shown], np.zeros(len(table), int)
    persons, size = model.data.persons, model.n_factors
    found = PersonPosterior.of(fitted, fitted.persons, rotation).moments(np.arange(len(persons)))
    # Doubt about the scale's origin and unit moves everyone alike, and changes nobody's rank.
    for factor in range(size if len(persons) > 2 else 0):
        line, shared = np.c_[np.ones(len(persons)), found.mean[:, factor]], found.shared[:, factor]
        shared -= line @ np.linalg.lstsq(line, shared, rcond=None)[0]
    columns = wald(found.mean.ravel(), found.errors().ravel(), prob)
    table = pd.DataFrame(columns, persons.repeat(size).rename("person"))
    if size > 1:
        table.insert(0, "factor", model.factors.names * len(persons))
    table["answered"] = model.data.answered.repeat(size)
    if model.data.groups is not None:
        table["group"] = model.data.groups.repeat(size)
    return table, np.tile(np.arange(size), len(persons))

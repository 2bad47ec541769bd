"""Scores under an item model, with what their ranks and their reporting scale rest on."""

import numpy as np
import pandas as pd

from ...zoo.data.responses import Responses
from ...zoo.items.bank_reader import read_items
from ...zoo.runtime.errors import one_of
from ..families import Scoring
from ..fitted import Fitted, stacked
from ..intervals import COLUMNS, wald
from .person_posterior import PersonPosterior
from .populations import whole_sample
from .summary import summary

METHODS = ("eap", "map", "ml", "wle")


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person and factor."""
    most = None if options.plug_in else options.draws
    posterior = PersonPosterior.of(fitted, persons, options.rotation, most)
    values = posterior.summary(options.prob, options.method or "eap", options.progress)
    table = pd.DataFrame(values.reshape(-1, 4), columns=COLUMNS)
    table.insert(0, "factor", list(fitted.model.factors.names) * len(values))
    return table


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


def origin_and_unit(fitted: Fitted, rotation: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and SD of ability in the whole weighted sample, by factor.

    Fixed items bring those of the sample that their bank came from, or else 0 and 1. On a scale
    far from that, the origin is then unknown, and NaN.
    """
    model = fitted.model
    if model.fixed:
        bank, names = read_items(model.declaration["fixed"]), model.factors.names
        order = [bank.factors.index(name) for name in names] if len(names) > 1 else [0]
        origin, stated = np.full(len(names), np.nan if bank.is_far else 0.0), bank.extras.numbers
        return stated.get("origin", origin)[order], stated.get("unit", np.ones(len(names)))[order]
    if fitted.persons is model.data:
        (mean,), (sd,) = whole_sample(model, stacked(fitted.centre()))
        return mean, sd
    # The fitted population ignores the items that were not reached, so use the persons' posteriors.
    values = PersonPosterior.of(fitted, fitted.persons, rotation, None).summary()
    share = model.data.survey.weight / model.data.survey.weight.sum()
    mean = share @ values[..., 0]
    return mean, np.sqrt(share @ ((values[..., 0] - mean) ** 2 + values[..., 1] ** 2))

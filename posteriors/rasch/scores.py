"""Scores and ranks under a Rasch fit: its abilities, or new persons' on the fitted difficulties."""

import numpy as np
import pandas as pd

from ...zoo.data.responses import Responses
from ...zoo.integration.conditional import Conditional, located
from ...zoo.integration.joint import Information
from ...zoo.models.rasch.links import Flag
from ...zoo.runtime.cores import chunks
from ...zoo.runtime.errors import InputError, one_of, warn
from ..families import Scoring
from ..fitted import Fitted
from ..intervals import wald
from ..items import scores as of_items
from .as_items import as_items
from .conditional import OWN, near_ends, offset
from .estimates import RaschEstimates

METHODS = ("ml", "eap", "map", "wle")

_DRAWS = 400  # as in `score`
_CHUNK_PERSONS = 4096


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person."""
    if options.method != "ml":
        items = Fitted(*as_items(fitted))
        is_flagged = ~np.isin(persons.items, items.model.data.items)
        return of_items.scores(items, persons.setting_aside(is_flagged), options)
    estimates, is_plain = RaschEstimates(fitted), fitted.method == "cml" and options.is_named
    if persons is not fitted.model.data or is_plain:
        table = _of_new(estimates, persons, options.plug_in, options.prob, options.draws, is_plain)
    elif options.plug_in:
        raise InputError(
            "A Rasch fit's own persons are parameters, so `plug_in` is only for new ones. For "
            "errors that take the difficulties as known, fit with variance='diagonal'."
        )
    else:
        table = estimates.table(options.prob)[: fitted.model.n_persons].copy()
    table.insert(0, "factor", "F1")
    return table


def to_rank(
    fitted: Fitted, of: str, prob: float, variance: str | None, rotation: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows, and the number of the set within which each is ranked, or -1."""
    model, table = fitted.model, as_scored(RaschEstimates(fitted, variance), fitted.persons, prob)
    nodes, (dim,) = model.split(np.arange(len(table)))[one_of("of", of, model.dims)], model.dims[of]
    table = table.iloc[nodes].set_axis(pd.Index(model.coords[dim], name=dim))
    if dim == "person" and model.data.groups is not None:
        table = table.assign(group=model.data.groups)
    return table, model.links.component[nodes]


def as_scored(fitted: RaschEstimates, persons: Responses, prob: float) -> pd.DataFrame:
    """Return the table of all nodes, in which the fitted `persons` have their scores."""
    if persons is fitted.model.data:
        return fitted.table(prob)
    items = fitted.table(prob)[fitted.model.n_persons :]
    return pd.concat([_of_new(fitted, persons, False, prob, _DRAWS, False), items])


def _of_new(
    fitted: RaschEstimates, persons: Responses, plug_in: bool, prob: float, draws: int, plain: bool
) -> pd.DataFrame:
    """Estimate on the items that have intervals: as the fit did, or by `plain` likelihood."""
    model, n_new = fitted.model, len(persons.persons)
    usable = model.split((fitted.part >= 0) & (fitted.flag == 0))["difficulty"]
    cells = persons.cells.where(usable[persons.cells.item])
    if len(cells.code) < len(persons.cells.code):
        unused = np.append(np.zeros(model.n_persons, bool), ~usable & persons.counts.any(axis=1))
        warn(f"The scores leave out the responses to {model.naming(unused)}, which the fit flags.")
    owner, component = cells.persons(), model.split(model.links.component)["difficulty"][cells.item]
    for person in owner[component != component[cells.start[owner]]][:1]:
        raise InputError(
            f"Person {str(persons.persons[person])!r} answered items of different components, "
            "which have no common scale. Refit with this person, who would link them."
        )
    score, length = cells.matrix(cells.code, len(usable)).sum(axis=1), np.diff(cells.start)
    flags = {
        Flag.NO_RESPONSES: persons.answered == 0,
        Flag.UNDETERMINED: length == 0,
        Flag.ABOVE_ALL: score == length,
        Flag.BELOW_ALL: score == 0,
    }
    flag = np.select(list(flags.values()), list(flags))
    component = np.where(length, np.append(component, 0)[cells.start[:-1]], -1)
    part, cells = np.where(np.append(flag == 0, usable), 0, -1), cells.where(flag[owner] == 0)
    items = fitted.table(prob)[model.n_persons :]
    warm, difficulty = fitted.method == "cml" and not plain, items["estimate"].to_numpy()
    noise = np.zeros(len(usable))
    if warm and model.rows_are_items:  # each has so few responses that its error biases a score
        noise = fitted.covariance.alone[model.n_persons :]
    ability = located(cells, difficulty, noise, warm, np.zeros(n_new))
    values = np.append(ability, difficulty)
    if warm:
        here: Information = Conditional(cells, values, part, np.zeros(len(part), bool), False)
        shared = np.append(offset(model)[model.n_persons :][cells.item], 0)[cells.start[:-1]]
        ability += near_ends(length - score, score, OWN) + shared
    else:
        here = Information(cells, values, part)
    variance = 1 / here.total[:n_new]
    if not plug_in:
        drawn = fitted.groups["posterior"]["difficulty"].transpose("item", ...).values
        drawn = np.nan_to_num(drawn.reshape(len(usable), -1))
        drawn = drawn[:, :: max(1, drawn.shape[1] // draws)][:, :draws]
        for span in chunks(n_new, _CHUNK_PERSONS):
            variance[span] += (here.weights[span] @ drawn).var(axis=1) * variance[span] ** 2
    sides = [flag == Flag.FINITE, flag == Flag.ABOVE_ALL, flag == Flag.BELOW_ALL]
    estimate = np.select(sides, [ability, np.inf, -np.inf], np.nan)
    columns = wald(estimate, np.where(flag, np.nan, np.sqrt(variance)), prob)
    return fitted.flagged(columns, flag, component)

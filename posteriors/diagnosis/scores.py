"""Which attributes each person has mastered, and how often a fit says so rightly."""

import numpy as np
import pandas as pd

from ...zoo.data.responses import Responses
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.rules import bits
from ...zoo.runtime.cores import checked_cores, chunks, in_threads, thread_pool
from ..families import Scoring
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import spread_evenly

_CHUNK_PERSONS = 4096
_CHUNK_VALUES = 2**22
_EQUAL = 1e-9
_MANY_PERSONS, _PILOT_PERSONS, _PILOT_DRAWS = 10_000, 500, 50
_VALUES_A_DRAW = 2**13  # persons x profiles
_CHECKED_PERSONS, _CHECKED_DRAWS = 2000, 40

METHODS = ("eap",)


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person and attribute."""
    model, has = fitted.model, bits(fitted.model.q.shape[1])
    group, centre = model.group_of(persons), {n: v[None] for n, v in fitted.centre().items()}
    drawn = centre if options.plug_in else fitted.draws(_draws_needed(fitted, options.draws))
    shares = drawn["profile_probability"]
    if group.max() == model.n_groups:  # the whole sample, as one more group
        sizes = np.bincount(model.group_of(model.data), model.data.survey.weight)
        shares = np.hstack([shares, np.average(shares, 1, sizes, keepdims=True)])

    def run(rows: slice) -> tuple[np.ndarray, ...]:
        classes = Classes(persons.cells.between(rows.start, rows.stop), len(model.q), group[rows])
        mean = np.zeros((len(classes.frequency), len(has)))
        for success, share in zip(drawn["success"], shares, strict=True):
            mean += classes.posterior(model.table(success), share)
        mean /= len(shares)
        top = mean >= mean.max(axis=1, keepdims=True) * (1 - _EQUAL)
        found = (mean @ has).clip(0, 1), top.argmax(axis=1), mean.max(axis=1), top.sum(axis=1) > 1
        return tuple(values[classes.of_person] for values in found)

    with thread_pool(options.cores):
        size = min(_CHUNK_PERSONS, _CHUNK_VALUES // len(has))
        parts = zip(*in_threads(run, chunks(len(group), size)), strict=True)
    probability, likeliest, share, tied = map(np.concatenate, parts)
    return pd.DataFrame(
        {
            "attribute": list(model.q.columns) * len(share),
            "estimate": probability.ravel(),
            "mastered": probability.ravel() > 0.5 + _EQUAL,
            "profile": np.array(model.coords["profile"])[likeliest].repeat(has.shape[1]),
            "profile_probability": share.repeat(has.shape[1]),
            "tied": tied.repeat(has.shape[1]),
        }
    )


def _draws_needed(fitted: Fitted, most: int) -> int:
    """After a large fit, return how many draws leave a Monte Carlo error under a hundredth of the
    posterior SD of mastery. Some fitted persons tell that, so it suits whoever is scored."""
    model, data = fitted.model, fitted.model.data
    if len(data.persons) < _MANY_PERSONS:
        return most
    rows, drawn = spread_evenly(len(data.persons), _PILOT_PERSONS), fitted.draws(_PILOT_DRAWS)
    classes = Classes(data.cells.of(rows), len(model.q), model.group_of(data)[rows])
    tables, has = map(model.table, drawn["success"]), bits(model.q.shape[1])
    each = np.array([p @ has for p in map(classes.posterior, tables, drawn["profile_probability"])])
    ratio = each.var(axis=0).sum(axis=0) / ((each * (1 - each)).mean(axis=0).sum(axis=0) + _EQUAL)
    return int(min(max(1e4 * ratio.max(), _PILOT_DRAWS), most))


def accuracy(fitted: Fitted) -> pd.DataFrame:
    """Return the mean probability that `mastered` is right, by attribute, and that `profile` is."""
    data, names = fitted.persons, list(fitted.model.q.columns)
    table = scores(fitted, data, Scoring(True, 0.5, None, 1, checked_cores(None)))
    mastery, whole = (
        table[column].to_numpy().reshape(-1, len(names))
        for column in ("estimate", "profile_probability")
    )
    right = np.c_[np.maximum(mastery, 1 - mastery), whole[:, 0]]
    plug_in = np.average(right, 0, data.survey.weight * (data.answered > 0))
    kind = pd.Index(["attribute accuracy"] * len(names) + ["profile accuracy"], name="kind")
    columns = {"estimate": plug_in - _optimism(fitted), "plug_in": plug_in}
    return pd.DataFrame({"attribute": [*names, ""], **columns}, kind)


def _optimism(fitted: Fitted) -> np.ndarray:
    """Return by how much the accuracy at the estimates exceeds that of the classification.

    A maximum counts its own error twice, as a log-likelihood does in AIC. It takes the
    classification that is best at the estimates, which overstates the best possible accuracy, and
    that classification falls short of the best possible one. The draws show both gaps. A
    posterior's draws give the accuracy directly. Each draw is tried on a share of many persons.
    """
    model, data, has = fitted.model, fitted.persons, bits(fitted.model.q.shape[1])
    centre, drawn, group = fitted.centre(), fitted.draws(_CHECKED_DRAWS), model.group_of(data)
    rows, gaps, weights = np.flatnonzero(data.answered > 0), [], []
    rows = rows[spread_evenly(len(rows), _CHECKED_PERSONS)]
    count = len(drawn["success"])
    shares = min(1 + len(rows) * len(has) // _VALUES_A_DRAW, count, len(rows))

    def right(chooser: np.ndarray, judge: np.ndarray) -> np.ndarray:
        """Return the chances, by one posterior, that the choices by another are right."""
        by_attribute = np.where(chooser @ has > 0.5, mastery := judge @ has, 1 - mastery)
        return np.c_[by_attribute, judge[range(len(judge)), chooser.argmax(axis=1)]]

    for first in range(shares):
        part = rows[first::shares]
        classes = Classes(data.cells.of(part), len(model.q), group[part])
        ours = classes.posterior(model.table(centre["success"]), centre["profile_probability"])
        at_centre = right(ours, ours)
        for k in range(first, count, shares):
            table = model.table(drawn["success"][k])
            other = classes.posterior(table, drawn["profile_probability"][k])
            gap = at_centre - right(ours, other)
            if fitted.kind == APPROXIMATION:
                gap += right(other, other) - right(other, ours)
            gaps.append(gap[classes.of_person])
            weights.append(data.survey.weight[part])
    return np.average(np.vstack(gaps), 0, np.concatenate(weights))

"""The section on how well each fit agrees with its data."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ...posteriors.rasch.estimates import RaschEstimates
from ...samplers.fit import fit as refit
from ...zoo.data.readers import read_responses
from ...zoo.data.responses import MISSING
from ...zoo.models.dif import DIF
from ...zoo.models.logistic import Logistic
from ...zoo.runtime.errors import InputError, ItemzooWarning, listing, warn
from ..checks.check import check
from ..checks.misfit_map import plot_misfit
from .blocks import Block, heading, picture, table, text
from .subjects import Subject

_DRAWS = 400
_MOST_GROUPS = 10
_MOST_MAPPED = 60
_USUAL_MEAN_SQUARES = 0.7, 1.3
_LEVEL = 0.05


def checks_section(fits: list[Subject]) -> Iterator[Block]:
    by_family = {"rasch": _mean_squares, "private": _released_counts}
    seen = set()
    for fit in fits:
        if not fit.model.stored:
            yield text(f"{fit.name} is a model of your own; check it with `iz.predictive`.")
            continue
        if fit.model.is_grouped:  # this check is of the data, whatever the method
            if (tested := (repr(fit.model.pooled.factors.declaration), fit.grouping)) in seen:
                continue
            seen.add(tested)
        usual = _within_groups if fit.model.is_grouped else _predictive
        yield from [heading(fit.name)] * (len(fits) > 1)
        try:
            yield from by_family.get(fit.model.family, usual)(fit)
        except InputError as error:
            warn(f"{fit.name!r} was not checked against its data: {error}")
            yield text(f"Left out: {error}")


def _predictive(fit: Subject) -> Iterator[Block]:
    found = check(fit.result, draws=_DRAWS)
    parts = {"sum-score groups": found.sum_scores, "item pairs": found.pairs}
    flagged = " and ".join(
        f"{p['flag'].sum():,} of {p['p_value'].count():,} {n}" for n, p in parts.items()
    )
    yield text(f"At a false discovery rate of 5%, the centred predictive check flags {flagged}.")
    yield from map(text, found.notes)
    if any(part["flag"].any() for part in parts.values()):
        warn(
            f"{fit.name!r} does not reproduce all of the data: the checks flag {flagged}. A large "
            "sample shows even small misfit, so look at the size of the residuals."
        )
    elif (found.overall["p_value"] < _LEVEL).any():
        warn(f"An overall test rejects {fit.name!r} at 5%; its RMSEA says how large the misfit is.")
    if len(found.overall):
        yield table(f"Overall tests of {fit.name}", found.overall)
    for noun, part in parts.items():
        if part["flag"].any():
            worst = part[part["flag"]].sort_values("p_value", kind="stable")
            yield table(f"Flagged {noun} of {fit.name}", worst, ("flag", "ess"), folded_past=8)
    if found.pairs["flag"].any() and len(fit.model.data.items) <= _MOST_MAPPED:
        yield picture("Misfit of item pairs", plot_misfit(found))


def _within_groups(fit: Subject) -> Iterator[Block]:
    model, rows = fit.model, {}
    data = model.data
    assert data.groups is not None
    for group in data.groups.value_counts().index[:_MOST_GROUPS]:
        members = np.flatnonzero(data.groups == group)
        row: dict[str, Any] = {"persons": len(members)}
        rows[group] = row
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ItemzooWarning)
                result = refit(
                    _group_model(model, members), "ml", seed=0, draws=100, progress=False
                )
                found = check(result, "plain")
            row |= (
                found.overall.iloc[0].to_dict()
                if len(found.overall)
                else {"note": " ".join(found.notes)}
            )
            row |= (
                {} if result.posterior.attrs["converged"] else {"note": "Its fit did not converge."}
            )
        except InputError as error:
            row["note"] = str(error)
    tests = pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")
    which = (
        "each group" if len(rows) == data.groups.nunique() else f"the {len(rows)} largest groups"
    )
    yield text(
        f"The model assumes a 2PL within each group. M2 tests that, on a separate fit to {which}."
    )
    yield table("M2 within groups", tests)
    p_value = tests.get("p_value", pd.Series(np.nan, tests.index))
    if len(rejected := tests.index[p_value < _LEVEL / len(tests)]):
        warn(f"The 2PL does not fit within {listing(rejected)}, and such misfit can pass for DIF.")
    if len(untested := tests.index[p_value.isna()]):
        warn(f"The 2PL could not be tested within {listing(untested)}.")


def _group_model(model: DIF, members: np.ndarray) -> Logistic:
    """Of the items to which the group gave both responses."""
    codes = model.data._cells.of(members).to_codes(len(model.data.items))
    frame = pd.DataFrame(codes, columns=model.data.items).where(codes != MISSING)
    kept = (frame.nunique() > 1).to_numpy()
    loads = pd.DataFrame(model.factors.free, frame.columns, model.factors.names)[kept]
    data = read_responses(frame, items=list(loads.index))
    return Logistic(data, loads.loc[:, loads.any()], correlated=model.factors.correlated)


def _mean_squares(fit: Subject) -> Iterator[Block]:
    """Infit and outfit (Wright and Masters, 1982), over the cells between finite estimates."""
    opened = RaschEstimates.of(fit.result, None)
    model, nodes = opened.model, opened.table(0.95)
    values = model.split(nodes["estimate"].where(~nodes["flag"]).to_numpy())
    cells = model.data._cells
    chance = expit(values["ability"][cells.persons()] - values["difficulty"][cells.item])
    known = ~np.isnan(chance)
    square, variance = (cells.code - chance)[known] ** 2, (chance * (1 - chance))[known]
    count, squares, variances, ratios, spread = (
        pd.Series(np.bincount(cells.item[known], weights, len(model.data.items)), model.data.items)
        for weights in (None, square, variance, square / variance, variance - 4 * variance**2)
    )
    found = pd.DataFrame({"persons": count, "infit": squares / variances, "outfit": ratios / count})
    low, high = _USUAL_MEAN_SQUARES
    beyond_chance = abs(squares - variances) > 3 * np.sqrt(spread)
    found["flag"] = ((found["infit"] < low) | (found["infit"] > high)) & beyond_chance
    yield text(
        "Mean squares of residuals are near 1 for an item that fits. Outfit is swayed by a few "
        f"surprising responses; an infit is flagged outside {low} to {high}, a rule of thumb, if "
        "it is also three standard errors from 1."
    )
    yield table(f"Item fit of {fit.name}", found.rename_axis("item"))
    if found["flag"].any():
        warn(f"The infit of {fit.name!r} suggests another slope for {_flagged(found)}.")


def _released_counts(fit: Subject) -> Iterator[Block]:
    model, rng = fit.model, np.random.default_rng(0)
    release, draws = model.data, model.variables_in(fit.groups["posterior"])["probability"]
    true = rng.multinomial(release.total, rng.choice(draws.reshape(-1, draws.shape[-1]), 4000))
    again = release._mechanism.release(true, rng)
    again, seen = np.c_[again, again.sum(axis=1)], np.append(release.counts, release.counts.sum())
    lower, upper = np.quantile(again, [0.005, 0.995], axis=0, method="nearest")
    found = pd.DataFrame({"released": seen, "lower": lower, "upper": upper})
    found = found.set_axis(pd.Index([*release.categories, "(their sum)"], name="category"))
    found["flag"] = (seen < lower) | (seen > upper)
    yield text(
        "The model has a probability for each cell, so it fails only if the prior, the total or "
        "the mechanism is at odds with the counts. These are 99% predictive intervals."
    )
    yield table(f"Replicated releases of {fit.name}", found)
    if found["flag"].any():
        warn(f"{fit.name!r} would seldom give the released count of {_flagged(found)}.")


def _flagged(found: pd.DataFrame) -> str:
    return listing(found.index[found["flag"]])

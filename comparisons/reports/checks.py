"""The section on how well each fit agrees with its data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...zoo.runtime.errors import InputError, listing, warn
from ..checks.misfit_map import plot_misfit
from .blocks import Block, heading, picture, table
from .subjects import Subject

_MOST_MAPPED = 60
_LEVEL = 0.05


def checks_section(fits: list[Subject]) -> Iterator[Block]:
    for fit in fits:
        yield from [heading(fit.name)] * (len(fits) > 1)
        if not fit.model.stored:
            yield f"{fit.name} is a model of your own; check it with `iz.predictive`."
            continue
        try:
            yield from _against_responses(fit) if fit.has_items else _released_counts(fit)
        except InputError as error:
            warn(f"{fit.name!r} was not checked against its data: {error}")
            yield f"Left out: {error}"


def _against_responses(fit: Subject) -> Iterator[Block]:
    found = fit.checks
    if len(found.overall):
        yield from [table(f"Overall tests of {fit.name}", found.overall), *found._advice]
    parts = {"items": found.items} | found._at_hand[0]
    counts = ", ".join(f"{p['flag'].sum():,} of {len(p):,} {n}" for n, p in parts.items())
    yield f"At a false discovery rate of 5%, the checks flag {counts}."
    yield from found.notes
    if found._subject.measured and (lz := found.persons.dropna()["flag"]).size:
        times = pd.Series(fit.model.data.frequencies, fit.model.data.persons)[lz.index]
        yield (
            f"{times @ lz / times.sum():.1%} of the persons have an unusual pattern of responses, "
            "where 1% is due to chance."
        )
    within = found.overall.index.astype(str).str.endswith("]")  # the groups of a DIF fit
    rejected = found.overall["p_value"] < _LEVEL / np.where(within, within.sum(), 1)
    if (rejected & within).any():
        warn(
            f"The items' model fails {listing(found.overall.index[rejected & within])}, and such "
            "misfit can pass for DIF."
        )
    elif rejected.any() or any(part["flag"].any() for part in found._at_hand[0].values()):
        warn(
            f"{fit.name!r} does not reproduce all of the data. A large sample shows even small "
            "misfit, so look at its size under Checks."
        )
    for noun, part in parts.items():
        if part["flag"].any():
            worst = part[part["flag"]].sort_values("p_value", kind="stable")
            hidden = ("flag", "ess", "grouped_by", "note", "observed", "expected", "q_value")
            most_open = 0 if noun == "items" else 8
            yield table(f"Flagged {noun} of {fit.name}", worst, hidden, most_open)
    pairs = parts.get("item pairs", {})
    if "residual" in pairs and pairs["flag"].any() and len(found.items) <= _MOST_MAPPED:
        yield picture("Misfit of item pairs", plot_misfit(found))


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
    yield (
        "The model has a probability for each cell, so it fails only if the prior, the total or "
        "the mechanism is at odds with the counts. These are 99% predictive intervals."
    )
    yield table(f"Replicated releases of {fit.name}", found)
    if found["flag"].any():
        warn(
            f"{fit.name!r} would seldom give the released count of "
            f"{listing(found.index[found['flag']])}."
        )

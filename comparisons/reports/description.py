"""The sections on the data, the fits' convergence and their estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.format import APPROXIMATION, UNCHAINED
from ...posteriors.plots.curves import plot_curves
from ...posteriors.plots.intervals import plot_intervals
from ...zoo.models.private.release import Release
from ...zoo.runtime.errors import listing
from ..dif.plots import plot_dif
from .blocks import Block, heading, picture, table
from .subjects import Subject

_MOST_OPEN = 80  # rows of the main table, past which it is folded
_MOST_SIDE_BY_SIDE = 2000
_MOST_CURVES = 12
_MOST_EFFECTS = 60
_KINDS = {
    "posterior": "the median and equal-tailed credible interval of the posterior",
    "fiducial": "the median and equal-tailed interval of the fiducial distribution",
    APPROXIMATION: "the optimum, with an interval from a normal approximation",
    UNCHAINED: "the median and equal-tailed interval of draws from an approximation",
}


def data_section(fits: list[Subject]) -> Iterator[Block]:
    data: Any = fits[0].model.data
    if isinstance(data, Release):
        yield (
            f"{data.total:,} persons, released by the {data.mechanism} mechanism. {data.guarantee}"
        )
        yield f"Neighbours: {data.neighbours}"
        yield table("Released counts", data.counts.to_frame())
        return
    cells, answered = len(data.persons) * len(data.items), data.counts.sum(axis=1)
    silent = np.count_nonzero(data.answered == 0)
    yield (
        f"{len(data.persons):,} persons and {len(data.items):,} items, with "
        f"{1 - answered.sum() / cells:.1%} of the cells missing."
        + f" {silent:,} of the persons gave no response." * bool(silent)
        + " The counts below, and all statistics of items and scores, use their weights."
        * (data.weights is not None)
    )
    yield from data.notes
    times, chosen = data.frequencies, data.weighted_counts
    by_item = zip(data.categories.values(), chosen, strict=True)
    counts = ["; ".join(map("{}: {:,.0f}".format, labels, row)) for labels, row in by_item]
    columns = {
        "answered": (weighted := np.rint(chosen.sum(axis=1)).astype(int)),
        "missing": round(times.sum()) - weighted,
        "counts by category": counts,
    }
    responses = pd.DataFrame(columns, pd.Index(data.items, name="item"))
    yield table("Responses", responses, folded_past=12)
    groupings = {fit.grouping: fit.name for fit in reversed(fits) if fit.grouping}
    for grouping, name in reversed(groupings.items()):
        sizes = pd.Series(times).groupby(pd.Index(grouping, name="group"), sort=False).sum()
        caption = "Groups" + f" of {name}" * (len(groupings) > 1)
        yield table(caption, sizes.round().astype(int).to_frame("persons"))


def convergence_section(fits: list[Subject]) -> Iterator[Block]:
    rows = {}
    for fit in fits:
        sizes, summary = fit.groups["posterior"].sizes, fit.summary
        row = {"model": type(fit.model).__name__, "method": fit.attrs["method"]}
        row["draws"] = f"{sizes['chain']}\N{MULTIPLICATION SIGN}{sizes['draw']:,}"
        row |= {name: "yes" if fit.attrs[name] else "no" for name in ("converged", "on_bound")}
        if "r_hat" in summary:
            row |= {"r_hat": summary["r_hat"].max(), **summary[["ess_bulk", "ess_tail"]].min()}
        if "diverging" in fit.groups.get("sample_stats", ()):
            row["divergences"] = int(fit.groups["sample_stats"]["diverging"].sum())
        found = fit.estimate.attrs
        row |= {key: found[key] for key in ("loglik", "n_parameters", "iterations") if key in found}
        rows[fit.name] = row
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
    whole = frame.columns.intersection(["divergences", "n_parameters", "iterations"])
    yield table("Fits", frame.astype(dict.fromkeys(whole, "Int64")))
    if "r_hat" in frame:
        yield (
            "For Markov chains these are the largest R-hat of the estimates below, which should be "
            "at most 1.01, and their fewest effective draws, which should be at least 400."
        )
    if "loglik" in frame:
        yield ("An optimiser's draws are a normal approximation and no chain, so have no R-hat.")


def estimates_section(fits: list[Subject], best: Subject, prob: float) -> Iterator[Block]:
    title = f"Estimates and {100 * prob:g}% intervals"
    for kind, words in _KINDS.items():
        if names := [fit.name for fit in fits if fit.attrs["kind"] == kind]:
            yield f"For {', '.join(names)}, these are {words}."
    yield picture(title, plot_intervals({fit.name: fit.summary for fit in fits}, title))
    models = ({k: v for k, v in fit.recorded("model").items() if "prior" not in k} for fit in fits)
    if len(set(map(repr, models))) > 1:
        yield "The models differ, so parameters of the same name need not mean the same."
    if len(fits) > 1:
        yield from _side_by_side(fits)
    for fit in fits:
        turned = fit.summary.attrs.get("rotation")
        caption = f"Estimates of {fit.name}" + f", with {turned} rotation" * bool(turned)
        most_open = _MOST_OPEN if len(fits) == 1 and not fit.has_items else 0
        yield table(caption, fit.summary, ("variable", "item", "person", "kind"), most_open)
    for fit in fits:
        if fit.model.has_dif:
            yield from _effects(fit)
    curved = [fit for fit in (best, *fits) if fit.model.family == "items" and not fit.model.has_dif]
    if curved and not _has_panels(best.model):
        fit, items = curved[0], curved[0].model.data.items[:_MOST_CURVES]
        which = "the items" if items == fit.model.data.items else f"the first {len(items)} items"
        is_ordered = all(family.is_ordered for family in fit.model.items.families)
        kind, noun = ("score", "Expected scores") if is_ordered else ("category", "Category curves")
        yield heading(f"{noun} of {which}, by {fit.name}")
        yield picture("Item curves", plot_curves(fit, items, kind=kind, prob=prob, draws=500))


def _has_panels(model: Any) -> bool:
    """Whether the section on the items shows all that is needed of their curves."""
    is_single = model.family == "items" and model.n_factors == 1
    return is_single and all(family.is_ordered for family in model.items.families)


def _side_by_side(fits: list[Subject]) -> Iterator[Block]:
    """Yield a table for each variable: a row for each item, and its values under one another."""
    interval = "{estimate:.2f} [{lower:.2f}, {upper:.2f}]".format_map
    labels = pd.concat([fit.summary[["variable", "item"]] for fit in fits])
    labels = labels[~labels.index.duplicated()]
    for variable, rows in labels.groupby("variable", sort=False):
        rows = rows[:_MOST_SIDE_BY_SIDE]
        owner = rows["item"].where(rows["item"].notna(), rows.index.to_series()).rename("item")
        columns = {}
        for fit in fits:
            values = fit.summary.reindex(rows.index)[["estimate", "lower", "upper"]]
            cells = values.apply(interval, axis=1).where(values["estimate"].notna(), "\N{EN DASH}")
            columns[fit.name] = cells.groupby(owner, sort=False).agg("\n".join)
        most_open = 30 if variable == labels["variable"].iloc[0] else 0
        yield table(f"{variable}, side by side", pd.DataFrame(columns), folded_past=most_open)


def dif_findings(fit: Subject) -> list[str]:
    """Name the items that show DIF, those with the largest gap in score first."""
    flagged = fit.effects.query("flag").sort_values("unsigned_gap", ascending=False).index.unique()
    return [
        f"Some items work differently in the groups at equal ability: {listing(flagged)}. Read "
        "them for fairness; their effects are under Estimates."
    ] * bool(len(flagged))


def _effects(fit: Subject) -> Iterator[Block]:
    effects = fit.effects
    yield heading(f"DIF, by {fit.name}")
    yield f"{int(effects['flag'].sum()):,} of {len(effects):,} effects are flagged."
    largest = effects["effect"].abs().rank(method="first", ascending=False) <= _MOST_EFFECTS
    if len(effects) > _MOST_EFFECTS:
        yield f"The plot has the {_MOST_EFFECTS} largest."
    yield picture("DIF effects", plot_dif(effects[largest]))
    yield table(f"DIF effects of {fit.name}", effects)

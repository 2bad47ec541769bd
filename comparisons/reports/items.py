"""The sections for a test committee on the items: what to look at, their rows and curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.items.populations import place_of
from ...zoo.runtime.errors import InputError, listing
from ..checks.check import Checks
from ..checks.review import by_gravity
from .blocks import Block, heading, table
from .subjects import Subject

MOST_ITEMS = 300  # with a panel each

_MOST_NAMED = 12
_REACH, _BIN = 3.25, 0.5  # in standard deviations of ability
_FEWEST_IN_A_BIN = 8
_STRONG_PAIR = 0.2
_WIDTH, _HEIGHT = 160, 90  # of a panel's drawing
_ADVICE = {
    "key": "Check the key",
    "reversed": "Check its direction",
    "drift": "Consider freeing it",
    "weak": "Consider dropping it",
    "infit": "Read it again",
    "misfit": "Look at its curve",
}


def findings(fit: Subject) -> list[str]:
    """Return what to look at and why, in plain words, the gravest first."""
    flagged = by_gravity(fit.checks.items).query("concern != 'slight'")
    found = [
        f"{item}: {_ADVICE[row.concern].lower()}. {row.note}"
        for item, row in flagged[:_MOST_NAMED].iterrows()
    ]
    if len(flagged) > _MOST_NAMED:
        found.append(f"{len(flagged) - _MOST_NAMED} more items are flagged in the table of items.")
    try:
        pairs = fit.checks.pairs
    except InputError:
        return found
    flags = pairs.loc[pairs["flag"], "residual_correlation"]
    names = list(map(" and ".join, flags[flags > _STRONG_PAIR].sort_values(ascending=False).index))
    return found + [
        f"Some items go together more than the ability explains: {listing(names, 4)}. One may give "
        "the other away, or both may ask the same thing."
    ] * bool(names)


def _described(fit: Subject) -> pd.DataFrame:
    classical = fit.checks._subject.classical
    shown = classical.items[["facility", "item_rest"]].copy()
    shown.insert(0, "answered", fit.checks.items["persons"])  # the sample, whatever its weights
    if classical._scales.members.shape[1] > 1:
        shown.insert(0, "factor", np.array(fit.model.factors.names)[classical._scales.main])
    for name in ("slope", "difficulty"):
        rows = fit.summary[fit.summary["variable"] == name]
        if name == "difficulty" or rows["item"].is_unique:
            shown[name] = rows.groupby("item")["estimate"].mean()
    if fit.model.family == "items" and fit.model.fixed:  # whose values the summary leaves out
        values = (centre := fit.centre()) | fit.model.derive(centre)
        for name in {"slope", "difficulty"} & {*shown} & {*values}:
            known = pd.DataFrame(values[name], shown.index)
            known = known.where(fit.model.factors.free) if name == "slope" else known
            shown[name] = shown[name].fillna(known.mean(axis=1))
    return shown


def items_section(fit: Subject) -> Iterator[Block]:
    checks, shown = fit.checks, _described(fit)
    shown.insert(0, "advice", checks.items["concern"].map(_ADVICE))
    yield (
        "Facility is the mean score as a share of the highest. Item rest is the correlation with "
        "the other items of its factor; under 0.1 is weak. A steeper slope tells persons apart "
        "better. Difficulty is on the scale of ability, and for several steps is their mean. "
        "Infit is near 1 and RMSD near 0 for an item that follows its curve; a small p value says "
        "that the gap is not chance."
    )
    fit_columns = checks.items.drop(columns=["persons", "flag", "concern"])
    hidden = ("outfit", "s_x2", "df", "q_value", "grouped_by", "note")
    rows = shown.join(fit_columns)
    if len(rows) > MOST_ITEMS:
        yield "The weakest items come first."
        rows = rows.sort_values("item_rest")
    yield table("Items", rows, hidden, folded_past=MOST_ITEMS, decimals=2)
    if fit.model.data.key:
        yield from _distractors(checks)
    if checks._drift_at_hand[0] is not None:
        yield (
            "A fixed item's drift is how much harder it is here than the bank says. The drifts' "
            f"spread gives a linking error of {checks.drift.attrs['linking_error']:.3f}."
        )
        yield table("Drift of the fixed items", checks.drift, decimals=2)
    if checks._subject.measured and len(checks._subject.measured[0].axes) == 1:
        yield heading("Each item's curve")
        yield (
            "The line is the item's expected score, from lowest to highest, as ability runs from 3 "
            "standard deviations below the mean to 3 above. The dots are what persons of that "
            "ability did score, and are larger for more persons."
            + f" These are the first {MOST_ITEMS} items." * (len(shown) > MOST_ITEMS)
            + " Both are of the reference group; `dif_table` says how the others differ."
            * fit.model.has_dif
        )
        yield {"kind": "panels", "panels": [*_panels(fit, shown["advice"].fillna("")[:MOST_ITEMS])]}


def _distractors(checks: Checks) -> Iterator[Block]:
    options = checks._subject.classical.options.drop(columns="mean_score")
    options["is_key"] = options["is_key"].map({True: "key", False: ""})
    suspects = checks.items.index[checks.items["concern"] == "key"]
    if len(wrong := options.loc[suspects]):
        yield table("Options of the items whose key may be wrong", wrong, decimals=2)
    yield table("Options of all items", options, folded_past=0, decimals=2)


def _panels(fit: Subject, advice: pd.Series) -> Iterator[tuple[Any, ...]]:
    """Yield each item's name and advice, the points of its curve, and its dots' x, y and radius."""
    parts: Any = fit.checks._subject.parts
    if fit.model.has_dif:
        parts = [parts[place_of(fit.model, None)]]
    counts = np.concatenate([part.counts[: len(advice)] for part in parts], axis=-1)
    ability = np.concatenate([p.measured.axes[0, 0] * p.node + p.measured.mean for p in parts])
    mean = np.average(ability, weights=(mass := counts.sum(axis=(0, 1))))
    sd, part = np.sqrt(np.average((ability - mean) ** 2, weights=mass)), parts[0].measured
    first = slice(len(advice))
    part = part._replace(curves=part.curves.at(first), possible=part.possible[first])
    node, line = (ability - mean) / sd, np.linspace(-_REACH, _REACH, 41)
    bins = np.rint(node / _BIN) == np.arange(-6, 7)[:, None]
    codes = np.arange(counts.shape[1])
    top = (part.possible * codes).max(axis=1, keepdims=True)
    persons, curves = counts.sum(axis=1) @ bins.T, codes @ part.at_abilities(mean + sd * line) / top
    with np.errstate(divide="ignore", invalid="ignore"):
        at = (counts.sum(axis=1) * node) @ bins.T / persons
        seen = codes @ counts @ bins.T / persons / top

    def placed(ability: np.ndarray, share: np.ndarray, *radius: np.ndarray) -> list[list[float]]:
        x, y = _WIDTH * (ability / _REACH + 1) / 2, _HEIGHT - 5 - (_HEIGHT - 10) * share
        return np.transpose([x, y, *radius]).round(1).tolist()

    for j, (name, words) in enumerate(advice.items()):
        kept = persons[j] >= _FEWEST_IN_A_BIN
        radius = 1.2 + 2.3 * np.sqrt(persons[j, kept] / max(persons[j].max(), 1))
        curve = " ".join(f"{x},{y}" for x, y in placed(line, curves[j]))
        yield name, words, curve, placed(at[j, kept], seen[j, kept], radius)

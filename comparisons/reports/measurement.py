"""The sections for a test committee on the scores: precision, conversion, and each person's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...posteriors.items.populations import group_of
from ...posteriors.measurement.curves import information
from ...posteriors.measurement.reliability import reliability
from ...posteriors.measurement.score_table import score_table
from ...posteriors.plots.style import COLOURS, panels
from ...posteriors.scores import score
from ...zoo.data.forms import forms_of, is_in_booklets
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.errors import InputError
from .blocks import Block, heading, picture, table
from .items import MOST_ITEMS
from .subjects import Subject

_LEVELS = np.arange(3.5, -3.6, -0.5)  # the Wright map's rows; the two ends take all beyond
_FINE = np.linspace(-8, 8, 161)
_MOST_BOOKLETS = 20
_NAMED_OF_MANY = 4  # in a row of the Wright map
_MEANINGS = {
    "eap": "Of the usual scores",
    "wle": "Of scores that do not lean on the population",
    "marginal": "What the model expects",
    "alpha": "Cronbach's, of the plain sum",
}
_USES = {
    0.9: "weighty decisions about individuals",
    0.8: "most decisions about individuals",
    0.7: "comparing groups, but rough for individuals",
}


def accuracy_section(fit: Subject) -> Iterator[Block]:
    found = reliability(fit)
    yield (
        f"By the model, {found['estimate'].iloc[-1]:.0%} of the persons get their whole profile "
        "right. The other rows give that share for each attribute alone. The estimates allow "
        "for the errors of the model's parameters."
    )
    yield table("Accuracy", found, ("plug_in",), decimals=2)


def measurement_section(fit: Subject) -> Iterator[Block]:
    found, data = reliability(fit), fit.model.data
    yield heading("Reliability")
    if fit.model.n_factors == 1:
        value = found.loc["eap", "estimate"]
        uses = (f"usually enough for {use}" for least, use in _USES.items() if value >= least)
        use = next(uses, "too low to judge individuals by")
        yield f"The scores' reliability is {value:.2f}, which is {use}."
    hidden = ("factor",) * (fit.model.n_factors == 1)
    yield table("Reliability", found.assign(meaning=found.index.map(_MEANINGS)), hidden, decimals=2)
    if fit.model.n_factors > 1:
        return
    abilities = score(fit, plug_in=True, progress=False)["estimate"][data.answered > 0]
    errors = information(fit, average_form=is_in_booklets(data), draws=1)["se"]
    yield (
        f"The test is most precise at an ability of {errors.idxmin():.1f}, where a score's "
        f"standard error is {errors.min():.2f}. {_origin(fit.model)}"
        + " This is for an average booklet." * is_in_booklets(data)
        + " Here and in the Wright map, the items are as they work in the reference group."
        * fit.model.has_dif
    )
    yield picture("The standard error at each ability", _error_curve(errors))
    yield heading("Wright map")
    yield (
        "Persons are on the left, and items on the right at the ability that has an even chance of "
        "passing them, or of reaching the category in brackets. Where there are many persons and "
        "few items, the test tells little."
    )
    yield {"kind": "wright", "levels": list(_wright_map(fit, abilities.to_numpy()))}
    yield heading("From sum scores to abilities")
    try:
        yield from _conversions(fit)
    except InputError as error:
        yield f"There is no such table. {error}"


def _origin(model: ItemModel) -> str:
    """Say what sets the scale."""
    if model.fixed:
        return "Abilities are on the scale of the fixed items."
    whose = f" in the group {model.declaration['reference']}" if model.is_grouped else ""
    whose += ", where the covariates are 0," * bool(model.covariates)
    return f"Abilities{whose} have a mean of 0 and a standard deviation of 1."


def _error_curve(errors: pd.Series) -> Figure:
    figure, (axes,) = panels(1, 1, (5.5, 1.9))
    axes.plot(errors.index, errors, color=COLOURS[0])
    top = 1.05 * min(errors.max(), 4 * errors.min())
    axes.set(xlabel="ability", ylabel="standard error", xlim=errors.index[[0, -1]], ylim=(0, top))
    return figure


def _row(ability: np.ndarray) -> np.ndarray:
    return np.abs(np.asarray(ability)[..., None] - _LEVELS).argmin(axis=-1)


def _wright_map(fit: Subject, abilities: np.ndarray) -> Iterator[tuple]:
    """Yield each level's label, its persons, their bar's length in per cent, and its items."""
    data, measure = fit.model.data, group_of(fit, None, None)
    origin, unit = fit.model.line(0)
    above = np.cumsum(measure.at_abilities(origin + unit * _FINE)[:, ::-1], axis=1)[:, ::-1]
    rows, names = _row(_FINE[np.abs(above - 0.5).argmin(axis=-1)]), [list[str]() for _ in _LEVELS]
    for j, (item, family) in enumerate(zip(data.items, fit.model.items.by_item, strict=True)):
        steps = np.flatnonzero(measure.possible[j] & family.is_ordered)[1:]
        for k in steps:
            category = f" ({data.categories[item][k]})" * (len(steps) > 1)
            names[rows[j, k]].append(item + category)
    standard, digits = (abilities - origin) / unit, max(0, int(np.ceil(0.5 - np.log10(unit))))
    counts = np.bincount(_row(standard), data.frequencies[data.answered > 0], len(_LEVELS))
    used = np.flatnonzero(counts + list(map(len, names)))
    for row in range(used[0], used[-1] + 1):
        level = origin + unit * _LEVELS[row]
        label = {0: "≥ ", len(_LEVELS) - 1: "≤ "}.get(row, "") + f"{level:.{digits}f}"
        shown = names[row]
        if len(data.items) > MOST_ITEMS and len(shown) > _NAMED_OF_MANY:
            shown = [*shown[:_NAMED_OF_MANY], f"and {len(shown) - _NAMED_OF_MANY:,} more"]
        yield label, round(counts[row]), round(100 * counts[row] / counts.max(), 1), shown


def _conversions(fit: Subject) -> Iterator[Block]:
    data = fit.model.data
    forms = {"Conversion table": data.items}
    if is_in_booklets(data):
        common = forms_of(data.cells, max(30, len(data.persons) // 100), _MOST_BOOKLETS)
        names = [np.array(data.items)[form.items] for form in common]
        forms = {
            f"Booklet {number}: {len(items)} items, from {items[0]} to {items[-1]}": tuple(items)
            for number, items in enumerate(names, start=1)
        }
    tables = {caption: score_table(fit, items) for caption, items in forms.items()}
    yield (
        "Each category counts by its position, from 0. A table holds for persons who answered all "
        "of its items, and gives the mean ability of those with that sum."
        + " It is for the reference group; `score_table` gives another's."
        * fit.model.is_grouped
        if tables
        else "No set of items is common enough for a table; `score_table` makes one for any."
    )
    for caption, scores in tables.items():
        yield table(caption, scores, ("factor",), folded_past=110 * (len(tables) == 1), decimals=2)


def persons_section(fit: Subject) -> Iterator[Block]:
    try:
        scores = score(fit, progress=fit.progress)
    except InputError as error:
        yield f"Left out: {error}"
    else:
        yield "This section identifies persons, so mind who gets the page."
        yield table("Persons' scores", scores, ("factor",) * (scores.index.is_unique), decimals=2)

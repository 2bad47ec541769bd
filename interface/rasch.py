"""The commands that compare a saved fit's persons: `rank`, `linear-form` and `predict`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import arguments as a
from .console import Format, remark, show, show_summary
from .zoo.runtime.errors import InputError, listing, whole_number

_MOST_PRINTED = 200
_MOST_GROUPS = 20


def rank(
    result: a.Saved,
    of: Annotated[str, Option(help="ability or difficulty.")] = "ability",
    top: Annotated[a.Number, Option(help="Only down to this rank.")] = None,
    plot: Annotated[Path | None, Option(help="Save the caterpillar plot: png, pdf or svg.")] = None,
    variance: a.Variance = None,
    prob: a.Prob = 0.95,
    rotation: a.Rotation = "quartimin",
    form: a.FormatOption = Format.table,
) -> None:
    """Rank the persons or items of a fit, with intervals."""
    from .posteriors.ranks import rank

    if plot:
        a.check_picture(plot, result)
    table = rank(
        _loaded(result), of, variance=variance, prob=prob, rotation=a.rotation_of(rotation)
    )
    if top is not None:
        table = table[table["rank"].le(whole_number("--top", top, 1, 10**9)).fillna(False)]
    show(table, form)
    if plot:
        from .posteriors.plots.caterpillar import plot_ranks

        a.save_picture(plot_ranks(table), plot)


def linear_form(
    result: a.Saved,
    ability: Annotated[a.Many, Option(help="A person and a weight, as in Ann=1.")] = None,
    difficulty: Annotated[a.Many, Option(help="An item and a weight, as in Q7=-1.")] = None,
    cell: Annotated[a.Many, Option(help="A person, an item and a weight, as in Ann,Q7=1.")] = None,
    group: Annotated[a.Many, Option(help="A group or form and its mean's weight: X=1.")] = None,
    variance: a.Variance = None,
    prob: a.Prob = 0.95,
    rotation: a.Rotation = "quartimin",
    form: a.FormatOption = Format.table,
) -> None:
    """Estimate a weighted sum of a fit's parameters. Repeat a flag for each term."""
    from .comparisons.linear_forms import linear_form

    cells = {tuple(a.split([pair]) or ()): w for pair, w in _weights("--cell", cell).items()}
    terms = {
        "ability": _weights("--ability", ability),
        "difficulty": _weights("--difficulty", difficulty),
        "groups": _weights("--group", group),
        "cells": cells,
    }
    given: dict[str, Any] = {kind: weights for kind, weights in terms.items() if weights}
    given["rotation"] = a.rotation_of(rotation)
    show(linear_form(_loaded(result), variance=variance, prob=prob, **given), form)


def predict(
    result: a.Saved,
    persons: Annotated[a.Many, Option(help="Only these persons.")] = None,
    items: Annotated[a.Many, Option(help="Only these items.")] = None,
    observed: Annotated[bool, Option("--observed", help="The observed cells too.")] = False,
    variance: a.Variance = None,
    prob: a.Prob = 0.95,
    form: a.FormatOption = Format.table,
) -> None:
    """Print the probability of a 1 in a fit's unobserved cells, with intervals."""
    from .posteriors.predictions import predict

    chosen = a.split(persons), a.split(items)
    table = predict(_loaded(result), *chosen, observed=observed, variance=variance, prob=prob)
    if len(table) or form is not Format.table:
        show(table, form)
    if not len(table):
        remark("Every one of these cells is observed; --observed prints them.")


def show_fit(result: Any, data: Any) -> None:
    """The summary without long lists of persons, and the forms or groups on their common scale."""
    import pandas as pd

    from .comparisons.linear_forms import linear_form
    from .posteriors.summary import summary

    few = len(data.persons) <= _MOST_PRINTED
    table = summary(result, None if few else "difficulty")
    show_summary(table, Format.table, 0.95)
    if not few:
        remark(f"`itemzoo rank` and `itemzoo summary` list the {len(data.persons):,} abilities.")
    labels = [] if data.groups is None else list(data.groups.unique())
    if 1 < len(labels) <= _MOST_GROUPS:
        first, *others = labels
        weights = {f"{label} - {first}": {label: 1, first: -1} for label in others}
        try:
            differences = linear_form(result, groups=pd.DataFrame(weights).T.fillna(0))
        except InputError as error:
            remark(f"The groups {listing(labels)} are not compared. {error}")
        else:
            show("Differences between the mean abilities of these persons, not of populations")
            show(differences)


def _loaded(path: Path) -> Any:
    from .posteriors.format import problems_of
    from .posteriors.storage import load

    result = load(path)
    for problem in problems_of(result):
        remark(f"Warning: {problem}")
    return result


def _weights(flag: str, terms: a.Many) -> dict[str, float]:
    weights: dict[str, float] = {}
    for term in terms or ():
        label, equals, number = term.rpartition("=")
        try:
            weights[label] = weights.get(label, 0) + float(number if equals else "")
        except ValueError:
            raise InputError(
                f"{flag} takes a label and a weight, as in A=-1; got {term!r}."
            ) from None
    return weights

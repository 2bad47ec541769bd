"""The commands that work on one saved result, such as `score`, `check`, `rank` and `predict`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show
from .zoo.runtime.errors import InputError, whole_number


class Table(StrEnum):
    items = "items"
    persons = "persons"
    overall = "overall"
    sum_scores = "sum-scores"
    pairs = "pairs"
    drift = "drift"


class Plot(StrEnum):
    category = "category"
    score = "score"
    information = "information"
    region = "region"


@a.reads("items", "exclude", "reverse", *a.SURVEY)
def score(
    result: a.SavedOrBank,
    files: Annotated[list[Path] | None, Argument(help="New persons. [default: the fit's]")] = None,
    method: Annotated[a.Text, Option(help="eap (default), map, ml or wle.")] = None,
    scale: a.Scale = None,
    plug_in: Annotated[bool, Option("--plug-in", help="Take item parameters as known.")] = False,
    prob: a.Prob = 0.95,
    rotation: a.Rotation = "quartimin",
    draws: Annotated[a.Number, Option(help="The most draws to use. [default: 400]")] = None,
    cores: a.Cores = None,
    progress: a.Progress = None,
    form: a.FormatOption = Format.table,
    *,
    reading: a.Reading,
) -> None:
    """Print persons' scores, with intervals that allow for uncertain item parameters."""
    from .posteriors.scores import score

    options = a.given(method=method, scale=a.split(scale), plug_in=plug_in or None, draws=draws)
    options |= {
        "prob": prob,
        "rotation": a.rotation_of(rotation),
        "cores": cores,
        "progress": progress,
    }
    table = score(
        a.saved_or_bank(result), a.source_of(files) if files else None, **options | reading
    )
    for note in table.attrs["notes"] if files else ():
        remark(note)
    show(table, form)


def check(
    result: a.Saved,
    form: Annotated[str, Option(help="centred, partial or plain.")] = "centred",
    table: Annotated[Table | None, Option(help="Print all of one table, not the flags.")] = None,
    plot: Annotated[Path | None, Option(help="Save the misfit map: png, pdf or svg.")] = None,
    score_groups: Annotated[a.Number, Option(help="Groups of sum scores. [default: 10]")] = None,
    fdr: Annotated[float | None, Option(help="The false discovery rate. [default: 0.05]")] = None,
    draws: Annotated[a.Number, Option(help="The most draws to use. [default: 1000]")] = None,
    seed: Annotated[a.Number, Option(help="For replicated data. [default: 0]")] = None,
    progress: a.Progress = None,
    style: a.FormatOption = Format.table,
) -> None:
    """Test a fit against its data: items, persons, sum scores and pairs."""
    from .comparisons.checks.check import check
    from .posteriors.storage import load

    if plot:
        a.check_picture(plot, result)
    options = a.given(score_groups=score_groups, fdr=fdr, draws=draws, seed=seed, progress=progress)
    found = check(load(result), form, **options)
    if table or style is not Format.table:
        show(getattr(found, (table or Table.pairs).name), style)
        for note in () if table in (Table.items, Table.persons, Table.drift) else found.notes:
            remark(note)
    else:
        show(found)
    if plot:
        from .comparisons.checks.misfit_map import plot_misfit

        a.save_picture(plot_misfit(found), plot)


def plot(
    result: a.Saved,
    kind: Annotated[
        Plot, Argument(help="Category or expected-score curves, information, a region.")
    ],
    out: Annotated[Path, Option(help="The picture's file: png, pdf or svg.")],
    items: Annotated[a.Many, Option(help="Curves, information: only these items.")] = None,
    factor: Annotated[a.Text, Option(help="Curves: the factor to plot along.")] = None,
    x: Annotated[a.Text, Option(help="Region: a row of the summary.")] = None,
    y: Annotated[a.Text, Option(help="Region: another.")] = None,
    prob: Annotated[float | None, Option(help="The level of the bands or the region.")] = None,
    rotation: a.Rotation = "quartimin",
) -> None:
    """Draw curves or information with bands, or a joint region for two parameters."""
    from .posteriors.plots.curves import plot_curves, plot_information
    from .posteriors.plots.regions import plot_region
    from .posteriors.storage import load

    options = a.given(items=a.split(items), factor=factor, x=x, y=y)
    known = {Plot.region: {"x", "y"}, Plot.information: {"items"}}.get(kind, {"items", "factor"})
    if unknown := sorted(options.keys() - known):
        raise InputError(f"The plot {kind} has no option --{unknown[0]}.")
    if kind is Plot.region and len(options) < 2:
        raise InputError("A region needs --x and --y, as in --x 'slope[N1, F1]'.")
    a.check_picture(out, result)
    options |= a.given(**{"probs" if kind is Plot.region else "prob": prob})
    options["rotation"] = a.rotation_of(rotation)
    if kind in (Plot.category, Plot.score):
        a.save_picture(plot_curves(load(result), kind=kind.value, **options), out)
    else:
        a.save_picture(
            (plot_region if kind is Plot.region else plot_information)(load(result), **options), out
        )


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

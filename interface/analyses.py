"""The commands that work on one saved result: `score`, `check` and `plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show
from .zoo.runtime.errors import InputError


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

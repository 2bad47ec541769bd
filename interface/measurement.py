"""The commands on how well a test measures, and `item-analysis`, which needs no fit."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from .console import Format, show

_Items = Annotated[a.Many, Option(help="Only these items.")]
_Ability = Annotated[a.Many, Option(help="The points, as in -1,0,1. [default: -4 to 4]")]
_Factor = Annotated[a.Text, Option(help="Only along this factor.")]


class Table(StrEnum):
    items = "items"
    options = "options"


@a.reads()
def item_analysis(
    files: a.Files,
    table: Annotated[Table | None, Option(help="Print one table. [default: items]")] = None,
    form: a.FormatOption = Format.table,
    *,
    reading: a.Reading,
) -> None:
    """Print classical item statistics or distractors, and flag likely wrong keys."""
    from .zoo.data.classical import item_analysis

    found = item_analysis(a.read(files, reading))
    show(getattr(found, table or Table.items) if table or form is not Format.table else found, form)


def score_table(
    result: a.SavedOrBank,
    items: _Items = None,
    method: Annotated[str, Option(help="eap; with equal slopes also map, ml or wle.")] = "eap",
    scale: a.Scale = None,
    group: Annotated[a.Text, Option(help="The group. [default: the reference]")] = None,
    rotation: a.Rotation = "quartimin",
    form: a.FormatOption = Format.table,
) -> None:
    """Print the score and its error for each sum score."""
    from .posteriors.measurement.score_table import score_table

    options: Any = {"scale": a.split(scale), "group": group, "rotation": a.rotation_of(rotation)}
    show(score_table(a.saved_or_bank(result), a.split(items), method=method, **options), form)


def select_items(
    result: a.SavedOrBank,
    n: Annotated[int, Argument(help="How many items.")] = 1,
    cut: Annotated[a.Many, Option(help="The abilities to be precise at. [default: all]")] = None,
    content: Annotated[Path | None, Option(help="A table of each item and its topic.")] = None,
    quota: Annotated[a.Many, Option(help="A topic's items, as in algebra=10 or =5,15.")] = None,
    answer: Annotated[a.Many, Option(help="A person's response so far, as in q7=1.")] = None,
    items: _Items = None,
    group: Annotated[a.Text, Option(help="The group. [default: the reference]")] = None,
    rotation: a.Rotation = "quartimin",
    form: a.FormatOption = Format.table,
) -> None:
    """Print the short form with the smallest error, or a person's next items."""
    from .posteriors.measurement.short_forms import select_items

    quotas: Any = a.named_lists("--quota", "number of items", quota)
    for topic, ends in quotas.items():
        ends = [int(end) if end.isdecimal() else end for end in ends]
        quotas[topic] = ends[0] if len(ends) == 1 else ends
    answers = {i: ",".join(own) for i, own in a.named_lists("--answer", "response", answer).items()}
    options: Any = {
        "cut": a.split(cut),
        "content": content,
        "items": a.split(items),
        "group": group,
    }
    options |= {"quotas": quotas or None, "answers": answers or None}
    show(
        select_items(a.saved_or_bank(result), n, rotation=a.rotation_of(rotation), **options), form
    )


def reliability(
    result: a.Saved, rotation: a.Rotation = "quartimin", form: a.FormatOption = Format.table
) -> None:
    """Print the reliability of EAPs and WLEs, the marginal one and alpha; or accuracy."""
    from .posteriors.measurement.reliability import reliability
    from .posteriors.storage import load

    show(reliability(load(result), rotation=a.rotation_of(rotation)), form)


def curves(
    result: a.SavedOrBank,
    ability: _Ability = None,
    items: _Items = None,
    kind: Annotated[str, Option(help="category or score.")] = "category",
    factor: _Factor = None,
    prob: a.Prob = 0.95,
    rotation: a.Rotation = "quartimin",
    form: a.FormatOption = Format.table,
) -> None:
    """Print items' category probabilities or expected scores, with bands."""
    from .posteriors.measurement.curves import curves

    options: Any = {"factor": factor, "prob": prob, "rotation": a.rotation_of(rotation)}
    table = curves(a.saved_or_bank(result), a.split(ability), a.split(items), kind=kind, **options)
    show(table.set_index(list(table.loc[:, :"ability"])), form)


def information(
    result: a.SavedOrBank,
    ability: _Ability = None,
    items: _Items = None,
    average_form: Annotated[
        bool, Option("--average-form", help="Count items by how many answered.")
    ] = False,
    factor: _Factor = None,
    prob: a.Prob = 0.95,
    rotation: a.Rotation = "quartimin",
    form: a.FormatOption = Format.table,
) -> None:
    """Print a test's information and standard error, with bands."""
    from .posteriors.measurement.curves import information

    options: Any = {"factor": factor, "prob": prob, "rotation": a.rotation_of(rotation)}
    show(
        information(
            a.saved_or_bank(result),
            a.split(ability),
            a.split(items),
            average_form=average_form,
            **options,
        ),
        form,
    )

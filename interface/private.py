"""The commands `privatize` and `goodness-of-fit`."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show
from .zoo.runtime.errors import InputError

_MECHANISMS = "optimal, laplace, truncated-laplace, gaussian, truncated-gaussian or mcclure-reiter."


def privatize(
    file: Annotated[Path, Argument(help="A row for each person or count, under a header.")],
    column: Annotated[str, Option(help="The column of categories.")],
    categories: Annotated[list[str], Option(help="All that are possible, as in a,b,c.")],
    out: Annotated[Path, Option(help="Save the release in this JSON file.")],
    counts: Annotated[a.Text, Option(help="The column of counts, if rows are not persons.")] = None,
    epsilon: Annotated[float | None, Option(help="The guarantee for the whole release.")] = None,
    cell_epsilon: Annotated[float | None, Option(help="Instead, each cell's budget.")] = None,
    delta: Annotated[float | None, Option(help="For the Gaussian mechanisms.")] = None,
    mechanism: Annotated[str, Option(help=_MECHANISMS)] = "optimal",
    loss: Annotated[a.Text, Option(help="optimal: l1 (default) or l2.")] = None,
    missing: Annotated[a.Text, Option(help="The category that takes empty records.")] = None,
    seed: Annotated[a.Number, Option(help="Simulate: the release is then NOT private.")] = None,
    sheet: a.Sheet = None,
    encoding: a.Encoding = None,
    delimiter: a.Delimiter = None,
) -> None:
    """Release a frequency table under differential privacy."""
    import pandas as pd

    from .zoo.data.readers.options import file_options
    from .zoo.models.private.files import read_columns
    from .zoo.models.private.privatize import privatize
    from .zoo.models.private.release import check_replaceable

    a.check_output(out, file)
    check_replaceable(out)
    if counts == column:
        raise InputError("--counts and --column must name different columns.")
    names = [column] if counts is None else [column, counts]
    labels, *values = read_columns(file, names, file_options(None, sheet, encoding, delimiter))
    release = privatize(
        pd.Series(values[0], labels) if values else None,
        records=None if values else labels,
        categories=a.split(categories),
        missing=missing,
        epsilon=epsilon,
        cell_epsilon=cell_epsilon,
        delta=delta,
        mechanism=mechanism,
        loss=loss,
        seed=seed,
    )
    release.save(out)
    show(release)
    remark(f"Saved {out}" + ". Another release of these persons adds to epsilon." * release.private)


def goodness_of_fit(
    files: Annotated[list[Path], Argument(help="Releases that privatize saved.")],
    null: Annotated[list[str], Option(help="Probabilities, as in 0.2,0.8 or a=1/3,b=2/3.")],
    merge_tables: Annotated[
        bool, Option("--merge-tables", help="Test the tables' sum, not each and all jointly.")
    ] = False,
    merge_cells: Annotated[a.Many, Option(help="Join cells, as in other=c,d.")] = None,
    simulations: Annotated[a.Number, Option(help="Simulate the null, for small tables.")] = None,
    seed: a.Seed = None,
    form: a.FormatOption = Format.table,
) -> None:
    """Test released tables against given probabilities, allowing for the noise."""
    from .comparisons.private.goodness_of_fit import goodness_of_fit

    table = goodness_of_fit(
        files,
        _probabilities(a.split(null) or []),
        merge_tables=merge_tables,
        merge_cells=a.named_lists("--merge-cells", "cells", merge_cells),
        simulations=simulations,
        seed=seed,
    )
    show(table, form)


def _probabilities(words: list[str]) -> Any:
    pairs = [word.rpartition("=") for word in words]
    names = [name.strip() for name, equals, _ in pairs if equals]
    try:
        numbers = [float(Fraction(number)) for *_, number in pairs]
    except (ValueError, ArithmeticError):
        numbers = []
    if not numbers or (names and len(set(names)) < len(pairs)):
        raise InputError("--null takes a probability for each cell, as in 0.2,0.8 or a=1/3,b=2/3.")
    return dict(zip(names, numbers, strict=True)) if names else numbers

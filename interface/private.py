"""The commands `privatize` and `goodness-of-fit`."""

from fractions import Fraction
from pathlib import Path
from typing import Any

from . import flags as f
from .arguments import named_lists, split
from .command import Flag, command, iz, table_command, taken
from .console import remark, show
from .files import check_output
from .zoo.runtime.errors import InputError

_MECHANISMS = "optimal, laplace, truncated-laplace, gaussian, truncated-gaussian or mcclure-reiter."


@command(
    file=f.positional("A row for each person or count, under a header.", Path),
    column=Flag("The column of categories.", default=...),
    categories=f.listed("All that are possible, as in a,b,c.", default=...),
    out=Flag("Save the release in this JSON file.", Path, default=..., guard=check_output),
    counts=Flag("The column of counts, if rows are not persons."),
    epsilon=Flag("The guarantee for the whole release.", float),
    cell_epsilon=Flag("Instead, each cell's budget.", float),
    delta=Flag("For the Gaussian mechanisms.", float),
    mechanism=Flag(_MECHANISMS, default="optimal"),
    loss=Flag("optimal: l1 (default) or l2."),
    missing=Flag("The category that takes empty records."),
    seed=Flag("Simulate: the release is then NOT private.", int),
    **f.FILE_FORMAT,
)
def privatize(file: Path, out: Path, **options: Any) -> None:
    """Release a frequency table under differential privacy."""
    import pandas as pd

    from .zoo.data.readers.options import Reader
    from .zoo.models.private.files import read_columns
    from .zoo.models.private.release import check_replaceable

    check_replaceable(out)
    names = list(taken(options, "column", "counts").values())
    if len(set(names)) < len(names):
        raise InputError("--counts and --column must name different columns.")
    reading = Reader.of(**{name: options.pop(name, None) for name in f.FILE_FORMAT})
    labels, *values = read_columns(file, names, reading)
    options |= {"counts": pd.Series(values[0], labels)} if values else {"records": labels}
    release = iz.privatize(**options)
    release.save(out)
    show(release)
    remark(f"Saved {out}" + ". Another release of these persons adds to epsilon." * release.private)


def _probabilities(words: list[str]) -> Any:
    pairs = [word.rpartition("=") for word in split(words)]
    names = [name.strip() for name, equals, _ in pairs if equals]
    try:
        numbers = [float(Fraction(number)) for *_, number in pairs]
    except (ValueError, ArithmeticError):
        numbers = []
    if not numbers or (names and len(set(names)) < len(pairs)):
        raise InputError("--null takes a probability for each cell, as in 0.2,0.8 or a=1/3,b=2/3.")
    return dict(zip(names, numbers, strict=True)) if names else numbers


table_command(
    "goodness_of_fit",
    "Test released tables against given probabilities, allowing for the noise.",
    releases=f.positional("Releases that privatize saved.", list[Path]),
    null=Flag("Probabilities, as in 0.2,0.8 or a=1/3,b=2/3.", list[str], _probabilities, ...),
    merge_tables=f.switch("Test the tables' sum, not each and all jointly."),
    merge_cells=f.repeated("Join cells, as in other=c,d.", named_lists, "--merge-cells", "cells"),
    simulations=Flag("Simulate the null this many times; small tables get 1,999.", int),
    asymptotic=f.switch("The paper's weighted chi-square, however small the counts."),
    seed=f.SEED,
)

"""The commands `plausible-values` and `group-means`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show

_Conditioning = Annotated[a.Text, Option(help="The formula to condition on. [default: the fit's]")]


def plausible_values(
    result: a.Saved,
    draws: Annotated[int, Option(help="How many for each person.")] = 10,
    population: _Conditioning = None,
    scale: a.Scale = None,
    seed: a.Seed = None,
    form: a.FormatOption = Format.table,
) -> None:
    """Print draws of each person's ability, for analyses of the population."""
    from .comparisons.surveys.plausible import plausible_values
    from .posteriors.storage import load

    options: Any = {"seed": seed, "population": population, "scale": a.split(scale)}
    show(plausible_values(load(result), draws, **options), form)


@a.reads()
def group_means(
    files: Annotated[list[Path], Argument(help="Responses, or a result that fit saved as .nc.")],
    by: Annotated[a.Many, Option(help="The columns that make the groups.")] = None,
    reference: Annotated[
        a.Text, Option(help="Gaps are from this group. [default: the first]")
    ] = None,
    percentiles: Annotated[a.Many, Option(help="[default: 10,50,90]")] = None,
    population: _Conditioning = None,
    draws: Annotated[a.Number, Option(help="Plausible values. [default: 20]")] = None,
    scale: a.Scale = None,
    prob: a.Prob = 0.95,
    seed: a.Seed = None,
    types: a.Types = None,
    fixed: a.Fixed = None,
    form: a.FormatOption = Format.table,
    *,
    reading: a.Reading,
) -> None:
    """Print groups' means, gaps and percentiles, with errors from the survey's design."""
    from .comparisons.surveys.means import group_means
    from .posteriors.storage import load

    options = a.given(reference=reference, percentiles=a.split(percentiles), population=population)
    options |= a.given(draws=draws, scale=a.split(scale), seed=seed, types=a.types_of(types))
    options |= a.given(fixed=fixed and a.bank_of(fixed))
    is_saved = [file.suffix.lower() for file in files] == [".nc"]
    source = load(files[0]) if is_saved else a.source_of(files)
    table = group_means(source, a.split(by), prob=prob, **options | reading)
    for note in table.attrs["notes"]:
        remark(note)
    show(table, form)

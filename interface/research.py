"""The commands `study` and `report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show
from .zoo.runtime.errors import InputError


class Table(StrEnum):
    table = "table"
    parameters = "parameters"
    times = "times"
    failures = "failures"
    estimates = "estimates"
    calibration = "calibration"


def study(
    file: Annotated[str, Argument(help="A TOML file, or a shipped study such as liu-graded.")],
    out: Annotated[Path | None, Option(help="The study's folder. [default: NAME-study]")] = None,
    replications: Annotated[a.Number, Option(help="Run this many, for a trial or more.")] = None,
    cores: a.Cores = None,
    scheduler: Annotated[a.Text, Option(help="Run on the Dask scheduler at this address.")] = None,
    table: Annotated[Table | None, Option(help="Print just one table.")] = None,
    form: a.FormatOption = Format.table,
    progress: a.Progress = None,
) -> None:
    """Run a simulation study, or resume it, and print bias, RMSE, coverage and more."""
    from .comparisons.studies.run import study

    folder = out or Path(f"{Path(file).stem}-study")
    found = study(
        file, folder, replications=replications, cores=cores, scheduler=scheduler, progress=progress
    )
    if table or form is not Format.table:
        rows = getattr(found, table or Table.table)
        show(rows.set_index(list(rows.loc[:, :"method"])), form)
    else:
        show(found)
    remark(f"Saved the tables and the plot in {folder}")


@a.reads()
def report(
    files: Annotated[
        list[Path], Argument(help="Saved results of the same data; or responses, to be fitted.")
    ],
    out: Annotated[Path, Option(help="The HTML file to write.")] = Path("report.html"),
    title: Annotated[a.Text, Option(help="The page's title.")] = None,
    prob: a.Prob = 0.95,
    checks: Annotated[bool, Option(help="Check each fit against its data.")] = True,
    persons: Annotated[bool, Option("--persons", help="Add each person's score.")] = False,
    types: a.Types = None,
    population: a.Population = None,
    fixed: a.Fixed = None,
    progress: a.Progress = None,
    *,
    reading: a.Reading,
) -> None:
    """Write one self-contained HTML page about a test, a fit, or a comparison of fits."""
    from .comparisons.reports.report import report
    from .posteriors.storage import is_result

    a.check_output(out, *files)
    if not any(file.suffix == ".nc" or (file.is_file() and is_result(file)) for file in files):
        from .samplers.fit import fit
        from .zoo.models.item_model import ItemModel

        data = a.read(files, a.with_named_covariates(reading, population))
        model = ItemModel(data, a.types_of(types), population=population, fixed=a.bank_of(fixed))
        fits, title = (
            fit(model, "ml", seed=0, progress=progress),
            title or f"Review of {files[0].name}",
        )
    elif others := reading | a.given(types=types or None, population=population, fixed=fixed):
        flag = next(iter(others)).replace("_", "-")
        raise InputError(f"--{flag} is for responses, and not for saved results.")
    else:
        fits = a.loaded(files)
    report(fits, out, title=title, prob=prob, checks=checks, persons=persons, progress=progress)
    remark(f"Saved {out}")

"""The commands `report` and `study`."""

from pathlib import Path
from typing import Any

from . import flags as f
from .command import Flag, command, iz, refuse_unused, taken
from .console import remark, show
from .files import check_output, load_by_name, read

_TABLES = ("table", "parameters", "times", "failures", "estimates", "calibration")


@command(
    files=f.positional("Saved results of the same data; or responses, to be fitted.", list[Path]),
    out=Flag("The HTML file to write.", Path, default=Path("report.html"), guard=check_output),
    title=Flag("The page's title."),
    prob=f.PROB,
    checks=f.either("Check each fit against its data.", default=True),
    persons=f.switch("Add each person's score."),
    types=f.TYPES,
    population=f.POPULATION,
    **f.FIXED,
    progress=f.PROGRESS,
    **f.READING,
)
def report(files: list[Path], out: Path, **options: Any) -> None:
    """Write one self-contained HTML page about a test, a fit, or a comparison of fits."""
    from .posteriors.storage import is_result

    reading, declared = taken(options, *f.READING), taken(options, "types", "population", "fixed")
    if any(file.suffix == ".nc" or (file.is_file() and is_result(file)) for file in files):
        refuse_unused(reading | declared, "{} is for responses, and not for saved results.")
        fits = load_by_name(files)
    else:
        model = iz.ItemModel(read(files, reading, declared.get("population")), **declared)
        fits = iz.fit(model, "ml", seed=0, progress=options.get("progress"))
        options.setdefault("title", f"Review of {files[0].name}")
    iz.report(fits, out, **options)
    remark(f"Saved {out}")


@command(
    file=f.positional("A TOML file, or a shipped study such as liu-graded."),
    out=Flag("The study's folder. [default: NAME-study]", Path),
    replications=Flag("Run this many, for a trial or more.", int),
    cores=f.CORES,
    scheduler=Flag("Run on the Dask scheduler at this address."),
    table=Flag("Print just one table.", _TABLES),
    progress=f.PROGRESS,
)
def study(file: str, format: str, table: str = "", **options: Any) -> None:
    """Run a simulation study, or resume it, and print bias, RMSE, coverage and more."""
    folder = options.setdefault("out", Path(f"{Path(file).stem}-study"))
    found = iz.study(file, **options)
    if table or format != "table":
        found = getattr(found, table or "table")
        found = found.set_index(list(found.loc[:, :"method"]))
    show(found, format)
    remark(f"Saved the tables and the plot in {folder}")

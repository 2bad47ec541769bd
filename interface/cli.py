"""The command line. Each command imports what it needs, so that ``--help`` is instant."""

import csv
import gc
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .console import Format, remark, show, show_summary
from .zoo.errors import InputError, ItemzooWarning, listing

app = typer.Typer(
    help="Fit item response models by fiducial, Bayesian and likelihood methods, and compare them.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Text = str | None
Number = int | None
Many = list[str] | None
FormatOption = Annotated[Format, Option("--format", help="How to print the table.")]
Progress = Annotated[bool | None, Option(help="Show progress bars. [default: on a terminal]")]


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"itemzoo {version('itemzoo')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def fit(
    model: Annotated[str, Argument(help="The model: graded.")],
    file: Annotated[Path, Argument(help="Responses: text, xlsx, SPSS, Stata or SAS.")],
    method: Annotated[Text, Option(help="fiducial (the default), nuts or ml.")] = None,
    out: Annotated[Path | None, Option(help="Save the result in this netCDF file.")] = None,
    items: Annotated[Many, Option(help="The item columns, as in N1,N2,N3.")] = None,
    person: Annotated[Text, Option(help="The column that names the persons.")] = None,
    group: Annotated[Text, Option(help="The column that names their groups.")] = None,
    missing: Annotated[Many, Option(help="Codes for a missing response, as in -9,99.")] = None,
    categories: Annotated[Many, Option(help="The items' categories, lowest first.")] = None,
    long: Annotated[Text, Option(help="Long data's item and response columns, or no.")] = None,
    header: Annotated[Text, Option(help="The header's line number, or no.")] = None,
    sheet: Annotated[Text, Option(help="The sheet's name in a workbook.")] = None,
    encoding: Annotated[Text, Option(help="The text's encoding, as in cp1252.")] = None,
    delimiter: Annotated[Text, Option(help="A character, tab or space.")] = None,
    priors: Annotated[Many, Option(help="nuts: cauchy, or as in 'slope=Normal(0, 2)'.")] = None,
    seed: Annotated[Number, Option(help="The same seed gives the same draws.")] = None,
    draws: Annotated[Number, Option(help="Draws a chain. [default: 1000]")] = None,
    chains: Annotated[Number, Option(help="[default: 4; for ml, 1]")] = None,
    cores: Annotated[Number, Option(help="[default: all]")] = None,
    tune: Annotated[Number, Option(help="fiducial, nuts: draws discarded first.")] = None,
    bound: Annotated[float | None, Option(help="fiducial: the box. [default: 20]")] = None,
    sweeps: Annotated[Number, Option(help="fiducial: updates between draws.")] = None,
    target_accept: Annotated[float | None, Option(help="nuts: raise to end divergences.")] = None,
    max_iterations: Annotated[Number, Option(help="ml: the most iterations.")] = None,
    progress: Progress = None,
) -> None:
    """Fit a model to a file of responses, and print its summary."""
    from .posteriors.storage import check_writable, save
    from .posteriors.summary import summary
    from .samplers.fit import fit
    from .zoo.catalog import MODELS
    from .zoo.readers import read_responses

    if model not in MODELS:
        raise InputError(f"Unknown model {model!r}; choose from {listing(MODELS)}.")
    if out:
        if out.exists() and file.exists() and out.samefile(file):
            raise InputError(f"--out names the data file {str(file)!r}; choose another path.")
        check_writable(out)
    data = read_responses(
        file,
        items=_split(items),
        person=person,
        group=group,
        missing=_split(missing),
        categories=_split(categories),
        long=_long(long),
        header=_header(header),
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
    )
    remark(data)
    build: Any = MODELS[model]
    options: dict[str, Any] = {
        "draws": draws,
        "tune": tune,
        "bound": bound,
        "sweeps": sweeps,
        "target_accept": target_accept,
        "max_iterations": max_iterations,
    }
    options = {name: value for name, value in options.items() if value is not None}
    if priors and method != "nuts":
        raise InputError("Only --method nuts uses --priors.")
    declared = build(data, priors=_priors(priors))
    result = fit(
        declared, method, seed=seed, chains=chains, cores=cores, progress=progress, **options
    )
    if out:
        save(result, out)
    show_summary(summary(result), Format.table, 0.95)
    remark(f"Saved {out}" if out else "The result was not saved; --out FILE.nc would keep it.")


@app.command()
def summary(
    file: Annotated[Path, Argument(help="A result that fit saved.")],
    form: FormatOption = Format.table,
    var_names: Annotated[Many, Option(help="Only these variables, as in slope,loading.")] = None,
    prob: Annotated[float, Option(help="The intervals' level.")] = 0.95,
) -> None:
    """Print a result's estimates, difficulties and loadings, with intervals."""
    from .posteriors.storage import load
    from .posteriors.summary import summary

    table = summary(load(file), _split(var_names), prob=prob)
    show_summary(table, form, prob)
    for problem in table.attrs["warnings"]:
        remark(f"Warning: {problem}")


@app.command()
def compare(
    files: Annotated[list[Path], Argument(help="Results that fit saved, all of the same data.")],
    ic: Annotated[str, Option(help="The criterion: loo or waic.")] = "loo",
    form: FormatOption = Format.table,
) -> None:
    """Rank results by how well they predict a person left out."""
    from .comparisons.compare import compare
    from .posteriors.storage import load

    names = [file.stem for file in files]
    if len(set(names)) < len(names):
        names = [str(file) for file in files]
    show(compare({name: load(file) for name, file in zip(names, files, strict=True)}, ic), form)


@app.command()
def demo(
    out: Annotated[Path, Option(help="The folder for results and plot.")] = Path("demo-output"),
    seed: Annotated[int, Option(help="The same seed gives the same draws.")] = 1,
    draws: Annotated[int, Option(help="Draws a chain.")] = 1000,
    progress: Progress = None,
) -> None:
    """Fit five real questionnaire items by all three methods, and compare them."""
    from .demo import run_demo

    run_demo(out, seed, draws, progress)


def _split(values: Many) -> Many:
    """Lists are comma-separated or repeated; a name that has a comma goes in double quotes."""
    rows = csv.reader(values or [], skipinitialspace=True)
    return [name.strip() for row in rows for name in row] if values else None


def _is_no(value: str) -> bool:
    return value.lower() in ("no", "false", "none")


def _long(value: Text) -> Any:
    return value and (False if _is_no(value) else tuple(_split([value]) or ()))


def _header(value: Text) -> Any:
    if value is None or value.isdecimal():
        return value and int(value)
    if not _is_no(value):
        raise InputError(f"--header takes a line number, or no; got {value!r}.")
    return False


def _priors(values: Many) -> Any:
    if not values or (len(values) == 1 and "=" not in values[0]):
        return values[0] if values else None
    return {name.strip(): text for name, _, text in (value.partition("=") for value in values)}


def main() -> None:
    """Run a command. Bad input gets one message and the exit status 2."""
    # Imports make a great many lasting objects, and scanning them for garbage slows a short fit.
    gc.set_threshold(1_000_000)
    usual = warnings.showwarning

    def plainly(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, ItemzooWarning):
            remark(f"Warning: {message}")
        else:
            usual(message, category, *where)

    warnings.showwarning = plainly  # type: ignore[assignment]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    try:
        app(prog_name="itemzoo")
    except InputError as error:
        remark(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        remark("Error: There is not enough memory. Use fewer draws, chains, persons or items.")
        sys.exit(1)
    finally:
        gc.freeze()  # spares the interpreter a last scan of every object as it exits

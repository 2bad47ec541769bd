"""The command line. Each command imports what it needs, so that ``--help`` is instant."""

import gc
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from . import (
    analyses,
    arguments as a,
    banks,
    dif,
    fitting,
    measurement,
    private,
    qmatrix,
    research,
    structure,
    surveys,
)
from .console import Format, remark, show, show_summary, whole_output
from .zoo.runtime.errors import InputError, ItemzooWarning
from .zoo.runtime.interrupts import interruptible

app = typer.Typer(
    help="Fit item response models by fiducial, Bayesian and likelihood methods, and compare them.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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


app.command()(a.with_bank_columns(fitting.fit))


@app.command()
def summary(
    file: a.Saved,
    form: a.FormatOption = Format.table,
    var_names: Annotated[a.Many, Option(help="Only these variables, as in slope,loading.")] = None,
    prob: a.Prob = 0.95,
    rotation: a.Rotation = "quartimin",
) -> None:
    """Print a result's estimates, difficulties and loadings, with intervals."""
    from .posteriors.storage import load
    from .posteriors.summary import summary

    table = summary(load(file), a.split(var_names), prob=prob, rotation=a.rotation_of(rotation))
    show_summary(table, form, prob)
    for problem in table.attrs["warnings"]:
        remark(f"Warning: {problem}")


@app.command()
def compare(
    files: Annotated[list[Path], Argument(help="Results that fit saved, all of the same data.")],
    ic: Annotated[str, Option(help="The criterion: loo, waic, aic or bic.")] = "loo",
    progress: a.Progress = None,
    form: a.FormatOption = Format.table,
) -> None:
    """Rank results by how well they predict a person left out."""
    from .comparisons.compare import compare

    table = compare(a.loaded(files), ic, progress=progress)
    show(table.drop(columns=[f"elpd_{ic}", f"p_{ic}", "scale"], errors="ignore"), form)
    if table.attrs["unit"] == "cell":
        remark("Abilities are parameters of these fits, so the criterion leaves out a cell.")


for command in (
    analyses.score,
    measurement.score_table,
    measurement.reliability,
    measurement.curves,
    measurement.information,
    measurement.select_items,
    measurement.item_analysis,
    banks.bank,
    surveys.plausible_values,
    surveys.group_means,
    analyses.check,
    analyses.plot,
    structure.factors,
    structure.loadings,
    dif.dif,
    analyses.rank,
    analyses.linear_form,
    analyses.predict,
    qmatrix.qmatrix,
    qmatrix.rules,
    private.privatize,
    private.goodness_of_fit,
    research.report,
    research.study,
):
    app.command()(a.with_bank_columns(command))


@app.command()
def demo(
    out: Annotated[Path, Option(help="The folder for results and report.")] = Path("demo-output"),
    seed: Annotated[int, Option(help="The same seed gives the same draws.")] = 1,
    draws: Annotated[int, Option(help="Draws a chain.")] = 1000,
    progress: a.Progress = None,
) -> None:
    """Fit five real questionnaire items by three methods, and compare them."""
    from .demo import run_demo

    run_demo(out, seed, draws, progress)


def main() -> None:
    """Run a command. Bad input gets one message and the exit status 2; Ctrl-C gets 130."""
    # Imports make a great many lasting objects, and scanning them for garbage slows a short fit.
    gc.set_threshold(1_000_000)
    usual = warnings.showwarning

    def plainly(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, ItemzooWarning):
            remark(f"Warning: {message}")
        else:
            usual(message, category, *where)

    warnings.showwarning = plainly  # type: ignore[assignment]
    try:
        with whole_output(), interruptible():
            app(prog_name="itemzoo")
    except InputError as error:
        remark(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        where = f"{error.filename!r}" if error.filename else "the output"
        remark(f"Error: Cannot use {where}: {error.strerror or error}.")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError:
        remark("Error: There is not enough memory. Use fewer draws, chains, persons or items.")
        sys.exit(1)
    finally:
        gc.freeze()  # spares the interpreter a last scan of every object as it exits

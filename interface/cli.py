"""The command line. Each command imports what it needs, so that ``--help`` is instant."""

import gc
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from . import analyses, dif, rasch, structure
from . import arguments as a
from .console import Format, remark, show, show_summary
from .zoo.errors import InputError, ItemzooWarning, listing

_METHODS = (
    "graded: fiducial (default), polytope, nuts, ml. logistic: ml (default), gvem, nuts. "
    "dif: ml1 (default), nuts, gvem; with anchors, ml. rasch: jml (default), nuts."
)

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


@app.command()
def fit(
    model: Annotated[str, Argument(help="The model: graded, logistic, dif or rasch.")],
    files: Annotated[
        list[Path],
        Argument(help="Responses: text, xlsx, SPSS, Stata, SAS or npz. Several files are forms."),
    ],
    method: Annotated[a.Text, Option(help=_METHODS)] = None,
    out: a.Out = None,
    parameters: Annotated[a.Number, Option(help="logistic: 1 to 4. [default: 2]")] = None,
    factors: Annotated[
        a.Number, Option(help="The number of exploratory factors. [default: 1]")
    ] = None,
    factor: a.Factor = None,
    correlated: Annotated[
        bool | None,
        Option("--correlated/--uncorrelated", help="Named factors. [default: unless one has all]"),
    ] = None,
    anchors: Annotated[
        a.Many, Option(help="Exploratory: the items with fixed zeros. DIF: those without it.")
    ] = None,
    reference: a.Reference = None,
    equal_variance: a.EqualVariance = False,
    by_component: Annotated[
        bool, Option("--by-component", help="rasch: give unlinked parts their own scales.")
    ] = False,
    parties: Annotated[
        a.Many, Option(help="Recode roll calls by these two of --group, the high end first.")
    ] = None,
    items: a.Items = None,
    person: a.Person = None,
    group: a.Group = None,
    missing: a.Missing = None,
    categories: a.Categories = None,
    long: a.Long = None,
    header: a.Header = None,
    sheet: a.Sheet = None,
    encoding: a.Encoding = None,
    delimiter: a.Delimiter = None,
    priors: a.Priors = None,
    seed: a.Seed = None,
    draws: Annotated[a.Number, Option(help="Draws a chain. [default: 1000; ml1: 10000]")] = None,
    chains: Annotated[a.Number, Option(help="[default: 4; for optimisers, 1]")] = None,
    cores: a.Cores = None,
    tune: Annotated[a.Number, Option(help="Samplers: draws discarded first.")] = None,
    bound: Annotated[
        float | None, Option(help="Fiducial: the box (default 20). jml: the largest size.")
    ] = None,
    variance: a.Variance = None,
    sweeps: Annotated[a.Number, Option(help="Fiducial: updates between draws.")] = None,
    vertex: Annotated[a.Text, Option(help="fiducial: uniform or extreme.")] = None,
    target_accept: Annotated[float | None, Option(help="nuts: raise to end divergences.")] = None,
    max_iterations: Annotated[a.Number, Option(help="Optimisers: the most iterations.")] = None,
    bootstrap: Annotated[a.Number, Option(help="gvem: resamples for standard errors.")] = None,
    batch_size: Annotated[
        a.Number, Option(help="gvem: persons in each step. [default: all]")
    ] = None,
    forget_rate: Annotated[float | None, Option(help="gvem in batches. [default: 0.51]")] = None,
    criterion: Annotated[a.Text, Option(help="gvem for DIF: bic (default), gic or aic.")] = None,
    progress: a.Progress = None,
) -> None:
    """Fit a model to a file of responses, and print its summary."""
    from .posteriors.storage import save
    from .posteriors.summary import summary
    from .samplers.fit import fit
    from .zoo.catalog import MODELS
    from .zoo.rasch.parties import recode_by_party

    if model not in MODELS:
        raise InputError(f"Unknown model {model!r}; choose from {listing(MODELS)}.")
    if out:
        a.check_output(out, *files)
    if model != "logistic" and priors and method != "nuts":
        raise InputError("Only --method nuts uses --priors.")
    if model != "logistic" and parameters is not None:
        raise InputError("Only the logistic model takes --parameters.")
    own = a.given(reference=reference, equal_variance=equal_variance or None)
    if model != "dif" and own:
        raise InputError("Only the dif model takes --reference and --equal-variance.")
    if model != "rasch" and (by_component or parties):
        raise InputError("Only the rasch model takes --by-component and --parties.")
    if model == "rasch" and (factor or anchors or a.given(k=factors, correlated=correlated)):
        raise InputError("The rasch model takes no --factors, --factor, --correlated or --anchors.")
    others = a.reading(
        missing, long, header, person=person, sheet=sheet, encoding=encoding, delimiter=delimiter
    )
    data = a.read(files if len(files) > 1 else files[0], items, categories, group=group, **others)
    if parties:
        earlier, data = len(data.notes), recode_by_party(data, a.split(parties) or ())
        remark("\n".join(data.notes[earlier:]))
    if model == "rasch":
        own["by_component"] = by_component
    else:
        own |= {"factors": a.factors_of(factors, factor, data.items), "correlated": correlated}
        own |= {"anchors": a.split(anchors), **a.given(parameters=parameters)}
    build: Any = MODELS[model]
    options = a.given(draws=draws, tune=tune, bound=bound, sweeps=sweeps, vertex=vertex)
    options |= a.given(variance=variance)
    options |= a.given(
        target_accept=target_accept, max_iterations=max_iterations, criterion=criterion
    )
    options |= a.given(bootstrap=bootstrap, batch_size=batch_size, forget_rate=forget_rate)
    declared = build(data, priors=a.priors_of(priors), **own)
    result = fit(
        declared, method, seed=seed, chains=chains, cores=cores, progress=progress, **options
    )
    if out:
        save(result, out)
    if model == "rasch":
        rasch.show_fit(result, data)
    else:
        show_summary(summary(result), Format.table, 0.95)
    remark(f"Saved {out}" if out else "The result was not saved; --out FILE.nc would keep it.")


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
    ic: Annotated[str, Option(help="The criterion: loo or waic.")] = "loo",
    form: a.FormatOption = Format.table,
) -> None:
    """Rank results by how well they predict a person left out."""
    from .comparisons.compare import compare
    from .posteriors.storage import load

    names = [file.stem for file in files]
    if len(set(names)) < len(names):
        names = [str(file) for file in files]
    table = compare({name: load(file) for name, file in zip(names, files, strict=True)}, ic)
    show(table, form)
    if table.attrs["unit"] == "cell":
        remark("Abilities are parameters of these fits, so the criterion leaves out a cell.")


for command in (
    analyses.score,
    analyses.check,
    analyses.plot,
    structure.factors,
    structure.loadings,
    dif.dif,
    rasch.rank,
    rasch.linear_form,
    rasch.predict,
):
    app.command()(command)


@app.command()
def demo(
    out: Annotated[Path, Option(help="The folder for results and plot.")] = Path("demo-output"),
    seed: Annotated[int, Option(help="The same seed gives the same draws.")] = 1,
    draws: Annotated[int, Option(help="Draws a chain.")] = 1000,
    progress: a.Progress = None,
) -> None:
    """Fit five real questionnaire items by three methods, and compare them."""
    from .demo import run_demo

    run_demo(out, seed, draws, progress)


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

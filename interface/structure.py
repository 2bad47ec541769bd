"""The commands that find the structure of items: `factors` and `loadings`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import arguments as a
from .console import Format, remark, show
from .flags import joined, quoted
from .zoo.runtime.errors import InputError, whole_number

Parameters = Annotated[int, Option(help="Of binary items: 2, 3 or 4.")]
Types = Annotated[a.Text, Option(help="Of other items: graded (default) or gpcm.")]


@a.reads()
def factors(
    files: a.Files,
    most: Annotated[a.Number, Option(help="The most factors to try. [default: 5]")] = None,
    parameters: Parameters = 2,
    types: Types = None,
    method: Annotated[str, Option(help="gvem or ml.")] = "gvem",
    priors: a.Priors = None,
    form: a.FormatOption = Format.table,
    progress: a.Progress = None,
    *,
    reading: a.Reading,
) -> None:
    """Choose the number of factors, by AIC, BIC and GIC."""
    from .comparisons.structure.factors import choose_factors
    from .zoo.population.factors import MAX_FACTORS

    if most is not None:
        whole_number("--most", most, 1, MAX_FACTORS)
    data = a.read(files, reading)
    options: Any = {"types": types, "method": method, "priors": a.priors_of(priors)}
    table = choose_factors(data, most, parameters, progress=progress, **options)
    show(table, form)
    remark("; ".join(f"{name.upper()} chooses {n}" for name, n in table.attrs["best"].items()))


@a.reads()
def loadings(
    files: a.Files,
    factors: Annotated[a.Number, Option(help="Their number; markers are then chosen.")] = None,
    markers: Annotated[a.Many, Option(help="One item for each factor, as in A1,B1.")] = None,
    parameters: Parameters = 2,
    types: Types = None,
    penalty: Annotated[str, Option(help="adaptive or lasso.")] = "adaptive",
    constraint: Annotated[int, Option(help="2 lets markers load on earlier factors.")] = 1,
    criterion: Annotated[str, Option(help="gic, bic or aic.")] = "gic",
    batch_size: Annotated[a.Number, Option(help="Persons in each step. [default: all]")] = None,
    forget_rate: Annotated[float | None, Option(help="In batches. [default: 0.51]")] = None,
    seed: a.Seed = None,
    plot: Annotated[Path | None, Option(help="Save the path's plot: png, pdf or svg.")] = None,
    priors: a.Priors = None,
    form: a.FormatOption = Format.table,
    progress: a.Progress = None,
    *,
    reading: a.Reading,
) -> None:
    """Find which items load on which factors, by the lasso."""
    from .comparisons.structure.loadings import learn_loadings

    if (factors is None) == (markers is None):
        raise InputError("Give either --factors or --markers.")
    if markers and len(a.split(markers) or ()) < 2:
        raise InputError("--markers takes one item for each of at least two factors.")
    if plot:
        a.check_picture(plot, *files)
    data = a.read(files, reading)
    asked: Any = a.split(markers) or factors
    options: Any = {"penalty": penalty, "constraint": constraint, "criterion": criterion}
    options |= a.given(types=types, batch_size=batch_size, forget_rate=forget_rate, seed=seed)
    found = learn_loadings(
        data, asked, parameters, priors=a.priors_of(priors), progress=progress, **options
    )
    show(found if form is Format.table else found.pattern, form)
    is_binary = types is None and data.counts.shape[1] <= 2
    model = "logistic" if is_binary else "partial-credit" if types == "gpcm" else "graded"
    remark(
        f"To fit this pattern, read the file as here and give `itemzoo fit {model}` these flags: "
        + _flags(found.pattern, parameters if is_binary else None, priors or [])
    )
    if plot:
        from .comparisons.structure.path_plot import plot_path

        a.save_picture(plot_path(found), plot)


def _flags(pattern: Any, parameters: int | None, priors: list[str]) -> str:
    words = [*["--parameters", str(parameters)] * bool(parameters), "--correlated"]
    for prior in priors:
        words += ["--priors", prior]
    if not pattern.any(axis=1).all():
        words += ["--items", joined(pattern.any(axis=1))]
    for name, column in pattern.items():
        words += ["--factor", f"{name}={joined(column == 1)}"]
    return quoted(words)

"""The commands that look at items before a fit: `item-analysis`, `factors` and `loadings`."""

from pathlib import Path
from typing import Any

from . import flags as f
from .arguments import joined, priors_of, quoted
from .command import Flag, command, iz, taken
from .console import remark, show, show_part
from .files import read, save_picture
from .zoo.runtime.errors import InputError, whole_number

_SHARED = {
    "files": f.FILES,
    "parameters": Flag("Of binary items: 2, 3 or 4.", int, default=2),
    "types": Flag("Of other items: graded (default) or gpcm."),
    "cores": f.CORES,
    "progress": f.PROGRESS,
}


@command(
    files=f.FILES,
    table=Flag("Print one table. [default: items]", ("items", "options")),
    **f.READING,
)
def item_analysis(files: list[Path], format: str, table: str = "", **reading: Any) -> None:
    """Print classical item statistics or distractors, and flag likely wrong keys."""
    show_part(iz.item_analysis(read(files, reading)), table, format, "items")


@command(
    most=Flag("The most factors to try. [default: 5]", int),
    method=Flag("approximate, ml or gvem.", default="approximate"),
    priors=f.PRIORS,
    **_SHARED,
    **f.READING,
)
def factors(files: list[Path], format: str, most: int | None = None, **options: Any) -> None:
    """Choose the number of factors, by information criteria."""
    from .zoo.population.factors import MAX_FACTORS

    if most is not None:
        whole_number("--most", most, 1, MAX_FACTORS)
    data = read(files, taken(options, *f.READING))
    show(table := iz.choose_factors(data, most, **options), format)
    remark("; ".join(f"{name.upper()} chooses {n}" for name, n in table.attrs["best"].items()))


@command(
    factors=Flag("Their number; markers are then chosen.", int),
    markers=f.listed("One item for each factor, as in A1,B1."),
    penalty=Flag("adaptive or lasso.", default="adaptive"),
    constraint=Flag("2 lets markers load on earlier factors.", int, default=1),
    criterion=Flag("gic, bic or aic. [default: gic, checked by the likelihood]"),
    batch_size=Flag("Persons in each step. [default: all]", int),
    forget_rate=Flag("In batches. [default: 0.51]", float),
    seed=f.SEED,
    plot=f.picture("the path's plot"),
    priors=Flag(f.PRIORS.help, list[str]),  # as text, to be printed again
    **_SHARED,
    **f.READING,
)
def loadings(files: list[Path], format: str, plot: Path | None = None, **options: Any) -> None:
    """Find which items load on which factors, by the lasso."""
    if len(asked := taken(options, "factors", "markers")) != 1:
        raise InputError("Give either --factors or --markers.")
    if "markers" in asked and len(asked["markers"]) < 2:
        raise InputError("--markers takes one item for each of at least two factors.")
    data, priors = read(files, taken(options, *f.READING)), options.pop("priors", None)
    found = iz.learn_loadings(data, *asked.values(), priors=priors_of(priors), **options)
    show_part(found, "", format, "pattern")
    types = options.get("types")
    is_binary = types is None and data.counts.shape[1] <= 2
    model = "logistic" if is_binary else "partial-credit" if types == "gpcm" else "graded"
    remark(
        f"To fit this pattern, read the file as here and give `itemzoo fit {model}` these flags: "
        + _flags(found.pattern, options["parameters"] if is_binary else None, priors or [])
    )
    if plot:
        save_picture(iz.plot_path(found), plot)


def _flags(pattern: Any, parameters: int | None, priors: list[str]) -> str:
    words = [*["--parameters", str(parameters)] * bool(parameters), "--correlated"]
    for prior in priors:
        words += ["--priors", prior]
    if not pattern.any(axis=1).all():
        words += ["--items", joined(pattern.any(axis=1))]
    for name, column in pattern.items():
        words += ["--factor", f"{name}={joined(column == 1)}"]
    return quoted(words)

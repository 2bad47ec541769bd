"""The command `fit`: from files of responses to a saved result of any model."""

import inspect
from pathlib import Path
from typing import Any

from . import flags as f
from .arguments import named_lists, split, types_of, with_factors
from .command import Flag, command, iz, refuse_unused, taken
from .console import remark, show, show_summary
from .files import load, read
from .flags import either, listed, repeated, switch
from .zoo.models.methods import METHODS
from .zoo.runtime.errors import InputError, listing

_METHODS = " ".join(f"{name}: {method.purpose}." for name, method in METHODS.items())
_METHODS += " [default: mostly ml; graded: fiducial; dif: robust; rasch: cml]"
_MODELS = (
    "graded, logistic, partial-credit, nominal, item-model, dif, rasch, diagnosis or private-table."
)

_MOST_PRINTED, _FIRST_OF_MANY = 8000, 10  # rows of the summary, and then of each variable
_MOST_PERSONS, _MOST_GROUPS = 200, 20  # that are printed after a Rasch fit


@command(
    model=f.positional(_MODELS),
    files=f.FILES,
    method=Flag(_METHODS),
    out=f.OUT,
    log_likelihood=either("Keep it in the file. [default: if it is small]"),
    parameters=Flag("logistic: 1 to 4. [default: 2]", int),
    slopes=Flag("partial-credit: free (default) or equal."),
    steps=Flag("partial-credit: free (default) or shared."),
    ends=repeated("nominal: an item's two ends, as in q1=B,D.", named_lists, "--ends", "two ends"),
    factors=Flag("The number of exploratory factors. [default: 1]", int),
    correlated=Flag("Named factors. [default: unless one has all]", bool, spelling="--{0}/--un{0}"),
    anchors=listed("Exploratory: the items with fixed zeros. DIF: those without it."),
    population=f.POPULATION,
    **f.FIXED,
    **f.DIF,
    by_component=switch("rasch: give unlinked parts their own scales."),
    parties=listed("Recode roll calls by these two of --group, the high end first."),
    q=Flag("diagnosis: the file of the Q-matrix.", Path),
    rule=repeated(
        "diagnosis: gdina (default), lcdm, dina, dino, acdm, llm, rrum; or dina=q1,q2.",
        types_of,
        "--rule",
        "rule",
    ),
    hierarchy=repeated(
        "diagnosis: a chain of attributes, the most basic first, as in a,b,c.",
        lambda chains: [split([chain]) for chain in chains],
    ),
    profiles=Flag("diagnosis: saturated (default), loglinear or higher-order."),
    monotone=switch("diagnosis: no attribute may lower success."),
    priors=f.PRIORS,
    **f.RUNNING,
    draws=Flag("Draws a chain. [default: 1000; robust, ml1: 10000]", int),
    chains=Flag("[default: 4; for optimisers, 1]", int),
    tune=Flag("Samplers: draws discarded first.", int),
    bound=Flag("Fiducial: the box (default: by the data). jml: the largest size.", float),
    variance=f.VARIANCE,
    sweeps=Flag("Fiducial: updates between draws.", int),
    vertex=Flag("fiducial: uniform or extreme."),
    target_accept=Flag("nuts: raise to end divergences.", float),
    max_iterations=Flag("Optimisers: the most iterations.", int),
    bootstrap=Flag("gvem: resamples for standard errors.", int),
    batch_size=Flag("gvem: persons in each step. [default: all]", int),
    forget_rate=Flag("gvem in batches. [default: 0.51]", float),
    criterion=Flag("lasso, and gvem for DIF: bic (default), gic or aic."),
    prior=Flag("private-table: Dirichlet weight. [default: 0.5]", float),
    start=Flag("The file of a saved fit to start from.", str, load),  # --out may replace it
    starts=Flag("So many starts, by adding random ones.", int),
    **f.READING,
)
def fit(model: str, files: list[Path], out: Path | None = None, **options: Any) -> None:
    """Fit a model to a file of responses, and print its summary."""
    from .zoo.models.catalog import MODELS

    if model not in MODELS:
        raise InputError(f"Unknown model {model!r}; choose from {listing(MODELS)}.")
    reading, saving = taken(options, *f.READING), taken(options, "log_likelihood")
    declared = _declared(options, model, MODELS)
    build: Any = MODELS[model]
    data: Any = files[0]
    if build.unit:
        data = read(files, build.reading | reading, declared.get("population"))
        declared = with_factors(declared, data.items)
    else:
        refuse_unused(reading, f"The {model} model takes no {{}}.")
        if len(files) > 1:
            raise InputError(f"The {model} model takes one release.")
    if parties := declared.pop("parties", None):
        earlier, data = len(data.notes), iz.recode_by_party(data, parties)
        remark("\n".join(data.notes[earlier:]))
    result = iz.fit(build(data, **declared), **options)
    if out:
        iz.save(result, out, **saving)
    if build.unit == "cell":
        _show_rasch(result, data)
    elif len(table := iz.summary(result)) > _MOST_PRINTED and out:
        show_summary(table.groupby("variable", sort=False).head(_FIRST_OF_MANY))
        remark(f"These are the first of {len(table):,} rows; `itemzoo summary` lists them all.")
    else:
        show_summary(table)
    remark(f"Saved {out}" if out else "The result was not saved; --out FILE.nc would keep it.")


def _show_rasch(result: Any, data: Any) -> None:
    """The summary without long lists of persons, and the forms or groups on their common scale."""
    import pandas as pd

    few = len(data.persons) <= _MOST_PERSONS
    show_summary(iz.summary(result, None if few else "difficulty"))
    if not few:
        remark(f"`itemzoo rank` and `itemzoo summary` list the {len(data.persons):,} abilities.")
    labels = [] if data.groups is None else list(data.groups.unique())
    if 1 < len(labels) <= _MOST_GROUPS:
        first, *others = labels
        weights = {f"{label} - {first}": {label: 1, first: -1} for label in others}
        try:
            differences = iz.linear_form(result, groups=pd.DataFrame(weights).T.fillna(0))
        except InputError as error:
            remark(f"The groups {listing(labels)} are not compared. {error}")
        else:
            show("Differences between the mean abilities of these persons, not of populations")
            show(differences)


def _declared(options: dict[str, Any], model: str, models: dict[str, Any]) -> dict[str, Any]:
    """Take out the options that the model's signature has. The rest are for the method."""
    takes = {name: inspect.signature(build).parameters for name, build in models.items()}
    declared = {}
    for flag in list(options):
        argument = {"factor": "factors", "parties": "by_component"}.get(flag, flag)
        if argument in takes[model]:
            declared[flag] = options.pop(flag)
        elif takers := " or ".join(name for name in models if argument in takes[name]):
            refuse_unused(taken(options, flag), f"Only the {takers} model takes {{}}.")
    if "q" in takes[model].keys() - declared:
        raise InputError("A diagnosis model needs --q FILE; `itemzoo qmatrix` can learn one.")
    return declared

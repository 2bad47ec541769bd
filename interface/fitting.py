"""The command `fit`: from files of responses to a saved result of any model."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show, show_summary
from .zoo.models.methods import METHODS
from .zoo.runtime.errors import InputError, listing

_METHODS = " ".join(f"{name}: {method.purpose}." for name, method in METHODS.items())
_METHODS += " [default: mostly ml; graded: fiducial; dif: ml1; rasch: jml]"
_MODELS = (
    "graded, logistic, partial-credit, nominal, item-model, dif, rasch, diagnosis or private-table."
)

_MOST_PRINTED, _FIRST_OF_MANY = 8000, 10  # rows of the summary, and then of each variable
_MOST_PERSONS, _MOST_GROUPS = 200, 20  # that are printed after a Rasch fit


@a.reads()
def fit(
    model: Annotated[str, Argument(help=_MODELS)],
    files: a.Files,
    method: Annotated[a.Text, Option(help=_METHODS)] = None,
    out: a.Out = None,
    log_likelihood: Annotated[
        bool | None, Option(help="Keep it in the file. [default: if it is small]")
    ] = None,
    parameters: Annotated[a.Number, Option(help="logistic: 1 to 4. [default: 2]")] = None,
    slopes: Annotated[a.Text, Option(help="partial-credit: free (default) or equal.")] = None,
    steps: Annotated[a.Text, Option(help="partial-credit: free (default) or shared.")] = None,
    types: a.Types = None,
    ends: Annotated[a.Many, Option(help="nominal: an item's two ends, as in q1=B,D.")] = None,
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
    population: a.Population = None,
    fixed: a.Fixed = None,
    reference: a.Reference = None,
    effects: a.Effects = None,
    equal_variance: a.EqualVariance = False,
    by_component: Annotated[
        bool, Option("--by-component", help="rasch: give unlinked parts their own scales.")
    ] = False,
    parties: Annotated[
        a.Many, Option(help="Recode roll calls by these two of --group, the high end first.")
    ] = None,
    q: Annotated[Path | None, Option(help="diagnosis: the file of the Q-matrix.")] = None,
    rule: Annotated[
        a.Many,
        Option(
            help="diagnosis: gdina (default), lcdm, dina, dino, acdm, llm, rrum; or dina=q1,q2."
        ),
    ] = None,
    hierarchy: Annotated[
        a.Many, Option(help="diagnosis: a chain of attributes, the most basic first, as in a,b,c.")
    ] = None,
    profiles: Annotated[
        a.Text, Option(help="diagnosis: saturated (default), loglinear or higher-order.")
    ] = None,
    monotone: Annotated[
        bool, Option("--monotone", help="diagnosis: no attribute may lower success.")
    ] = False,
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
    criterion: Annotated[
        a.Text, Option(help="lasso, and gvem for DIF: bic (default), gic or aic.")
    ] = None,
    prior: Annotated[
        float | None, Option(help="private-table: Dirichlet weight. [default: 0.5]")
    ] = None,
    start: Annotated[Path | None, Option(help="A saved fit to start from.")] = None,
    starts: Annotated[a.Number, Option(help="So many starts, by adding random ones.")] = None,
    progress: a.Progress = None,
    *,
    reading: a.Reading,
) -> None:
    """Fit a model to a file of responses, and print its summary."""
    flags = {name: value for name, value in locals().items() if value is not None and value != []}
    from .posteriors.storage import load, save
    from .posteriors.summary import summary
    from .samplers.fit import fit
    from .zoo.models.catalog import MODELS
    from .zoo.models.rasch.parties import recode_by_party

    if model not in MODELS:
        raise InputError(f"Unknown model {model!r}; choose from {listing(MODELS)}.")
    if out:
        a.check_result_path(out, *files, *filter(None, [q, fixed]))
    build: Any = MODELS[model]
    own, options = _sorted_flags(flags, model, MODELS)
    data: Any = files[0]
    if build.unit:
        reading = build.reading | a.with_named_covariates(reading, population)
        data = a.read(files, reading)
    elif reading or len(files) > 1:
        others = f"no --{next(iter(reading)).replace('_', '-')}" if reading else "one release"
        raise InputError(f"The {model} model takes {others}.")
    if own.pop("parties", None):
        earlier, data = len(data.notes), recode_by_party(data, a.split(parties) or ())
        remark("\n".join(data.notes[earlier:]))
    if own.pop("factor", None) or factors is not None:
        own["factors"] = a.factors_of(factors, factor, data.items)
    parsed = {
        "anchors": a.split(anchors),
        "priors": a.priors_of(priors),
        "types": a.types_of(types),
        "rule": a.types_of(rule, "rule"),
        "hierarchy": [a.split([chain]) for chain in hierarchy or ()],
    }
    parsed["fixed"] = fixed and a.bank_of(fixed)
    parsed["ends"] = a.named_lists("--ends", "two categories", ends)
    options |= {"start": load(start)} if start else {}
    result = fit(build(data, **own | {n: parsed[n] for n in own.keys() & parsed}), **options)
    if out:
        save(result, out, log_likelihood=log_likelihood)
    if build.unit == "cell":
        _show_rasch(result, data)
    elif len(table := summary(result)) > _MOST_PRINTED and out:
        show_summary(table.groupby("variable", sort=False).head(_FIRST_OF_MANY), Format.table, 0.95)
        remark(f"These are the first of {len(table):,} rows; `itemzoo summary` lists them all.")
    else:
        show_summary(table, Format.table, 0.95)
    remark(f"Saved {out}" if out else "The result was not saved; --out FILE.nc would keep it.")


def _show_rasch(result: Any, data: Any) -> None:
    """The summary without long lists of persons, and the forms or groups on their common scale."""
    import pandas as pd

    from .comparisons.linear_forms import linear_form
    from .posteriors.summary import summary

    few = len(data.persons) <= _MOST_PERSONS
    table = summary(result, None if few else "difficulty")
    show_summary(table, Format.table, 0.95)
    if not few:
        remark(f"`itemzoo rank` and `itemzoo summary` list the {len(data.persons):,} abilities.")
    labels = [] if data.groups is None else list(data.groups.unique())
    if 1 < len(labels) <= _MOST_GROUPS:
        first, *others = labels
        weights = {f"{label} - {first}": {label: 1, first: -1} for label in others}
        try:
            differences = linear_form(result, groups=pd.DataFrame(weights).T.fillna(0))
        except InputError as error:
            remark(f"The groups {listing(labels)} are not compared. {error}")
        else:
            show("Differences between the mean abilities of these persons, not of populations")
            show(differences)


def _sorted_flags(
    flags: dict[str, Any], model: str, models: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the flags that the model's signature has, and those that are left for the method."""
    takes = {name: dict(inspect.signature(build).parameters) for name, build in models.items()}
    own: dict[str, Any] = {}
    options: dict[str, Any] = {}
    for flag, value in flags.items():
        argument = {"factor": "factors", "parties": "by_component"}.get(flag, flag)
        takers = [name for name in models if argument in takes[name]]
        if flag in ("model", "files", "out", "log_likelihood", "reading") or (
            value is False and flag not in ("correlated", "progress")
        ):
            continue
        if takers and model not in takers:
            raise InputError(
                f"Only the {' or '.join(takers)} model takes --{flag.replace('_', '-')}."
            )
        (own if takers else options)[flag] = value
    if "q" in takes[model].keys() - own:
        raise InputError("A diagnosis model needs --q FILE; `itemzoo qmatrix` can learn one.")
    return own, options

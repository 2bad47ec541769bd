"""The command `fit`: from files of responses to a saved result of any model."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from . import arguments as a
from . import rasch
from .console import Format, remark, show_summary
from .zoo.runtime.errors import InputError, listing

_METHODS = (
    "graded: fiducial (default), polytope, nuts, ml. logistic: ml (default), gvem, nuts. "
    "dif: ml1 (default), nuts, gvem; with anchors, ml. rasch: jml (default), nuts. "
    "diagnosis: ml (default), nuts. private-table: nuts."
)
_TAKEN_BY = {
    "parameters": ["logistic"],
    "reference": ["dif"],
    "equal_variance": ["dif"],
    "by_component": ["rasch"],
    "parties": ["rasch"],
    "priors": ["graded", "logistic", "dif", "rasch"],
    **{name: ["diagnosis"] for name in ("q", "rule", "profiles", "monotone")},
}


@a.reads()
def fit(
    context: Context,
    model: Annotated[
        str, Argument(help="graded, logistic, dif, rasch, diagnosis or private-table.")
    ],
    files: Annotated[
        list[Path],
        Argument(help="Responses: text, JSON, xlsx, SPSS, R, Parquet and more. Several are forms."),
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
    q: Annotated[Path | None, Option(help="diagnosis: the file of the Q-matrix.")] = None,
    rule: Annotated[
        a.Text, Option(help="diagnosis: gdina (default), lcdm, dina, dino, acdm or llm.")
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
    criterion: Annotated[a.Text, Option(help="gvem for DIF: bic (default), gic or aic.")] = None,
    prior: Annotated[
        float | None, Option(help="private-table: Dirichlet weight. [default: 0.5]")
    ] = None,
    starts: Annotated[a.Number, Option(help="ml for diagnosis: starts of EM.")] = None,
    progress: a.Progress = None,
    *,
    reading: a.Reading,
) -> None:
    """Fit a model to a file of responses, and print its summary."""
    from .posteriors.storage import save
    from .posteriors.summary import summary
    from .samplers.fit import fit
    from .zoo.models.catalog import MODELS
    from .zoo.models.rasch.parties import recode_by_party

    if model not in MODELS:
        raise InputError(f"Unknown model {model!r}; choose from {listing(MODELS)}.")
    if out:
        a.check_result_path(out, *files, *[q] if q else [])
    if model == "private-table":
        _refuse_others(context, files)
    elif prior is not None:
        raise InputError("Only the private-table model takes --prior.")
    if model == "diagnosis" and not q:
        raise InputError("A diagnosis model needs --q FILE; `itemzoo qmatrix` can learn one.")
    if model not in ("logistic", "diagnosis") and priors and method != "nuts":
        raise InputError("Only --method nuts uses --priors.")
    own = a.given(parameters=parameters, reference=reference, equal_variance=equal_variance or None)
    own |= a.given(
        correlated=correlated, anchors=a.split(anchors), by_component=by_component or None
    )
    own |= a.given(q=q, rule=rule, profiles=profiles, monotone=monotone or None)
    own |= a.given(priors=a.priors_of(priors))
    for name in own | a.given(factors=factors, factor=factor or None, parties=parties or None):
        takers = _TAKEN_BY.get(name, ["graded", "logistic", "dif"])
        if model not in takers:
            raise InputError(
                f"Only the {' or '.join(takers)} model takes --{name.replace('_', '-')}."
            )
    data: Any
    if model == "private-table":
        data, own = files[0], a.given(prior=prior)
    else:
        data = a.read(files if len(files) > 1 else files[0], reading)
    if parties:
        earlier, data = len(data.notes), recode_by_party(data, a.split(parties) or ())
        remark("\n".join(data.notes[earlier:]))
    if model in ("graded", "logistic", "dif"):
        own["factors"] = a.factors_of(factors, factor, data.items)
    build: Any = MODELS[model]
    options = a.given(draws=draws, tune=tune, bound=bound, sweeps=sweeps, vertex=vertex)
    options |= a.given(target_accept=target_accept, max_iterations=max_iterations)
    options |= a.given(criterion=criterion, variance=variance, starts=starts)
    options |= a.given(bootstrap=bootstrap, batch_size=batch_size, forget_rate=forget_rate)
    declared = build(data, **own)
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


def _refuse_others(context: Context, files: list[Path]) -> None:
    """A release is one file, and needs none of the options that read or model responses."""
    taken = {"model", "files", "method", "out", "prior", "seed", "draws", "chains", "cores"}
    taken |= {"tune", "target_accept", "progress"}
    for name, value in context.params.items():
        if name not in taken and value is not False and value not in (None, (), []):
            raise InputError(f"The private-table model takes no --{name.replace('_', '-')}.")
    if len(files) > 1:
        raise InputError("The private-table model takes one release.")

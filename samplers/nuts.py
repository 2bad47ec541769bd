"""The posterior by nutpie's No-U-Turn sampler, on the graph with abilities integrated out."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import nutpie

from ..posteriors.format import POSTERIOR, Outcome
from ..zoo.compat import without_c, nutpie_low_rank
from ..zoo.compiled import compile_function
from ..zoo.errors import InputError, whole_number
from ..zoo.marginal.distribution import packed_inputs
from ..zoo.marginal.likelihood import Likelihood
from ..zoo.marginal.quadrature import MAX_LEVEL, MAX_NODES, Rule
from ..zoo.model import Model, Variables
from .chains import collect, convergence_problems, pilot
from .run import MAX_DRAWS, Run

CHAINS = 4

# The mean error in the log-likelihood bounds the relative error of posterior probabilities.
_MEAN_ERROR = 0.01
_CHECKED_DRAWS = 64
_KEPT_GRAPHS = 8


class _Compiled(NamedTuple):
    sampler: Any
    to_free: Callable[[Variables], np.ndarray]  # through the graph's own transforms
    log_prior: Callable[[Variables], float]
    priors_orient: bool


_compiled: dict[Hashable, _Compiled] = {}


def run(model: Model, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    tune = whole_number("tune", tune, 1, MAX_DRAWS)
    settings.check_size(len(model.item_of_parameter), tune)
    if not (isinstance(target_accept, float) and 0 < target_accept < 1):
        raise InputError(f"`target_accept` must lie between 0 and 1; got {target_accept!r}.")
    likelihood, centre = Likelihood(model), pilot(model)
    rule = _first_rule(likelihood, centre)
    compiled = _compile(model, rule)
    start = max(model.reflections(model.constrain(centre)), key=compiled.log_prior)

    for _ in range(3):
        trace = nutpie.sample(
            _with_data(compiled, model, rule, start),
            draws=settings.draws,
            tune=tune,
            chains=settings.chains,
            cores=min(settings.cores, settings.chains),
            seed=settings.seed,
            progress_bar=settings.progress,
            save_warmup=False,
            target_accept=target_accept,
            **nutpie_low_rank(),
        )
        draws, stats = collect(model, settings, trace)
        finer = _finer_rule_if_needed(likelihood, rule, model.unconstrain(draws))
        if finer is None or len(rule.node) == MAX_NODES:
            break
        rule = finer

    draws = draws if compiled.priors_orient else model.orient(draws)
    problems = convergence_problems(draws)
    if diverged := int(stats["diverging"].sum()):
        problems.append(f"{diverged} transitions diverged. Raise `target_accept` towards 1.")
    if finer is not None:
        problems.append("The integral over ability is inexact for the steepest slopes drawn.")
    per_draw = [name for name in stats.data_vars if stats[name].dims == ("chain", "draw")]
    stats = stats[[name for name in per_draw if stats[name].dtype.kind in "biuf"]]
    return Outcome(POSTERIOR, draws, sample_stats=stats, converged=not problems, problems=problems)


def _first_rule(likelihood: Likelihood, centre: np.ndarray) -> Rule:
    """The coarsest rule that passes where slopes are steeper than the pilot's by chance."""
    n_persons = len(likelihood.packed.of_person)
    steep = np.where(np.isfinite(likelihood.model.limits()), 1 + 4 / np.sqrt(n_persons), 1) * centre
    for level in range(MAX_LEVEL):
        rule = likelihood.rule(steep, level)
        if likelihood.error(steep, rule, level)[1] <= _MEAN_ERROR / 2:
            break
    return rule


def _finer_rule_if_needed(likelihood: Likelihood, rule: Rule, vectors: np.ndarray) -> Rule | None:
    vectors = vectors.reshape(-1, vectors.shape[-1])
    checked = vectors[:: max(1, len(vectors) // _CHECKED_DRAWS)]
    steepest = max(checked, key=likelihood.model.most_information)

    def passes(candidate: Rule, level: int) -> bool:
        errors = [likelihood.error(vector, candidate, level)[1] for vector in checked]
        return bool(np.mean(errors) <= _MEAN_ERROR)

    if passes(rule, 0):
        return None
    for level in range(1, MAX_LEVEL + 1):
        finer = likelihood.rule(steepest, level)
        if passes(finer, level):
            break
    return finer


def _compile(model: Model, rule: Rule) -> _Compiled:
    """Compile once for all data sets of one structure, as simulation studies need."""
    if model.graph_key in _compiled:
        return _compiled[model.graph_key]
    import pymc as pm

    graph = model.graph(rule)
    with without_c():
        sampler = nutpie.compile_pymc_model(graph)
    values = [variable.type(variable.name) for variable in graph.free_RVs]
    outputs = []
    for variable, value in zip(graph.free_RVs, values, strict=True):
        transform = graph.rvs_to_transforms[variable]
        outputs.append(transform.forward(value, *variable.owner.inputs) if transform else value)
    density = sum(pm.logp(*pair).sum() for pair in zip(graph.free_RVs, values, strict=True))
    function = compile_function(values, [density, *outputs], linker="py")

    def call(variables: Variables) -> list[np.ndarray]:
        return function(*(np.ascontiguousarray(variables[value.name]) for value in values))

    if len(_compiled) == _KEPT_GRAPHS:
        del _compiled[next(iter(_compiled))]
    compiled = _compiled[model.graph_key] = _Compiled(
        sampler,
        to_free=lambda variables: np.concatenate([free.ravel() for free in call(variables)[1:]]),
        log_prior=lambda variables: round(float(call(variables)[0]), 6),
        priors_orient=model.priors_orient(),
    )
    return compiled


def _with_data(compiled: _Compiled, model: Model, rule: Rule, start: Variables) -> Any:
    # A start outside a prior's support, such as a negative slope, moves to the scale's origin.
    centre = np.nan_to_num(compiled.to_free(start), nan=0, posinf=0, neginf=0)

    def initial_point(seed: int) -> np.ndarray:
        return centre + np.random.default_rng(seed).uniform(-0.3, 0.3, len(centre))

    sampler = compiled.sampler.with_data(**packed_inputs(model.packed), **rule._asdict())
    return dataclasses.replace(sampler, initial_point_func=initial_point)

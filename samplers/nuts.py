"""The posterior by nutpie's No-U-Turn sampler, of an item model or of any edited graph.

One ability is integrated out. Several are sampled, which is quicker than their integral.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..posteriors.covariance import UNLINKED, after_steps
from ..posteriors.format import Outcome
from ..zoo.integration.abilities.laplace import frame_of
from ..zoo.integration.likelihood import Likelihood
from ..zoo.integration.marginal.quadrature import MAX_LEVEL, MAX_NODES, Rule
from ..zoo.integration.marginal.responses import packed_inputs
from ..zoo.models.base import BaseModel
from ..zoo.models.item_model.graph import build_graph, joint_inputs, member_inputs
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.errors import InputError, listing
from ..zoo.runtime.graphs import Given
from .centred import centred, uncentred
from .chains import pilot
from .graph.alignment import stored_values
from .graph.description import model_behind
from .graph.outcome import by_chain, outcome_of_graph
from .linking import Link, linking_error
from .log_density import GraphDensity, kept
from .no_u_turn import outcome_of
from .run import Run

# The mean error in the log-likelihood bounds the relative error of posterior probabilities.
_MEAN_ERROR = 0.01
_CHECKED_DRAWS = 64
_ATTEMPTS = 3  # runs, each with a finer rule than the last


def run(model: ItemModel, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    if model.is_far:
        found = run(model.on_usual_scale(), settings, tune=tune, target_accept=target_accept)
        return found._replace(draws=model.on_banks_scale(found.draws))
    settings.check_size(model.layout.size, tune, least_tune=1)
    if model.population.narrow and "coefficient" not in model.chosen_priors:
        raise InputError(
            f"The covariate {listing(model.population.narrow)} has so small a range that the "
            "default prior would shrink its coefficient. Use scale() in the formula, or `priors`."
        )
    if other := centred(model):
        found = run(other, settings, tune=tune, target_accept=target_accept)
        return found._replace(draws=uncentred(model, found.draws))
    likelihood, (centre, problems), rule = model.likelihood(), pilot(model), None
    if model.n_factors == 1:  # the rule must pass at slopes steeper than the pilot's by chance
        by_chance = 1 + 4 / np.sqrt(len(likelihood.packed.of_person))
        steep = np.where(model.layout.holds("slope"), by_chance, 1) * centre
        rule = _rule_for(likelihood, steep, [steep], range(MAX_LEVEL), _MEAN_ERROR / 2)
    # `nutpie.compile_pymc_model` would spend 20 seconds in every process on code it cannot cache.
    density, priors_orient = kept(
        model.graph_key,
        lambda: (GraphDensity(build_graph(model, rule), not rule), model.priors_orient()),
    )
    values, count = model.constrain(centre), settings.chains * settings.draws
    constant = {name: np.repeat(value[None], count, axis=0) for name, value in values.items()}
    for attempt in range(1, _ATTEMPTS + 1):
        free, stats = _sample(model, density, rule, values, settings, tune, target_accept)
        free |= {name: constant[name] for name in model.held}
        draws = {name: free.get(name, fixed) for name, fixed in constant.items()}
        if model.has_custom_code:  # a function may give a variable as an expression of others
            draws = stored_values(model, Given(model.pymc))(free)
        if rule is None:
            break
        tried = model.unconstrain(draws)[:: max(1, count // _CHECKED_DRAWS)]
        if _error(likelihood, rule, 0, tried) <= _MEAN_ERROR:
            break
        if attempt == _ATTEMPTS or len(rule.node) == MAX_NODES:
            problems.append("The integral over ability is inexact for the steepest slopes drawn.")
            break
        finer = range(1, MAX_LEVEL + 1)
        rule = _rule_for(likelihood, model.steepest(tried), tried, finer, _MEAN_ERROR)
    if model.graph_priors:
        return outcome_of_graph(model, free, settings.chains, stats, problems, is_checked=True)
    draws = by_chain(draws, settings.chains)
    return outcome_of(draws if priors_orient else model.orient(draws), stats, problems)


def run_edited(model: BaseModel, settings: Run, *, tune: int, target_accept: float) -> Outcome:
    """Sample the graph as the user left it."""
    model = model_behind(graph := model.pymc)
    if discrete := [rv.name for rv in graph.free_RVs if not rv.dtype.startswith("float")]:
        raise InputError(
            f"`nuts` cannot sample the discrete {listing(discrete)}. Use `pm.sample` and `adopt`."
        )
    if not graph.free_RVs:
        raise InputError("The graph has nothing left to sample.")
    density = GraphDensity(graph)
    settings.check_size(density.size, tune, least_tune=1)
    starts, rivals = [density.start], list[str]()
    has_start = any(value is not None for value in graph.rvs_to_initial_values.values())
    if isinstance(model, ItemModel) and not has_start:
        centre, rivals = pilot(model)
        starts = [*map(density.point_of, model.reflections(model.constrain(centre))), *starts]
    free, stats = density.sample(model, density.on({}), starts, settings, tune, target_accept)
    return outcome_of_graph(model, free, settings.chains, stats, rivals)


def finished(model: Any, outcome: Outcome) -> Outcome:
    """Add to each draw one of the error that any fixed items pass on, as in `linking.py`."""
    if model.is_edited or not getattr(model, "fixed", None):
        return outcome
    vectors = model.unconstrain(outcome.draws)
    root, *_ = linking_error(Link(model, np.median(vectors, axis=(0, 1))))
    if not root.size:
        return outcome
    # Seeded by the draws, which may be adopted ones without a seed of ours.
    rng = np.random.default_rng(np.frombuffer(vectors[0, 0].tobytes(), np.uint32))
    steps = rng.standard_normal((*vectors.shape[:2], root.shape[1])) @ root.T
    stats = (outcome.sample_stats or xr.Dataset()).copy()
    stats[UNLINKED] = ("chain", "draw", "free"), vectors
    return outcome._replace(draws=after_steps(model, vectors, steps), sample_stats=stats)


def _rule_for(
    likelihood: Likelihood, at: np.ndarray, tried: Any, levels: range, most: float
) -> Rule:
    """Return the first rule made `at` a vector whose mean error is small enough, or the last."""
    for level in levels:
        if _error(likelihood, rule := likelihood.rule(at, level), level, tried) <= most:
            break
    return rule


def _error(likelihood: Likelihood, rule: Rule, level: int, vectors: Any) -> float:
    return float(np.mean([likelihood.error(vector, rule, level)[1] for vector in vectors]))


def _sample(
    model: ItemModel, density: GraphDensity, rule: Rule | None, centre: Variables, *options: Any
) -> tuple[Variables, xr.Dataset]:
    """Sample with the ability integrated out by `rule`, or with None beside the abilities."""
    mirrors, data = model.reflections(centre), member_inputs(model.graph_population)
    starts = list(map(density.point_of, mirrors))
    if rule:
        data |= packed_inputs(model.packed) | rule._asdict()
    else:
        abilities = [_first_abilities(model, values).ravel() for values in mirrors]
        starts = list(map(np.append, starts, abilities))
        data |= joint_inputs(model.cells) | {"ability": abilities[0]}
    return density.sample(model, density.on(data), starts, *options, rule is not None)


def _first_abilities(model: ItemModel, values: Variables) -> np.ndarray:
    """Return each person's posterior mode, or with a population their prior mean."""
    if (population := model.graph_population).is_standard:
        return frame_of(model.curves(values).contiguous(), model.cells).centre
    means = population.by_person(values, population.members, model.n_factors)[0]
    return np.broadcast_to(means, (len(model.data.persons), model.n_factors))

"""The posterior by nutpie's No-U-Turn sampler, of an item model or of any edited graph.

One ability is integrated out. Several are sampled, which is quicker than their integral.
"""

from collections.abc import Sequence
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
from .no_u_turn import checked_options, outcome_of
from .run import Run

# The mean error in the log-likelihood bounds the relative error of posterior probabilities.
_MEAN_ERROR = 0.01
_CHECKED_DRAWS = 64


def run(model: ItemModel, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    if model.is_far:
        found = run(model.on_usual_scale(), settings, tune=tune, target_accept=target_accept)
        return found._replace(draws=model.on_banks_scale(found.draws))
    checked_options(settings, model.layout.size, tune, target_accept)
    if model.population.narrow and "coefficient" not in model.chosen_priors:
        raise InputError(
            f"The covariate {listing(model.population.narrow)} has so small a range that the "
            "default prior would shrink its coefficient. Use scale() in the formula, or `priors`."
        )
    if other := centred(model):
        found = run(other, settings, tune=tune, target_accept=target_accept)
        return found._replace(draws=uncentred(model, found.draws))
    likelihood, (centre, rivals) = model.likelihood(), pilot(model)
    rule = _first_rule(likelihood, centre) if model.n_factors == 1 else None
    # `nutpie.compile_pymc_model` would spend 20 seconds in every process on code it cannot cache.
    density, priors_orient = kept(
        model.graph_key,
        lambda: (GraphDensity(build_graph(model, rule), not rule), model.priors_orient()),
    )
    values, count = model.constrain(centre), settings.chains * settings.draws
    constant = {name: np.repeat(value[None], count, axis=0) for name, value in values.items()}
    for _ in range(3):
        free, stats = _sample(model, density, rule, values, settings, tune, target_accept)
        free |= {name: constant[name] for name in model.held}
        draws = {name: free.get(name, fixed) for name, fixed in constant.items()}
        if model.has_custom_code:  # a function may give a variable as an expression of others
            draws = stored_values(model, Given(model.pymc))(free)
        finer = rule and _finer_rule_if_needed(likelihood, rule, model.unconstrain(draws))
        if rule is None or finer is None or len(rule.node) == MAX_NODES:
            break
        rule = finer

    inexact = "The integral over ability is inexact for the steepest slopes drawn."
    problems = rivals + [inexact] * (finer is not None)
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
    checked_options(settings, density.size, tune, target_accept)
    starts, rivals = [density.start], list[str]()
    if isinstance(model, ItemModel) and all(
        v is None for v in graph.rvs_to_initial_values.values()
    ):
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


def _first_rule(likelihood: Likelihood, centre: np.ndarray) -> Rule:
    """Return the coarsest rule that passes where slopes are steeper than the pilot's by chance."""
    n_persons = len(likelihood.packed.of_person)
    steep = np.where(likelihood.model.layout.holds("slope"), 1 + 4 / np.sqrt(n_persons), 1) * centre
    return _coarsest(likelihood, steep, [steep], range(MAX_LEVEL), _MEAN_ERROR / 2)


def _finer_rule_if_needed(likelihood: Any, rule: Rule, vectors: np.ndarray) -> Rule | None:
    checked = vectors[:: max(1, len(vectors) // _CHECKED_DRAWS)]
    if np.mean([likelihood.error(vector, rule, 0)[1] for vector in checked]) <= _MEAN_ERROR:
        return None
    steepest = likelihood.model.steepest(checked)
    return _coarsest(likelihood, steepest, [*checked], range(1, MAX_LEVEL + 1), _MEAN_ERROR)


def _coarsest(
    likelihood: Likelihood, at: np.ndarray, tried: Sequence[np.ndarray], levels: range, most: float
) -> Rule:
    """Return the first rule made `at` a vector whose mean error is small enough, or the last."""
    for level in levels:
        rule = likelihood.rule(at, level)
        if np.mean([likelihood.error(vector, rule, level)[1] for vector in tried]) <= most:
            break
    return rule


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

"""The posterior by nutpie's No-U-Turn sampler.

One ability is integrated out. Several are sampled, which is quicker than their integral.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..posteriors.format import Outcome
from ..zoo.integration.abilities.laplace import frame_of
from ..zoo.integration.likelihood import Likelihood
from ..zoo.integration.marginal.quadrature import MAX_LEVEL, MAX_NODES, Rule
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.errors import InputError, listing
from ..zoo.runtime.graphs import Given
from .centred import centred, uncentred
from .chains import pilot
from .graph.alignment import stored_values
from .graph.outcome import outcome_of_graph
from .log_density import log_density
from .no_u_turn import checked_options, outcome_of, trajectories
from .run import Run

# The mean error in the log-likelihood bounds the relative error of posterior probabilities.
_MEAN_ERROR = 0.01
_CHECKED_DRAWS = 64


def run(model: ItemModel, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    if model.is_far:
        found = run(model.on_usual_scale(), settings, tune=tune, target_accept=target_accept)
        return found._replace(draws=model.on_banks_scale(found.draws))
    checked_options(settings, model.layout.size, tune, target_accept)
    if model.population and model.population.narrow and "coefficient" not in model.chosen_priors:
        raise InputError(
            f"The covariate {listing(model.population.narrow)} has so small a range that the "
            "default prior would shrink its coefficient. Use scale() in the formula, or `priors`."
        )
    if other := centred(model):
        found = run(other, settings, tune=tune, target_accept=target_accept)
        return found._replace(draws=uncentred(model, found.draws))
    likelihood, (centre, rivals) = model.likelihood(), pilot(model)
    rule = _first_rule(likelihood, centre) if model.n_factors == 1 else None
    for _ in range(3):
        free, stats = _sample(model, settings, rule, centre, tune, target_accept)
        draws = _variables(model, free, centre)
        finer = rule and _finer_rule_if_needed(likelihood, rule, model.unconstrain(draws))
        if rule is None or finer is None or len(rule.node) == MAX_NODES:
            break
        rule = finer

    inexact = "The integral over ability is inexact for the steepest slopes drawn."
    problems = rivals + [inexact] * (finer is not None)
    if model.graph_priors:
        flat = {
            name: np.concatenate(values) for name, values in (_held(model, draws) | free).items()
        }
        return outcome_of_graph(model, flat, settings.chains, stats, problems, is_checked=True)
    draws = draws if log_density(model, rule).priors_orient else model.orient(draws)
    return outcome_of(draws, stats, problems)


def _held(model: ItemModel, draws: Variables) -> Variables:
    return {name: draws[name] for name in model.held}


def _variables(model: ItemModel, free: Variables, centre: np.ndarray) -> Variables:
    """Return the model's variables by chain and draw, also those that are fixed or are derived."""
    places = next(iter(free.values())).shape[:2]
    found = {n: np.tile(v, (*places, *[1] * v.ndim)) for n, v in model.constrain(centre).items()}
    if not model.has_custom_code:
        return {name: free.get(name, fixed) for name, fixed in found.items()}
    flat = {name: np.concatenate(values) for name, values in (_held(model, found) | free).items()}
    derived = stored_values(model, Given(model.pymc))(flat)
    return {name: values.reshape(found[name].shape) for name, values in derived.items()}


def _first_rule(likelihood: Likelihood, centre: np.ndarray) -> Rule:
    """Return the coarsest rule that passes where slopes are steeper than the pilot's by chance."""
    n_persons = len(likelihood.packed.of_person)
    steep = np.where(likelihood.model.layout.holds("slope"), 1 + 4 / np.sqrt(n_persons), 1) * centre
    for level in range(MAX_LEVEL):
        rule = likelihood.rule(steep, level)
        if likelihood.error(steep, rule, level)[1] <= _MEAN_ERROR / 2:
            break
    return rule


def _finer_rule_if_needed(likelihood: Any, rule: Rule, vectors: np.ndarray) -> Rule | None:
    vectors = vectors.reshape(-1, vectors.shape[-1])
    checked = vectors[:: max(1, len(vectors) // _CHECKED_DRAWS)]
    steepest = likelihood.model.steepest(checked)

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


def _sample(
    model: ItemModel,
    settings: Run,
    rule: Rule | None,
    centre: np.ndarray,
    tune: int,
    target_accept: float,
) -> tuple[Variables, xr.Dataset]:
    # `nutpie.compile_pymc_model` would spend 20 seconds in every process on code it cannot cache.
    density = log_density(model, rule)
    logp = density.given(model, rule)
    points = []
    for values in model.reflections(model.constrain(centre)):
        point = density.point_of(values)
        if rule is None and model.population:
            means = model.population.by_person(values, model.population.members, model.n_factors)[0]
            point = np.append(
                point, np.broadcast_to(means, (len(model.data.persons), model.n_factors))
            )
        elif rule is None:
            curves = model.curves(values).contiguous()
            point = np.append(point, frame_of(curves, model.data.cells).centre)
        points.append(point)
    start = density.best(logp, points)
    drawn, stats = trajectories(
        logp,
        start,
        density.size,
        settings,
        tune,
        target_accept,
        rule is not None,
        density.jitter(model, len(start)),
    )
    return density.variables_of(drawn), stats

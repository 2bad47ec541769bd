"""The population that plausible values are drawn from, fitted with the items held fixed.

The items at their estimates define the scale, as in TIMSS and PISA. So every mean and SD is free
here, the reference's too, and their uncertainty enters the plausible values.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...posteriors.items.person_posterior import PersonPosterior
from ...samplers.ml import MAX_ITERATIONS, covariance_at
from ...samplers.optimise import maxima
from ...zoo.data.responses import Responses
from ...zoo.data.screening.routing import routing_of
from ...zoo.integration.large.likelihood import LargeLikelihood
from ...zoo.models.item_model import ItemModel
from ...zoo.models.item_model.sizes import MANY_ITEMS
from ...zoo.parameters.blocks import Variables
from ...zoo.population.normal import Members, Population, independent
from ...zoo.runtime.errors import warn

_FEWEST_FOR_AN_SD = 50  # persons with responses


def conditioned(
    fitted: Fitted, formula: Any, cells: np.ndarray | None, count: int, rng: np.random.Generator
) -> PersonPosterior:
    """Fit the population of a `formula`, by default the fit's own, and draw its parameters.

    `cells` numbers the sets of persons that will be reported, which it then tells apart too.
    """
    centre, persons = fitted.centre(), fitted.persons
    population = _population(fitted.model, persons, formula, cells)
    model = fitted.model.with_items_at(centre, population, persons)
    start = model.constrain(np.zeros(model.layout.size)) | _start(fitted, population)
    start = model.unconstrain(start | {"factor_correlation": centre.get("factor_correlation")})
    is_long = model.is_large and persons.answered.mean() > MANY_ITEMS  # a grid would be very fine
    likelihood = LargeLikelihood(model) if is_long else model.likelihood()
    (found,) = maxima(likelihood, [start], model.layout.limits, MAX_ITERATIONS)
    covariance = covariance_at(likelihood, found)
    if not found.converged or covariance.unknown.any() or found.on_bound.any():
        warn(
            "The population behind the plausible values did not converge, so they may mislead. "
            "Condition on fewer covariates, or on their principal components."
        )
    draws = covariance.draws(model, found.vector, int(rng.integers(2**62)), 1, count)
    estimate, draws = model.constrain(found.vector), {n: values[0] for n, values in draws.items()}
    return PersonPosterior(model, model.data, estimate, model.factors.root, draws)


def _population(
    model: ItemModel, data: Responses, formula: Any, cells: np.ndarray | None
) -> Population:
    """Return one in which every cell has its own mean, and if they are large enough its own SD.

    Routes are the exception: they follow from the responses, and so tell nothing more of ability.
    """
    fitted, specific = model.population if formula is None else None, model.factors.specific()
    group, values = (fitted or Population.of(data, formula, None, True, specific)).members
    weight = data.survey.weight * (data.answered > 0)
    if cells is not None and not routing_of(replace(model.data, groups=pd.Index(cells))).by_group:
        crossed = np.unique(group * (cells.max() + 1) + cells, return_inverse=True)[1]
        if np.bincount(crossed, weight > 0).min() >= _FEWEST_FOR_AN_SD:
            group = crossed
        else:
            values = np.hstack([np.equal.outer(cells, np.arange(1, cells.max() + 1)), values])
    members = Members(group, values - values.mean(axis=0))
    names = [f"column {number}" for number in range(values.shape[1])]
    kept = independent(members, weight, names, [True] * len(names))
    members = members._replace(covariates=members.covariates[:, kept])
    return Population(members, list(range(group.max() + 1)), 0, True, names[: kept.sum()], specific)


def _start(fitted: Fitted, population: Population) -> Variables:
    """Return the values that come nearest to giving each person the fit's own distribution."""
    model, (group, values) = fitted.model, population.members
    start = population.start(model.n_factors)
    if model.population.is_standard:
        return start
    given = model.population.by_person(fitted.centre(), model.population.members, model.n_factors)
    mean, sd = (np.broadcast_to(each, (len(group), model.n_factors)) for each in given)
    within = values - population.centres[group]
    start["coefficient"] = np.linalg.solve(within.T @ within, within.T @ mean)
    by_person = {"group_mean": mean - values @ start["coefficient"], "group_sd": sd}
    return start | {
        n: pd.DataFrame(v).groupby(group).mean().to_numpy() for n, v in by_person.items()
    }

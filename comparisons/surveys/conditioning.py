"""The population that plausible values are drawn from, fitted with the items held fixed.

Every mean and SD is free here, the reference's too. The items' errors are added in `linking`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...posteriors.covariance import Covariance
from ...posteriors.fitted import Fitted
from ...samplers.optimise import Maximum, Optimiser
from ...zoo.data.clusters import Clusters
from ...zoo.data.responses import Responses
from ...zoo.data.screening.routing import routing_of
from ...zoo.integration.large.likelihood import LargeLikelihood
from ...zoo.integration.large.priors import Priors
from ...zoo.integration.likelihood import Likelihood
from ...zoo.models.item_model import ItemModel
from ...zoo.models.item_model.sizes import MANY_ITEMS
from ...zoo.parameters.blocks import Variables
from ...zoo.population.normal import Members, Population, independent
from ...zoo.runtime.errors import warn

_FEWEST_FOR_AN_SD = 50  # persons with responses


def maximum(
    fitted: Fitted, population: Population, persons: Responses
) -> tuple[Likelihood, Maximum]:
    """Fit a `population` to the `persons`, with the items at their estimates."""
    model = fitted.model.with_items_at(centre := fitted.centre(), population, persons)
    start = model.constrain(np.zeros(model.layout.size)) | _start(fitted.model, centre, population)
    start = model.unconstrain(start | {"factor_correlation": centre.get("factor_correlation")})
    is_long = model.is_large and persons.answered.mean() > MANY_ITEMS  # a grid would be very fine
    likelihood = LargeLikelihood(model) if is_long else model.likelihood()
    (found,) = Optimiser(likelihood).maxima([start])
    is_flat = Covariance.inverse_of(found.information, found.on_bound).unknown
    if not found.converged or is_flat.any() or found.on_bound.any():
        warn(
            "The population behind the plausible values did not converge, so they may mislead. "
            "Condition on fewer covariates, or on their principal components."
        )
    return likelihood, found


def standard_residuals(likelihood: Likelihood, found: Maximum, values: np.ndarray) -> np.ndarray:
    """Return persons x factors x draws abilities less their prior means, on the usual scale."""
    model, means = likelihood.model, likelihood.units.parameters(found.vector)
    means = means[likelihood.packed.of_person, : model.n_factors, None]
    return (values - np.c_[model.origin]) / np.c_[model.unit_of_ability] - means


def through_population(likelihood: Likelihood, found: Maximum, values: np.ndarray) -> Callable:
    """Return a function from some rows, and a total's rows x draws terms, to every person's
    influence on that total through the population's estimate.

    A posterior mean's derivative is its covariance with the complete-data score (Louis, 1982).
    """
    units, unit, (_, size, count) = likelihood.units, likelihood.packed.of_person, values.shape
    residuals = standard_residuals(likelihood, found, values)
    precision = np.linalg.inv(units.covariance(units.values(found.vector)[:, 0, size:]))
    by_mean = precision[units.group[unit]] @ residuals
    complete = np.hstack([by_mean, by_mean * residuals])  # by the means, and the logs of the SDs
    complete = (complete - complete.mean(axis=2, keepdims=True)) / (count - 1)
    chunks = likelihood.scores(found.vector, likelihood.rule(found.vector, found.level))
    scores = sparse.vstack([sparse.csr_array(chunk) for _, chunk in chunks], "csr")[unit]
    root = Covariance.inverse_of(found.information, found.on_bound).root
    jacobian, width = Priors(units).jacobian.T, units.elements.shape[2]

    def influence(rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
        at = unit[rows, None] * width + np.arange(2 * size)
        covariances = np.einsum("pkm,pm->pk", complete[rows], terms).ravel()
        gradient = jacobian @ np.bincount(at.ravel(), covariances, jacobian.shape[1])
        return scores @ (root @ (gradient @ root))

    return influence


def population_for(fitted: Fitted, formula: Any, cells: np.ndarray | None) -> Population:
    """Return the population of a `formula`, by default the fit's, that also tells `cells` apart.

    Every cell has its own mean, and if they are large enough its own SD. Routes are the exception:
    they follow from the responses, and so tell nothing more of ability.
    """
    model, data = fitted.model, fitted.persons
    given, specific = model.population if formula is None else None, model.factors.specific()
    group, values = (given or Population.of(data, formula, None, True, specific)).members
    weight = data.survey.weight * (data.answered > 0)
    if cells is not None and not routing_of(replace(model.data, groups=pd.Index(cells))).by_group:
        crossed = np.unique(group * (cells.max() + 1) + cells, return_inverse=True)[1]
        if np.bincount(crossed, weight > 0).min() >= _FEWEST_FOR_AN_SD:
            group = crossed
        else:
            values = np.hstack([np.equal.outer(cells, np.arange(1, cells.max() + 1)), values])
    if cells is None and 1 < data.survey.df < np.inf:  # it would fit two clusters exactly
        values = np.hstack([values, _schoolmates(fitted, group, values)])
    members = Members(group, values)
    names = [f"column {number}" for number in range(values.shape[1])]
    kept = independent(members, weight, names, [True] * len(names))
    members = members._replace(covariates=members.covariates[:, kept])
    return Population(members, list(range(group.max() + 1)), 0, True, names[: kept.sum()], specific)


def _schoolmates(fitted: Fitted, group: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Return by factor the mean residual score of the others in each person's cluster, or 0 if
    they are not alike. Without it, replicate errors of the values would be too small."""
    data, slopes = fitted.persons, fitted.model.slopes(fitted.centre())
    item, code = data.cells.item, data.cells.code
    centred = code - np.bincount(item, code)[item] / np.bincount(item)[item]
    scores = data.cells.matrix(centred, len(slopes)) @ slopes / data.answered.clip(1)[:, None]
    columns = np.hstack([np.eye(group.max() + 1)[group], covariates])
    residuals = scores - columns @ np.linalg.lstsq(columns.T @ columns, columns.T @ scores)[0]
    members = (clusters := Clusters(data.survey, group)).members
    others = members.T @ (members @ residuals) - residuals
    others /= (members.T @ clusters.count - 1).clip(1)[:, None]
    return others * ((others * residuals).sum(axis=0) > 0)


def _start(model: ItemModel, centre: Variables, population: Population) -> Variables:
    """Return the values that come nearest to giving each person the fit's own distribution."""
    (group, values), start = population.members, population.start(model.n_factors)
    if model.population.is_standard:
        return start
    given = model.population.by_person(centre, model.population.members, model.n_factors)
    mean, sd = (np.broadcast_to(each, (len(group), model.n_factors)) for each in given)
    within = values - population.centres[group]
    start["coefficient"] = np.linalg.solve(within.T @ within, within.T @ mean)
    for name, by_person in ("group_mean", mean - values @ start["coefficient"]), ("group_sd", sd):
        start[name] = ([np.bincount(group, each) for each in by_person.T] / np.bincount(group)).T
    return start

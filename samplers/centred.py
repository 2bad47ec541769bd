"""Sampling with covariates that lie away from 0.

A model's intercepts are those at covariates of 0. If that is far from the data, the default priors
there would shrink the coefficients, and the chains would mix slowly. So the sampler works with each
group's covariates centred, and its draws are moved back.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ..zoo.models.dif import DIF
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables

_NEAR = 2.0  # a covariate's mean, in its standard deviations


def centred(model: ItemModel) -> ItemModel | None:
    """Return the model with centred covariates; or None if they are near 0, or the user's own
    priors or item types need them as they are."""
    population, chosen = model.population, {"intercept", "group_mean"} & {*model.chosen_priors}
    if not population.names or chosen or model.graph_priors or model.items.unlocated:
        return None
    if (np.abs(population.centres) <= _NEAR * population.unit).all():
        return None
    other, (group, values) = copy(model), population.members
    members = population.members._replace(covariates=values - population.centres[group])
    other.population = replace(population, members=members)
    return other.composed() if isinstance(other, DIF) else other


def uncentred(model: ItemModel, draws: Variables) -> Variables:
    """Return the model's variables, from those of `centred`."""
    population = model.population
    effects = population.centres @ draws["coefficient"]  # (..., group, factor)
    origin = effects[..., [population.reference], :] * (not population.is_free)
    moved = model._from_matrices(model.items.rescaled(model._matrices(draws), 1, origin))
    if population.has_groups:
        mean = draws["group_mean"]
        moved["group_mean"] = mean + (origin - effects).reshape(mean.shape)
    if "slope_dif" in draws:  # `dif` is then the effect at an ability of 0
        term = (draws["slope"] * origin).sum(axis=-1, keepdims=True)
        moved["dif"] = draws["dif"] - np.expm1(draws["slope_dif"]) * term
    return draws | moved

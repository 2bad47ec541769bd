"""Linking error: how far the errors in the items move a fit's groups.

Plausible values take the items as known. But where few items link two forms, a bank has errors, or
DIF leaves few fair items, an error in the items moves a whole group. The fit's covariance holds
all of that, so the linking error is that covariance less the one with the items held fixed. The
two parts are uncorrelated, as the second is that of an efficient estimate (Hausman, 1978).
"""

from typing import Any

import numpy as np

from ...posteriors.covariance import Covariance, symmetric_root
from ...posteriors.fitted import Fitted
from ...posteriors.format import APPROXIMATION
from ...posteriors.low_rank import covariance_in
from ...samplers.ml import covariance_at
from ...samplers.optimise import Maximum
from ...zoo.integration.large.priors import Priors
from ...zoo.parameters.layout import Layout
from ...zoo.population.normal import Population
from .conditioning import maximum, standard_residuals

_MOST_DRAWS = 1000


def linking_errors(
    fitted: Fitted, values: np.ndarray, rng: np.random.Generator, likelihood: Any, found: Maximum
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return `Drawn`'s moves, residuals and df for `values` from the population `found`."""
    model, given, (_, size, count) = fitted.model, fitted.model.population, values.shape
    if given.is_standard:
        return 0 * values, values, np.inf
    is_same = all(map(np.array_equal, given.members, likelihood.model.population.members))
    if not (is_same and fitted.persons is model.data):
        free = Population(given.members, given.labels, 0, True, given.names, given.is_specific)
        likelihood, found = maximum(fitted, free, model.data)
    units, held = likelihood.units, covariance_at(likelihood, found)
    root = np.vstack([held.root, 0 * held.root[0]])  # the last row stands for the fixed entries
    if not model.fixed:  # measure from the reference's mean and SD, as the fit does
        anchor = root[(of_groups := units.elements[:, 0, : 2 * size])[given.reference]]
        root[of_groups] -= anchor
        means = units.values(found.vector)[..., :size, None]
        root[units.elements[..., :size]] -= means * anchor[size:]
    total, df = _of_fit(fitted, likelihood.model.layout)
    error = symmetric_root(total - (known := root[:-1] @ root[:-1].T))
    noise = np.diag(total) ** 2 / df - np.diag(known) ** 2 / held.df  # as by Satterthwaite
    # Orthogonal draws have the right covariance exactly, if they outnumber the elements.
    normal = rng.standard_normal((count, len(error)))
    left, _, right = np.linalg.svd(normal - normal.mean(axis=0) * (count > 1), full_matrices=False)
    steps = left @ right @ error * np.sqrt(max(count - 1, len(error)))
    change = (Priors(units).jacobian @ steps.T).reshape(len(units.group), -1, count)
    change = change[units.packed.of_person]
    residuals, unit = standard_residuals(likelihood, found, values), np.c_[model.unit_of_ability]
    moves = unit * (change[:, :size] + residuals * change[:, size : 2 * size])
    if not model.fixed:  # the whole sample keeps its mean and SD, whichever group is the reference
        share = model.data.survey.weight / len(values)
        centred = values - np.tensordot(share, values, 1)
        shift, cross, square = np.tensordot(share, [moves, moves * centred, centred**2], (0, 1))
        moves -= shift + centred * cross / square
    counts = likelihood.model.layout.holds("group_mean") | (not model.fixed)  # a bank's origin
    df = (error**2).sum(axis=1) ** 2 @ counts / max(noise @ counts, 1e-100)
    # Few anchors can leave under one. Under a design, so few come from the subtraction's own error.
    return moves, unit * residuals, max(df, 1 if model.data.survey.design else 1e-12)


def _of_fit(fitted: Fitted, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return the fit's covariance of the elements of `layout`, and their degrees of freedom."""
    model = fitted.model
    if fitted.kind == APPROXIMATION and not (model.has_dif and model.shifts):
        covariance = covariance_in(model, fitted.estimate)
    else:  # without anchors, only the draws have the error of the shift to sparse effects
        model = model.restricted(True) if model.has_dif else model
        steps = model.unconstrain(fitted.draws(_MOST_DRAWS)) - model.unconstrain(fitted.centre())
        unknown, df = np.zeros(model.layout.size, bool), min(len(steps), model.data.survey.df)
        covariance = Covariance(steps.T / np.sqrt(len(steps)), unknown, df=df)
    source = np.full(layout.size + 1, -1)
    for name in model.layout.blocks.keys() & set(layout.variable):
        source[layout.elements(name).ravel()] = model.layout.elements(name).ravel()
    source, df = source[:-1], np.broadcast_to(covariance.df, model.layout.size)
    total = (root := covariance.root[source]) @ root.T
    np.fill_diagonal(total, covariance.variances()[source])  # a `LowRank` has more than its root
    return np.nan_to_num(total) * np.outer(source >= 0, source >= 0), df[source]

"""Come near a likelihood's maximum without its Hessian, which is enough to compare models.

The steps are those of L-BFGS (Nocedal, 1980), on a rough integral.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import qr

from ..zoo.integration.abilities.rules import normal_rule
from ..zoo.models.item_model.model import ItemModel
from .optimise import penalised

Inverse = Callable[[np.ndarray], np.ndarray]  # multiplies by an estimate of the inverse information

_MOST_STEPS = 50
_STEEPEST_START = 2.0  # of an added factor's slopes
_GAIN = 0.01  # for each item: converged when a step promises less log-likelihood
_STALE = 0.02  # for each person: after such a gain, the quadrature nodes are placed anew


def approach(model: ItemModel, vector: np.ndarray) -> tuple[float, bool, np.ndarray]:
    """Return the log-likelihood near the maximum, whether the steps converged, and the vector."""
    likelihood, limits, persons = model.likelihood(), model.layout.limits, len(model.data.persons)
    rule_at = partial(likelihood.rule, level=likelihood.rough_level * (model.n_factors > 2))
    rule, inverse, length, gained = rule_at(vector), _preconditioner(model, vector), 1.0, 0.0
    (height, gradient, _), ends = penalised(likelihood, vector, rule), np.array([-limits, limits])
    for _step in range(_MOST_STEPS):
        moves = (np.abs(vector) < limits) | (gradient * vector < 0)
        step = length * inverse(gradient * moves) * moves
        if converged := bool((gain := step @ gradient / 2) < _GAIN * len(model.data.items)):
            break
        # An asymptote goes at most halfway to 0 or 1, where its prior may have no density.
        trial = np.clip(vector + step, *np.where(model.layout.has_ends, (ends + vector) / 2, ends))
        if (gained := gained + gain) > _STALE * persons:
            rule, gained = rule_at(trial), 0
        if model.allows(trial) and (there := penalised(likelihood, trial, rule)).loglik > height:
            if (trial - vector) @ (fall := gradient - there.gradient) > 0:
                inverse = partial(_updated, inverse, trial - vector, fall)
            vector, height, gradient = trial, there.loglik, there.gradient
        else:  # the step was too long, or the old nodes made this point look too high
            rule, gained, length = rule_at(vector), 0, length / 2
            height, gradient, _ = penalised(likelihood, vector, rule)
    # A rule's errors add up over the persons, so more of them take a finer one.
    return likelihood.total(vector, max(np.log10(persons) - 4, -1)), converged, vector


def with_more_factors(
    model: ItemModel, vector: np.ndarray, size: int
) -> tuple[list[Any], list[str]]:
    """Return the starts and anchors of `size` factors, from an exploratory fit of fewer.

    The new factors are principal components of its residual correlations. Those of the correlations
    themselves would take the items' difficulty for a factor.
    """
    variables, (node, weight) = model.constrain(vector), normal_rule(model.n_factors, 20, 1024)
    term, seen = (curves := model.curves(variables)).slope @ node, model.guesses.association
    code = np.arange((prob := curves.probabilities(term)).shape[1])
    sd = np.sqrt(code**2 @ prob @ weight - (code @ prob @ weight) ** 2)
    residual = seen.correlation - np.cov(code @ prob / sd[:, None], aweights=weight, ddof=0)
    np.fill_diagonal(residual, 0)
    variance, axes = np.linalg.eigh(residual * seen.overlap / seen.overlap.mean())
    loading = (axes * np.sqrt(np.abs(variance)))[:, model.n_factors - size :]
    added = loading * (sd / (code @ curves.by_term(term) @ weight))[:, None]
    slope = np.c_[variables["slope"], added.clip(-_STEEPEST_START, _STEEPEST_START)]
    turn, _, order = qr(slope.T, pivoting=True)
    return [variables | {"slope": slope @ turn}], [model.data.items[j] for j in order[: size - 1]]


def _preconditioner(model: ItemModel, vector: np.ndarray) -> Inverse:
    """Invert each item's information at known abilities, and add the moves of all items at once."""
    slots, (node, weight) = model.layout.item_slots, normal_rule(model.n_factors, 1, 32)

    def roots(at: np.ndarray) -> np.ndarray:
        curves = model.curves(model.constrain(at))
        prob = curves.probabilities(curves.slope @ node)
        return 2 * np.sqrt(prob * weight + 1e-12).reshape(len(prob), -1)

    by_slot, prior = slots.differences(roots, vector), slots.of(model.penalty.at(vector)[2])
    blocks = model.data.counts.sum(axis=1)[:, None, None] * by_slot.mT @ by_slot
    inverse = slots.sparse(np.linalg.inv(blocks + np.eye(prior.shape[1]) * (1 + prior[:, None])))
    is_correlation = model.layout.holds("factor_correlation")
    alone = np.flatnonzero(is_correlation)[:, None] == np.arange(len(vector))
    free = np.vstack([model.free_directions(vector), alone]) / np.sqrt(len(model.data.persons))
    return lambda gradient: inverse @ gradient + free @ gradient @ free


def _updated(
    inverse: Inverse, step: np.ndarray, fall: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Multiply by the BFGS update of `inverse`, after a `step` and the gradient's `fall` in it."""
    share = step @ values / (step @ fall)
    product = inverse(values - share * fall)
    return product + (share - fall @ product / (step @ fall)) * step

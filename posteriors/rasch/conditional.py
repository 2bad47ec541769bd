"""What `cml` adds to the conditional likelihood: its rows, and the bias of leaving some out.

Warm's estimates have little bias, but perfect scores lie outside the core, so the core's estimates
near them fall short. By Tweedie's formula (Efron, 2011), a sum over the core lacks as many logits
as there would be persons half a point below a perfect score, less those half a point above zero.
A cubic through the counts of the four nearest scores gives that number, whatever the population.
"""

import numpy as np

from ...zoo.integration.conditional import Conditional, located
from ...zoo.integration.joint import Information, sums_by
from ...zoo.models.rasch import Rasch
from .covariance import SparseCovariance

# By the distance from a perfect score.
CUBIC = np.array([5, 15, -5, 1, 0]) / 16
OWN = np.array([0, 0.5, 0, 0, 0])  # the part that a row's estimate takes; all share the rest


def information_of(model: Rasch, method: str, values: np.ndarray, part: np.ndarray) -> Information:
    """Return the derivatives of the likelihood that `cml` or `jml` maximises."""
    if method == "cml":
        return Conditional(model.row_cells, values, part, model.is_fixed, model.rows_are_items)
    return Information(model.data.cells, values, part, model.is_fixed)


def covariance_of(
    model: Rasch, method: str, values: np.ndarray, part: np.ndarray, variance: str
) -> SparseCovariance:
    information = information_of(model, method, values, part)
    return SparseCovariance(information, variance, origin_error(model, method))


def near_ends(zeros: np.ndarray, ones: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return the term for each score's distance from a perfect one, less that from zero."""
    top, bottom = (terms.take(count.astype(int), mode="clip") for count in (zeros, ones))
    return (top - bottom) * (zeros + ones > 1)


def with_rows(model: Rasch, values: np.ndarray) -> np.ndarray:
    """Return `values` with the rows' estimates, given the columns'."""
    sign, is_row = -1 if model.rows_are_items else 1, model.is_row
    found = np.where(model.is_fixed & is_row, np.nan, sign * values)
    rows = located(model.row_cells, found[~is_row], np.zeros(len(found)), True, found[is_row])
    found[is_row] = rows + near_ends(*model.core_counts, OWN)[is_row]
    return np.where(model.is_fixed, values, sign * found)


def shared_bias(
    model: Rasch, sets: np.ndarray, terms: np.ndarray = CUBIC - OWN, power: int = 1
) -> np.ndarray:
    """Return, by node, what the mean ability of the core lacks within each of some `sets`."""
    persons = np.arange(len(sets)) < model.n_persons * (not model.rows_are_items)
    lacking = persons * near_ends(*model.core_counts, terms) ** power
    sizes = sums_by(sets, persons & model.links.core, sets)
    return sums_by(sets, lacking, sets) / np.maximum(sizes, 1)


def offset(model: Rasch) -> np.ndarray:
    """Return, by node, what is added to all abilities so that their sum can set the origin."""
    return shared_bias(model, model.links.component) * (not model.fixed)


def origin_error(model: Rasch, method: str) -> np.ndarray:
    """Return, by node, the error of the origin: that of a bank, or else of its correction."""
    part = model.links.component
    if method == "cml" and model.fixed and (errors := model.fixed.errors):
        own, shared = np.split(errors.steps["intercept"][..., 0], [errors.n_own])
        mean_steps = np.append(own / own.shape[1], shared.mean(axis=1))
        return np.full(len(part), np.linalg.norm(mean_steps))
    size = np.maximum(sums_by(part, model.is_row & model.links.core, part), 1)
    is_moved = ~model.is_row & (method == "cml" and not model.fixed)
    return np.sqrt(shared_bias(model, part, CUBIC, 2) / size) * is_moved

"""Update each item's slope and intercepts, given the abilities and the active constraints.

That is an ordinal regression. The proposal rotates the current point about the mode of the local
normal approximation, by an angle: at a right angle it is an independent draw, and past that it
overrelaxes. Metropolis-Hastings corrects for the approximation.

The gap between two intercepts moves on the scale log(exp(gap) - 1). A narrow gap is far from normal
on its own scale, and an item with many categories would then accept only tiny steps.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.compiled import leaf, part
from .density import Active, Terms, cells_of, evaluate, keep, log_gaps, log_ratio, score_and_weight
from .state import NOBODY, Design, State

# Added to the curvature, which vanishes in the logistic's straight tails.
_RIDGE = 0.2


class Normal(NamedTuple):
    """A local normal approximation, whose precision is ``root @ root.T``."""

    root: np.ndarray
    pull: np.ndarray  # the gradient, solved by `root`


@part
def _coordinates(design: Design, active: Active, item: int) -> tuple[np.ndarray, int]:
    """Number the directions that stay on the vertex's faces, for each cut and last for the slope.

    Tied cuts share a number. What cannot move gets the count itself.
    """
    first = design.first_cut[item]
    n_cuts = design.first_cut[item + 1] - first
    coordinate = np.empty(n_cuts + 1, np.int64)
    group = -1
    for k in range(n_cuts):
        if k and not active.tied[first + k - 1]:
            group += 1
        coordinate[k] = group
    size = group + (active.pin[item, 0] != NOBODY)
    for k in range(n_cuts):
        if coordinate[k] == -1 or coordinate[k] == group:  # a phantom, or tied to one
            coordinate[k] = size
    coordinate[n_cuts] = group
    return coordinate, size


@leaf
def _sum_category(
    design: Design, active: Active, cut: int, ability: np.ndarray, terms: Terms, sums: np.ndarray
) -> tuple[float, float]:
    """Add the cells below `cut` to its row of `sums` and the next cut's: the score, the weight,
    and the weight times the ability. Return the slope's score and weight."""
    score = weight = moment = 0.0  # over both sides
    score_next = weight_next = moment_next = 0.0
    by_slope = weight_of_slope = 0.0
    for cell in range(np.uint64(design.first_cell[cut]), np.uint64(design.first_cell[cut + 1])):
        z = ability[design.person[cell]]
        score_u, score_l, weight_u, weight_l = score_and_weight(terms, cell)
        u_next, l_next = active.upper[cell] > cut, active.lower[cell] > cut
        score += score_u + score_l
        weight += weight_u + weight_l
        moment += (weight_u + weight_l) * z
        score_next += u_next * score_u + l_next * score_l
        weight_next += u_next * weight_u + l_next * weight_l
        moment_next += (u_next * weight_u + l_next * weight_l) * z
        by_slope += (score_u + score_l) * z
        weight_of_slope += (weight_u + weight_l) * z * z
    for k, (both, on_next) in enumerate(
        ((score, score_next), (weight, weight_next), (moment, moment_next))
    ):
        sums[0, k] += both - on_next
        sums[1, k] += on_next
    return by_slope, weight_of_slope


@part
def _approximate(
    design: Design,
    active: Active,
    item: int,
    cut: np.ndarray,
    ability: np.ndarray,
    terms: Terms,
) -> Normal:
    coordinate, size = _coordinates(design, active, item)
    first_cut, slope = design.first_cut[item], coordinate[-1]
    gradient, curvature = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    sums, by_slope, weight_of_slope = np.zeros((len(coordinate) - 1, 3)), 0.0, 0.0
    for k in range(len(sums) - 1):
        more = _sum_category(design, active, first_cut + k, ability, terms, sums[k : k + 2])
        by_slope, weight_of_slope = by_slope + more[0], weight_of_slope + more[1]
    gradient[slope], curvature[slope, slope] = by_slope, weight_of_slope
    for k in range(len(sums)):
        a, c = coordinate[k], first_cut + k
        gradient[a] += sums[k, 0]
        curvature[a, a] += sums[k, 1]
        curvature[slope, a] += sums[k, 2]
        if k + 1 < len(sums) and not active.tied[c]:
            b, share = coordinate[k + 1], 1 / np.expm1(cut[c] - cut[c + 1])
            count = active.inactive[c] + (a < b < slope)  # the Jacobian of the gap's scale
            bend = count * share * (1 + share)
            gradient[a] += count * share
            gradient[b] -= count * share
            curvature[a, a] += bend
            curvature[b, b] += bend
            curvature[max(a, b), min(a, b)] -= bend
    return _factorise(curvature[:size, :size], gradient[:size])


@part
def _factorise(curvature: np.ndarray, gradient: np.ndarray) -> Normal:
    """Cholesky's method in place, on the lower triangle; LAPACK's call costs more than the work."""
    for row in range(len(gradient)):
        curvature[row, row] += _RIDGE
        for column in range(row + 1):
            rest = curvature[row, column]
            for k in range(column):
                rest -= curvature[row, k] * curvature[column, k]
            diagonal = curvature[column, column]
            curvature[row, column] = np.sqrt(rest) if row == column else rest / diagonal
        for k in range(row):
            gradient[row] -= curvature[row, k] * gradient[k]
        gradient[row] /= curvature[row, row]
    return Normal(curvature, gradient)


@part
def _draw_step(normal: Normal, angle: float) -> np.ndarray:
    """The step has one more entry, a zero, for what cannot move."""
    size = len(normal.pull)
    step = np.zeros(size + 1)
    for row in range(size - 1, -1, -1):
        rest = (1 - np.cos(angle)) * normal.pull[row] + np.sin(angle) * np.random.standard_normal()
        for k in range(row + 1, size):
            rest -= normal.root[k, row] * step[k]
        step[row] = rest / normal.root[row, row]
    return step


@part
def _follow(step: np.ndarray, coordinate: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, float]:
    """Move an item's cuts in the direction `step`, with each gap on its own scale.

    Returns the direction on arrival, and the Jacobians' share of the log acceptance ratio.
    """
    n_free = coordinate[-1]
    moved, arrival, log_jacobians = step.copy(), step.copy(), 0.0
    for k in range(len(cuts) - 1):
        a, b = coordinate[k], coordinate[k + 1]
        if a < b < n_free:
            gap = cuts[k] - cuts[k + 1]
            rate = -np.expm1(-gap)
            change = (step[a] - step[b]) / rate
            new_gap = np.log1p(np.expm1(gap) * np.exp(change))
            new_rate = -np.expm1(-new_gap)
            moved[b] = moved[a] - (new_gap - gap)
            arrival[b] = arrival[a] - new_rate * change
            log_jacobians += 2 * np.log(new_rate / rate)  # once for the target, once for proposals
    middle = n_free // 2  # this cut moves in a straight line
    moved_offset, arrival_offset = step[middle] - moved[middle], step[middle] - arrival[middle]
    for a in range(n_free):
        moved[a] += moved_offset
        arrival[a] += arrival_offset
    for k in range(len(cuts)):
        cuts[k] += moved[coordinate[k]]
    return arrival, log_jacobians


@leaf
def _log_proposal(normal: Normal, angle: float, step: np.ndarray, sign: float) -> float:
    squares, determinant = 0.0, 0.0
    for row in range(len(normal.pull)):
        noise = (np.cos(angle) - 1) * normal.pull[row]
        for k in range(row, len(normal.pull)):
            noise += sign * normal.root[k, row] * step[k]
        squares += noise**2
        determinant += np.log(normal.root[row, row])
    return determinant - squares / (2 * np.sin(angle) ** 2)


@part
def update_items(
    design: Design,
    state: State,
    active: Active,
    terms: Terms,
    trial: Terms,
    accepted: np.ndarray,
) -> None:
    """Move every item once, and add 1 to `accepted` for each that moved."""
    slope, cut, ability = state.slope.copy(), state.cut.copy(), state.ability
    proposals = []
    for item in range(len(slope)):
        coordinate, _ = _coordinates(design, active, item)
        normal = _approximate(design, active, item, cut, ability, terms)
        angle = state.angle[item] * np.random.uniform(0.6, 1.0)
        step = _draw_step(normal, angle)
        slope[item] += step[coordinate[-1]]
        cuts = cut[design.first_cut[item] : design.first_cut[item + 1]]
        arrival, log_jacobians = _follow(step, coordinate, cuts)
        proposals.append((angle, arrival, log_jacobians - _log_proposal(normal, angle, step, 1.0)))
    evaluate(design, active, slope, cut, ability, trial)
    for item, (angle, arrival, log_outward) in enumerate(proposals):
        change = log_gaps(design, active, item, cut)
        if change == -np.inf or abs(slope[item]) > design.bound.item():
            continue
        first, stop = cells_of(design, item)
        change += log_ratio(trial, terms, first, stop) - log_gaps(design, active, item, state.cut)
        back = _approximate(design, active, item, cut, ability, trial)
        change += log_outward + _log_proposal(back, angle, arrival, -1.0)
        if -np.random.standard_exponential() < change:
            state.slope[item] = slope[item]
            for c in range(design.first_cut[item], design.first_cut[item + 1]):
                state.cut[c] = cut[c]
            keep(trial, terms, first, stop)
            accepted[item] += 1

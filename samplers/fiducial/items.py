"""Update each item's slopes and intercepts, given the abilities and the active constraints.

That is an ordinal regression. The proposal rotates the current point about the mode of the local
normal approximation, by an angle: at a right angle it is an independent draw, and past that it
overrelaxes. Metropolis-Hastings corrects for the approximation.

The gap between two intercepts moves on the scale log(exp(gap) - 1). A narrow gap is far from normal
on its own scale, and an item with many categories would then accept only tiny steps.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.runtime.compiled import inlined, leaf, part
from .density import Active, Terms, cells_of, evaluate, keep, log_gaps, log_ratio, score_and_weight
from .small import assign
from .state import Design, Point, State

# Added to the curvature, which vanishes in the logistic's straight tails.
_RIDGE = 0.2


class Proposal(NamedTuple):
    """A local normal approximation, whose precision is ``root @ root.T``."""

    root: np.ndarray
    gradient: np.ndarray  # the gradient, solved by `root`


class Coordinates(NamedTuple):
    """The directions that stay on the vertex's faces: the cuts', then the slopes'.

    Tied cuts share a number. What cannot move gets `size`.
    """

    of_cut: np.ndarray
    of_slope: np.ndarray
    n_cuts: int  # that move
    size: int


@part
def _coordinates(design: Design, active: Active, item: int) -> Coordinates:
    first, first_slope = design.first_cut[item], design.first_slope[item]
    of_cut = np.empty(design.first_cut[item + 1] - first, np.int64)
    of_slope = np.empty(design.first_slope[item + 1] - first_slope, np.int64)
    group = -1
    for k in range(len(of_cut)):
        if k and not active.tied[first + k - 1]:
            group += 1
        of_cut[k] = group
    size = group
    for m in range(len(of_slope)):
        of_slope[m], size = size, size + (not active.on_box[first_slope + m])
    for m in range(len(of_slope)):
        if active.on_box[first_slope + m]:
            of_slope[m] = size
    for k in range(len(of_cut)):
        if of_cut[k] == -1 or of_cut[k] == group:  # a phantom, or tied to one
            of_cut[k] = size
    return Coordinates(of_cut, of_slope, group, size)


@leaf
def _sum_category(
    design: Design, active: Active, cut: int, ability: np.ndarray, terms: Terms
) -> tuple[float, float, float, float, float, float, float, float]:
    """Over the cells below `cut`: the score, the weight, and the weight times one ability, for
    that cut and for the next; then the score and weight of that ability's slope."""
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
    this = score - score_next, weight - weight_next, moment - moment_next
    return *this, score_next, weight_next, moment_next, by_slope, weight_of_slope


@leaf
def _cross(design: Design, item: int, one: np.ndarray, other: np.ndarray, terms: Terms) -> float:
    """Return the curvature between two slopes, given their abilities."""
    total, (first, stop) = 0.0, cells_of(design, item)
    for cell in range(first, stop):
        _, _, weight_u, weight_l = score_and_weight(terms, cell)
        total += (weight_u + weight_l) * one[design.person[cell]] * other[design.person[cell]]
    return total


@part
def _approximate(
    design: Design, active: Active, item: int, at: Coordinates, point: Point, terms: Terms
) -> Proposal:
    first_cut, factor = design.first_cut[item], design.factor[design.first_slope[item] :]
    gradient, curvature = np.zeros(at.size + 1), np.zeros((at.size + 1, at.size + 1))
    for m, slope in enumerate(at.of_slope):
        ability = point.ability[factor[m]]
        for k in range(len(at.of_cut) - 1):
            sums = _sum_category(design, active, first_cut + k, ability, terms)
            for side in range(2):
                a = at.of_cut[k + side]
                gradient[a] += sums[3 * side] * (m == 0)
                curvature[a, a] += sums[3 * side + 1] * (m == 0)
                curvature[slope, a] += sums[3 * side + 2]
            gradient[slope] += sums[6]
            curvature[slope, slope] += sums[7]
        for other in range(m):
            across = _cross(design, item, ability, point.ability[factor[other]], terms)
            curvature[slope, at.of_slope[other]] += across
    for k in range(len(at.of_cut) - 1):
        a, b, c = at.of_cut[k], at.of_cut[k + 1], first_cut + k
        if not active.tied[c]:
            share = 1 / np.expm1(point.cut[c] - point.cut[c + 1])
            count = active.inactive[c] + (a < b < at.n_cuts)  # the Jacobian of the gap's scale
            of_gap = count * share * (1 + share)
            gradient[a] += count * share
            gradient[b] -= count * share
            curvature[a, a] += of_gap
            curvature[b, b] += of_gap
            curvature[max(a, b), min(a, b)] -= of_gap
    return _factorise(curvature[: at.size, : at.size], gradient[: at.size])


@part
def _factorise(curvature: np.ndarray, gradient: np.ndarray) -> Proposal:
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
    return Proposal(curvature, gradient)


@part
def _draw_step(normal: Proposal, angle: float) -> np.ndarray:
    """The step has one more entry, a zero, for what cannot move."""
    size = len(normal.gradient)
    step = np.zeros(size + 1)
    for row in range(size - 1, -1, -1):
        rest = (1 - np.cos(angle)) * normal.gradient[row] + np.sin(
            angle
        ) * np.random.standard_normal()
        for k in range(row + 1, size):
            rest -= normal.root[k, row] * step[k]
        step[row] = rest / normal.root[row, row]
    return step


@part
def _follow(step: np.ndarray, at: Coordinates, cuts: np.ndarray) -> tuple[np.ndarray, float]:
    """Move an item's cuts in the direction `step`, with each gap on its own scale.

    Returns the direction on arrival, and the Jacobians' share of the log acceptance ratio.
    """
    coordinate, n_free = at.of_cut, at.n_cuts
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
def _log_proposal(normal: Proposal, angle: float, step: np.ndarray, sign: float) -> float:
    squares, determinant = 0.0, 0.0
    for row in range(len(normal.gradient)):
        noise = (np.cos(angle) - 1) * normal.gradient[row]
        for k in range(row, len(normal.gradient)):
            noise += sign * normal.root[k, row] * step[k]
        squares += noise**2
        determinant += np.log(normal.root[row, row])
    return determinant - squares / (2 * np.sin(angle) ** 2)


@inlined
def update_items(
    design: Design, state: State, active: Active, terms: Terms, trial: Terms, accepted: np.ndarray
) -> None:
    """Move every item once, and add 1 to `accepted` for each that moved."""
    new = Point(state.slope.copy(), state.cut.copy(), state.ability)
    proposals = []
    for item in range(len(design.first_slope) - 1):
        at = _coordinates(design, active, item)
        normal = _approximate(design, active, item, at, new, terms)
        angle = state.angle[item] * np.random.uniform(0.6, 1.0)
        step = _draw_step(normal, angle)
        for m, coordinate in enumerate(at.of_slope):
            new.slope[design.first_slope[item] + m] += step[coordinate]
        cuts = slice(design.first_cut[item], design.first_cut[item + 1])
        arrival, log_jacobians = _follow(step, at, new.cut[cuts])
        log_outward = log_jacobians - _log_proposal(normal, angle, step, 1.0)
        proposals.append((at, angle, arrival, log_outward))
    evaluate(design, active, new.slope, new.cut, new.ability, trial)
    for item, (at, angle, arrival, log_outward) in enumerate(proposals):
        slopes = slice(design.first_slope[item], design.first_slope[item + 1])
        cuts = slice(design.first_cut[item], design.first_cut[item + 1])
        change = log_gaps(design, active, item, new.cut)
        for slope in new.slope[slopes]:
            if abs(slope) > design.bound.item():
                change = -np.inf
        if change == -np.inf:
            continue
        first, stop = cells_of(design, item)
        change += log_ratio(trial, terms, first, stop) - log_gaps(design, active, item, state.cut)
        back = _approximate(design, active, item, at, new, trial)
        change += log_outward + _log_proposal(back, angle, arrival, -1.0)
        if -np.random.standard_exponential() < change:
            assign(state.slope[slopes], new.slope[slopes])
            assign(state.cut[cuts], new.cut[cuts])
            keep(trial, terms, first, stop)
            accepted[item] += 1

"""From corners to the vertices of an item's polytope.

A vertex puts each intercept on its floor or its ceiling, and uses every envelope that bends at its
corner. That lets us count the vertices without listing them.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.runtime.arithmetic import dot
from ...zoo.runtime.compiled import inlined, leaf
from .corners import MAX_CORNERS, Edge, all_corners, extreme_corner, lines_of, locate
from .lines import WALLS, Lines, Polytope, lines_within
from .small import assign
from .state import ABOVE, BELOW, NOBODY

_FLOOR, _CEILING = 1, 2
_FIRST_RADIUS = 30.0  # times the slopes' size, over the cells: most polytopes are within it


class Vertex(NamedTuple):
    slope: np.ndarray
    cut: np.ndarray
    touch: np.ndarray


@leaf
def _required(lines: Lines, corner: np.ndarray, sides: np.ndarray) -> float:
    """Mark the sides that each intercept must use, and return the number of vertices."""
    conditions, count = corner[len(lines.highest) :], 1.0
    sides[:] = 0
    for line in conditions:
        if line > 0 and lines.envelope[line] != WALLS:
            envelope = lines.envelope[line]
            sides[(envelope + 1) // 2] |= _FLOOR if envelope % 2 else _CEILING
    for k in range(1, len(sides)):
        pinched = False
        for condition in conditions:
            pinched |= condition == -k
        if pinched:
            sides[k] = _FLOOR | _CEILING
        else:
            count *= 2 - (sides[k] & _FLOOR) - (sides[k] & _CEILING) // 2
    return count


@leaf
def _place(
    polytope: Polytope, lines: Lines, corner: np.ndarray, sides: np.ndarray, edge: Edge, at: Vertex
) -> float:
    """Fill `at` with one of the corner's vertices, by the toss of coins.

    Returns the number of simple vertices that the widening of small categories made of it.
    """
    bound, cut, copies = polytope.bound, at.cut, 1.0
    _required(lines, corner, sides)
    locate(lines, corner, np.int64(0), edge)
    at.touch[:] = 0
    for m in range(len(at.slope)):
        at.slope[m] = max(min(polytope.slope[m] + edge.shift[m], bound), -bound)
    for line in corner[len(lines.highest) :]:
        if line > 0 and lines.cell[line] == NOBODY:
            at.slope[(line - 1) // 2] = bound if line % 2 else -bound
        elif line > 0:
            at.touch[lines.cell[line]] |= lines.side[line]
    cut[0], cut[-1] = bound, -bound
    for k in range(1, len(sides)):
        used = sides[k] if sides[k] else _FLOOR if np.random.random() < 0.5 else _CEILING
        for side in range(_FLOOR, _CEILING + 1):
            if used & side:
                line = corner[2 * k - 2 + side]
                at.touch[lines.cell[line]] |= lines.side[line]
        height = edge.height[2 * k - 1] if used & _FLOOR else -edge.height[2 * k]
        cut[k] = max(min(height, cut[k - 1]), -bound)  # rounding must not undo the order
    # A category is tied when its first cell, which is not widened, touches both cuts.
    for k in range(len(sides)):
        if at.touch[polytope.first[k]] == ABOVE | BELOW:
            copies *= 2.0 ** (polytope.first[k + 1] - polytope.first[k] - 1)
            cut[k + 1] = cut[k] if k + 1 < len(sides) else -bound
    k = len(sides) - 1
    while k and at.touch[polytope.first[k]] == ABOVE | BELOW:
        cut[k], k = -bound, k - 1
    return copies


@leaf
def _record_pins(lines: Lines, corner: np.ndarray, pin: np.ndarray) -> None:
    """As `State.pin`, but with cells for persons."""
    for row, condition in enumerate(corner[len(lines.highest) :]):
        one, other, sign = lines_of(lines, corner, condition)
        plus = sign < 0 and lines.side[one] == BELOW  # whether `one` adds its abilities
        pin[row, 1 - plus], pin[row, 0 + plus], pin[row, 2] = lines.cell[one], lines.cell[other], 0
        if lines.cell[one] == NOBODY:
            pin[row, 2] = (one + 1) // 2 * (1 if one % 2 else -1)


@inlined
def choose_vertices(
    polytope: Polytope,
    extreme: Vertex,
    pin: np.ndarray,
    multiplier: np.ndarray,
    uniform: Vertex,
    count_all: bool,
) -> bool:
    """Fill `extreme` with a vertex whose slopes are furthest in a random direction, and `uniform`
    with one chosen with equal probability if `count_all`, or else with the same.

    The chance of a given extreme vertex depends only on its own active constraints, which is what
    gives the chain's state a density in closed form. Returns False if there are too many corners.
    """
    n_slopes, n_categories = len(polytope.slope), len(polytope.first) - 1
    shift, way, direction = np.empty(n_slopes), np.empty(n_slopes), np.empty(n_slopes)
    height, rate = np.empty(2 * n_categories - 1), np.empty(2 * n_categories - 1)
    edge = Edge(np.empty((n_slopes, n_slopes + 2)), shift, way, height, rate)
    corners = np.empty((2, len(edge.height) + n_slopes), np.int64)
    corner, trial, sides, size = corners[0], corners[1], np.empty(n_categories, np.int64), 1.0
    for m in range(n_slopes):
        direction[m], size = np.random.standard_normal(), size + abs(polytope.slope[m])
    radius = _FIRST_RADIUS * size / len(polytope.residual)
    while True:
        lines = lines_within(polytope, radius)
        if extreme_corner(lines, direction, corner, trial, edge):
            corners = all_corners(lines, corner, trial, edge) if count_all else corners
            if len(corners):
                break
        if not radius < 10 * polytope.bound:
            raise FloatingPointError("The fiducial sampler lost its polytope.")
        radius *= 3

    _record_pins(lines, corner, pin)
    for m in range(n_slopes):
        locate(lines, corner, m, edge)
        multiplier[m] = -dot(edge.way, direction)
    _place(polytope, lines, corner, sides, edge, extreme)
    assign(uniform.slope, extreme.slope)
    assign(uniform.cut, extreme.cut)
    while count_all:
        total = 0.0
        for row in range(len(corners)):
            count = _required(lines, corners[row], sides)
            total += count
            if np.random.random() * total < count:
                assign(corner, corners[row])
        if np.random.random() * _place(polytope, lines, corner, sides, edge, uniform) < 1:
            break
    return len(corners) <= MAX_CORNERS

"""The vertices of an item's polytope (Liu, 2015, equations 2.3 and 3.8) with one slope.

Move the slope by d from a feasible point. Each cell's residual A - slope * Z is then a line in d,
and the polytope says that every cut lies above all lines of the category below it and below all
lines of the category above it. So at a given d each intercept has a *floor* and a *ceiling* of its
own, and the feasible d form an interval. A vertex puts every intercept on its floor or ceiling,
with d at an end of the interval or at a bend in a floor or ceiling that the vertex uses. That
lets us count the vertices, whose number doubles with each category, without listing them.

All arrays here are one item's own. Category k lies between cuts k and k + 1.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.compiled import leaf, part
from .state import NOBODY

TOP, BOTTOM = 0, 1  # a category's top line is a floor; its bottom line is a ceiling
BOX = -1


class Lines(NamedTuple):
    residual: np.ndarray  # per cell, at d = 0
    ability: np.ndarray  # per cell
    first: np.ndarray  # category k owns cells first[k]:first[k + 1]
    slope: float
    bound: float


class Corner(NamedTuple):
    """A value of d that has vertices."""

    shift: float
    cut: int  # the pin or the cut that bends, or BOX
    is_end: bool
    side: int  # which of the cut's two bounds bends: TOP of the category below, or BOTTOM


@part
def _outermost(lines: Lines, shift: float) -> np.ndarray:
    """The top and the bottom cell of each category at d = `shift`."""
    outer = np.empty((2, len(lines.first) - 1), np.int64)
    for k in range(outer.shape[1]):
        highest, lowest = -np.inf, np.inf
        for cell in range(lines.first[k], lines.first[k + 1]):
            height = lines.residual[cell] - shift * lines.ability[cell]
            if height > highest:
                highest, outer[TOP, k] = height, cell
            if height < lowest:
                lowest, outer[BOTTOM, k] = height, cell
    return outer


@leaf
def _line(lines: Lines, outer: np.ndarray, cut: int, side: int) -> tuple[float, float]:
    """The residual and ability of a cut's floor (TOP) or ceiling; a phantom is its own bound."""
    category = cut - side
    if category < 0 or category == outer.shape[1]:
        return (lines.bound if category < 0 else -lines.bound), 0.0
    return lines.residual[outer[side, category]], lines.ability[outer[side, category]]


@leaf
def _overtaking(lines: Lines, k: int, side: int, cell: int, way: float) -> tuple[float, int]:
    """How far along `way` another line of category k first passes `cell`'s, and which."""
    sign = 1.0 if side == TOP else -1.0
    distance, successor = np.inf, NOBODY
    for other in range(lines.first[k], lines.first[k + 1]):
        closing = sign * way * (lines.ability[cell] - lines.ability[other])
        lead = sign * (lines.residual[cell] - lines.residual[other])
        if closing > 0 and lead < distance * closing:
            distance, successor = lead / closing, other
    return distance, successor


@part
def _walk(lines: Lines, outer: np.ndarray, way: float, corners: list[Corner]) -> Corner:
    """Follow floors and ceilings from d = 0 to one end, adding the corners on the way."""
    n_categories = outer.shape[1]
    distance, successor = np.empty(outer.shape), np.empty_like(outer)
    known = np.zeros(outer.shape, np.bool_)
    while True:
        end, pin = lines.bound - way * lines.slope, BOX
        for cut in range(n_categories + 1):
            floor, ceiling = _line(lines, outer, cut, TOP), _line(lines, outer, cut, BOTTOM)
            closing = way * (ceiling[1] - floor[1])
            if closing > 0 and ceiling[0] - floor[0] < end * closing:
                end, pin = (ceiling[0] - floor[0]) / closing, cut
        nearest, side, k = end, -1, -1
        for s in range(2):
            for c in range(n_categories):
                if not known[s, c]:
                    distance[s, c], successor[s, c] = _overtaking(lines, c, s, outer[s, c], way)
                    known[s, c] = True
                if distance[s, c] < nearest:
                    nearest, side, k = distance[s, c], s, c
        if side < 0:
            corners.append(Corner(way * end, pin, True, TOP))
            return corners[-1]
        outer[side, k], known[side, k] = successor[side, k], False
        if 0 < k + side < n_categories:  # a phantom does not move, so its bends are no vertices
            corners.append(Corner(way * nearest, k + side, False, side))


@part
def find_corners(lines: Lines) -> tuple[list[Corner], tuple[Corner, Corner]]:
    """All corners, and the two ends among them."""
    corners = [Corner(0.0, 0, False, 0) for _ in range(0)]
    outer = _outermost(lines, 0.0)
    left = _walk(lines, outer.copy(), -1.0, corners)
    return corners, (left, _walk(lines, outer, 1.0, corners))


@part
def _random_sides(n_cuts: int, corner: Corner) -> np.ndarray:
    sides = np.empty(n_cuts, np.int64)
    for cut in range(n_cuts):
        sides[cut] = corner.side if cut == corner.cut else int(np.random.random() < 0.5)
    return sides


@leaf
def _place(
    lines: Lines, corner: Corner, sides: np.ndarray, outer: np.ndarray, cuts: np.ndarray
) -> float:
    """Fill `cuts` with a vertex's, and return its slope."""
    cuts[0], cuts[-1] = lines.bound, -lines.bound
    for cut in range(1, len(cuts) - 1):
        residual, ability = _line(lines, outer, cut, sides[cut])
        # Rounding must not undo the order where two cuts are tied.
        cuts[cut] = max(min(residual - corner.shift * ability, cuts[cut - 1]), -lines.bound)
    slope = lines.slope + corner.shift
    return np.copysign(lines.bound, slope) if corner.cut == BOX else slope


@part
def uniform_vertex(lines: Lines, corners: list[Corner], cuts: np.ndarray) -> float:
    """Fill `cuts` with those of a vertex chosen with equal probability, and return its slope."""
    while True:
        corner = corners[int(np.random.random() * len(corners))]
        # A corner on an intercept fixes that one's side, so it has half as many vertices.
        if 0 < corner.cut < len(cuts) - 1 and np.random.random() < 0.5:
            continue
        sides = _random_sides(len(cuts), corner)
        # Two lines that make up a whole category bend its floor and its ceiling at once. The
        # vertex that uses both, where the intercepts are tied, belongs to two corners.
        k = corner.cut - corner.side
        doubled = (
            not corner.is_end
            and 0 < k < len(cuts) - 2
            and lines.first[k + 1] - lines.first[k] == 2
            and sides[k] == TOP
            and sides[k + 1] == BOTTOM
        )
        if doubled and np.random.random() < 0.5:
            continue
        outer = _outermost(lines, corner.shift)
        slope = _place(lines, corner, sides, outer, cuts)
        if doubled:
            cuts[k + 1] = cuts[k]
        elif corner.is_end:
            _close_ties(_touching(corner, sides, outer), cuts)
        return slope


@part
def _touching(end: Corner, sides: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """The active cells of a vertex at an end: row TOP from below each cut, BOTTOM from above."""
    touching = np.full((2, len(sides)), NOBODY, np.int64)
    for cut in range(len(sides)):
        for side in range(2):
            used = cut == end.cut or (0 < cut < len(sides) - 1 and sides[cut] == side)
            if used and 0 <= cut - side < outer.shape[1]:
                touching[side, cut] = outer[side, cut - side]
    return touching


@leaf
def _close_ties(touching: np.ndarray, cuts: np.ndarray) -> None:
    """Make cuts exactly equal where a category's only cell touches both."""
    for k in range(len(cuts) - 2):
        if touching[TOP, k] != NOBODY and touching[TOP, k] == touching[BOTTOM, k + 1]:
            cuts[k + 1] = cuts[k]
    k = len(cuts) - 2
    while k and touching[TOP, k] != NOBODY and touching[TOP, k] == touching[BOTTOM, k + 1]:
        cuts[k] = cuts[k + 1]
        k -= 1


@part
def end_vertex(
    lines: Lines, ends: tuple[Corner, Corner], cuts: np.ndarray
) -> tuple[float, np.ndarray]:
    """Move to either end and either side of each intercept; return the slope and active cells.

    The chance of a given vertex depends only on its own active constraints, which is what gives
    the chain's state a density in closed form.
    """
    end = ends[int(np.random.random() < 0.5)]
    sides, outer = _random_sides(len(cuts), end), _outermost(lines, end.shift)
    slope, touching = _place(lines, end, sides, outer, cuts), _touching(end, sides, outer)
    _close_ties(touching, cuts)
    return slope, touching

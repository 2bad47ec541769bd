"""An item's polytope (Liu, 2015, equations 2.3 and 3.8), seen from the space of its slopes.

Move the slopes by d from a feasible point. Each cell's residual A - slope . Z is then linear in d.
An intercept must lie above all residuals of the category below it, whose maximum is its *floor*,
and below all those of the category above, whose minimum is its *ceiling*. With the ceilings negated
both are *envelopes*: maxima of linear functions, which we call lines. So d is feasible when

    floor + negated ceiling <= 0 at every intercept,

and when it is inside the *walls* that the box and the phantom categories set. The walls are
envelope 0, under a line that is zero. Intercept k, from 1, has envelopes 2k - 1 and 2k.

All arrays here are one item's own. Category k lies between cuts k and k + 1.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.runtime.compiled import inlined, leaf
from .state import ABOVE, BELOW, NOBODY

WALLS = 0

# A category with at most one more cell than slopes can have all its residuals equal, at a vertex
# with more active constraints than dimensions. Widening its cells by distinct multiples of this
# splits such a vertex into simple ones.
_WIDENING = 1e-9


class Polytope(NamedTuple):
    residual: np.ndarray  # per cell, at d = 0
    ability: np.ndarray  # free slopes x cells
    first: np.ndarray  # category k owns cells first[k]:first[k + 1]
    slope: np.ndarray
    bound: float


class Lines(NamedTuple):
    """Line 0 is zero, and lines 2m + 1 and 2m + 2 are the box's two faces for slope m."""

    offset: np.ndarray
    normal: np.ndarray  # lines x slopes
    envelope: np.ndarray
    cell: np.ndarray  # or NOBODY
    side: np.ndarray  # ABOVE or BELOW its cell
    highest: np.ndarray  # per envelope: its line at d = 0
    radius: float  # the other lines do not matter while every entry of d is within this


@leaf
def _offset(polytope: Polytope, k: int, cell: int, side: int) -> float:
    first, stop = polytope.first[k], polytope.first[k + 1]
    widening = _WIDENING * (cell - first) if stop - first <= len(polytope.slope) + 1 else 0.0
    return (polytope.residual[cell] if side == ABOVE else -polytope.residual[cell]) - widening


@leaf
def _add(lines: Lines, count: int, offset: float, envelope: int, cell: int, side: int) -> int:
    lines.offset[count], lines.envelope[count] = offset, envelope
    lines.cell[count], lines.side[count] = cell, side
    return count + 1


@leaf
def _add_envelope(polytope: Polytope, k: int, side: int, lines: Lines, count: int) -> int:
    """Add those of category k's lines on one side that can be highest within the radius."""
    first, stop, ability = polytope.first[k], polytope.first[k + 1], polytope.ability
    envelope = 2 * k - 1 if side == ABOVE else 2 * k + 2
    sign, top, height = -1.0 if side == ABOVE else 1.0, NOBODY, polytope.bound
    if not 0 < envelope < len(lines.highest):
        envelope = WALLS
    else:
        height = -np.inf
        for cell in range(first, stop):
            if _offset(polytope, k, cell, side) > height:
                top, height = cell, _offset(polytope, k, cell, side)
    for cell in range(first, stop):
        offset, apart = _offset(polytope, k, cell, side), 0.0
        for m in range(len(ability)):
            apart += abs(ability[m, cell] - (0.0 if top == NOBODY else ability[m, top]))
        if height - offset <= lines.radius * apart:
            if cell == top:
                lines.highest[envelope] = count
            for m in range(len(ability)):
                lines.normal[count, m] = sign * ability[m, cell]
            count = _add(lines, count, offset - (top == NOBODY) * height, envelope, cell, side)
    return count


@inlined
def lines_within(polytope: Polytope, radius: float) -> Lines:
    n_slopes, n_categories = len(polytope.slope), len(polytope.first) - 1
    most = 2 * (len(polytope.residual) + n_slopes) + 1
    numbers, highest = np.empty((3, most), np.int64), np.zeros(2 * n_categories - 1, np.int64)
    offset, normal = np.empty(most), np.empty((most, n_slopes))
    lines = Lines(offset, normal, numbers[0], numbers[1], numbers[2], highest, radius)
    for line in range(2 * n_slopes + 1):
        slope, sign = (line - 1) // 2, 1.0 if line % 2 else -1.0
        for m in range(n_slopes):
            normal[line, m] = sign * (m == slope)
        height = sign * polytope.slope[slope] - polytope.bound if line else 0.0
        _add(lines, line, height, WALLS, NOBODY, 0)
    count = 2 * n_slopes + 1
    for k in range(n_categories):
        for side in range(ABOVE, BELOW + 1):
            count = _add_envelope(polytope, k, side, lines, count)
    return Lines(offset[:count], normal, numbers[0], numbers[1], numbers[2], highest, radius)


@leaf
def along(lines: Lines, line: int, vector: np.ndarray) -> float:
    total = 0.0
    for m in range(len(vector)):
        total += lines.normal[line, m] * vector[m]
    return total

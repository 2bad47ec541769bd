"""Walks between *corners*: the slopes at which an item's polytope can have vertices.

At a corner, as many conditions hold as there are slopes. A condition is a *bend*, where a further
line meets the highest of its envelope, or a *pinch*, where an intercept's floor meets its ceiling.
A corner is an array: each envelope's highest line, then the conditions. A bend is its line's number
and a pinch is minus its intercept's. The vertices double with each category; the corners do not.
"""

from typing import Any, NamedTuple

import numpy as np

from ...zoo.runtime.arithmetic import dot
from ...zoo.runtime.compiled import inlined, leaf
from .lines import WALLS, Lines, along
from .small import assign, eliminate, key_of

MAX_CORNERS = 50_000

_HELD = -1000  # less m: the condition that slope m has not moved, which starts a walk
_PARALLEL = 1e-11
_MOST_PIVOTS = 10_000


class Edge(NamedTuple):
    """Work space: a point and a way out of it."""

    system: np.ndarray
    shift: np.ndarray
    way: np.ndarray
    height: np.ndarray  # of each envelope at the point
    rate: np.ndarray  # and its rise along the way


@leaf
def lines_of(lines: Lines, corner: np.ndarray, condition: int) -> tuple[Any, Any, float]:
    """A condition says that one line, plus or minus another, is zero."""
    if condition > 0:
        return condition, np.int64(corner[lines.envelope[condition]]), -1.0
    return np.int64(corner[-2 * condition - 1]), np.int64(corner[-2 * condition]), 1.0


@leaf
def locate(lines: Lines, corner: np.ndarray, released: int, edge: Edge) -> None:
    """Find the corner, and the way along which only condition `released` comes loose."""
    system, n_slopes, n_envelopes = edge.system, len(edge.shift), len(edge.height)
    for row in range(n_slopes):
        condition = corner[n_envelopes + row]
        system[row, n_slopes], system[row, n_slopes + 1] = 0.0, -1.0 * (row == released)
        if condition <= _HELD:
            for m in range(n_slopes):
                system[row, m] = m == _HELD - condition
        else:
            one, other, sign = lines_of(lines, corner, condition)
            for m in range(n_slopes):
                system[row, m] = lines.normal[one, m] + sign * lines.normal[other, m]
            system[row, n_slopes] = -lines.offset[one] - sign * lines.offset[other]
    eliminate(system)
    for m in range(n_slopes):
        edge.shift[m], edge.way[m] = system[m, n_slopes], system[m, n_slopes + 1]
    for envelope in range(n_envelopes):
        edge.height[envelope] = lines.offset[corner[envelope]]
        edge.height[envelope] += along(lines, corner[envelope], edge.shift)
        edge.rate[envelope] = along(lines, corner[envelope], edge.way)


@leaf
def _advance(lines: Lines, corner: np.ndarray, released: int, edge: Edge) -> bool:
    """Follow a located edge to the next corner; False if that is outside the lines' radius."""
    least, distance = 0.0, np.inf
    for step in edge.way:
        least = max(least, _PARALLEL * abs(step))
    for line in range(1, len(lines.offset)):
        envelope = lines.envelope[line]
        closing = along(lines, line, edge.way) - edge.rate[envelope]
        if closing > least:
            room = edge.height[envelope] - lines.offset[line] - along(lines, line, edge.shift)
            if room < distance * closing:
                distance, corner[len(edge.height) + released] = room / closing, line
    for k in range(1, len(edge.height) // 2 + 1):
        closing = edge.rate[2 * k - 1] + edge.rate[2 * k]
        room = -edge.height[2 * k - 1] - edge.height[2 * k]
        if closing > least and room < distance * closing:
            distance, corner[len(edge.height) + released] = room / closing, -k
    inside = True
    for m in range(len(edge.shift)):
        inside &= abs(edge.shift[m] + distance * edge.way[m]) <= lines.radius
    return inside


@leaf
def _set_out(lines: Lines, corner: np.ndarray, number: int, trial: np.ndarray, edge: Edge) -> int:
    """Locate a corner's edge by its number, below twice the slopes, in the copy `trial`.

    The first half release one condition each, and the second the highest line of a bent envelope.
    Returns the condition released, or -1 if there is no such edge.
    """
    n_envelopes, released = len(edge.height), number % len(edge.shift)
    assign(trial, corner)
    if number >= len(edge.shift):
        line = corner[n_envelopes + released]
        if line < 0 or lines.envelope[line] == WALLS:
            return -1
        envelope = lines.envelope[line]
        for other in corner[n_envelopes : n_envelopes + released]:
            if other > 0 and lines.envelope[other] == envelope:
                return -1
        trial[envelope], trial[n_envelopes + released] = line, corner[envelope]
    locate(lines, trial, released, edge)
    return released


@inlined
def extreme_corner(
    lines: Lines, direction: np.ndarray, corner: np.ndarray, trial: np.ndarray, edge: Edge
) -> bool:
    """Fill `corner` with the one furthest in `direction`; False if the radius was too small."""
    n_slopes, n_envelopes = len(direction), len(lines.highest)
    assign(corner[:n_envelopes], lines.highest)
    for m in range(n_slopes):
        corner[n_envelopes + m] = _HELD - m
    for m in range(n_slopes):
        locate(lines, corner, m, edge)
        if not _advance(lines, corner, m, edge):
            return False
    for _ in range(_MOST_PIVOTS):
        for number in range(2 * n_slopes):
            released = _set_out(lines, corner, number, trial, edge)
            if released >= 0 and dot(edge.way, direction) > 0:
                if not _advance(lines, trial, released, edge):
                    return False
                assign(corner, trial)
                break
        else:
            break
    return True


@inlined
def all_corners(lines: Lines, start: np.ndarray, trial: np.ndarray, edge: Edge) -> np.ndarray:
    """One row a corner. No rows if the radius was too small; it stops past `MAX_CORNERS`."""
    corners, count, done = np.empty((64, len(start)), start.dtype), 1, 0
    assign(corners[0], start)
    seen = {key_of(start)}
    while done < count <= MAX_CORNERS:
        if count + 2 * len(edge.shift) > len(corners):
            longer = np.empty((2 * len(corners), len(start)), start.dtype)
            for row in range(count):
                assign(longer[row], corners[row])
            corners = longer
        for number in range(2 * len(edge.shift)):
            released = _set_out(lines, corners[done], number, trial, edge)
            if released < 0:
                continue
            if not _advance(lines, trial, released, edge):
                return corners[:0]
            seen.add(key_of(trial))
            if len(seen) > count:
                assign(corners[count], trial)
                count += 1
        done += 1
    return corners[:count]

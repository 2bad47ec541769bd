"""Cycles of the Gibbs sampler (Liu, 2015, algorithms 3 to 5), and their PyTensor Op."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from ...zoo.runtime.compiled import KernelOp, cached_kernel, leaf, part
from ..fiducial.state import ABOVE, BELOW, Design
from .items import Item, Variates, constrain, draw_vertex, logit, new_item, note_facets, rebuild
from .mesh import Workspace, empty_workspace, fill_slack

_SLICES = 5  # remark 9
_MOST_SHRINKS = 100


class ByPerson(NamedTuple):
    """The cells again: person i owns positions ``start[i]:start[i + 1]``."""

    start: np.ndarray
    cell: np.ndarray
    item: np.ndarray
    category: np.ndarray


@leaf
def _largest(
    design: Design, item: Item, k: int, side: int, z: np.ndarray, work: Workspace
) -> float:
    """Over the vertices, the greatest upper limit on A, or minus the least lower limit."""
    fill_slack(item.mesh, item.normal, logit(design, item, k, side, z), work.slack)
    largest = -np.inf
    for value in work.slack[: item.mesh.n_vertices[0]]:
        largest = max(largest, value)
    return largest


@leaf
def _truncated_logistic(low: float, high: float) -> float:
    sign = -1.0 if low > 0 else 1.0  # the lower tail keeps its precision
    one, other = 1 / (1 + np.exp(-sign * low)), 1 / (1 + np.exp(-sign * high))
    level = one + np.random.random() * (other - one)
    return max(min(sign * np.log(level / (1 - level)), high), low)


@leaf
def _gap(item: Item, m: int, side: int, limit: float, work: Workspace) -> tuple[float, float]:
    """The values of the ability behind slope m at which no vertex meets a half-space.

    The half-space is the item's `normal` with `limit`. Each vertex rules out a half-line, so these
    values are an interval: the complement of one union in equation 3.7.
    """
    d, sign = len(item.first) - 2 + m, 1.0 if side == ABOVE else -1.0
    item.normal[d] = 0
    fill_slack(item.mesh, item.normal, limit, work.slack)
    low, high = -np.inf, np.inf
    for vertex in range(item.mesh.n_vertices[0]):
        slack, rise = work.slack[vertex], sign * item.mesh.point[d, vertex]
        if rise > 0:
            high = min(high, -slack / rise)
        elif rise < 0:
            low = max(low, -slack / rise)
        elif slack >= 0:
            return 0.0, 0.0
    return low, high


@leaf
def _truncated_normal(z: float, gaps: np.ndarray) -> float:
    """Slice sampling (Neal, 2003) of the standard normal outside some intervals."""
    left, right = -np.inf, np.inf
    for gap in range(len(gaps)):
        left = max(left, gaps[gap, 1]) if gaps[gap, 0] == -np.inf else left
        right = min(right, gaps[gap, 0]) if gaps[gap, 1] == np.inf else right
    for _ in range(_SLICES):
        reach = np.sqrt(z**2 + 2 * np.random.standard_exponential())
        low, high = min(max(left, -reach), z), max(min(right, reach), z)
        for _ in range(_MOST_SHRINKS):
            trial, allowed = low + np.random.random() * (high - low), True
            for gap in range(len(gaps)):
                allowed &= not gaps[gap, 0] < trial < gaps[gap, 1]
            if allowed:
                z = trial
                break
            low, high = (trial, high) if trial < z else (low, trial)
    return z


@part
def _update_person(
    design: Design, cells: ByPerson, person: int, items: list[Item], at: Variates, work: Workspace
) -> None:
    z, first, stop = at.ability[:, person], cells.start[person], cells.start[person + 1]
    for position in range(first, stop):
        item, cell = items[cells.item[position]], cells.cell[position]
        if item.forming[cell - item.first[0]]:
            rebuild(design, item, cell, at, work)
    gaps = np.empty((2 * (stop - first), 2))
    for factor in range(len(z)):
        count = 0
        for position in range(first, stop):
            item, a = items[cells.item[position]], at.logistic[cells.cell[position]]
            for m in range(len(item.factor)):
                for side in range(ABOVE, BELOW + 1 if item.factor[m] == factor else ABOVE):
                    limit = logit(design, item, cells.category[position], side, z)
                    limit += -a if side == ABOVE else a
                    gaps[count, 0], gaps[count, 1] = _gap(item, m, side, limit, work)
                    count += 1
        z[factor] = _truncated_normal(z[factor], gaps[:count])
    for position in range(first, stop):
        item, cell, k = items[cells.item[position]], cells.cell[position], cells.category[position]
        low = -_largest(design, item, k, np.int64(BELOW), z, work)
        high = _largest(design, item, k, np.int64(ABOVE), z, work)
        at.logistic[cell] = _truncated_logistic(low, high)
        if constrain(design, item, k, cell, at, work):
            note_facets(item)


@cached_kernel
def _cycles(*arrays: Any) -> tuple[Any, ...]:
    design, cells = Design(*arrays[:6]), ByPerson(*arrays[6:10])
    at, (n_cycles, room, seed) = Variates(arrays[10].copy(), arrays[11].copy()), arrays[12:]
    np.random.seed(seed.item())
    n_items, widest = len(design.first_slope) - 1, 0
    for j in range(n_items):
        widest = max(widest, len(at.ability) + design.first_cut[j + 1] - design.first_cut[j])
    work = empty_workspace(widest, room.item())
    items = [new_item(design, j, room.item(), work) for j in range(n_items)]
    for item in items:
        rebuild(design, item, np.int64(-1), at, work)
    for _ in range(n_cycles.item()):
        for person in range(len(cells.start) - 1):
            _update_person(design, cells, person, items, at, work)
    slope, cut = np.empty(len(design.factor)), np.empty(design.first_cut[-1])
    n_vertices = np.empty(n_items, np.int64)
    for j, item in enumerate(items):
        slopes = slope[design.first_slope[j] : design.first_slope[j + 1]]
        draw_vertex(design, item, slopes, cut[design.first_cut[j] : design.first_cut[j + 1]])
        n_vertices[j] = item.mesh.n_vertices[0]
    return at.logistic, at.ability, slope, cut, n_vertices


class Cycles(KernelOp):
    """(*design, *cells by person, *variates, cycles, room for vertices, seed) -> *variates, a
    draw's slopes and cuts, each item's number of vertices."""

    run = staticmethod(_cycles)

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.dvector(), pt.dmatrix(), pt.dvector(), pt.dvector(), pt.lvector()]
        return Apply(self, list(inputs), outputs)

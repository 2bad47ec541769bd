"""An item's polytope in the space of its intercepts and then its slopes."""

from typing import NamedTuple

import numpy as np

from ...zoo.runtime.compiled import leaf, part
from ..fiducial.state import ABOVE, BELOW, Design
from .mesh import Mesh, Workspace, copy_mesh, cut, empty_mesh, enclose, random_vertex

_ROUNDING = 1e-9


class Variates(NamedTuple):
    logistic: np.ndarray  # A, per cell
    ability: np.ndarray  # Z, factors x persons


class Item(NamedTuple):
    mesh: Mesh
    box: Mesh
    factor: np.ndarray  # per slope
    first: np.ndarray  # category k owns cells first[k]:first[k + 1]
    normal: np.ndarray  # work space
    forming: np.ndarray  # per cell, from first[0]: whether it gives the polytope a facet


@part
def new_item(design: Design, item: int, room: int, work: Workspace) -> Item:
    """Starting as the bounding box (Liu, 2015, equation 3.8)."""
    factor = design.factor[design.first_slope[item] : design.first_slope[item + 1]].copy()
    first = design.first_cell[design.first_cut[item] : design.first_cut[item + 1]].copy()
    n_cuts, bound = len(first) - 2, design.bound.item()
    size = n_cuts + len(factor)
    box, normal, number = empty_mesh(size, room), np.zeros(size), -size - 2
    enclose(box, bound)
    for face in range(n_cuts + 1 + 2 * len(factor)):
        normal[:] = 0
        if face > n_cuts:
            normal[n_cuts + (face - n_cuts - 1) // 2] = 1 - 2 * (face % 2)
        if face < n_cuts:
            normal[face] = 1
        if 0 < face <= n_cuts:
            normal[face - 1] = -1
        cut(box, normal, 0.0 if 0 < face < n_cuts else bound, number - face, work)
    forming = np.zeros(first[-1] - first[0], np.bool_)
    return Item(empty_mesh(size, room), box, factor, first, normal, forming)


@leaf
def logit(design: Design, item: Item, k: int, side: int, z: np.ndarray) -> float:
    """Write category k's limit on A, negated if it is the one below, as ``value - normal @ x``.

    Fills the item's `normal` and returns the value, which is not zero for a phantom.
    """
    n_cuts, sign = len(item.first) - 2, -1.0 if side == ABOVE else 1.0
    for d in range(n_cuts):
        item.normal[d] = 0
    for m in range(len(item.factor)):
        item.normal[n_cuts + m] = sign * z[item.factor[m]]
    d = k - 1 if side == ABOVE else k
    if not 0 <= d < n_cuts:
        return design.bound.item()
    item.normal[d] = sign
    return 0.0


@leaf
def constrain(design: Design, item: Item, k: int, cell: int, at: Variates, work: Workspace) -> bool:
    """Cut by a cell's two half-spaces (equation 2.7); return whether either removed anything."""
    changed = False
    for side in range(ABOVE, BELOW + 1):
        limit = logit(design, item, k, side, at.ability[:, design.person[cell]])
        limit += -at.logistic[cell] if side == ABOVE else at.logistic[cell]
        changed |= cut(item.mesh, item.normal, limit, 2 * (cell - item.first[0]) + side - 1, work)
    return changed


@leaf
def note_facets(item: Item) -> None:
    if not item.mesh.n_vertices[0]:
        raise FloatingPointError("The polytope sampler lost its polytope.")
    item.forming[:] = False
    for vertex in range(item.mesh.n_vertices[0]):
        for facet in item.mesh.facet[vertex]:
            if facet >= 0:
                item.forming[facet // 2] = True


@leaf
def rebuild(design: Design, item: Item, without: int, at: Variates, work: Workspace) -> None:
    """Cut the box by all cells but one (remark 8). Those that had facets go first, so that most
    others miss the polytope."""
    copy_mesh(item.box, item.mesh)
    for turn in range(2):
        for k in range(len(item.first) - 1):
            for cell in range(item.first[k], item.first[k + 1]):
                if cell != without and item.forming[cell - item.first[0]] == (turn == 0):
                    constrain(design, item, k, cell, at, work)
    note_facets(item)


@leaf
def draw_vertex(design: Design, item: Item, slope: np.ndarray, cuts: np.ndarray) -> None:
    """Choose a vertex with equal probability; ties and faces of the box are made exact."""
    vertex, bound = item.normal, design.bound.item()
    random_vertex(item.mesh, vertex)
    for d in range(len(vertex)):
        if abs(vertex[d]) > bound - _ROUNDING:
            vertex[d] = np.copysign(bound, vertex[d])
    cuts[0], cuts[-1] = bound, -bound
    for k in range(1, len(cuts) - 1):
        cuts[k] = vertex[k - 1] if vertex[k - 1] < cuts[k - 1] - _ROUNDING else cuts[k - 1]
    for m in range(len(slope)):
        slope[m] = vertex[len(cuts) - 2 + m]

"""A polytope as its vertices and edges, and its cutting by a half-space (Liu, 2015, algorithm 6).

Every vertex is kept on exactly as many facets as there are dimensions, and has one edge that leaves
each. A vertex on a cutting plane counts as inside, as if the plane lay a little further out. A
degenerate vertex is then several simple ones in the same place, and needs no case of its own.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.runtime.compiled import leaf, part
from ..fiducial.small import assign, key_of, scramble

SLACK = 1e-10  # Liu (2015), remark 12
_SAME_PLACE = 1e-9


class Mesh(NamedTuple):
    point: np.ndarray  # dimensions x room for vertices
    facet: np.ndarray  # vertices x dimensions: the half-spaces' numbers
    neighbour: np.ndarray  # the vertex at the other end of the edge that leaves each facet
    extent: np.ndarray  # the least and greatest value of each coordinate
    n_vertices: np.ndarray  # one entry


class Workspace(NamedTuple):
    """Work space for cutting."""

    slack: np.ndarray
    key: np.ndarray
    edge: np.ndarray


@part
def empty_mesh(dimensions: int, room: int) -> Mesh:
    numbers = np.empty((2, room, dimensions), np.int32)
    extent, count = np.empty((2, dimensions)), np.zeros(1, np.int64)
    return Mesh(np.empty((dimensions, room)), numbers[0], numbers[1], extent, count)


@part
def empty_workspace(dimensions: int, room: int) -> Workspace:
    size = 4 * dimensions * room
    return Workspace(np.empty(room), np.empty(size, np.int64), np.empty(size, np.int64))


@leaf
def enclose(mesh: Mesh, reach: float) -> None:
    """Make `mesh` a simplex around the cube of half-width `reach`, with negative facet numbers."""
    size = len(mesh.point)
    for vertex in range(size + 1):
        for d in range(size):
            mesh.point[d, vertex] = reach * (4 * size * (d == vertex) - 2)
            # Facet -1 - v lies opposite vertex v.
            mesh.neighbour[vertex, d] = size if d == vertex else d
            mesh.facet[vertex, d] = -1 - mesh.neighbour[vertex, d]
    _finish(mesh, size + 1)


@leaf
def copy_mesh(source: Mesh, target: Mesh) -> None:
    for vertex in range(source.n_vertices[0]):
        _copy_vertex(source, vertex, target, vertex)
    _finish(target, source.n_vertices[0])


@leaf
def _copy_vertex(source: Mesh, old: int, target: Mesh, new: int) -> None:
    for d in range(len(source.point)):
        target.point[d, new] = source.point[d, old]
        target.facet[new, d] = source.facet[old, d]
        target.neighbour[new, d] = source.neighbour[old, d]


@leaf
def _finish(mesh: Mesh, count: int) -> None:
    mesh.n_vertices[0] = count
    for d in range(len(mesh.point)):
        low, high = np.inf, -np.inf
        for value in mesh.point[d, :count]:
            low, high = min(low, value), max(high, value)
        mesh.extent[0, d], mesh.extent[1, d] = low, high


@leaf
def fill_slack(mesh: Mesh, normal: np.ndarray, limit: float, slack: np.ndarray) -> None:
    """``limit - normal @ x`` at every vertex."""
    count = np.uint64(mesh.n_vertices[0])
    for vertex in range(count):
        slack[vertex] = limit
    for d in range(len(mesh.point)):
        times, values = normal[d], mesh.point[d]
        if times:
            for vertex in range(count):
                slack[vertex] -= times * values[vertex]


@leaf
def _redirect(mesh: Mesh, vertex: int, old: int, new: int) -> None:
    for d in range(len(mesh.point)):
        if mesh.neighbour[vertex, d] == old:
            mesh.neighbour[vertex, d] = new


@leaf
def cut(mesh: Mesh, normal: np.ndarray, limit: float, number: int, work: Workspace) -> bool:
    """Keep the part where ``normal @ x <= limit``, as facet `number`; return whether any went."""
    size, count, slack, highest = len(mesh.point), mesh.n_vertices[0], work.slack, 0.0
    for d in range(size):
        highest += max(normal[d] * mesh.extent[0, d], normal[d] * mesh.extent[1, d])
    if highest <= limit:
        return False
    fill_slack(mesh, normal, limit, slack)
    total, lost = count, 0
    for vertex in range(count):
        if slack[vertex] >= -SLACK:
            continue
        lost += 1
        for k in range(size):
            kept = mesh.neighbour[vertex, k]
            if slack[kept] < -SLACK:
                continue
            if total == len(mesh.facet):
                raise OverflowError
            share = max(slack[kept], 0) / (max(slack[kept], 0) - slack[vertex])
            for d in range(size):
                start = mesh.point[d, kept]
                mesh.point[d, total] = start + share * (mesh.point[d, vertex] - start)
                mesh.facet[total, d] = mesh.facet[vertex, d]
            mesh.facet[total, k], mesh.neighbour[total, k], slack[total] = number, kept, 0
            _redirect(mesh, kept, vertex, total)
            total += 1
    if lost:
        _join(mesh, count, total, number, work)
        _close_up(mesh, slack, total, total - lost)
    return lost > 0


@leaf
def _join(mesh: Mesh, first: int, stop: int, number: int, work: Workspace) -> None:
    """Give an edge to each pair of new vertices that share all but one facet."""
    size, slots = len(mesh.point), 1
    while slots < 2 * size * (stop - first):
        slots *= 2
    work.edge[:slots] = -1
    for vertex in range(first, stop):
        whole = key_of(mesh.facet[vertex])
        for k in range(size):
            if mesh.facet[vertex, k] == number:
                continue
            key = whole ^ scramble(mesh.facet[vertex, k])
            slot = key & (slots - 1)
            while work.edge[slot] >= 0 and work.key[slot] != key:
                slot = (slot + 1) & (slots - 1)
            if work.edge[slot] < 0:
                work.key[slot], work.edge[slot] = key, vertex << 8 | k
            else:
                other, way = work.edge[slot] >> 8, work.edge[slot] & 255
                mesh.neighbour[vertex, k], mesh.neighbour[other, way] = other, vertex
                work.key[slot] = 0  # used up


@leaf
def _close_up(mesh: Mesh, slack: np.ndarray, total: int, count: int) -> None:
    """Move the last vertices into the places of those that were cut off."""
    for hole in range(count):
        if slack[hole] < -SLACK:
            total -= 1
            while slack[total] < -SLACK:
                total -= 1
            _copy_vertex(mesh, total, mesh, hole)
            for other in mesh.neighbour[hole]:
                _redirect(mesh, other, total, hole)
    _finish(mesh, count)


@leaf
def random_vertex(mesh: Mesh, vertex: np.ndarray) -> None:
    """Fill `vertex` with one of the distinct vertices, each with equal probability."""
    while True:
        assign(vertex, mesh.point[:, int(np.random.random() * mesh.n_vertices[0])])
        copies = 0
        for other in range(mesh.n_vertices[0]):
            apart = 0.0
            for d in range(len(vertex)):
                apart = max(apart, abs(mesh.point[d, other] - vertex[d]))
            copies += apart < _SAME_PLACE
        if np.random.random() * copies < 1:
            return

import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial import HalfspaceIntersection
from scipy.stats import chisquare

from itemzoo.samplers.polytope.mesh import cut, empty_mesh, empty_workspace, enclose, random_vertex


@numba.njit
def cut_and_draw(normals, limits, n_draws, room=20_000):
    np.random.seed(0)  # noqa: NPY002
    size = normals.shape[1]
    mesh, work = empty_mesh(size, room), empty_workspace(size, room)
    enclose(mesh, 2.0)
    for number in range(len(limits)):
        cut(mesh, normals[number], limits[number], number, work)
    drawn = np.empty((n_draws, size))
    for draw in range(n_draws):
        random_vertex(mesh, drawn[draw])
    return mesh, drawn


def vertices(normals, limits, room=20_000):
    mesh, _ = cut_and_draw(normals, limits, 0, room)
    return mesh.point[:, : mesh.n_vertices[0]].T, mesh


def in_cube(normals, limits):
    size = np.shape(normals)[1]
    return np.r_[np.eye(size), -np.eye(size), normals], np.r_[np.ones(2 * size), limits]


def distances(one, other):
    return np.abs(one[:, None] - other).max(axis=-1)


def half_spaces(kind, size, count, rng):
    """All of them have the origin strictly inside."""
    if kind == "general":
        return rng.normal(size=(count, size)), rng.uniform(0.2, 1.5, count)
    if kind == "whole numbers":  # repeated planes, and planes through vertices and along edges
        normals = rng.integers(-1, 2, (count, size)).astype(float)
        normals[~normals.any(axis=1), 0] = 1
        return normals, rng.integers(1, 3, count).astype(float)
    apex, normals = rng.uniform(-0.8, 0.8, size), rng.normal(size=(count, size))
    normals *= np.sign(normals @ apex)[:, None]
    return normals, normals @ apex


@pytest.mark.parametrize("kind", ["general", "whole numbers", "all through one point"])
@settings(max_examples=60)
@given(st.integers(2, 5), st.integers(1, 20), st.integers(0, 2**31))
def test_cutting_agrees_with_scipy(kind, size, count, seed):
    normals, limits = in_cube(*half_spaces(kind, size, count, np.random.default_rng(seed)))
    found, mesh = vertices(normals, limits)
    wanted = HalfspaceIntersection(np.c_[normals, -limits], np.zeros(size)).intersections
    apart = distances(found, wanted)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-7
    assert kind != "general" or len(found) == len(wanted)

    for vertex, point in enumerate(found):
        facets = mesh.facet[vertex]
        np.testing.assert_allclose(normals[facets] @ point, limits[facets], atol=1e-8)
        for left, other in zip(facets, mesh.neighbour[vertex], strict=True):
            assert set(facets) - set(mesh.facet[other]) == {left}
            assert vertex in mesh.neighbour[other]


def test_a_cut_may_leave_a_face_a_point_or_nothing():
    face, _ = vertices(*in_cube([[1.0, 0, 0]], [-1]))
    assert len(np.unique(face.round(9), axis=0)) == 4
    np.testing.assert_allclose(face[:, 0], -1)
    np.testing.assert_allclose(vertices(*in_cube([[1.0, 1, 1]], [-3]))[0], -1)
    assert not len(vertices(*in_cube([[1.0, 1, 1]], [-3.1]))[0])


def test_a_degenerate_vertex_is_drawn_as_often_as_any_other():
    signs = np.array([[1, 1, 1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1], [0, 0, -1.0]])
    _, drawn = cut_and_draw(*in_cube(signs, [1, 1, 1, 1, 0]), 5000, 20_000)  # a pyramid
    counts = np.unique(drawn.round(9) + 0.0, axis=0, return_counts=True)[1]
    assert len(counts) == 5
    assert chisquare(counts).pvalue > 1e-4


def test_a_full_mesh_is_an_error():
    with pytest.raises(OverflowError):
        vertices(*in_cube(np.zeros((0, 6)), []), room=40)

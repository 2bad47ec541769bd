import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from oracles import polytope_vertices
from scipy.spatial import HalfspaceIntersection, KDTree
from scipy.stats import chisquare, kstest

from itemzoo.samplers.fiducial.lines import Polytope
from itemzoo.samplers.fiducial.vertices import Vertex, choose_vertices


@numba.njit
def draw_vertices(polytope, n_draws, seed):
    """Rows of (cuts, slopes): by the uniform rule, and by the rule for the chain's own state."""
    np.random.seed(seed)  # noqa: NPY002
    n_cuts, n_slopes = len(polytope.first), len(polytope.slope)
    drawn, touch = (
        np.empty((2, n_draws, n_cuts + n_slopes)),
        np.empty(len(polytope.residual), np.int8),
    )
    pin, multiplier = np.empty((n_draws, n_slopes, 3), np.int64), np.empty((n_draws, n_slopes))
    for k in range(n_draws):
        uniform = Vertex(drawn[0, k, n_cuts:], drawn[0, k, :n_cuts], touch)
        extreme = Vertex(drawn[1, k, n_cuts:], drawn[1, k, :n_cuts], touch)
        choose_vertices(polytope, extreme, pin[k], multiplier[k], uniform, k >= 0)
    return drawn, pin, multiplier


def random_polytope(sizes, n_slopes, bound, rng):
    codes = np.repeat(np.arange(len(sizes)), sizes)
    cuts = np.r_[bound, -np.sort(rng.uniform(-2, 2, len(sizes) - 1)), -bound]
    slope, ability = rng.uniform(-2, 2, n_slopes), rng.normal(size=(n_slopes, len(codes)))
    residual = rng.uniform(cuts[codes + 1], cuts[codes])
    return codes, Polytope(residual, ability, np.r_[0, np.cumsum(sizes)], slope, bound)


def check_draws(polytope, wanted, seed, each):
    drawn, pin, multiplier = draw_vertices(polytope, each * len(wanted), seed)
    n_cuts, n_slopes = len(polytope.first), len(polytope.slope)
    drawn = np.delete(drawn, [0, n_cuts - 1], axis=-1)
    distance, nearest = KDTree(wanted).query(drawn)
    assert distance.max() < 1e-5
    assert chisquare(np.bincount(nearest[0], minlength=len(wanted))).pvalue > 1e-5
    gaps = -np.diff(drawn[..., :-n_slopes])
    assert ((gaps == 0) | (gaps > 1e-7)).all()  # a tie is exact

    # The pins give back a direction, uniform on the sphere, in which the vertex is extreme.
    ability, faces = np.c_[polytope.ability, np.zeros(n_slopes)].T, np.eye(n_slopes + 1)[:, 1:]
    normals = ability[pin[..., 0]] - ability[pin[..., 1]]
    normals += np.sign(pin[..., 2:]) * faces[np.abs(pin[..., 2])]
    direction = np.einsum("dp,dpm->dm", multiplier, normals)
    furthest = (direction @ wanted[:, -n_slopes:].T).max(axis=1)
    np.testing.assert_allclose(
        (direction * drawn[1, :, -n_slopes:]).sum(axis=1), furthest, atol=1e-4
    )
    assert kstest(direction.ravel(), "norm").pvalue > 1e-5


@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.lists(st.integers(1, 3), min_size=2, max_size=4), st.integers(1, 3), st.integers(0, 2**31)
)
def test_vertices_are_those_of_brute_force_and_equally_likely(sizes, n_slopes, seed):
    sizes = sizes[: 5 - n_slopes]  # brute force is slow
    codes, polytope = random_polytope(
        sizes, n_slopes, (2.0, 20.0)[seed % 2], np.random.default_rng(seed)
    )
    variate = polytope.residual + polytope.slope @ polytope.ability
    check_draws(
        polytope, polytope_vertices(codes, variate, polytope.ability.T, polytope.bound), seed, 60
    )


@pytest.mark.parametrize(
    ("sizes", "n_slopes"), [([90] * 5, 1), ([70, 40, 5, 90], 2), ([60] * 3, 3)]
)
def test_lines_left_out_of_a_large_polytope_do_not_matter(sizes, n_slopes):
    codes, polytope = random_polytope(sizes, n_slopes, 4.0, np.random.default_rng(n_slopes))
    n_cuts, variate = len(sizes) - 1, polytope.residual + polytope.slope @ polytope.ability
    cuts = np.c_[np.eye(n_cuts + 2)[:, 1:-1], np.zeros((n_cuts + 2, n_slopes + 1))]
    cuts[[0, -1], -1] = 4, -4
    rest = np.c_[np.zeros((len(codes), n_cuts)), polytope.ability.T, -variate]
    edges = [
        (polytope.residual[codes == k].max() + polytope.residual[codes == k - 1].min()) / 2
        for k in range(1, n_cuts + 1)
    ]
    half_spaces = np.r_[-cuts[codes] - rest, cuts[codes + 1] + rest]
    wanted = HalfspaceIntersection(half_spaces, np.r_[edges, polytope.slope]).intersections
    check_draws(polytope, wanted, 1, 20)

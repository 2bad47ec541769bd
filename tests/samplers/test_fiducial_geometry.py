import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import polytope_vertices
from scipy.stats import chisquare

from itemzoo.samplers.fiducial.density import _exp
from itemzoo.samplers.fiducial.geometry import Lines, end_vertex, find_corners, uniform_vertex


@numba.njit
def draw_vertices(lines, n_draws, seed):
    """Rows of (cuts, slope): by the uniform rule, and by the rule for the chain's own state."""
    np.random.seed(seed)  # noqa: NPY002
    corners, ends = find_corners(lines)
    drawn = np.empty((2, n_draws, len(lines.first) + 1))
    for draw in range(n_draws):
        drawn[0, draw, -1] = uniform_vertex(lines, corners, drawn[0, draw, :-1])
        drawn[1, draw, -1] = end_vertex(lines, ends, drawn[1, draw, :-1])[0]
    return drawn


@settings(max_examples=120)
@given(st.lists(st.integers(1, 3), min_size=2, max_size=4), st.integers(0, 2**31), st.booleans())
def test_vertices_are_those_of_brute_force_and_equally_likely(sizes, seed, small_box):
    rng = np.random.default_rng(seed)
    bound, codes = 2.0 if small_box else 20.0, np.repeat(np.arange(len(sizes)), sizes)
    cuts = np.r_[bound, -np.sort(rng.uniform(-2, 2, len(sizes) - 1)), -bound]
    slope, ability = rng.uniform(-2, 2), rng.normal(size=len(codes))
    residual = rng.uniform(cuts[codes + 1], cuts[codes])
    wanted = polytope_vertices(codes, residual + slope * ability, ability, bound)

    lines = Lines(residual, ability, np.r_[0, np.cumsum(sizes)], slope, bound)
    drawn = np.delete(draw_vertices(lines, 200 * len(wanted), seed), [0, -2], axis=-1)
    distance = np.abs(drawn[:, :, None] - wanted).max(axis=-1)
    assert distance.min(axis=-1).max() < 1e-8
    counts = np.bincount(distance[0].argmin(axis=-1), minlength=len(wanted))
    assert chisquare(counts).pvalue > 1e-5

    at_ends = np.isclose(wanted[:, -1:], [wanted[:, -1].min(), wanted[:, -1].max()], 0, 1e-9)
    assert set(distance[1].argmin(axis=-1)) == set(np.flatnonzero(at_ends.any(axis=1)))
    gaps = -np.diff(drawn[..., :-1])
    assert ((gaps == 0) | (gaps > 1e-10)).all()  # a tie is exact


def test_the_vectorised_exponential_is_accurate():
    x = np.linspace(-250, 250, 2001)
    found = numba.njit(lambda values: [_exp(value) for value in values])(x)
    np.testing.assert_allclose(found, np.exp(x), rtol=1e-12)

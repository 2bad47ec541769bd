import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation as Turn

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.posteriors.rotation import Rotation
from itemzoo.posteriors.simple_structure import ROTATIONS, descend, finish

every_rotation = pytest.mark.parametrize("rotation", ROTATIONS)

LOADING = 0.7 * np.repeat(np.eye(3), 4, axis=0) + np.random.default_rng(0).uniform(0, 0.25, (12, 3))


def by_search(rotation):
    """Rotated loadings, from the criteria's definitions and a general optimiser."""

    def rotated(x, loading):
        if rotation in ("varimax", "promax"):
            return loading @ Turn.from_rotvec(x).as_matrix()
        axes = np.eye(3)
        axes[~np.eye(3, dtype=bool)] = x
        return loading @ np.linalg.inv(axes / np.linalg.norm(axes, axis=1, keepdims=True))

    def criterion(x):
        lengths = np.linalg.norm(LOADING, axis=1, keepdims=True) if rotation == "promax" else 1
        squares = rotated(x, LOADING / lengths) ** 2
        if rotation == "quartimin":
            return (squares * np.roll(squares, 1, axis=1)).sum()
        if rotation == "geomin":
            return ((squares + 0.01).prod(axis=1) ** (1 / 3)).sum()
        return -squares.var(axis=0).sum()

    start = np.zeros(3 if rotation.endswith("max") else 6)
    found = rotated(minimize(criterion, start, tol=1e-10).x, LOADING)
    if rotation == "promax":
        fit = np.linalg.lstsq(found, np.sign(found) * found**4)[0]
        found = found @ fit * np.sqrt(np.diag(np.linalg.inv(fit.T @ fit)))
    return found


@every_rotation
def test_rotations_equal_a_general_optimiser(rotation):
    axes, _, converged = descend(LOADING[None], np.eye(3)[None], rotation)
    assert converged.all()
    found = LOADING @ np.linalg.inv(finish(LOADING[None], axes, rotation)[0])
    np.testing.assert_allclose(found, by_search(rotation), atol=1e-5)


@every_rotation
def test_every_draw_keeps_its_covariances_and_agrees_with_the_delta_method(two_factors, rotation):
    draws, slope = iz.rotate(two_factors, rotation), two_factors.posterior["slope"].values
    turned, correlation = draws["rotated_slope"].values, draws["rotated_correlation"].values
    np.testing.assert_allclose(turned @ correlation @ turned.mT, slope @ slope.mT, atol=1e-9)
    assert (correlation[..., 0, 1] == 0).all() == (rotation == "varimax")
    table = iz.summary(two_factors, "rotated_loading", rotation=rotation)
    spread = draws["rotated_loading"].std(["chain", "draw"]).values.ravel()
    np.testing.assert_allclose(spread, table["se"], rtol=4 / np.sqrt(2 * 1000))


@every_rotation
@settings(max_examples=15)
@given(st.floats(0, 2 * np.pi), st.booleans())
def test_any_turn_or_reflection_of_a_draw_is_undone(two_factors, rotation, angle, reflect):
    fitted = Fitted.of(two_factors)
    turn = Turn.from_rotvec([0, 0, angle]).as_matrix()[:2, :2] * [1, -1 if reflect else 1]
    aligner, draws = Rotation(fitted, rotation), fitted.draws(5)
    one, other = aligner.apply(draws), aligner.apply(draws | {"slope": draws["slope"] @ turn})
    for name in one:
        np.testing.assert_allclose(one[name], other[name], atol=1e-4)


def test_factors_in_another_order_and_direction_are_aligned(two_factors):
    fitted = Fitted.of(two_factors)
    aligner, draws = Rotation(fitted, "quartimin"), fitted.draws(3)
    axes, loading = aligner.axes(draws), fitted.model.derive(draws)["loading"]
    np.testing.assert_allclose(aligner._aligned(loading, axes[:, ::-1] * [[-1], [1]]), axes)


def test_only_exploratory_models_are_rotated(two_factors, fit_awkward):
    with pytest.raises(iz.InputError, match="Only an exploratory"):
        iz.rotate(fit_awkward("ml"))
    with pytest.raises(iz.InputError, match="`rotation` must be one of"):
        iz.summary(two_factors, rotation="oblimax")
    assert not iz.summary(two_factors, rotation=None).index.str.startswith("rotated").any()

import mirt_values
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from oracles import person_loglik
from scipy.optimize import minimize

import itemzoo as iz


def by_item(estimate, suffix=""):
    return np.hstack([estimate[f"slope{suffix}"], estimate[f"intercept{suffix}"]])


def assert_agrees_with_mirt(data, wanted):
    estimate = iz.fit(iz.Graded(data), "ml", draws=1).estimate
    assert estimate.attrs["converged"]
    assert estimate.attrs["n_parameters"] == wanted["n_parameters"]
    assert estimate.attrs["loglik"] == pytest.approx(wanted["loglik"], abs=1e-3)
    np.testing.assert_allclose(by_item(estimate), wanted["estimates"], atol=1e-3)
    np.testing.assert_allclose(by_item(estimate, "_se"), wanted["se"], rtol=2e-3)


def test_neuroticism_agrees_with_mirt(neuroticism):
    assert_agrees_with_mirt(neuroticism.data, mirt_values.NEUROTICISM)


def test_science_agrees_with_mirt(reference_dir):
    data = iz.read_responses(reference_dir / "data" / "science.csv")
    assert_agrees_with_mirt(data, mirt_values.SCIENCE)


def test_two_categories_give_mirts_2pl():
    assert_agrees_with_mirt(iz.datasets.lsat7(), mirt_values.LSAT7)


def test_awkward_data_reach_the_maximum_of_the_plain_likelihood(awkward, fit_awkward):
    estimate = fit_awkward("ml").estimate
    table = by_item(estimate)
    free = ~np.isnan(table)
    patterns, counts = np.unique(awkward.data.codes, axis=0, return_counts=True)

    def deviance(values):
        full = np.full(table.shape, np.nan)
        full[free] = values
        return -counts @ person_loglik(patterns, full[:, 0], full[:, 1:], nodes=61, reach=7)

    assert -deviance(table[free]) == pytest.approx(estimate.attrs["loglik"], abs=1e-3)
    polished = minimize(deviance, table[free], method="L-BFGS-B", options={"maxiter": 3})
    assert -polished.fun < estimate.attrs["loglik"] + 1e-3
    assert list(np.sign(table[:, 0])) == [1, 1, 1, -1]


@settings(max_examples=10)
@given(st.integers(0, 2**31))
def test_order_of_rows_and_items_and_reverse_keying_change_nothing(seed):
    rng = np.random.default_rng(seed)
    frame = iz.Graded.simulate(rng.uniform(1, 2, 5), [[1, -1]] * 5, persons=300, seed=rng)
    other = frame.iloc[rng.permutation(300), rng.permutation(5)].assign(item1=lambda f: 2 - f.item1)
    one, two = (iz.fit(iz.Graded(f), "ml", draws=1).estimate for f in (frame, other))
    mirrored = by_item(two.sel(item=frame.columns))
    mirrored[0] = -mirrored[0, [0, 2, 1]]
    np.testing.assert_allclose(mirrored, by_item(one), atol=1e-3)


def test_draws_follow_the_normal_approximation(neuroticism):
    result = iz.fit(neuroticism, "ml", seed=1, draws=4000)
    slope, estimate = result.posterior["slope"], result.estimate
    z = (slope - estimate["slope"]) / estimate["slope_se"]
    assert np.abs(z.mean(["chain", "draw"])).max() < 4 / np.sqrt(4000)
    assert np.abs(z.std(["chain", "draw"]) - 1).max() < 4 / np.sqrt(2 * 4000)
    assert (result.posterior["intercept"].diff("threshold") < 0).all()


def test_the_higher_of_two_maxima_is_found():
    """Many weak items lead the first component, but four steep ones give the higher likelihood."""
    weak = iz.Graded.simulate([1.35] * 14, [[0]] * 14, persons=1500, seed=1)
    steep = iz.Graded.simulate([4.0] * 4, [[3, 1, -1, -3]] * 4, persons=1500, seed=2)
    model = iz.Graded(pd.concat([weak, steep.add_prefix("steep_")], axis=1))
    assert model.starts()[0][0] > model.starts()[0][17]
    slope = iz.fit(model, "ml", draws=1).estimate["slope"].values[:, 0]
    assert (np.abs(slope[14:]) > 3).all()


def test_forms_without_common_items_are_each_oriented():
    frame = iz.Graded.simulate([1.5] * 6, [[1, -1]] * 6, persons=800, seed=1).astype(float)
    frame.iloc[:400, 3:] = frame.iloc[400:, :3] = np.nan
    assert (iz.fit(iz.Graded(frame), "ml", draws=1).estimate["slope"] > 0.8).all()
    with pytest.raises(iz.InputError, match=r"answered together.*'item4', 'item5'"):
        iz.fit(iz.Graded(frame.iloc[:, :5]), "ml")


def test_too_few_items_are_refused_before_fitting():
    with pytest.raises(iz.InputError, match="at least 3 items"):
        iz.fit(iz.Graded(iz.datasets.lsat7().iloc[:, :2]), "ml")


def test_a_duplicated_item_is_flagged_as_on_the_bound():
    frame = iz.Graded.simulate([1.5] * 4, [[1, -1]] * 4, persons=300, seed=1)
    with pytest.warns(iz.ItemzooWarning, match="'item1', 'twin' sits on the bound"):
        result = iz.fit(iz.Graded(frame.assign(twin=frame["item1"])), "ml", draws=50)
    assert (result.estimate.attrs["on_bound"], result.estimate.attrs["converged"]) == (1, 0)
    assert list(np.isnan(result.estimate["slope_se"].values[:, 0])) == [1, 0, 0, 0, 1]


def test_running_out_of_iterations_is_flagged(neuroticism):
    with pytest.warns(iz.ItemzooWarning, match="had not converged after 2"):
        result = iz.fit(neuroticism, "ml", max_iterations=2, draws=1)
    assert result.estimate.attrs["converged"] == result.posterior.attrs["converged"] == 0


def test_items_that_share_nothing_are_flagged():
    independent = np.tile(np.indices((2, 2, 2)).reshape(3, -1).T, (20, 1))
    with pytest.warns(iz.ItemzooWarning, match="singular"):
        result = iz.fit(iz.Graded(independent), "ml", draws=1)
    assert not result.estimate.attrs["converged"]


def test_slopes_that_the_design_hardly_determines_are_flagged():
    """Each person answers one of the first two items and one of the last two."""
    frame = iz.Graded.simulate([1.5] * 4, [[0.5]] * 4, persons=1200, seed=1)
    asked = np.tile([[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]], (300, 1)) == 1
    with pytest.warns(iz.ItemzooWarning):
        result = iz.fit(iz.Graded(frame.where(asked)), "ml", draws=1)
    assert not result.estimate.attrs["converged"]

"""The ML1 shift, and the methods that fit a DIF model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from mirt_values import VERBAL
from oracles import dif_loglik
from structures import grouped

import itemzoo as iz
from itemzoo.samplers.dif.gvem_cycle import GroupedObjective
from itemzoo.samplers.dif.shift import weighted_median

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

AGGRESSION = iz.datasets.verbal_aggression().replace(2, 1)
SHIFTS = ["robust", "ml1"]


@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(1, 3)), min_size=1, max_size=7))
def test_the_weighted_median_is_the_middle_of_the_minimisers(pairs):
    values, weights = np.array(pairs, dtype=float).T
    loss = np.abs(values - values[:, None]) @ weights
    best = values[loss == loss.min()]
    assert weighted_median(values, weights / 10) == (best.min() + best.max()) / 2


@pytest.mark.parametrize("equal_variance", [True, False])
def test_verbal_aggression_matches_mirt(equal_variance):
    wanted, options = VERBAL[equal_variance], {"group": "gender", "equal_variance": equal_variance}
    free, anchored = (
        iz.fit(iz.DIF(AGGRESSION, anchors=anchors, **options), method, draws=10).estimate.sel(
            group="male"
        )
        for method, anchors in (("ml1", None), ("ml", ["S1WantCurse"]))
    )
    for found in (free, anchored):
        assert found.attrs["loglik"] == pytest.approx(wanted["loglik"], abs=0.001)
        assert found.attrs["n_parameters"] == wanted["n_parameters"]
        assert found["group_sd"] ** 2 == pytest.approx(wanted["variance"], abs=0.001)
        np.testing.assert_allclose(found["slope"][:, 0], wanted["slope"], atol=0.001)
    assert free["group_mean"] == pytest.approx(wanted["mean"], abs=0.001)
    np.testing.assert_allclose(free["dif"], wanted["dif"], atol=0.001)
    np.testing.assert_allclose(anchored["dif"], wanted["anchored"], atol=0.001)
    np.testing.assert_allclose(anchored["dif_se"], wanted["anchored_se"], atol=0.001)


@pytest.mark.parametrize("method", SHIFTS)
@settings(max_examples=4)
@given(st.permutations(list(AGGRESSION)), st.integers(0, 100))
def test_the_order_of_items_and_rows_plays_no_part(method, columns, seed):
    one, other = (
        iz.dif_table(iz.fit(iz.DIF(frame, group="gender"), method, seed=1, draws=2000)).sort_index()
        for frame in (AGGRESSION, AGGRESSION[columns].sample(frac=1, random_state=seed))
    )
    pd.testing.assert_frame_equal(one, other, atol=0.002)


@pytest.mark.parametrize("method", SHIFTS)
def test_reversing_an_item_reverses_only_its_effect(method):
    turned = AGGRESSION.assign(S2DoCurse=1 - AGGRESSION["S2DoCurse"])
    one, other = (
        iz.fit(iz.DIF(frame, group="gender"), method, draws=1).estimate["dif"]
        for frame in (AGGRESSION, turned)
    )
    np.testing.assert_allclose(one, other.where(other["item"] != "S2DoCurse", -other), atol=1e-4)


@pytest.mark.parametrize("n_factors", [1, 2])
def test_the_shift_recovers_sparse_effects_from_any_equivalent_draws(n_factors):
    model, truth = grouped(n_factors)
    steps = np.random.default_rng(0).normal(size=(5, *truth["group_mean"].shape))
    steps[:, 0] = 0
    draws = [
        model.reflections(model.within.moved(truth, step.reshape(3, -1)))[k % 2]
        for k, step in enumerate(steps)
    ]
    arrays = {n: (("draw", *model.dims[n]), [draw[n] for draw in draws]) for n in truth}
    found = iz.ml1(model, xr.Dataset(arrays, model.coords).sortby("item", ascending=False))
    for name, values in truth.items():
        wanted = np.where(model.effects.known, values, np.nan) if name == "dif" else values
        np.testing.assert_allclose(found[name], [wanted] * 5, atol=1e-12)
    with pytest.raises(iz.InputError, match="lacks 'dif'"):
        iz.ml1(model, found.drop_vars("dif"))
    with pytest.raises(iz.InputError, match="own items"):
        iz.ml1(model, found.isel(item=[0, 1]))


@pytest.mark.parametrize("n_factors", [1, 2])
@pytest.mark.parametrize("method", SHIFTS)
def test_a_shift_finds_the_truth_and_its_draws_keep_their_likelihood(method, n_factors):
    model, truth = grouped(n_factors, persons=6000)
    result = iz.fit(model, method, seed=1, draws=1000)
    assert result.estimate.attrs["converged"]
    for name, values in truth.items():
        error = np.abs(result.estimate[name] - values) - 4 * result.estimate[f"{name}_se"]
        assert not (error > 1e-12).any(), name
    np.testing.assert_array_equal(result.estimate["dif"].notnull(), model.effects.known)
    draw = model.variables_in(result.posterior.isel(chain=0, draw=7))
    wanted = dif_loglik(model.data.codes[:60], model.effects.of_person[:60], draw, 121)
    found = result.log_likelihood["response"][0, 7, :59]
    np.testing.assert_allclose(found, np.delete(wanted, 3), atol=1e-4 if n_factors == 1 else 0.02)


@pytest.mark.parametrize(("n_dif", "doubtful"), [(4, False), (9, True), (13, True)])
def test_many_items_with_dif_put_the_condition_in_doubt(n_dif, doubtful):
    dif = np.arange(20) < n_dif
    data = iz.DIF.simulate([1.5] * 20, [0] * 20, dif, persons=4000, seed=1)
    warnings = iz.fit(iz.DIF(data), "ml1", seed=1, draws=1000).posterior.attrs["warnings"]
    assert ("ML1 condition is doubtful for the group '1'" in warnings) == doubtful


@pytest.mark.parametrize("method", SHIFTS)
def test_the_doubt_is_raised_when_the_median_falls_between_two_clusters(method):
    dif = 0.7 * (np.arange(24) < 12)
    for seed in range(5):
        data = iz.DIF.simulate([1.5] * 24, [0] * 24, dif, persons=1000, seed=seed)
        assert (
            "ML1 condition"
            in iz.fit(iz.DIF(data), method, seed=1, draws=500).posterior.attrs["warnings"]
        )


@pytest.mark.parametrize("method", SHIFTS)
def test_the_reference_matters_only_with_three_groups(method):
    dif = np.zeros((10, 3))
    dif[:3, 1], dif[3:6, 2] = 1, -1  # sparse against group 0, and not between the other two
    data = iz.DIF.simulate([1.5] * 10, [0] * 10, dif, persons=60_000, seed=1)

    def contrast(frame, reference):
        estimate = iz.fit(iz.DIF(frame, reference), method, draws=1).estimate
        return estimate.attrs["loglik"], estimate["dif"].values @ [0, 1, -1][
            -estimate.sizes["group"] :
        ]

    (loglik, from_0), (same, from_1) = contrast(data, 0), contrast(data, 1)
    assert loglik == pytest.approx(same, abs=0.002)
    np.testing.assert_allclose(from_0, dif @ [0, 1, -1], atol=0.15)
    np.testing.assert_allclose(from_1, dif @ [0, 1, -1] - 1, atol=0.15)
    two = data[data["group"] > 0]
    np.testing.assert_allclose(contrast(two, 1)[1], contrast(two, 2)[1], atol=1e-4)


@pytest.mark.slow
def test_nuts_shifts_each_draw_and_agrees_with_robust():
    model = grouped(persons=6000)[0]
    result = iz.fit(model, "nuts", seed=1, chains=2, draws=4000)
    approximate = iz.fit(model, seed=1, draws=100_000)
    assert result.posterior.attrs["converged"]
    for name in ("dif", "group_mean", "group_sd"):
        one, other = (fit.posterior[name] for fit in (result, approximate))
        spread = other.std(("chain", "draw"))
        # Four Monte Carlo errors of 1,000 effective draws. Squares keep a third of their draws.
        gap = one.mean(("chain", "draw")) - other.mean(("chain", "draw"))
        assert not (np.abs(gap) > 4 * spread / np.sqrt(1000)).any(), name
        np.testing.assert_allclose(one.std(("chain", "draw")), spread, rtol=4 / np.sqrt(2000))
    flags = [iz.dif_table(fit, fdr=0.01)["flag"].tolist() for fit in (result, approximate)]
    assert flags[0] == flags[1]


@settings(max_examples=6)
@given(st.sampled_from([1, 2]), st.floats(0, 8))
def test_the_penalised_bound_never_falls_and_ends_at_the_lasso_s_optimum(n_factors, strength):
    model = grouped(n_factors)[0]
    objective = GroupedObjective(model).under(np.array(strength + 0.5))
    found = objective.climb(objective.first_state(model.pooled.starts()[0]), 5000, 1e-8)
    assert found.converged
    assert np.diff(found.history).min() > -1e-8
    variables = objective.variables(found.state)
    assert found.bound < dif_loglik(model.data.codes, model.effects.of_person, variables, 41).sum()
    rng, top = np.random.default_rng(0), found.history[-1]
    focal = model.effects.focal[:, None]
    masks = {"coefficient": found.state.coefficient != 0, "dif": model.effects.free}
    for name, mask in (masks | {"mean": focal, "log_sd": focal}).items():
        step = 1e-4 * mask * rng.normal(size=getattr(found.state, name).shape)
        for side in (-1, 1):
            moved = found.state._replace(**{name: getattr(found.state, name) + side * step})
            assert objective.bound(moved) + objective.penalty(moved) < top + 1e-7, name


@pytest.mark.slow
@pytest.mark.parametrize("n_dif", [0, 4])
@pytest.mark.parametrize("n_factors", [1, 2])
def test_the_lasso_tells_dif_from_a_difference_in_means(n_factors, n_dif):
    slope = 1.5 * (np.arange(20)[:, None] % n_factors == np.arange(n_factors))
    slope[-2:], dif = 1.2, 1.0 * (np.arange(20) < n_dif)
    data = iz.DIF.simulate(slope, np.zeros(20), dif, group_mean=[0, -1], persons=2000, seed=1)
    factors = {f"F{k}": data.columns[:20][own != 0] for k, own in enumerate(slope.T)}
    result = iz.fit(iz.DIF(data, factors=factors), "gvem", seed=1, draws=3000)
    table = iz.dif_table(result)
    assert (table["flag"] == dif).mean() >= 0.95
    assert table["flag"][:n_dif].all()
    assert table["p_value"].isna().all()
    assert table["se"].notna().tolist() == table["flag"].tolist()
    # An effect from 1,000 persons a group has an error near 0.11, as the exact information gives.
    assert table["se"].dropna().between(0.09, 0.14).all()
    np.testing.assert_allclose(result.estimate["group_mean"][1], -1, atol=0.2)
    slopes = iz.summary(result, "slope")["se"]
    np.testing.assert_allclose(slopes, result.estimate["slope_se"].values[slope != 0], rtol=1e-6)


def test_slopes_on_their_bound_take_no_part_in_the_shift():
    frame = iz.DIF.simulate([1.5] * 9, [0] * 9, [0] * 9, group_mean=[0, -1], persons=1500, seed=1)
    model = iz.DIF(frame.assign(twin=frame["item1"]), 0)
    robust, found = (iz.fit(model, method, draws=10, seed=1).estimate for method in SHIFTS)
    assert abs(robust["group_mean"][1] - found["group_mean"][1]) < robust["group_mean_se"][1] < 0.2
    others = found["dif"].sel(group=1).drop_sel(item=["item1", "twin"])
    assert found.attrs["on_bound"]
    assert (others == 0).sum() == 1

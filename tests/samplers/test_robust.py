"""The robust shift: the default for DIF without anchors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from structures import grouped

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

SLOPE, INTERCEPT = np.resize([1.2, 1.5, 1.8], 15), np.resize([0.8, 0.2, -0.4, -1, 1], 15)
DIF = 0.8 * (np.arange(15) >= 9)
COLUMNS = ["effect", "se", "lower", "upper", "p_value"]


def one_sided(persons=1500, seed=1, dif=DIF):
    return iz.DIF.simulate(SLOPE, INTERCEPT, dif, group_mean=[0, 0.5], persons=persons, seed=seed)


def test_with_clear_effects_it_is_nearly_the_fit_that_knows_the_fair_items():
    frame = one_sided(20_000)
    found, median, known = (
        iz.fit(iz.DIF(frame, anchors=anchors), method, seed=1, draws=10).estimate.sel(group=1)
        for method, anchors in ((None, None), ("ml1", None), ("ml", list(frame)[:9]))
    )
    se = known["group_mean_se"]
    assert abs(found["group_mean"] - known["group_mean"]) < 0.5 * se
    assert median["group_mean"] > found["group_mean"]
    assert 1 < found["group_mean_se"] / se < 1.25  # the bisquare is less efficient than the mean
    np.testing.assert_allclose(found["dif_se"][9:], known["dif_se"][9:], rtol=0.1)


@pytest.mark.slow
def test_intervals_cover_when_six_of_fifteen_items_favour_one_group():
    true, tables = np.append(DIF, 0.5), []
    for seed in range(120):
        result = iz.fit(iz.DIF(one_sided(seed=seed)), seed=1, draws=2)
        tables.append(iz.summary(result, ["dif", "group_mean"])[["estimate", "se"]])
    estimate, se = np.moveaxis(np.array(tables), -1, 0)
    assert 0.93 < (np.abs(estimate - true) < 1.96 * se).mean() < 0.98
    assert 0.9 < se.mean() / estimate.std(axis=0).mean() < 1.1
    assert abs(estimate[:, -1].mean() - 0.5) < 0.3 * se[:, -1].mean()


@pytest.mark.parametrize("n_factors", [1, 2])
def test_the_errors_are_those_of_the_draws_and_need_none(n_factors):
    model = grouped(n_factors, persons=6000)[0]
    few, many = iz.fit(model, seed=1, draws=1), iz.fit(model, seed=2)
    pd.testing.assert_frame_equal(iz.dif_table(few), iz.dif_table(many))
    for name in ("dif", "group_mean", "intercept"):
        spread = many.posterior[name].std(("chain", "draw"))
        np.testing.assert_allclose(spread, many.estimate[f"{name}_se"], rtol=0.05, atol=1e-9)


def test_with_two_groups_the_reference_changes_only_signs():
    frame = one_sided().assign(x=lambda rows: np.cos(np.arange(1500)) + rows["item1"])
    one, other = (
        iz.dif_table(iz.fit(iz.DIF(frame, reference, population="x"), draws=1))[COLUMNS]
        for reference in (0, 1)
    )
    turned = other[["effect", "se", "upper", "lower", "p_value"]] * [-1, 1, -1, -1, 1]
    np.testing.assert_allclose(one, turned, atol=1e-3)


def test_with_three_items_an_interval_excludes_zero_just_where_the_test_rejects():
    frame = iz.DIF.simulate([1.5] * 3, [0] * 3, [0, 0.1, 0.7], persons=3000, seed=1)
    result = iz.fit(iz.DIF(frame), seed=1, draws=20)
    for item, p_value in iz.dif_table(result)["p_value"].items():
        row = iz.dif_table(result, prob=1 - p_value).loc[item]
        assert min(abs(row["lower"]), abs(row["upper"])) < 1e-6


def test_items_on_several_factors_are_tested_and_the_others_place_the_groups():
    slope, dif = np.array([[1.5, 0], [0, 1.5], [1, 1]] * 4), np.arange(12) % 3 == 2
    frame = iz.DIF.simulate(
        slope, np.zeros(12), dif, group_mean=[[0, 0], [0.5, -0.5]], persons=2000, seed=1
    )
    result = iz.fit(
        iz.DIF(frame, factors=pd.DataFrame(1 * (slope > 0), frame.columns[:12])), draws=20
    )
    table, means = iz.dif_table(result), iz.summary(result, "group_mean")
    assert (np.abs(table["effect"] - dif) < 3.5 * table["se"]).all()
    assert table["flag"][dif].all()
    assert (np.abs(means["estimate"] - [0.5, -0.5]) < 3 * means["se"]).all()


@pytest.mark.parametrize(("n_dif", "doubtful"), [(9, False), (12, True)])
def test_it_warns_only_when_the_majority_is_in_doubt(n_dif, doubtful):
    data = iz.DIF.simulate([1.5] * 25, [0] * 25, np.arange(25) < n_dif, persons=4000, seed=1)
    warnings = iz.fit(iz.DIF(data), draws=1).posterior.attrs["warnings"]
    assert ("most items must be fair" in warnings) == doubtful


@pytest.mark.parametrize("prior", ["Normal(0, 0.05)", "Flat()"])
@pytest.mark.parametrize("method", ["robust", "ml1"])
def test_a_prior_on_the_effects_leaves_the_gap(method, prior):
    frame = one_sided(dif=0 * DIF)
    plain, found = (
        iz.fit(iz.DIF(frame, priors=priors), method, seed=1, draws=500).estimate.sel(group=1)
        for priors in (None, {"dif": prior})
    )
    assert abs(found["group_mean"] - plain["group_mean"]) < 0.03
    assert 0.8 < found["group_mean_se"] / plain["group_mean_se"] < 1.1
    assert found.attrs["n_parameters"] == plain.attrs["n_parameters"]
    assert (found["dif"].std() < 0.5 * plain["dif"].std()) == (prior != "Flat()")


@pytest.mark.parametrize("method", ["ml", "robust", "ml1"])
def test_few_clusters_give_intervals_and_tests_by_student_s_t(method):
    frame = one_sided().assign(school=np.arange(1500) % 8)
    data = iz.read_responses(frame, group="group", jackknife="school")
    model = iz.DIF(data, anchors=data.items[:3] if method == "ml" else None)
    result = iz.fit(model, method, seed=1)
    table, rows = iz.dif_table(result)[9:], iz.summary(result, "dif")[-6:]
    assert rows["df"].between(5, 7).all()
    reach = (table["upper"] - table["lower"]) / (2 * table["se"])
    np.testing.assert_allclose(reach, stats.t.isf(0.025, rows["df"]), rtol=0.05)
    if method != "ml1":
        wanted = 2 * stats.t.sf(np.abs(table["effect"] / table["se"]), rows["df"])
        np.testing.assert_allclose(table["p_value"], wanted)
        np.testing.assert_allclose(iz.dif_table(result, by="item")["p_value"][9:], wanted)


@pytest.mark.slow
def test_under_nuts_a_prior_on_the_effects_leaves_the_gap():
    model = iz.DIF(one_sided(dif=0 * DIF), priors={"dif": "Normal(0, 0.05)"})
    result = iz.fit(model, "nuts", seed=1, chains=1, draws=400, tune=300)
    found, wanted = (iz.summary(r, "group_mean").iloc[0] for r in (result, iz.fit(model, seed=1)))
    assert found["estimate"] == pytest.approx(wanted["estimate"], abs=0.02)
    assert found["se"] == pytest.approx(wanted["se"], rel=0.2)
    assert "shrunk" not in result.posterior.attrs["warnings"]

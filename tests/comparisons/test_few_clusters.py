"""Tools agree with `summary` where few clusters or anchors leave few degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

SLOPE, INTERCEPT, ROW = np.linspace(1, 2, 8), np.linspace(-1, 1, 8), np.arange(600)
FRAME = iz.Logistic.simulate(SLOPE, INTERCEPT, persons=600, seed=1)


def in_schools(count, group=ROW % 2):
    frame = FRAME.assign(school=ROW * count // len(ROW), group=group)
    return iz.read_responses(frame, items=list(FRAME), group="group", jackknife="school")


def test_bands_are_as_wide_as_the_intervals_of_the_parameters():
    result = iz.fit(iz.Logistic(in_schools(3)), seed=1, draws=2000)
    wanted = expit(iz.summary(result, "intercept")[["lower", "upper"]].to_numpy())
    for found in iz.curves(result, 0).query("category == 1"), iz.curves(result, 0, kind="score"):
        assert found[["lower", "upper"]].to_numpy() == pytest.approx(wanted, abs=0.03)


def test_a_group_in_one_cluster_has_no_test_and_no_interval():
    data = in_schools(10, ROW < 60)
    fits = {formula: iz.fit(iz.Logistic(data, population=formula)) for formula in ("1", "group")}
    test = iz.compare(fits, ic="aic").loc["group"]
    assert test["against"] == "1"
    assert np.isnan(test["p_value"])
    whole = iz.dif_table(iz.fit(iz.DIF(data), seed=1), by="test")
    assert whole["score_gap"].notna().all()
    assert whole[["se", "lower", "upper"]].isna().all(axis=None)


def test_plausible_values_of_two_clusters_keep_the_scale():
    frame = FRAME.iloc[np.argsort(FRAME.sum(axis=1) + 6 * np.cos(ROW))].assign(school=ROW // 300)
    result = iz.fit(iz.Logistic(iz.read_responses(frame, jackknife="school")), seed=1)
    values = iz.plausible_values(result, 20, seed=1).drop(columns="factor")
    # A column's mean is uncertain, but less so than the design makes the sample's mean.
    assert values.mean().std() < iz.group_means(result, seed=1)["se"].item()
    assert (values.std() - 1).abs().max() < 0.15


@pytest.mark.parametrize("count", [2, 3, 4, 10])
def test_the_reference_group_has_only_the_noise_of_its_draws(count):
    result = iz.fit(iz.Logistic(in_schools(count), population="group", reference=0), seed=1)
    row = iz.group_means(result, seed=1).loc[0]
    assert row["upper"] - row["estimate"] < 2.5 * row["se"] < 0.03


@pytest.mark.parametrize("drift", [-0.3, -0.1, 0, 0.1, 0.3])
def test_group_means_after_two_anchors_are_as_uncertain_as_the_summary(drift):
    table = pd.DataFrame({"slope": SLOPE, "intercept": INTERCEPT}, list(FRAME))[-2:]
    table["intercept"] += [drift, -drift]
    result = iz.fit(iz.Logistic(FRAME, fixed=iz.Bank(table)), seed=1)
    wanted, found = iz.summary(result, "group_mean").iloc[0], iz.group_means(result, seed=1).iloc[0]
    width = wanted["upper"] - wanted["lower"]
    assert found["upper"] - found["lower"] == pytest.approx(width, rel=0.15)


def test_group_means_state_the_degrees_of_freedom_of_their_intervals():
    result = iz.fit(iz.Logistic(in_schools(20, 1 * (ROW < 90))), seed=1)
    row = iz.group_means(result, seed=1).loc[1]
    assert 1 < row["df"] < 4  # of three schools
    for centre, prefix in ("estimate", ""), ("gap", "gap_"):
        reach = stats.t.ppf(0.975, row[f"{prefix}df"]) * row[f"{prefix}se"]
        assert row[f"{prefix}upper"] == pytest.approx(row[centre] + reach)

"""Replicates, pairs, sum scores and drift of a test with over 2,000 items."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


@pytest.fixture(scope="module")
def data_and_bank():
    """Two groups, and twenty fixed items. Item 41 gives item 40 away."""
    rng = np.random.default_rng(1)
    slope, intercept = rng.uniform(0.7, 1.5, 2050), rng.normal(0, 0.7, 2050)
    group = np.arange(400) % 2
    ability = rng.normal(group - 0.5, 1)[:, None]
    frame = iz.Logistic.simulate(slope, intercept, ability=ability, seed=rng)
    frame["item41"] = frame["item41"].mask(rng.random(400) < 0.6, frame["item40"])
    frame = frame.mask((rng.random(frame.shape) < 0.6) & (np.arange(2050) >= 200))
    bank = pd.DataFrame({"slope": slope, "intercept": intercept}, frame.columns)[:20]
    return iz.read_responses(frame.copy().assign(g=group), group="g", transpose=False), bank


@pytest.fixture(scope="module")
def result(data_and_bank):
    data, bank = data_and_bank
    return iz.fit(iz.Logistic(data, population="group", fixed=bank), seed=1, draws=100)


def test_replicates_have_each_groups_mean_and_spread(result):
    drawn = iz.predictive(result, draws=20, seed=1).posterior_predictive
    values, (node, weight) = result.estimate, np.polynomial.hermite_e.hermegauss(41)
    answered = pd.Series(drawn["cell_person"]).value_counts().sort_index()
    shares = drawn["sum_score"].values[0] / answered.to_numpy()
    for k in range(2):
        ability = values["group_mean"].values[k] + values["group_sd"].values[k] * node
        curves = expit(values["slope"].values * ability + values["intercept"].values.reshape(-1, 1))
        curve = np.average(curves, 0, np.where(np.arange(2050) < 200, 1, 0.4))
        mean = np.average(curve, weights=weight)
        assert shares[:, k::2].mean() == pytest.approx(mean, abs=0.015)
        sd = np.average((curve - mean) ** 2, weights=weight) ** 0.5
        assert shares[:, k::2].std() == pytest.approx(sd, abs=0.015)


def test_pairs_hold_their_level_and_find_a_dependent_one(result):
    found = iz.check(result)
    pairs = found.pairs
    assert len(pairs) == 200 * 199 / 2
    assert 0.035 < (pairs["p_value"] < 0.05).mean() < 0.065
    assert pairs["residual_correlation"].idxmax() == ("item40", "item41")
    assert pairs.loc[("item40", "item41"), "flag"]
    assert found.sum_scores["p_value"].count() > 5
    assert not found.sum_scores["flag"].any()
    assert any("200 items answered most" in note for note in found.notes)


def test_drift_is_found(data_and_bank):
    data, bank = data_and_bank[0], data_and_bank[1].copy()
    bank.loc["item3", "intercept"] += bank.loc["item3", "slope"]
    drift = iz.check(iz.fit(iz.Logistic(data, population="group", fixed=bank), draws=1)).drift
    assert list(drift.index[drift["flag"]]) == ["item3"]
    assert abs(drift.loc["item3", "drift"] - 1) < 3 * drift.loc["item3", "se"]

"""Item fit, person fit and classical statistics."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import itemzoo as iz
from itemzoo.comparisons.checks.s_x2 import by_sum_score, chi_square

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

MEAN_SQUARES = [
    [1.0254, 0.9838],
    [1.0251, 1.0008],
    [1.0219, 1.0251],
    [1.0074, 1.0303],
    [1.0048, 1.0236],
]
S_X2 = [[102.867, 56], [118.437, 53], [104.688, 63], [139.657, 69], [130.635, 70]]
SLOPE, INTERCEPT = np.linspace(0.8, 2, 24), np.tile(np.linspace(-1.5, 1.5, 8), 3)


def test_item_fit_is_that_of_mirt_and_tam():
    """R's mirt 1.46.1 for S-X2, and TAM 4.3.25 for the mean squares."""
    scale = iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]].dropna()
    items = iz.check(iz.fit(iz.PartialCredit(scale), draws=1)).items
    np.testing.assert_allclose(items[["infit", "outfit"]], MEAN_SQUARES, atol=0.001)
    np.testing.assert_allclose(items[["s_x2", "df"]], S_X2, atol=0.02)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(3, 5))
def test_s_x2_is_a_sum_over_all_patterns(seed, n_items):
    rng = np.random.default_rng(seed)
    prob, weight = rng.dirichlet([5, 5], (n_items, 4)).transpose(0, 2, 1), rng.dirichlet([5] * 4)
    patterns, codes = (
        np.array(list(product((0, 1), repeat=n_items))),
        rng.integers(2, size=(900, n_items)),
    )
    chance = prob[np.arange(n_items), patterns].prod(axis=1) @ weight
    for item, (value, cells) in enumerate(by_sum_score(codes, prob, weight)):
        wanted = 0
        for total in range(1, n_items):
            own, seen = patterns.sum(axis=1) == total, codes[codes.sum(axis=1) == total, item]
            share = np.average(patterns[own, item], weights=chance[own])
            wanted += len(seen) * (seen.mean() - share) ** 2 / (share * (1 - share))
        assert (value, cells) == (pytest.approx(wanted), n_items - 1)


def test_sparse_cells_are_joined():
    observed, expected = (
        np.array([[3, 0], [4, 2], [0, 5]]),
        np.array([[2.7, 0.3], [5.0, 1], [0.5, 4.5]]),
    )
    assert chi_square(observed, expected) == (pytest.approx(1.2**2 / 8.2 + 1.2**2 / 5.8), 1)


@pytest.mark.parametrize("design", ["complete", "booklets", "gaps"])
def test_s_x2_and_lz_hold_their_level(design):
    items, persons = [], []
    for seed in range(6):
        frame = iz.Logistic.simulate(SLOPE, INTERCEPT, persons=1200, seed=seed)
        gaps = {
            "complete": np.zeros(frame.shape, bool),
            "booklets": np.arange(24) // 8 == np.arange(1200)[:, None] % 3,
            "gaps": np.random.default_rng(seed).random(frame.shape) < 0.25,
        }
        found = iz.check(iz.fit(iz.Logistic(frame.mask(gaps[design])), draws=1))
        items.append(found.items)
        persons.append(found.persons)
    items, persons = pd.concat(items), pd.concat(persons)
    assert (items["grouped_by"] == ("other items" if design == "gaps" else "sum score")).all()
    assert stats.kstest(items["p_value"], "uniform").pvalue > 0.001
    assert 0.03 < (persons["p_value"] < 0.05).mean() < 0.07
    assert abs(persons["lz"].std() - 1) < 0.07
    assert items["flag"].mean() < 0.03


@pytest.mark.parametrize("n_items", [10, 24])
def test_one_person_in_a_hundred_is_flagged(n_items):
    """The normal distribution flags nearly two."""
    frame = iz.Logistic.simulate(SLOPE[:n_items], INTERCEPT[:n_items], persons=20_000, seed=1)
    assert 0.006 < iz.check(iz.fit(iz.Logistic(frame), draws=1)).persons["flag"].mean() < 0.013


def test_s_x2_needs_enough_responses_and_unbiased_estimates():
    frame = iz.Logistic.simulate(SLOPE, INTERCEPT, persons=300, seed=1)
    frame.loc[frame.index[30:], "item1"] = np.nan
    found = iz.check(iz.fit(iz.Logistic(frame), draws=1))
    assert found.items["p_value"].isna().tolist() == [True] + [False] * 23
    assert "S-X2 is left out for 1 items with too few responses." in found.notes
    assert iz.check(iz.fit(iz.Logistic(frame), "gvem", draws=1)).items["p_value"].isna().all()


@pytest.mark.parametrize(
    "kind", ["2pl", "rasch", "dif", pytest.param("two factors", marks=pytest.mark.slow)]
)
def test_a_bad_item_a_dependent_pair_and_persons_who_guess_are_found(kind):
    rng = np.random.default_rng(1)
    frame, ability = iz.Logistic.simulate(
        [1.5] * 24, 1.5 * INTERCEPT, persons=1500, seed=1, return_ability=True
    )
    frame.loc[abs(ability[:, 0] - 0.6) < 0.4, "item5"] = 0
    frame["item12"] = frame["item12"].where(rng.random(1500) < 0.5, frame["item13"])
    frame.iloc[:30] = rng.integers(2, size=(30, 24), dtype=np.int8)
    model = {
        "2pl": lambda: iz.Logistic(frame),
        "rasch": lambda: iz.Rasch(frame),
        "dif": lambda: iz.DIF(frame, group=np.arange(1500) % 2),
        "two factors": lambda: iz.Logistic(frame, {"a": list(frame)[::2], "b": list(frame)[1::2]}),
    }[kind]()
    found = iz.check(iz.fit(model, seed=1, draws=200))
    assert found.items["p_value"].idxmin() == found.items["rmsd"].idxmax() == "item5"
    assert found.items.loc["item5", "flag"]
    assert found.pairs["residual_correlation"].idxmax() == ("item12", "item13")
    assert found.pairs.loc[("item12", "item13"), "flag"]
    assert found.persons["flag"][:30].mean() > 0.6 > 0.03 > found.persons["flag"][30:].mean()
    assert "item5: " in repr(found)


def test_a_true_rasch_model_passes():
    rng = np.random.default_rng(0)
    found = iz.check(
        iz.fit(iz.Rasch(iz.Rasch.simulate(rng.normal(0, 1.3, 1500), INTERCEPT, seed=1)), draws=1)
    )
    assert not found.items["flag"].any()
    assert not found.pairs["flag"].any()
    np.testing.assert_allclose(found.items["infit"], 1, atol=0.08)


def test_replicates_of_fewer_persons_hold_the_level():
    frame = iz.Logistic.simulate(SLOPE, INTERCEPT, persons=9000, seed=1)
    found = iz.check(iz.fit(iz.Logistic(frame), seed=1, draws=200))
    assert stats.kstest(found.pairs["p_value"], "uniform").pvalue > 0.001


def test_classical_statistics_are_the_plain_ones():
    frame = iz.datasets.bfi()[["A1", "A2", "A3", "A4", "A5"]].dropna()
    found, total = iz.item_analysis(frame), frame.sum(axis=1)
    rest = [frame[item].corr(total - frame[item]) for item in frame]
    np.testing.assert_allclose(
        found.items[["mean", "sd", "item_rest"]].T, [frame.mean() - 1, frame.std(), rest]
    )
    assert found.alpha == pytest.approx(5 / 4 * (1 - frame.var().sum() / total.var()))
    np.testing.assert_allclose(
        found.options.loc["A2", "mean_score"], (total - 5).groupby(frame["A2"]).mean()
    )
    assert found.items.index[found.items["flag"]].tolist() == ["A1"]


def test_sat12s_wrong_key_comes_first(reference_dir):
    data = iz.read_responses(
        reference_dir / "data" / "sat12.csv", key="14523121312421534414334135131545", omitted=8
    )
    assert iz.item_analysis(data).items["likely_key"].dropna().to_dict() == {"Item.32": 3}
    found = iz.check(iz.fit(iz.Logistic(data), draws=1))
    assert repr(found).split("flagged\n")[1].startswith("  Item.32: The key may be wrong")
    assert found.items.loc["Item.12", "concern"] == "weak"


@pytest.mark.parametrize("persons", [150, 2000])
def test_under_survey_weights_misfit_is_judged_by_the_rmsd(persons):
    rng = np.random.default_rng(1)
    frame = iz.Logistic.simulate(SLOPE, INTERCEPT, persons=persons, seed=rng)
    middling = abs(stats.zscore(frame.sum(axis=1))) < 0.7
    frame["w"] = rng.lognormal(0, 0.7, persons)
    for data, misfits in ((frame, []), (frame.assign(peaked=1 * middling), ["peaked"])):
        items = iz.check(iz.fit(iz.Logistic(iz.read_responses(data, weights="w")), draws=1)).items
        assert items["p_value"].isna().all()
        assert list(items.index[items["note"].str.contains("RMSD")]) == misfits

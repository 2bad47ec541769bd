"""Scores of every kind, the sum-score table, information and reliability, against plain sums."""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.optimize import minimize

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.posteriors.items import on_a_grid
from itemzoo.posteriors.items.person_posterior import PersonPosterior

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

GRID = np.linspace(-9, 9, 9001)
TYPES = ["3pl", "gpcm", "graded", "2pl", "gpcm"]
RELIABILITY = {"eap": 0.8477, "wle": 0.7839, "marginal": 0.8422, "alpha": 0.8133}
COLUMNS = ["estimate", "se", "lower", "upper"]


@cache
def mixed(types=tuple(TYPES)):
    intercept = [[0.5, np.nan], [1, -1], [1, -0.5], [-1, np.nan], [-0.5, 0.5]]
    frame = iz.ItemModel.simulate(
        [2, 1, 1.5, 1.2, 0.8], intercept, types=TYPES, guessing=0.2, persons=800, seed=1
    )
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)
    frame.iloc[0], frame.iloc[1], frame.iloc[2] = np.nan, 0, [1, 2, 2, 1, 2]
    return iz.fit(iz.ItemModel(frame, list(types)), seed=1, draws=100)


def probabilities(result, ability, variables=None):
    """Items x categories x points; the formulas have their own tests."""
    fitted = Fitted.of(result)
    curves = fitted.model.curves(variables or fitted.centre())
    return curves.probabilities(curves.slope @ np.atleast_2d(ability))


def loglik(prob, codes):
    return np.log(prob[codes >= 0, codes[codes >= 0]] + 1e-300).sum(axis=0)


@pytest.mark.parametrize("plug_in", [True, False])
def test_the_eap_and_its_interval_are_those_of_a_fine_grid(plug_in):
    fitted = Fitted.of(result := mixed())
    draws = fitted.draws(10)
    each = [None] if plug_in else [{n: v[k] for n, v in draws.items()} for k in range(10)]
    tables = [probabilities(result, GRID, variables) for variables in each]
    found = iz.score(result, plug_in=plug_in, draws=10, prob=0.9)[COLUMNS].to_numpy()
    for codes, ours in zip(fitted.model.data.codes[:20], found, strict=False):
        masses = np.exp([loglik(table, codes) - GRID**2 / 2 for table in tables])
        mass = (masses / masses.sum(axis=1, keepdims=True)).mean(axis=0)
        mean, ends = mass @ GRID, np.interp([0.05, 0.95], np.cumsum(mass) - mass / 2, GRID)
        np.testing.assert_allclose(ours[:2], [mean, np.sqrt(mass @ GRID**2 - mean**2)], atol=1e-5)
        np.testing.assert_allclose(ours[2:], ends, atol=2e-3)


@settings(max_examples=40)
@given(st.floats(-1, 1), st.floats(0.2, 0.6), st.floats(0.5, 0.999))
def test_quantiles_from_a_coarse_grid_are_a_normals(mean, spacing, prob):
    grid = spacing * np.arange(-50, 51)
    found = on_a_grid.described(stats.norm.pdf(grid, mean)[None], grid, prob)[0]
    np.testing.assert_allclose(found, [mean, 1, *stats.norm.interval(prob, mean)], atol=0.01)


@pytest.mark.parametrize("method", ["map", "ml", "wle"])
@pytest.mark.parametrize("types", [TYPES, ["2pl", "nominal", "rsm", "1pl", "rsm"]])
def test_modal_scores_maximise_what_they_say(method, types):
    result, step = mixed(tuple(types)), GRID[1] - GRID[0]
    prob = probabilities(result, GRID)
    rise, known = np.gradient(prob, step, axis=-1), np.maximum(prob, 1e-300)
    told, skew = (
        (rise * own / known).sum(axis=1) for own in (rise, np.gradient(rise, step, axis=-1))
    )
    found = iz.score(result, method=method, plug_in=True)
    for codes, row in zip(
        Fitted.of(result).model.data.codes[1:60], found[1:].itertuples(), strict=False
    ):
        information = told[codes >= 0].sum(axis=0)
        warm = np.cumsum(skew[codes >= 0].sum(axis=0) / information / 2) * step
        height = loglik(prob, codes) + {"map": -(GRID**2) / 2, "ml": 0, "wle": warm}[method]
        at = height[5:-5].argmax() + 5
        if abs(GRID[at]) > 8.9:
            assert row.estimate * GRID[at] > 70
            continue
        bend = (
            information[at]
            if method == "wle"
            else -np.diff(height[at - 1 : at + 2], 2)[0] / step**2
        )
        assert (row.estimate, row.se) == pytest.approx((GRID[at], bend**-0.5), abs=0.003, rel=0.005)
    assert np.isnan(found["estimate"].iloc[0]) == (method != "map")


def test_modal_scores_allow_for_the_items_errors_in_a_small_sample():
    rng, squares = np.random.default_rng(0), []
    for _ in range(20):
        ability = rng.normal(size=80)
        frame = pd.DataFrame(1 * (rng.logistic(size=(80, 40)) < 1.4 * ability[:, None]))
        result = iz.fit(iz.Logistic(frame), "ml", draws=50, seed=1)
        ours, known = (iz.score(result, method="wle", plug_in=flag) for flag in (None, True))
        assert ours["estimate"].equals(known["estimate"])
        squares.append([((t["estimate"] - ability) / t["se"]) ** 2 for t in (ours, known)])
    ours, known = np.mean(squares, axis=(0, 2))
    assert ours == pytest.approx(1, abs=0.15)
    assert known > 1.2


def test_modal_scores_of_two_factors(two_factors):
    fitted = Fitted.of(two_factors)
    found = iz.score(two_factors, method="map", rotation=None)[["estimate", "se"]].to_numpy()
    for codes, ours in zip(fitted.model.data.codes[:5], found.reshape(-1, 2, 2), strict=False):
        best = minimize(
            lambda z, c=codes: z @ z / 2 - loglik(probabilities(two_factors, z[:, None]), c)[0],
            [0, 0],
        )
        np.testing.assert_allclose(ours[:, 0], best.x, atol=1e-3)
        np.testing.assert_allclose(ours[:, 1], np.sqrt(np.diag(best.hess_inv)), rtol=0.15)
    assert np.isfinite(iz.score(two_factors, method="wle")["estimate"]).all()
    assert iz.reliability(two_factors).loc[["eap", "marginal"], "estimate"].between(0.65, 0.9).all()


def test_a_groups_scores_are_on_the_common_scale():
    frame = iz.DIF.simulate(
        [1.5] * 8,
        np.linspace(-1, 1, 8),
        [0] * 8,
        group_mean=[0, 1],
        group_sd=[1, 1.5],
        persons=2000,
        seed=1,
    )
    result = iz.fit(iz.DIF(frame, group="group", anchors=list(frame)[:8]), draws=5)
    same = pd.concat([frame[:1].assign(group=0), frame[:1].assign(group=1)], ignore_index=True)
    ml, eap = (iz.score(result, same, method=m, plug_in=True)["estimate"] for m in ("wle", "eap"))
    assert ml[0] == pytest.approx(ml[1], abs=1e-3)
    assert eap[1] > eap[0] + 0.05
    table = iz.score_table(result, group=1)
    assert table["share"] @ table["estimate"] == pytest.approx(
        float(result.estimate["group_mean"][1])
    )


def test_many_persons_need_few_draws(monkeypatch):
    frame = iz.Logistic.simulate([1.2] * 10, np.linspace(-1, 1, 10), persons=20_000, seed=1)
    result, used, usual = (
        iz.fit(iz.Logistic(frame), seed=1, draws=400),
        [],
        on_a_grid.OnAGrid.summary,
    )
    monkeypatch.setattr(
        on_a_grid.OnAGrid,
        "summary",
        lambda s, *a, **k: used.append(len(s.draws)) or usual(s, *a, **k),
    )
    few = iz.score(result)
    monkeypatch.setattr(PersonPosterior, "_share_between_draws", lambda self: 1.0)
    monkeypatch.setattr("itemzoo.posteriors.items.person_posterior._CHEAP_MIXTURE", np.inf)
    every = iz.score(result)
    assert (used[0], used[-1]) == (16, 400)
    assert np.sqrt((((few["estimate"] - every["estimate"]) / every["se"]) ** 2).mean()) < 0.015


def test_the_sum_score_table_is_a_sum_over_all_patterns():
    result, items = mixed(), [0, 2, 4]
    prob, joint = probabilities(result, GRID)[items], np.zeros((6, len(GRID)))
    for codes in product(range(2), range(3), range(3)):
        joint[sum(codes)] += np.exp(loglik(prob, np.array(codes)) - GRID**2 / 2)
    mean, square = (joint @ GRID**power / joint.sum(axis=1) for power in (1, 2))
    table = iz.score_table(result, ["item1", "item3", "item5"], scale=(500, 100))
    wanted = np.c_[
        500 + 100 * mean, 100 * np.sqrt(square - mean**2), joint.sum(axis=1) / joint.sum()
    ]
    np.testing.assert_allclose(table[["estimate", "se", "share"]], wanted, rtol=1e-5)


@pytest.mark.parametrize("method", ["eap", "wle", "ml"])
def test_with_equal_slopes_the_table_gives_each_persons_score(method):
    data = iz.datasets.lsat7()
    result = iz.fit(iz.Logistic(data, parameters=1), draws=5)
    table, scores = (
        iz.score_table(result, method=method),
        iz.score(result, method=method, plug_in=True),
    )
    np.testing.assert_allclose(
        table.loc[data.sum(axis=1), COLUMNS[:2]], scores[COLUMNS[:2]], atol=1e-3
    )


def test_curves_and_information_are_at_the_estimates():
    result, at = mixed(), np.array([-1, 0.5])
    prob, rise = (
        probabilities(result, at),
        (probabilities(result, at + 1e-5) - probabilities(result, at - 1e-5)) / 2e-5,
    )
    curves = iz.curves(result, at, "item3")
    np.testing.assert_allclose(curves["probability"], prob[2].ravel())
    assert (curves["lower"] < curves["upper"]).all()
    told = (rise**2 / np.maximum(prob, 1e-300)).sum(axis=1)
    np.testing.assert_allclose(
        iz.information(result, at, ["item1", "item2"])["se"], told[:2].sum(axis=0) ** -0.5
    )
    data = Fitted.of(result).model.data
    shares = data.counts.sum(axis=1) / 799
    np.testing.assert_allclose(
        iz.information(result, at, average_form=True)["information"], shares @ told
    )


def test_reliability_is_that_of_mirt_and_tam():
    """R's mirt 1.46.1 and TAM 4.3.25."""
    scale = iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]].dropna()
    found = iz.reliability(iz.fit(iz.PartialCredit(scale), draws=1))["estimate"]
    assert found.to_dict() == pytest.approx(RELIABILITY, abs=0.001)


def test_reliability_in_booklets_is_a_booklets():
    options = {"persons": 3000, "seed": 1, "return_ability": True}
    frame, ability = iz.Logistic.simulate([1.2] * 30, np.tile(np.linspace(-1, 1, 10), 3), **options)
    result = iz.fit(
        iz.Logistic(frame.mask(np.arange(30) // 10 == np.arange(3000)[:, None] % 3)), draws=5
    )
    true = np.corrcoef(iz.score(result, plug_in=True)["estimate"], ability[:, 0])[0, 1] ** 2
    np.testing.assert_allclose(iz.reliability(result)["estimate"], true, atol=0.04)
    assert "average form" in iz.plot_information(result).get_suptitle()


def test_a_reversed_item_in_a_sum_is_warned_of(fit_awkward):
    with pytest.warns(iz.ItemzooWarning, match="counts 'reversed é' against"):
        iz.score_table(fit_awkward("ml"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: iz.score(r, method="median"), "must be one of"),
        (lambda r: iz.score(r, scale=(500, 0)), "positive SD"),
        (lambda r: iz.score_table(r, method="wle"), "equal slopes"),
        (lambda r: iz.score_table(r, group="a"), "one population"),
        (lambda r: iz.score_table(mixed(("2pl", "nominal", "rsm", "1pl", "rsm"))), "no order"),
        (lambda r: iz.information(r, [np.nan]), "finite number"),
        (lambda r: iz.information(r, items=["item1"] * 2), "twice"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(iz.InputError, match=message):
        call(mixed())


def test_whatever_sums_a_balanced_scale_names_just_its_reversed_items():
    bfi, reading = iz.datasets.bfi()[:800], {"items": "E*", "group": "gender"}
    for reverse in ([], ["E1", "E2"]):
        data = iz.read_responses(bfi, reverse=reverse, **reading)
        result, dif = iz.fit(iz.Graded(data), "ml", draws=20), iz.fit(iz.DIF(data), draws=200)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", iz.ItemzooWarning)
            alpha = iz.reliability(result).loc["alpha", "estimate"]
            iz.score_table(result), iz.dif_table(dif, by="test")
        named = ["counts 'E1', 'E2' against" in str(found.message) for found in caught]
        assert named == [True] * (0 if reverse else 3)
        assert (alpha > 0.7) == bool(reverse)
        notes = iz.item_analysis(data).items.query("flag")["note"]
        assert list(notes.index) == ([] if reverse else ["E1", "E2"])
        assert all("Is it reversed?" in note for note in notes)
    again, fitted = (iz.score(result, *new, plug_in=True)["estimate"] for new in ([bfi], []))
    np.testing.assert_allclose(again, fitted)

"""Banks on any scale, and anchors that are awkward: constant, unlinked, unlabelled or drifting."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, ndtr

import itemzoo as iz

ITEMS = [f"item{j}" for j in range(1, 11)]
SLOPE, PLACE = np.linspace(1, 1.9, 10), np.random.default_rng(0).normal(0, 0.7, 10)
STEPS = PLACE[:, None] + [-0.6, 0.6]
SCALES = [(45, 1), (50, 10), (500, 100), (-7, 0.01)]
NUMBERS = ["estimate", "se"]


def bank(origin=0, unit=1, kind="gpcm", size=6):
    steps = origin + unit * (PLACE[:, None] if kind == "2pl" else STEPS)
    table = pd.DataFrame(steps, ITEMS).rename(columns=lambda k: f"b{k + 1}")
    return table.assign(a=SLOPE / unit, type=kind)[:size]


def responses(kind="gpcm", persons=500, harder=0.0, seed=1):
    steps = (PLACE[:, None] if kind == "2pl" else STEPS) + np.reshape(harder, (-1, 1))
    ability = np.random.default_rng(seed).normal(0.4, 1.2, persons)
    intercept = -SLOPE[:, None] * steps
    return iz.ItemModel.simulate(SLOPE, intercept, types=kind, ability=ability, seed=seed + 1)


def standard(table, origin, unit):
    return (table[NUMBERS].to_numpy(float) - [origin, 0]) / unit


@cache
def numbers_of_a_fit(origin, unit):
    model = iz.PartialCredit(responses(), fixed=bank(origin, unit))
    result = iz.fit(model, "ml", seed=1, draws=20)
    values = iz.plausible_values(result, 2, seed=1).filter(like="pv")
    return {
        "means": standard(iz.summary(result, ["group_mean", "difficulty"]), origin, unit),
        "sd": standard(iz.summary(result, "group_sd"), 0, unit),
        "slopes": standard(iz.summary(result, "slope"), 0, 1 / unit),
        "scores": standard(iz.score(result, plug_in=True), origin, unit),
        "wle": standard(iz.score(result, method="wle"), origin, unit),
        "drift": iz.check(result).drift[["drift", "se"]] / unit,
        "information": iz.information(result, origin + unit)["information"] * unit**2,
        "plausible": (values.mean() - origin) / unit,
        "fit": [result.estimate.attrs["loglik"], result.posterior.attrs["converged"]],
    }


@pytest.mark.parametrize(("origin", "unit"), SCALES)
def test_a_fit_on_a_far_scale_is_the_image_of_the_usual_one(origin, unit):
    for name, wanted in numbers_of_a_fit(0, 1).items():
        found = numbers_of_a_fit(origin, unit)[name]
        np.testing.assert_allclose(found, wanted, atol=2e-3, err_msg=name)


@pytest.mark.slow
def test_nuts_on_a_far_scale_has_the_usual_priors():
    tables = []
    for origin, unit in [(0, 1), (500, 100)]:
        model = iz.Logistic(responses("2pl"), fixed=bank(origin, unit, "2pl"))
        result = iz.fit(model, "nuts", seed=1, chains=2)
        assert result.posterior.attrs["converged"]
        more = iz.predictive(result, seed=1)
        assert (more.prior["group_mean"].mean() - origin) / unit == pytest.approx(0, abs=1)
        replicated = more.posterior_predictive["response"].mean()
        assert replicated == pytest.approx(responses("2pl").mean(axis=None), abs=0.01)
        tables.append(standard(iz.summary(result, ["group_mean", "difficulty"]), origin, unit))
    assert (np.abs(tables[0] - tables[1]) < 0.25 * tables[0][:, 1:]).all()


def test_curves_lie_where_the_items_do_and_priors_need_the_usual_scale():
    far = bank(500, 100)
    assert iz.information(iz.Bank(far))["information"].idxmax() == pytest.approx(500, abs=60)
    with pytest.raises(iz.InputError, match="prior on 'slope' needs the usual scale"):
        iz.PartialCredit(responses(), fixed=far, priors={"slope": "Normal(0.01, 0.005)"})


@pytest.mark.parametrize("method", ["stocking-lord", "haebara"])
@pytest.mark.parametrize("kind", ["2pl", "graded", "gpcm"])
def test_linking_reaches_any_scale(method, kind):
    noise = np.random.default_rng(3).normal(0, 0.1, 6)
    near = iz.Bank(bank(kind=kind).assign(b1=lambda table: table["b1"] + noise))
    usual = near.link(bank(kind=kind), method).linking
    for origin, unit in SCALES:
        far = iz.Bank(bank(origin, unit, kind))
        there = iz.Bank(bank(kind=kind)).link(far, method).linking
        back = far.link(bank(kind=kind), method).linking
        np.testing.assert_allclose(there[["slope", "intercept"]], [unit, origin], rtol=1e-6)
        np.testing.assert_allclose(back[["slope", "intercept"]], [1 / unit, -origin / unit], 1e-6)
        error = near.link(far, method).linking["error"]
        assert error == pytest.approx(unit * usual["error"], rel=0.15)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("answer", [0, 1])
def test_an_anchor_that_everyone_answered_alike(answer):
    frame = responses("2pl", 150).iloc[:, :6].assign(item1=answer)
    table = bank(kind="2pl").assign(b1=np.r_[4 - 8 * answer, PLACE[1:6]])
    z = np.linspace(-7, 7, 141)

    def loss(x):
        right = expit(SLOPE[:6] * (x[0] + x[1] * z[:, None] - table["b1"].to_numpy()))
        each = np.where(frame.to_numpy()[:, None] == 1, right, 1 - right).prod(axis=2)
        return -np.log(each @ np.exp(-(z**2) / 2)).sum()

    result = iz.fit(iz.Logistic(frame, fixed=table), draws=1)
    found = iz.summary(result, ["group_mean", "group_sd"])["estimate"]
    np.testing.assert_allclose(found, minimize(loss, [0, 1]).x, atol=1e-3)
    assert not iz.check(result).drift["flag"].any()


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_new_items_need_a_chain_to_the_anchors_on_their_own_factor():
    frame, table = responses("2pl", 300).astype(float), bank(kind="2pl", size=4)
    frame.iloc[:100, 6:] = frame.iloc[100:200, :4] = frame.iloc[100:200, 8:] = np.nan
    frame.iloc[200:, :6] = np.nan
    assert iz.Logistic(frame, fixed=table).is_fixed.sum() == 4
    with pytest.raises(iz.InputError, match="Nothing links 'item7', 'item8', 'item9', 'item10'"):
        iz.Logistic(frame.drop(frame.index[100:200]), fixed=table)
    two = pd.DataFrame({"slope_A": [1, 0], "slope_B": [0, 1], "intercept": 0}, ["item5", "item1"])
    factors = {"A": ITEMS[4:8], "B": ITEMS[:4] + ITEMS[8:]}
    with pytest.raises(iz.InputError, match=r"links 'item9', 'item10' .* on the factor 'B'"):
        iz.Logistic(frame, factors, fixed=two)


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_ratings_that_may_count_from_0_or_1_need_categories():
    table, frame = bank(kind="graded"), responses("graded", 200).clip(upper=1) + 1
    for work in (iz.Graded, lambda data, fixed: iz.score(iz.Bank(fixed), data)):
        with pytest.raises(iz.InputError, match=r"from 0 or from 1.*`categories`"):
            work(frame, fixed=table)
    wanted = iz.score(iz.Bank(table), frame - 1)[NUMBERS]
    stated = iz.read_responses(frame, categories=[1, 2, 3])
    for found in (
        iz.score(iz.Bank(table, categories=[1, 2, 3]), frame),
        iz.score(iz.Bank(table), frame, categories=[1, 2, 3]),
        iz.score(iz.Bank(table), stated),
    ):
        pd.testing.assert_frame_equal(found[NUMBERS], wanted)
    assert iz.Graded(stated, fixed=table).data.categories["item1"] == (1, 2, 3)
    frame.loc[0, "item2"] = 3  # one item's top category shows where all of them start
    assert iz.Graded(frame, fixed=table).data.categories["item1"] == (1, 2, 3)


def drift_of(harder, seed):
    model = iz.Logistic(responses("2pl", 1000, harder, seed), fixed=bank(kind="2pl", size=8))
    return iz.check(iz.fit(model, draws=1)).drift


def test_drifting_items_do_not_hide_each_other():
    harder = np.r_[np.full(3, -0.7), np.zeros(7)]
    found = drift_of(harder, 1)
    assert found.query("flag").index.tolist() == ITEMS[:3]
    assert (np.abs(found["drift"] - harder[:8]) < 3 * found["se"]).all()
    np.testing.assert_allclose(found["p_value"], 2 * ndtr(-np.abs(found["drift"] / found["se"])))


@pytest.mark.slow
def test_drift_holds_its_level():
    found = pd.concat([drift_of(0.0, seed).assign(seed=seed) for seed in range(0, 200, 2)])
    assert (found["p_value"] < 0.05).mean() < 0.06
    assert found.groupby("seed")["flag"].any().mean() <= 0.05

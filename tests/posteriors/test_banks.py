"""Banks: their files, scores without a fit, fixed items, drift and linking."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from item_formulas import MIXED, example
from oracles import check_derivatives, normal_grid
from scipy.optimize import minimize
from scipy.special import expit

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

RNG = np.random.default_rng(0)
ITEMS = [f"item{j}" for j in range(1, 17)]
TRUE = pd.DataFrame({"slope": RNG.uniform(1, 2, 16), "difficulty": RNG.normal(0.5, 0.8, 16)}, ITEMS)
NUMBERS = ["estimate", "se"]


def new_group(persons=3000, harder=0.0):
    """Their abilities have a mean of 0.8 and an SD of 1.3, and the first item may have drifted."""
    intercept = -TRUE["slope"] * (TRUE["difficulty"] + harder * (TRUE.index == "item1"))
    ability = np.random.default_rng(1).normal(0.8, 1.3, persons)
    return iz.Logistic.simulate(TRUE["slope"].values, intercept.values, ability=ability, seed=1)


@cache
def mixed(shape="one"):
    model = example(tuple(MIXED), shape)[0]
    return model, iz.fit(model, "ml", draws=1, max_iterations=8)


@pytest.mark.parametrize("shape", ["one", "correlated"])
def test_a_saved_bank_scores_as_its_fit_does(shape, tmp_path):
    model, result = mixed(shape)
    iz.Bank(result).save(tmp_path / "bank.csv")
    bank, frame = iz.Bank(tmp_path / "bank.csv"), model.data.to_frame()[:30]
    assert bank.table.loc["q1", "categories"] == "0|(1)|2|3"
    for method in ("eap", "map"):
        wanted = iz.score(result, frame, method=method, plug_in=True)[NUMBERS]
        found = iz.score(bank, frame, method=method, plug_in=True)[NUMBERS]
        np.testing.assert_allclose(found, wanted, atol=2e-3)
    wanted = iz.information(result, [-1, 1], draws=1).loc[:, :"se"]
    pd.testing.assert_frame_equal(iz.information(bank, [-1, 1]), wanted)
    pd.testing.assert_frame_equal(
        iz.score_table(bank, ["q0", "q1"]), iz.score_table(result, ["q0", "q1"]), atol=1e-5
    )
    assert "lower" not in iz.curves(bank, 0)


def test_a_published_table_in_the_normal_metric(tmp_path):
    (tmp_path / "bank.csv").write_text(
        "Item;a;b;c;Area\nq1;0,8;-0,5;0,2;algebra\nq2;1,1;0,7;;data\n"
    )
    found = iz.score(iz.Bank(tmp_path / "bank.csv", 1.7), pd.Series({"q2": 0, "q1": 1}))
    (z,), weight = normal_grid(np.eye(1), 201)[0].T, normal_grid(np.eye(1), 201)[1]
    joint = weight * (0.2 + 0.8 * expit(1.7 * 0.8 * (z + 0.5))) * expit(-1.7 * 1.1 * (z - 0.7))
    assert found["estimate"].item() == pytest.approx(np.average(z, weights=joint), abs=1e-5)
    table = pd.DataFrame({"a": [1.5], "b1": [-1.0], "b2": [1.0]}, ["r"])
    graded = iz.curves(iz.Bank(table, types="graded", categories=[1, 2, 3]), 0.5)
    np.testing.assert_allclose(
        graded.set_index("category")["probability"][[1, 3]], expit([-2.25, -0.75])
    )
    with pytest.raises(iz.InputError, match=r"count from 0 or from 1\. Give `categories`"):
        iz.score(iz.Bank(table, types="gpcm"), pd.DataFrame({"r": [1, 2]}))


LABELS = (
    st.text("ab|()\\=,;\"' é1", min_size=1, max_size=4)
    .map(str.strip)
    .filter(lambda t: any(c in t for c in "abé"))
)


@settings(max_examples=60)
@given(
    st.lists(LABELS, min_size=3, max_size=3, unique_by=str.casefold),
    st.floats(0.1, 3),
    st.floats(-3, 3),
)
def test_what_is_saved_is_read(tmp_path_factory, labels, slope, intercept):
    table = pd.DataFrame(
        {"slope": [slope, 1], "intercept_1": [intercept, 0], "intercept_2": -4.0}, ["=q", "r"]
    )
    bank, path = (
        iz.Bank(table, types="graded", categories=labels),
        tmp_path_factory.mktemp("bank") / "a.csv",
    )
    bank.save(path)
    pd.testing.assert_frame_equal(iz.Bank(path).table, bank.table, atol=1e-12)
    assert iz.Bank(path)._table.labels[0] == tuple(labels)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1, 1]}, "no intercept or difficulty"),
        ({"a": [1, None], "b": [0, 0]}, "'q' has no slope"),
        ({"a": [1, "x"], "b": [0, 0]}, "'x' on row q, which is not a number"),
        ({"a": [1, 1], "slope": [1, 1], "b": [0, 0]}, "more than one column for 'slope'"),
        ({"b": [0, 1], "intercept": [0, 1]}, "'q' has a difficulty that is not"),
        ({"b1": [0, 0], "b2": [1, 1]}, "whether 'p' is 'graded' or 'gpcm'"),
        ({"b1": [0, 1], "b2": [1, 0], "type": "graded"}, r"'q' cannot be used.*must fall"),
        ({"b": [0, 0], "c": [0.2, 1.2]}, "'q' cannot be used"),
        ({"b": [0, 0], "c": [0.2, 0], "type": "2pl"}, "'p' has a guessing"),
        ({"b": [0, 0], "type": "5pl"}, "the type '5pl'"),
        ({"b": [0, 0], "categories": "1|2|3"}, "do not suit its categories"),
    ],
)
def test_bad_banks_are_named(columns, message):
    with pytest.raises(iz.InputError, match=message):
        iz.Bank(pd.DataFrame(columns, ["p", "q"]))


def test_a_bank_says_what_it_did_not_use_and_cannot_give():
    with pytest.warns(iz.ItemzooWarning, match="'seconds' was not used"):
        bank = iz.Bank(TRUE.assign(seconds=20.5), columns={"a": "slope"})
    for work in (iz.summary, iz.check, iz.reliability, iz.score, iz.plausible_values):
        with pytest.raises(iz.InputError, match="A bank has no"):
            work(bank)


def test_fixed_items_set_the_scale():
    model = iz.Logistic(new_group(), fixed=TRUE[:8])
    result = iz.fit(model, seed=1, draws=100)
    assert result.estimate.attrs["n_parameters"] == 2 * 8 + 2
    np.testing.assert_allclose(result.estimate["slope"][:8, 0], TRUE["slope"][:8])
    table = iz.summary(result, ["difficulty", "group_mean", "group_sd"])
    assert (
        np.abs(table["estimate"] - [*TRUE["difficulty"][8:], 0.8, 1.3]) < 3.5 * table["se"]
    ).all()
    free = iz.fit(iz.Logistic(new_group()), draws=1)
    assert iz.compare({"fixed": result, "free": free}, "aic").loc["free", "df"] == 14
    turned = iz.fit(iz.Logistic(new_group(), fixed=TRUE[:8] * -1), draws=1).estimate
    assert turned["group_mean"].item() == pytest.approx(
        -result.estimate["group_mean"].item(), abs=1e-4
    )


@pytest.mark.parametrize("shape", ["one", "correlated"])
def test_any_items_can_be_fixed_and_their_ties_hold(shape):
    plain, result = mixed(shape)
    table = iz.Bank(result).table.drop(["q1", "q3", "q6", "q8"] if shape == "one" else ["q6", "q8"])
    members = plain.declaration["factors"]
    model = iz.ItemModel(plain.data, MIXED, members, fixed=table)
    vector = model.starts()[0] + 0.01
    values, wanted = model.constrain(vector), result.estimate
    np.testing.assert_allclose(values["slope"][[6, 8]], wanted["slope"][[6, 8]])  # equal slopes
    np.testing.assert_allclose(
        np.diff(values["intercept"][6]), np.diff(wanted["intercept"][6])
    )  # steps
    for name in ("intercept", "scoring", "guessing", "ceiling"):
        np.testing.assert_allclose(values[name][[0, 2, 4, 5]], wanted[name][[0, 2, 4, 5]])
    check_derivatives(model.likelihood(), vector, model.likelihood().rule(vector, -1), atol=2e-3)


def test_a_fixed_item_keeps_its_own_type_and_categories():
    frame = new_group(60).assign(item1=1, item2=lambda f: f["item2"] * 2)
    table = TRUE[:3].assign(guessing=[0.2, None, None], type=["3pl", "gpcm", None])
    table = table.assign(
        difficulty=TRUE["difficulty"].drop("item2"), b1=[None, 0, None], b2=[None, 1, None]
    )
    model = iz.Logistic(frame, fixed=table)
    assert [family.name for family in model.items.by_item[:4]] == ["3pl", "gpcm", "2pl", "2pl"]
    assert model.data.categories["item1"] == (0, 1)
    with pytest.raises(
        iz.InputError, match=r"gives 'item3' the categories '0', '1', but .* '0', '1', '2'"
    ):
        iz.Graded(frame.assign(item3=frame.index % 3), fixed=table)
    with pytest.raises(iz.InputError, match="None of the fixed items"):
        iz.Logistic(frame.add_prefix("other_"), fixed=table)
    with pytest.raises(iz.InputError, match="cannot allow for `fixed`"):
        iz.fit(iz.Logistic(new_group(60), fixed=TRUE[:3]), "gvem")


@pytest.mark.slow
def test_nuts_keeps_fixed_items_and_agrees_with_ml():
    model = iz.Logistic(new_group(1000), fixed=TRUE[:12])
    result = iz.fit(model, "nuts", seed=1, chains=2)
    found, wanted = iz.summary(result), iz.summary(iz.fit(model))
    assert result.posterior.attrs["converged"]
    assert (np.abs(found["estimate"] - wanted["estimate"]) < 0.4 * wanted["se"]).all()
    np.testing.assert_allclose(iz.Bank(result).table["slope"][:12], TRUE["slope"][:12])


def test_drift_is_what_a_refit_with_that_difficulty_free_would_find(tmp_path):
    frame = new_group(harder=0.6)
    result = iz.fit(iz.Logistic(frame, fixed=TRUE[:8]), seed=1, draws=100)
    found = iz.check(result)

    def loglik(step):
        table = TRUE[:8].assign(difficulty=TRUE["difficulty"] + step * (TRUE.index == "item1"))
        return iz.fit(iz.Logistic(frame, fixed=table), draws=1).estimate.attrs["loglik"]

    drift, se = found.drift.loc["item1", ["drift", "se"]]
    bend, rise, _ = np.polyfit(
        [-0.05, 0, 0.05], [loglik(drift + step) for step in (-0.05, 0, 0.05)], 2
    )
    assert abs(rise / bend / 2) < 0.01
    assert se / found.drift.attrs["spread"] == pytest.approx((-2 * bend) ** -0.5, rel=0.1)
    assert drift == pytest.approx(0.6, abs=3 * se)
    assert found.drift.query("flag").index.tolist() == ["item1"]
    assert found.drift.attrs["linking_error"] == pytest.approx(found.drift["drift"].std() / 8**0.5)
    assert (
        "item1: consider freeing it. It is harder here"
        in iz.report(result, tmp_path / "a.html").read_text()
    )


@pytest.mark.parametrize("method", ["stocking-lord", "haebara"])
def test_linking_minimises_its_criterion(method):
    noisy = TRUE + np.random.default_rng(2).normal(0, 0.15, TRUE.shape)
    new = pd.DataFrame(
        {"a": noisy["slope"] * 1.4, "b": (noisy["difficulty"] - 0.6) / 1.4, "c": 0.2}
    )
    linked = iz.Bank(new).link(TRUE[:10].assign(c=0.2), method)
    z, weight = normal_grid(np.eye(1), 121)

    def loss(line, kept=slice(10)):
        ours = expit(new["a"].values / line[0] * (z - line[0] * new["b"].values - line[1]))
        gaps = (ours - expit(TRUE["slope"].values * (z - TRUE["difficulty"].values)))[:, kept]
        return weight @ ((gaps**2).sum(axis=1) if method == "haebara" else gaps.sum(axis=1) ** 2)

    slope, shift = minimize(loss, [1, 0], tol=1e-12).x
    np.testing.assert_allclose(
        linked.linking[["slope", "intercept", "items"]], [slope, shift, 10], atol=1e-4
    )
    table = linked.table
    np.testing.assert_allclose(
        -table["intercept"] / table["slope"], slope * new["b"] + shift, atol=3e-4
    )
    shifts = [
        minimize(loss, [1, 0], (np.delete(np.arange(10), j),), tol=1e-12).x[1] for j in range(10)
    ]
    assert linked.linking["error"] == pytest.approx(3 * np.std(shifts), rel=0.01)


def test_linking_undoes_a_change_of_scale_for_every_type():
    model, result = mixed()
    values = model.variables_in(result.estimate)
    moved = iz.Bank(result).table
    moved["slope"] *= 1.5
    steps = moved.filter(like="intercept").columns
    moved[steps] = model.items.shifted(model._matrices(values), -0.4 * values["slope"][:, 0])[
        "intercept"
    ]
    linked = iz.Bank(moved).link(result, "haebara")
    np.testing.assert_allclose(linked.linking[["slope", "intercept"]], [1.5, -0.4], atol=1e-6)
    pd.testing.assert_frame_equal(linked.table, iz.Bank(result).table, atol=1e-5)
    with pytest.raises(iz.InputError, match="nominal 'q2' has no expected score"):
        iz.Bank(moved).link(result)
    with pytest.raises(iz.InputError, match="two or more common items"):
        iz.Bank(TRUE).link(result)


def test_a_banks_own_errors_are_not_taken_for_drift():
    """The bank comes from a third as many persons, so drifts scatter twice as widely as `se`."""
    rng, false, found = np.random.default_rng(0), [], []
    slope, intercept = np.full(30, 1.3), np.linspace(-1, 1, 30)
    for _ in range(8):
        old = iz.Logistic.simulate(slope, intercept, persons=500, seed=rng)
        new = iz.Logistic.simulate(slope, intercept - 1.3 * np.eye(30)[15], persons=1500, seed=rng)
        bank = iz.Bank(iz.fit(iz.Logistic(old), draws=1))
        flag = iz.check(iz.fit(iz.Logistic(new, fixed=bank), draws=1)).drift["flag"]
        found.append(flag.pop("item16"))
        false.append(flag.sum())
    assert all(found)
    assert np.mean(false) < 1

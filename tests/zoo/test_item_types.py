"""Every type of item, alone and mixed, against its formula written out plainly."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings, strategies as st
from item_formulas import MIXED, PROBIT, SHAPES, example, plain_probabilities, probit
from oracles import check_derivatives, normal_grid
from scipy import stats

import itemzoo as iz
from itemzoo.zoo.items import expression
from itemzoo.zoo.items.catalog import TYPES
from itemzoo.zoo.items.curves import information
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


def plain_loglik(types, values, codes, nodes=81):
    size = values["slope"].shape[1]
    ability, joint = normal_grid(values.get("factor_correlation", np.eye(size)), nodes)
    for item, kind in enumerate(types):
        prob = plain_probabilities(kind, values, item, ability)
        joint = joint * np.where(codes[:, item, None] < 0, 1, prob[codes[:, item]])
    return np.log(joint.sum(axis=1))


def assert_right(types, shape="one", seed=0):
    model, vector = example(tuple(types), shape, seed)
    likelihood, values = model.likelihood(), model.constrain(vector)
    found = likelihood.by_pattern(vector, likelihood.rule(vector, 3))[model.packed.of_person]
    wanted = plain_loglik(types, values, model.data.codes[:20], [201, 61, 31][model.n_factors - 1])
    np.testing.assert_allclose(found[:20], wanted, atol=2e-4)
    check_derivatives(likelihood, vector, likelihood.rule(vector, -1), atol=2e-3)
    np.testing.assert_allclose(model.unconstrain(values), vector, atol=1e-12)


@pytest.mark.parametrize("kind", [*TYPES, PROBIT], ids=str)
def test_likelihood_gradient_and_information_of_each_type(kind):
    assert_right([kind] * 5)


@pytest.mark.parametrize("shape", SHAPES)
def test_and_of_a_mix_with_several_factors(shape):
    assert_right(MIXED, shape)


@settings(max_examples=10)
@given(st.lists(st.sampled_from([*TYPES, PROBIT]), min_size=4, max_size=5), st.integers(0, 99))
def test_and_of_any_mix_whatever_it_ties(types, seed):
    assert_right(types, seed=seed)
    model, vector = example(tuple(types), "one", seed)
    values, ability = model.constrain(vector), np.linspace(-2, 2, 5)
    curves = model.curves(values)
    found = information(curves, curves.slope * ability) * curves.slope**2
    for item, kind in enumerate(types):
        points = ability[:, None] + [[[-1e-3]], [[0]], [[1e-3]]]
        low, prob, high = (plain_probabilities(kind, values, item, own) for own in points)
        low, middle, high = np.log(np.maximum([low, prob, high], 1e-300))
        wanted = -(prob * (low - 2 * middle + high)).sum(axis=0) / 1e-6
        np.testing.assert_allclose(found[item], wanted, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("kind", ["graded", "gpcm", "grsm", "nominal", "pcm", "rsm"])
def test_two_categories_of_every_type_are_the_2pl(kind):
    data, is_equal = iz.datasets.lsat7(), kind in ("pcm", "rsm")
    data = data if is_equal else data.assign(Q2=1 - data["Q2"])
    models = iz.ItemModel(data, kind), iz.Logistic(data, parameters=1 if is_equal else 2)
    found, wanted = (iz.fit(model, draws=1).estimate for model in models)
    assert found.attrs["loglik"] == pytest.approx(wanted.attrs["loglik"], abs=1e-3)
    for name in ("slope", "intercept", "slope_se", "intercept_se"):
        np.testing.assert_allclose(
            found[name].values.ravel(), wanted[name].values.ravel(), atol=1e-3
        )


@pytest.mark.parametrize(
    ("types", "shape"),
    [((*MIXED, PROBIT), "one"), (tuple(MIXED), "correlated")],
    ids=["one", "two"],
)
def test_the_graph_and_simulate_follow_the_formulas(types, shape):
    model, vector = example(types, shape)
    values, codes = model.constrain(vector), model.data.codes
    with without_c():
        response = pm.do(model.pymc, values)["response"]
        found, drawn = pm.logp(response, codes).eval(), pm.draw(response, 40, random_seed=1)
        prior = pm.draw(model.pymc["intercept"], 3, random_seed=1)
    np.testing.assert_allclose(found[:20], plain_loglik(types, values, codes[:20]), atol=2e-4)
    assert (np.isnan(prior) == np.isnan(values["intercept"])).all()
    assert (np.diff(prior[:, 3, :2]) < 0).all()
    np.testing.assert_allclose(np.diff(prior[:, 4]), np.diff(prior[:, 6]))
    simulated = iz.ItemModel.simulate(**values, types=list(types), persons=8000, seed=1).values
    for sample in (drawn.reshape(-1, len(types)), simulated):
        for pair in ([0, 1], [2, 3], [4, 5], [7, len(types) - 1]):
            only = np.where(np.isin(range(len(types)), pair), sample, -1)
            patterns, counts = np.unique(
                only[(sample[:, pair] >= 0).all(1)], axis=0, return_counts=True
            )
            chance = np.exp(plain_loglik(types, values, patterns, 41))
            assert stats.chisquare(counts, counts.sum() * chance / chance.sum()).pvalue > 1e-4


@pytest.mark.parametrize(
    "types", [tuple(MIXED), ("gpcm", "nominal", PROBIT, PROBIT, "2pl")], ids=len
)
def test_scores_and_checks_follow_the_formulas(types):
    model = example(types)[0]
    result = iz.fit(model, seed=1, draws=100)
    values, codes = model.variables_in(result.estimate), model.data.codes
    ability, weight = normal_grid(np.eye(1), 801)
    prob = [plain_probabilities(kind, values, j, ability) for j, kind in enumerate(types)]
    mass = weight * np.prod([prob[j][k] for j, k in enumerate(codes[0]) if k >= 0], axis=0)
    mass /= mass.sum()
    mean, lower = mass @ ability[:, 0], np.interp(0.025, np.cumsum(mass) - mass / 2, ability[:, 0])
    wanted = [mean, np.sqrt(mass @ (ability[:, 0] - mean) ** 2), lower]
    found = iz.score(result, plug_in=True).iloc[0][["estimate", "se", "lower"]]
    np.testing.assert_allclose(found.astype(float), wanted, atol=4e-3)
    assert iz.check(result).pairs["p_value"].min() > 1e-4

    curves, feature = model.curves(values), np.random.default_rng(0).random((len(types), 2, 4))
    term, vector = curves.slope @ ability[::100].T, model.unconstrain(values)
    for step in 1e-6 * np.eye(len(vector)):
        moved = model.curves(model.constrain(vector + step))
        shape = np.nan_to_num(moved.local()) - np.nan_to_num(curves.local())
        found = np.einsum("jfsq,js->jfq", curves.by_shape(term, feature), shape[:, 1:])
        wanted = feature @ (moved.probabilities(term) - curves.probabilities(term))
        np.testing.assert_allclose(found, wanted, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "loglik", "n_parameters"),
    [
        ({}, -21874.5960, 30),
        ({"slopes": "equal"}, -22119.2912, 26),
        ({"slopes": "equal", "steps": "shared"}, -22154.9275, 10),
    ],
)
def test_partial_credit_equals_mirt_and_tam(neuroticism, options, loglik, n_parameters):
    """From mirt 1.46.1, and for the rating scale TAM 4.3.25."""
    found = iz.fit(iz.PartialCredit(neuroticism.data, **options), draws=1).estimate.attrs
    assert (found["loglik"], found["n_parameters"]) == (
        pytest.approx(loglik, abs=0.01),
        n_parameters,
    )


def test_thresholds_are_where_they_say(neuroticism):
    result = iz.fit(iz.PartialCredit(neuroticism.data, slopes="equal", steps="shared"), draws=1)
    table = iz.summary(result).query("item == 'N2'").groupby("variable")["estimate"].apply(np.array)
    values = {name: result.estimate[name].values for name in ("slope", "intercept")}
    halves, equals = (
        plain_probabilities("rsm", values, 1, table[name][:, None])
        for name in ("thurstonian", "difficulty")
    )
    np.testing.assert_allclose(np.diag(np.cumsum(halves, axis=0)), 0.5, atol=1e-9)
    np.testing.assert_allclose(np.diag(equals), np.diag(equals, -1))
    np.testing.assert_allclose(table["location"] + table["step"], table["difficulty"])
    np.testing.assert_allclose(table["logit_difficulty"], -table["intercept"])
    assert "loading" not in table


def test_an_empty_middle_category_keeps_the_scores_of_those_above():
    intercept = [[0.5, np.nan, -1], [1, 0, -1], [0, 0.5, -0.5], [0, 0, np.nan]]
    frame = iz.PartialCredit.simulate([1] * 4, intercept, persons=4000, seed=1) + 1
    with pytest.warns(iz.ItemzooWarning, match="Nobody chose category '3 of item1'"):
        model = iz.PartialCredit(frame)
    table = iz.summary(iz.fit(model, draws=1), ["slope", "intercept"]).query("item == 'item1'")
    assert list(table["category"][1:]) == [2, 3, 4]
    gaps = (table["estimate"] - [1, *intercept[0]]) / table["se"]
    assert list(gaps.abs() < 4) == [True, True, False, True]
    assert np.isnan(gaps.iloc[2])


@pytest.fixture(scope="module")
def letters():
    scoring = np.tile([[0, 0.5, 3, 1], [3, 0, 0.5, 1]], (4, 1))
    frame = iz.Nominal.simulate(
        [0.7] * 8, [[0, 1, 0], [-1, -1, -1]] * 4, scoring, persons=900, seed=1
    )
    return frame.map("ABCD".__getitem__)


def test_nominal_takes_text_a_key_and_a_distractor_that_nobody_chose(letters):
    sources = [letters, iz.read_responses(letters, key="CA" * 4)]
    sources.append(iz.read_responses(letters, categories=list("AXBCD")))
    fits = [iz.fit(iz.Nominal(source), draws=1) for source in sources]
    fits.append(iz.fit(iz.Nominal(letters, ends={"item1": ["A", "D"]}), draws=1))
    tables = [iz.summary(fit, "category_slope").set_index(["item", "category"]) for fit in fits]
    assert tables[2]["estimate"].xs("X", level="category").isna().all()
    truth = 0.7 * np.array([0.5, 3, 1, -3, -2.5, -2] * 4)
    assert (abs(tables[0]["estimate"] - truth) < 4 * tables[0]["se"]).all()
    for table in tables[1:]:
        found = table.loc[tables[0].index, ["estimate", "se"]]
        np.testing.assert_allclose(found, tables[0][["estimate", "se"]], atol=2e-3)
    own, new = iz.score(fits[1], plug_in=True)[:3], iz.score(fits[1], letters[:3], plug_in=True)
    np.testing.assert_allclose(own["estimate"], new["estimate"])


@pytest.mark.parametrize("method", ["fiducial", "polytope", "gvem", "jml"])
@pytest.mark.parametrize("declare", [partial(iz.PartialCredit, steps="shared"), iz.Nominal])
def test_a_method_that_cannot_fit_a_type_says_which_can(neuroticism, declare, method):
    with pytest.raises(
        iz.InputError,
        match=f"'{method}' (cannot fit .*(grsm|nominal)|is for .*, not ).*'ml' or 'nuts'",
    ):
        iz.fit(declare(neuroticism.data), method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": "5pl"}, "no item type '5pl'"),
        ({"types": {"N9": "gpcm"}}, "names 'N9'"),
        ({"types": ["gpcm"]}, "a list of 5 types"),
        ({"types": {"N1": "3pl"}}, "'3pl' needs binary items.*'N1'"),
        ({"types": PROBIT}, "'probit' has 2 categories"),
        ({"types": "pcm", "factors": 2}, "nothing to explore"),
        ({"types": "gpcm", "ends": {"N1": [1, 6]}}, "is for nominal items"),
        ({"types": "nominal", "ends": {"N1": [1, 7]}}, "must be two of"),
    ],
)
def test_bad_declarations_are_named(neuroticism, options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.ItemModel(neuroticism.data, **options)


@pytest.mark.parametrize(
    ("function", "parameters", "message"),
    [
        (lambda x, a: [a * x, -a * x], {"a": 1}, "not to 1"),
        (lambda x, a: a * x, {"a": 1}, "must return a list"),
        (probit, {"slope": 1}, "cannot be used.*intercept"),
        (probit, {"slope": 1, "guessing": 0}, "use the name 'guessing'"),
        (probit, ["slope"], "must map"),
        (lambda x, a: probit(x, a.mean(), a), {"a": 1}, "depends on the others"),
    ],
)
def test_a_bad_type_of_ones_own_is_refused(function, parameters, message):
    with pytest.raises(iz.InputError, match=message):
        iz.ItemType("bad", function, parameters)


def test_a_saved_fit_of_ones_own_type_needs_that_very_formula(tmp_path, monkeypatch):
    model = pickle.loads(pickle.dumps(iz.ItemModel(iz.datasets.lsat7(), PROBIT)))
    iz.save(result := iz.fit(model, seed=1, draws=100), tmp_path / "fit.nc")
    monkeypatch.delitem(expression.DEFINED, PROBIT._key)
    iz.ItemType("probit", lambda x, slope, intercept: probit(x, slope, -intercept), PROBIT._starts)
    loaded = iz.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        loaded.log_likelihood["response"], result.log_likelihood["response"]
    )
    with pytest.raises(iz.InputError, match="needs your own item type 'probit'"):
        iz.summary(loaded)
    iz.ItemType("probit", probit, {"slope": 1, "intercept": 0})
    pd.testing.assert_frame_equal(iz.summary(loaded), iz.summary(result))


def test_an_unfolding_item_with_no_slope_is_recovered():
    def ideal_point(ability, location, height):
        logit = height - (ability - location) ** 2
        return [-pt.softplus(logit), -pt.softplus(-logit)]

    own = iz.ItemType("ideal", ideal_point, {"location": 0, "height": 1})
    truth = {"location": np.linspace(-1.5, 1.5, 8), "height": np.full(8, 1.5), "persons": 2000}
    spec = {"model": "item-model", "methods": ["ml"], "truth": truth | {"types": own}}
    found = iz.study(spec | {"replications": 1}, cores=1).estimates
    assert set(found["variable"]) == {"location", "height"}
    assert (abs(found["estimate"] - found["true"]) < found["upper"] - found["lower"]).all()


def test_a_key_says_which_way_ability_runs_whatever_is_popular():
    frame = iz.Nominal.simulate([0.7] * 8, [[-1, -2]] * 8, [[0, 2, 1]] * 8, persons=900, seed=1)
    model = iz.Nominal(iz.read_responses(frame, key=[1] * 8))
    scores = iz.score(iz.fit(model, draws=1), plug_in=True)["estimate"]
    assert scores.corr((frame == 1).sum(axis=1)) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("types", "shape"),
    [
        (("gpcm", "nominal", "rsm", PROBIT, "rsm"), "one"),
        (("gpcm",) * 8 + ("nominal",), "correlated"),
    ],
    ids=["one", "two"],
)
def test_nuts_agrees_with_ml_in_a_large_sample(types, shape):
    small, vector = example(types, shape)
    frame = iz.ItemModel.simulate(
        **small.constrain(vector), types=list(types), persons=1500, seed=1
    )
    arguments = {name: small.declaration[name] for name in ("factors", "ends")}
    model = iz.ItemModel(frame.set_axis(small.data.items, axis=1), list(types), **arguments)
    found = iz.summary(iz.fit(model, "nuts", seed=1, draws=300, tune=250, chains=2), "intercept")
    limit = iz.summary(iz.fit(model, "ml", draws=1), "intercept")
    error = 1.25 / np.sqrt(found["ess_bulk"])
    # The priors and the skew of 1,500 persons leave under a third of a standard error.
    assert not (abs(found["estimate"] - limit["estimate"]) / limit["se"] > 0.33 + 4 * error).any()
    assert not (abs(found["se"] / limit["se"] - 1) > 0.1 + 4 * error).any()
    assert found["estimate"].count() == limit["estimate"].count() > 10


def test_an_option_that_one_person_chose_is_named():
    frame = iz.PartialCredit.simulate([1.5] * 5, [[1, -1]] * 5, persons=300, seed=1)
    frame.iloc[frame.sum(axis=1).argmin(), 0] = 3
    frame.iloc[:, 1:] = frame.iloc[:, 1:].mask(frame["item1"] == 3, 0, axis=0)
    result = iz.fit(iz.Nominal(iz.read_responses(frame, categories=range(4))), seed=1, draws=5)
    assert "chose option '3 of item1', too few" in result.posterior.attrs["warnings"]

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, strategies as st
from oracles import person_loglik
from scipy import stats

import itemzoo as iz
from itemzoo.zoo.runtime.compat import without_c

NAN = np.nan
SLOPE = np.array([[1.2], [0.7], [2.0], [-1.0]])
INTERCEPT = np.array([[1, 0.2, -1], [0.3, NAN, NAN], [0.8, NAN, -0.9], [1, -0.5, NAN]])


@pytest.fixture(autouse=True)
def _uncompiled():
    with without_c():
        yield


def point_of(model, slope, intercept):
    free = model.unconstrain({"slope": slope, "intercept": intercept})[len(slope) :]
    return {"slope": slope, "intercept_falling__": free}


def test_the_graph_gives_each_persons_marginal_likelihood(awkward):
    graph = awkward.pymc
    found = graph.compile_logp(graph["response"], sum=False)(point_of(awkward, SLOPE, INTERCEPT))
    wanted = person_loglik(awkward.data.codes, SLOPE[:, 0], INTERCEPT)
    np.testing.assert_allclose(found[0], wanted, atol=1e-8)


def test_other_responses_than_the_observed_get_their_own_probability(awkward):
    given = pm.do(awkward.pymc, {"slope": SLOPE, "intercept": INTERCEPT})["response"]
    codes = np.resize([[3, 1, 3, 0], [0, -1, 1, 2]], (300, 4))
    codes[5] = 0, 0, 2, 0  # nobody chose this category of the third item
    found = pm.logp(given, codes).eval()
    np.testing.assert_allclose(found[:2], person_loglik(codes[:2], SLOPE[:, 0], INTERCEPT))
    assert list(np.flatnonzero(np.isinf(found))) == [5]


@pytest.mark.parametrize(
    ("priors", "slope", "intercept"),
    [
        (None, stats.t(3, scale=2.5), stats.t(3, scale=5)),
        ("cauchy", stats.cauchy, stats.cauchy),
        ({"slope": "pm.Normal(1, sigma=2)"}, stats.norm(1, 2), stats.t(3, scale=5)),
    ],
)
@pytest.mark.filterwarnings("ignore:Nobody chose")
def test_intercepts_are_order_statistics_of_their_prior(awkward, priors, slope, intercept):
    model = iz.Graded(awkward.data, priors=priors)
    point = point_of(model, SLOPE, INTERCEPT)
    wanted = slope.logpdf(SLOPE).sum() + np.nansum(intercept.logpdf(INTERCEPT)) + np.log(6 * 2 * 2)
    plain, transformed = (
        model.pymc.compile_logp(model.pymc.free_RVs, jacobian=jacobian)(point)
        for jacobian in (False, True)
    )
    assert plain == pytest.approx(wanted)
    assert transformed - plain == pytest.approx(np.log([0.8, 1.2, 1.7, 1.5]).sum())


def test_prior_predictive_draws_are_ordered_and_keep_the_gaps(awkward):
    with awkward.pymc:
        drawn = pm.sample_prior_predictive(200, random_seed=1)
    intercept = drawn.prior["intercept"].values[0]
    assert (np.isnan(intercept) == np.isnan(INTERCEPT)).all()
    assert (np.diff(intercept[:, 0]) < 0).all()
    assert stats.kstest(intercept[:, 0].ravel(), stats.t(3, scale=5).cdf).pvalue > 1e-3
    missing = drawn.prior_predictive["response"].values[0] == -1
    assert (missing == (awkward.data.codes == -1)).all()


def assert_follows_the_model(codes):
    patterns, counts = np.unique(codes, axis=0, return_counts=True)
    expected = len(codes) * np.exp(person_loglik(patterns, SLOPE[:, 0], INTERCEPT))
    assert len(patterns) == 4 * 2 * 3 * 3
    assert stats.chisquare(counts, expected).pvalue > 1e-3


def test_simulate_follows_the_model():
    assert_follows_the_model(iz.Graded.simulate(SLOPE, INTERCEPT, persons=30_000, seed=1).values)


def test_the_graphs_random_draws_follow_the_model(awkward):
    given = pm.do(awkward.pymc, {"slope": SLOPE, "intercept": INTERCEPT})["response"]
    codes = pm.draw(given, 100, random_seed=1, mode="FAST_COMPILE").reshape(-1, 4)
    assert_follows_the_model(codes[(codes >= 0).all(axis=1)])


def test_pymcs_own_functions_work_on_a_result(awkward, fit_awkward):
    few = fit_awkward("ml").isel(draw=slice(5))
    options = {"model": awkward.pymc, "progressbar": False}
    theirs = pm.compute_log_likelihood(few, extend_inferencedata=False, **options)["response"]
    ours = few.log_likelihood["response"]
    np.testing.assert_allclose(theirs.sel(person=ours["person"]), ours, atol=1e-5)
    drawn = pm.sample_posterior_predictive(few, var_names=["response"], random_seed=1, **options)
    assert drawn.posterior_predictive["response"].shape == (1, 5, 300, 4)


@given(st.lists(st.sampled_from([0, 1e-6, 0.5, 3]), min_size=2, max_size=2), st.floats(-20, 20))
def test_ties_survive_the_graphs_transform(awkward, gaps, first):
    intercept = INTERCEPT.copy()
    intercept[0] = first - np.cumsum([0, *gaps])
    back = awkward.constrain(awkward.unconstrain({"slope": SLOPE, "intercept": intercept}))
    np.testing.assert_allclose(back["intercept"], intercept, atol=1e-12)
    assert list(np.diff(back["intercept"][0]) == 0) == [gap == 0 for gap in gaps]


@pytest.mark.parametrize(("unused", "column"), [(1, 0), (3, 1), (5, 3)])
def test_an_unused_category_is_named_and_moves_no_label(unused, column):
    codes = iz.Graded.simulate([1, 1.5, 2], [[1, 0, -1]] * 3, persons=400, seed=0)
    labels = [label for label in range(1, 6) if label != unused]
    frame = codes.assign(item1=np.take(labels, codes["item1"]))
    with pytest.warns(iz.ItemzooWarning, match=f"Nobody chose category '{unused} of item1'"):
        model = iz.Graded(iz.read_responses(frame, categories={"item1": [1, 2, 3, 4, 5]}))
    found, plain = (iz.summary(iz.fit(m, "ml"), "intercept") for m in (model, iz.Graded(codes)))
    rows = found[found["item"] == "item1"]
    assert list(rows["category"]) == [2, 3, 4, 5]
    assert list(np.flatnonzero(rows["estimate"].isna())) == [column]
    np.testing.assert_allclose(found["estimate"].dropna(), plain["estimate"], atol=1e-4)
    assert "Nobody chose" in found.attrs["warnings"][0]


def test_a_model_can_be_pickled_after_its_graph_was_built(awkward):
    assert awkward.pymc is not None
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(awkward)).data.codes, awkward.data.codes
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 6}, "from 1 to 5"),
        ({"priors": "flat"}, "no priors named 'flat'"),
        ({"priors": {"slopes": "Normal(0, 1)"}}, "mapping with the keys"),
        ({"priors": {"slope": "Normal(0, 1e999)"}}, "finite numbers"),
        ({"priors": {"slope": 3}}, "Cannot read the prior"),
        ({"priors": {"slope": "Normal(print(1), 1)"}}, "Cannot read the prior"),
        ({"priors": {"slope": "Poisson(3)"}}, "not a continuous distribution"),
        ({"priors": {"slope": "Normal(0, -1)"}}, "does not accept"),
        ({"priors": {"slope": "Normal(0, sd=1)"}}, "does not accept"),
        ({"priors": {"intercept": "HalfNormal(1)"}}, "must allow values"),
    ],
)
def test_bad_declarations_are_named(neuroticism, options, message):
    with pytest.raises(iz.InputError, match=message):
        _ = iz.Graded(neuroticism.data, **options).pymc


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_a_constant_item_is_refused_by_name():
    with pytest.raises(iz.InputError, match="given to 'b'"):
        iz.Graded(pd.DataFrame({"a": [0, 1, 1], "b": [1, 1, 1], "c": [1, 0, 1]}))


@pytest.mark.parametrize(
    ("slope", "intercept", "message"),
    [([1], [[0, 1]], "must fall"), ([1, 2], [[0]], "one number"), ([NAN], [[0]], "finite")],
)
def test_bad_parameters_are_not_simulated(slope, intercept, message):
    with pytest.raises(iz.InputError, match=message):
        iz.Graded.simulate(slope, intercept, persons=5)

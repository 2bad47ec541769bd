"""The logistic models' likelihood, graph, simulation and refusals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from oracles import check_derivatives, logistic_loglik
from scipy import stats
from structures import binary

import itemzoo as iz
from itemzoo.zoo.runtime.compat import without_c

CASES = [("one", 1), ("one", 2), ("one", 3), ("one", 4), ("correlated", 1), ("correlated", 4)]
CASES += [("exploratory", 3), ("bifactor", 3), ("bifactor", 4)]
LSAT = iz.datasets.lsat7()


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_equals_a_plain_grid_and_its_derivatives_differences(case):
    model, truth = binary(*case)
    likelihood, vector = model.likelihood(), model.unconstrain(truth)
    found = likelihood.by_pattern(vector, likelihood.rule(vector, 3))[model.packed.of_person]
    np.testing.assert_allclose(found, logistic_loglik(model.data.codes, truth, 33, 6), atol=2e-4)
    check_derivatives(likelihood, vector, likelihood.rule(vector, -1), atol=1e-4)


@pytest.mark.parametrize("structure", ["one", "correlated"])
def test_the_information_is_continuous_where_asymptotes_end(structure):
    model, truth = binary(structure, 4)
    likelihood, found = model.likelihood(), []
    for gap in (0, 1e-4):
        ends = {"guessing": np.full(8, gap), "ceiling": np.full(8, 1 - gap)}
        vector = model.unconstrain(truth | ends)
        rule = likelihood.rule(vector, 0)
        found.append(
            likelihood.observed_information(vector, rule, likelihood.evaluate(vector, rule))
        )
    scale = np.sqrt(np.abs(np.diag(found[1])))
    np.testing.assert_allclose(*(f / np.outer(scale, scale) for f in found), atol=0.1)


@pytest.mark.parametrize("case", [("one", 1), ("one", 4), ("correlated", 3)])
def test_the_graph_holds_the_priors_and_the_marginal_likelihood(case):
    model, truth = binary(*case)
    graph, vector = model.pymc, model.unconstrain(truth)
    point = {}
    for variable, value in zip(graph.free_RVs, graph.value_vars, strict=True):
        free = vector[model.layout.holds(variable.name)]
        is_end = variable.name in model.items.families[0].asymptotes
        point[value.name] = np.log((0.5 + free) / (0.5 - free)) if is_end else free
    point |= {"slope": truth["slope"]} if "slope" in point else {}
    priors = {"slope": stats.t(3, scale=2.5), "intercept": stats.t(3, scale=5)}
    priors |= {"guessing": stats.beta(5, 17), "ceiling": stats.beta(20, 2)}
    names = [name for name in priors if name in truth]
    with without_c():
        variables = [graph[name] for name in ("response", *names)]
        loglik, *found = graph.compile_logp(variables, jacobian=False, sum=False)(point)
        drawn = pm.draw(pm.do(graph, truth)["response"], 40, random_seed=1)
    np.testing.assert_allclose(loglik, logistic_loglik(model.data.codes, truth), atol=2e-4)
    for name, density in zip(names, found, strict=True):
        values = vector[model.layout.holds(name)] + 0.5 * (
            name in model.items.families[0].asymptotes
        )
        # PyMC 5 has the Beta's constant in single precision.
        assert density.sum() == pytest.approx(priors[name].logpdf(values).sum(), abs=1e-4)
    assert ((drawn < 0) == (model.data.codes < 0)).all()
    assert_follows_the_model(drawn.reshape(-1, 8), truth)


def assert_follows_the_model(codes, truth):
    codes = np.where(np.arange(8) % 2, codes, -1)[(codes >= 0).all(axis=1)]
    patterns, counts = np.unique(codes, axis=0, return_counts=True)
    expected = len(codes) * np.exp(logistic_loglik(patterns, truth))
    assert stats.chisquare(counts, expected).pvalue > 1e-3


def test_simulate_follows_the_model():
    truth = binary("correlated", 4)[1]
    assert_follows_the_model(iz.Logistic.simulate(**truth, persons=30_000, seed=1).values, truth)


def test_the_optimisers_penalty_is_the_log_prior():
    model, truth = binary("one", 4, priors="cho")
    priors = {"intercept": stats.norm, "guessing": stats.beta(2, 5), "ceiling": stats.beta(5, 2)}
    modes = {"intercept": 0, "guessing": 0.2, "ceiling": 0.8}
    wanted = sum((p.logpdf(truth[n]) - p.logpdf(modes[n])).sum() for n, p in priors.items())
    vector = model.unconstrain(truth)
    value, gradient, bend = model.penalty.at(vector)
    assert value == pytest.approx(wanted)
    moved = [model.penalty.at(vector + step) for step in 1e-7 * np.eye(len(vector))]
    np.testing.assert_allclose([(m[0] - value) / 1e-7 for m in moved], gradient, atol=1e-3)
    np.testing.assert_allclose(np.diag([gradient - m[1] for m in moved]) / 1e-7, bend, rtol=1e-4)


@pytest.mark.parametrize("priors", ["none", {"guessing": None}, {"guessing": "Beta(1, 1)"}])
def test_priors_can_be_turned_off(priors):
    assert iz.Logistic(LSAT, 1, 3, priors=priors).penalty.is_flat()
    assert not iz.Logistic(LSAT, 1, 3).penalty.is_flat()


def test_an_optimiser_says_which_priors_it_ignores():
    model = iz.Logistic(LSAT, priors={"slope": "LogNormal(0, 1)", "intercept": "Normal(0, 1)"})
    with pytest.warns(iz.ItemzooWarning, match="'gvem' ignores the model's priors on 'slope';"):
        iz.fit(model, "gvem", draws=1)


def test_a_wrongly_keyed_item_is_named():
    with pytest.warns(iz.ItemzooWarning, match="'Q3' go against"):
        iz.Logistic(LSAT.assign(Q3=1 - LSAT["Q3"]), parameters=3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LSAT.assign(Q2=LSAT["Q2"] + LSAT["Q1"]), {}, "binary items.*'Q2' has '0', '1', '2'"),
        (LSAT.assign(Q2=1), {}, "'Q2'"),
        (LSAT, {"factors": {"a": list(LSAT), "b": []}}, "factor 'b' has no items"),
        (LSAT, {"factors": 3}, "too few items.*Use fewer factors"),
        (LSAT, {"factors": 6}, "from 1 to 5"),
        (LSAT, {"factors": 2, "parameters": 1}, "nothing to explore"),
        (LSAT.iloc[:, :4], {"parameters": 4}, "too few to identify 16 parameters"),
        (LSAT, {"parameters": 5}, "`parameters` must be a whole number from 1 to 4"),
        (LSAT, {"priors": {"guessing": "Beta(2, 5)"}}, "needs parameters=3"),
        (LSAT, {"parameters": 3, "priors": {"guessing": "Beta(0.5, 2)"}}, "at least 1"),
        (LSAT, {"parameters": 3, "priors": {"guessing": "Normal(0, 1)"}}, "must be a Beta"),
    ],
)
@pytest.mark.parametrize("method", ["ml", "gvem"])
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_bad_models_are_refused(data, options, message, method):
    with pytest.raises(iz.InputError, match=message):
        iz.fit(iz.Logistic(data, **options), method)


@pytest.mark.parametrize("ends", [{"guessing": -0.1}, {"guessing": 0.6, "ceiling": 0.5}])
def test_simulate_refuses_impossible_asymptotes(ends):
    with pytest.raises(iz.InputError, match="0 <= guessing < ceiling <= 1"):
        iz.Logistic.simulate([1, 1], [0, 0], persons=10, **ends)


@pytest.mark.parametrize("size", [3, 4])
def test_guessing_loses_no_tail_of_a_sharp_posterior(size):
    slope = np.tile(np.r_[np.eye(size), np.ones((size, size))], (5, 1)) * 1.5
    truth = {"slope": slope, "intercept": np.full(len(slope), -0.5)}
    truth |= {"guessing": np.full(len(slope), 0.2), "factor_correlation": np.eye(size)}
    data = iz.Logistic.simulate(**truth, persons=60, seed=1)
    model = iz.Logistic(data, pd.DataFrame(1 * (slope > 0), data.columns), 3, correlated=True)
    likelihood, vector = model.likelihood(), model.unconstrain(truth)
    found = likelihood.reported(vector, likelihood.total(vector, 3), 3)
    wanted = logistic_loglik(model.data.codes, truth, 35 if size == 3 else 21, 4.5).sum()
    error = found.get("loglik_error", 0)
    assert error < 0.1
    assert abs(found["loglik"] - wanted) < 0.01 + 4 * error


def test_an_exploratory_3pl_warns_of_a_wrong_key():
    data = iz.Logistic.simulate(np.tile(2 * np.eye(2), (6, 1)), np.zeros(12), persons=500, seed=1)
    with pytest.warns(iz.ItemzooWarning, match="responses to 'item1' go against"):
        iz.Logistic(data.assign(item1=1 - data["item1"]), 2, 3)

"""The integral over several abilities, and the graph that holds it."""

import numpy as np
import pymc as pm
import pytest
from oracles import check_derivatives, joint_on_grid, normal_grid
from scipy import stats
from structures import STRUCTURES, binary, correlation_in, simulated

import itemzoo as iz
from itemzoo.zoo.integration.abilities import grid, information
from itemzoo.zoo.integration.choice import likelihood_of
from itemzoo.zoo.integration.marginal.quadrature import Rule
from itemzoo.zoo.runtime.compat import without_c

every_structure = pytest.mark.parametrize("structure", STRUCTURES)


def by_person(likelihood, vector, rule):
    return likelihood.by_pattern(vector, rule)[likelihood.packed.of_person]


def brute_force(model, truth, persons, nodes):
    grid = normal_grid(correlation_in(truth), nodes, reach=5.5)
    codes = model.data.codes[:persons]
    return np.log(joint_on_grid(codes, truth["slope"], truth["intercept"], *grid).sum(axis=1))


@every_structure
def test_the_integral_equals_a_plain_grid(structure):
    model, truth = simulated(structure)
    likelihood, vector = model.likelihood(), model.unconstrain(truth)
    found = by_person(likelihood, vector, likelihood.rule(vector, 4 if likelihood.sampled else 2))
    wanted = brute_force(model, truth, 12, {2: 61, 3: 33, 4: 19}[model.n_factors])
    np.testing.assert_allclose(found[:12], wanted, atol=5e-3 if likelihood.sampled else 1e-4)


@pytest.mark.parametrize("common", [True, False])
def test_a_steep_item_loses_no_tail(common):
    model, truth = simulated("correlated")
    times = np.where(np.arange(8) == 5, 8, 1)[:, None]
    truth = truth | {name: truth[name] * times for name in ("slope", "intercept")}
    likelihood, vector = model.likelihood(grid=common), model.unconstrain(truth)
    found = by_person(likelihood, vector, likelihood.rule(vector, 0))
    np.testing.assert_allclose(found[:30], brute_force(model, truth, 30, 251), atol=3e-4)


@pytest.mark.slow
def test_a_long_test_does_not_underflow():
    slope, intercept = 2.0 * np.repeat(np.eye(2), 600, axis=0), np.tile([1.0, -1], (1200, 1))
    codes = iz.Graded.simulate(slope, intercept, persons=30, seed=1)
    halves = {"a": list(codes)[:600], "b": list(codes)[600:]}
    with pytest.warns(iz.ItemzooWarning, match="Nobody chose"):
        model = iz.Graded(iz.read_responses(codes.clip(0, 1), categories=range(3)), 2)
    intercept[:, 1], total = np.nan, 0
    for items in halves.values():
        half = iz.Graded(codes[items].clip(0, 1))
        alone, vector = likelihood_of(half), np.r_[np.full(600, 2.0), np.ones(600)]
        total += by_person(alone, vector, alone.rule(vector, 2))
    turned = slope @ np.array(
        [[1, 0], [0, 1]] if model.factors.anchors[0] < 600 else [[0, 1], [1, 0]]
    )
    both, vector = (
        model.likelihood(),
        model.unconstrain({"slope": turned, "intercept": intercept}),
    )
    np.testing.assert_allclose(by_person(both, vector, both.rule(vector, 1)), total, atol=1e-4)
    assert total.min() < -400


@every_structure
def test_gradient_and_information_equal_differences(structure, monkeypatch):
    monkeypatch.setattr(information, "_CHUNK_VALUES", 2**16)  # several chunks
    model, truth = simulated(structure)
    likelihood, vector = model.likelihood(grid=False), model.unconstrain(truth)
    check_derivatives(likelihood, vector, likelihood.rule(vector, 0), atol=1e-5)


@pytest.mark.parametrize(
    "case",
    [
        simulated("correlated"),
        simulated("three correlated"),
        binary("three correlated", 1),
        binary("three correlated", 4),
    ],
)
def test_the_common_grid_equals_each_persons_own_rule(case, monkeypatch):
    monkeypatch.setattr(grid, "_CHUNK_UNITS", 100)  # several chunks
    model, vector = case[0], case[0].unconstrain(case[1])
    common, own = (model.likelihood(grid=choice) for choice in (True, False))
    rule = common.rule(vector, 0)
    assert isinstance(rule, Rule)
    wanted = own.by_pattern(vector, own.rule(vector, 2))
    np.testing.assert_allclose(common.by_pattern(vector, rule), wanted, atol=2e-4)
    check_derivatives(common, vector, rule, atol=1e-4)


@pytest.mark.parametrize("correlation", [0.9, 0.98, 0.999, -0.98])
def test_nearly_equal_factors_are_integrated_as_well(correlation):
    model, truth = simulated("correlated")
    truth = truth | {"factor_correlation": np.array([[1, correlation], [correlation, 1]])}
    likelihood, vector = model.likelihood(), model.unconstrain(truth)
    found = by_person(likelihood, vector, likelihood.rule(vector, 1))
    np.testing.assert_allclose(found[:30], brute_force(model, truth, 30, 81), atol=2e-4)


@pytest.mark.parametrize("structure", ["exploratory", "bifactor", "four correlated"])
def test_a_quick_total_is_within_its_stated_error(structure):
    model, truth = simulated(structure, 1000)
    likelihood, vector = model.likelihood(), model.unconstrain(truth)
    found = likelihood.at_any(vector)
    wanted = by_person(likelihood, vector, likelihood.rule(vector, 4)).sum()
    assert abs(found["loglik"] - wanted) < 4 * found["loglik_error"] < 4


def test_sampled_values_do_not_depend_on_the_other_persons():
    model, truth = simulated("four correlated")
    vector, some = model.unconstrain(truth), np.arange(100, 120)
    everyone, few = (
        by_person(likelihood, vector, likelihood.rule(vector, 0))
        for likelihood in (model.likelihood(), model.likelihood(some))
    )
    np.testing.assert_allclose(few, everyone[100:120], rtol=1e-12)


@pytest.mark.parametrize("structure", ["bifactor", "correlated"])
def test_the_graph_holds_the_priors_and_the_marginal_likelihood(structure):
    model, truth = simulated(structure)
    graph, vector, sizes = model.pymc, model.unconstrain(truth), [model.factors.free.sum(), 16]
    point = dict(
        zip((v.name for v in graph.value_vars), np.split(vector, np.cumsum(sizes)), strict=False)
    )
    with without_c():
        loglik, slope = graph.compile_logp([graph["response"], graph["slope"]], sum=False)(point)
        gradient = graph.compile_dlogp([graph["slope"]])(point)
    np.testing.assert_allclose(loglik[:12], brute_force(model, truth, 12, 33), atol=1e-4)
    free = truth["slope"][model.factors.free]
    assert slope == pytest.approx(stats.t(3, scale=2.5).logpdf(free).sum())
    likelihood = model.likelihood()
    wanted = likelihood.evaluate(vector, likelihood.rule(vector, 2)).gradient[: len(free)]
    np.testing.assert_allclose(gradient, wanted - 4 * free / (3 * 2.5**2 + free**2), atol=1e-3)


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_the_correlations_prior_is_lkj_in_density_and_in_draws():
    model = simulated("four correlated")[0]
    priors = {"factor_correlation": "LKJ(2)"}
    graph = iz.Graded(model.data, **model.factors.declaration, priors=priors).pymc
    variable, free = graph["factor_correlation"], np.random.default_rng(0).normal(size=6)
    with without_c(), graph:
        drawn = pm.sample_prior_predictive(
            300, var_names=["factor_correlation", "slope"], random_seed=1
        )
        density = graph.compile_fn(graph.logp([variable]), inputs=[graph.rvs_to_values[variable]])
        found = density({graph.rvs_to_values[variable].name: free})
    assert ((drawn.prior["slope"].values != 0) == model.factors.free).all()
    below = np.tril_indices(4, -1)
    for draws in drawn.prior["factor_correlation"].values[0][:, *below].T:
        assert stats.kstest(draws, stats.beta(3, 3, -1, 2).cdf).pvalue > 1e-3

    def matrix(free):
        return model.constrain(np.r_[np.zeros(24), free])["factor_correlation"]

    jacobian = [(matrix(free + h) - matrix(free - h))[below] / 2e-6 for h in 1e-6 * np.eye(6)]
    uniform = np.random.default_rng(0).uniform(-1, 1, (400_000, 4, 4))
    uniform = np.tril(uniform, -1) + np.tril(uniform, -1).mT + np.eye(4)
    size = np.linalg.eigvalsh(uniform)
    mass = 2**6 * size.prod(axis=1) * (size[:, 0] > 0)
    wanted = np.log(np.linalg.det(matrix(free)) * abs(np.linalg.det(jacobian)) / mass.mean())
    assert abs(found - wanted) < 4 * stats.sem(mass) / mass.mean()


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_the_graph_predicts_what_the_oracle_expects():
    model, truth = simulated("correlated")
    with without_c():
        drawn = pm.draw(pm.do(model.pymc, truth)["response"], 30, random_seed=1)
    assert ((drawn < 0) == (model.data.codes < 0)).all()
    grid = normal_grid(truth["factor_correlation"])
    for pattern in ([3, -1, -1, -1, -1, 1, -1, -1], [-1, 0, 1, -1, -1, -1, -1, -1]):
        asked = np.array(pattern) >= 0
        rows = drawn[..., asked][(drawn[..., asked] >= 0).all(axis=-1)]
        chance = joint_on_grid(np.array([pattern]), truth["slope"], truth["intercept"], *grid).sum()
        count = (rows == np.array(pattern)[asked]).all(axis=1).sum()
        assert stats.binomtest(count, len(rows), chance).pvalue > 1e-4

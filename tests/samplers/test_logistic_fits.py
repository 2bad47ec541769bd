"""`ml` and `nuts` on the logistic models, and what works on their results."""

import mirt_values
import numpy as np
import pytest
from oracles import ASYMPTOTES, logistic_joint, logistic_loglik, mean_and_error, normal_grid
from scipy import stats
from scipy.optimize import minimize
from scipy.special import softmax
from structures import ability_scales, binary

import itemzoo as iz
from itemzoo.posteriors.bands import error_variance
from itemzoo.posteriors.covariance import _truncated
from itemzoo.posteriors.fitted import Fitted
from itemzoo.zoo.integration import likelihood

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ABILITY = iz.datasets.ability()


def by_item(estimate, *names):
    return np.column_stack([estimate[name] for name in names])


@pytest.mark.parametrize(
    ("data", "wanted"), [(iz.datasets.lsat7(), mirt_values.LSAT7), (ABILITY, mirt_values.ABILITY)]
)
def test_the_2pl_matches_mirt(data, wanted):
    found = iz.fit(iz.Logistic(data), draws=1).estimate
    assert (found.attrs["converged"], found.attrs["n_parameters"]) == (1, wanted["n_parameters"])
    assert found.attrs["loglik"] == pytest.approx(wanted["loglik"], abs=1e-3)
    np.testing.assert_allclose(by_item(found, "slope", "intercept"), wanted["estimates"], atol=1e-3)
    np.testing.assert_allclose(by_item(found, "slope_se", "intercept_se"), wanted["se"], rtol=2e-3)


def test_the_3pl_without_priors_matches_mirt():
    with pytest.warns(iz.ItemzooWarning, match="guessing of 'reason.17', .* is estimated at 0"):
        result = iz.fit(iz.Logistic(ABILITY, parameters=3, priors="none"), seed=1, draws=100)
    found, wanted = result.estimate, mirt_values.ABILITY_3PL
    assert (found.attrs["converged"], found.attrs["on_bound"]) == (1, 1)
    assert found.attrs["loglik"] == pytest.approx(wanted["loglik"], abs=1e-3)
    table = by_item(found, "slope", "intercept", "guessing")
    np.testing.assert_allclose(table, wanted["estimates"], atol=0.015)
    np.testing.assert_allclose(by_item(found, "slope_se", "intercept_se"), wanted["se"], rtol=0.02)
    assert (np.isnan(found["guessing_se"]) == (table[:, 2] == 0)).all()
    assert iz.summary(result, "guessing")["lower"].min() == result.posterior["guessing"].min() == 0


def test_four_factors_match_mirt():
    found = iz.fit(iz.Logistic(ABILITY, ability_scales()), draws=1).estimate
    assert found.attrs["loglik"] - 4 * found.attrs["loglik_error"] >= -12423.5
    correlations = found["factor_correlation"].values[np.triu_indices(4, 1)]
    np.testing.assert_allclose(correlations, mirt_values.ABILITY_CORRELATIONS, atol=0.03)


@pytest.mark.parametrize("case", [("one", 1), ("one", 4), ("correlated", 1), ("correlated", 3)])
def test_ml_is_the_mode_of_the_plain_likelihood_times_the_priors(case):
    model = binary(*case, 1500)[0]
    found = iz.fit(model, draws=1).estimate
    patterns, counts = np.unique(model.data.codes, axis=0, return_counts=True)

    def loss(vector):
        variables = model.constrain(vector)
        total = counts @ logistic_loglik(patterns, variables, 41 if case[0] == "one" else 29, 5.5)
        for name, shapes in (("guessing", (5, 17)), ("ceiling", (20, 2))):
            total += stats.beta.logpdf(variables.get(name, []), *shapes).sum()
        return -total

    variables = model.variables_in(found)
    vector, root = model.unconstrain(variables), np.linalg.cholesky(found["covariance"].values)
    assert counts @ logistic_loglik(patterns, variables) == pytest.approx(found.loglik, abs=0.01)
    polished = minimize(lambda z: loss(vector + root @ z), 0 * vector, options={"maxiter": 1})
    assert polished.fun > loss(vector) - 1e-3
    for step in 0.05 * root.T[::3]:
        assert loss(vector + step) + loss(vector - step) - 2 * loss(vector) == pytest.approx(
            0.05**2, rel=0.05
        )


def test_a_sample_of_many_persons_only_speeds_the_search(monkeypatch):
    slope = np.linspace(1, 2, 16)
    model = iz.Logistic(iz.Logistic.simulate(slope, slope - 1.5, persons=3000, seed=1))
    plain = iz.fit(model, draws=1).estimate
    monkeypatch.setattr(likelihood, "_SAMPLE", 300)
    warmed = iz.fit(model, draws=1).estimate
    assert warmed.attrs["iterations"] < plain.attrs["iterations"]
    for name in ("slope", "slope_se"):
        np.testing.assert_allclose(warmed[name], plain[name], atol=1e-5)


def test_disagreement_between_starts_is_reported():
    with pytest.warns(iz.ItemzooWarning, match="The starts disagree"):
        iz.fit(iz.Logistic(ABILITY, parameters=4, priors="none"), draws=1)
    three_traits = iz.Logistic.simulate(
        np.tile(2 * np.eye(3), (4, 1)), np.zeros(12), guessing=0.1, persons=600, seed=1
    )
    with pytest.warns(iz.ItemzooWarning, match="The starts disagree"):
        iz.fit(iz.Logistic(three_traits, 2, 3), "gvem", draws=1)


def test_starts_that_agree_are_not():
    assert iz.fit(binary("one", 3, 1500)[0], seed=1, draws=50).posterior.attrs["warnings"] == "[]"


def test_truncated_draws_equal_those_that_rejection_keeps():
    rng, covariance = np.random.default_rng(0), np.array([[1, 0.7], [0.7, 1]])
    steps, room = rng.multivariate_normal([0, 0], covariance, 8000), np.array([[-0.2, -9], [9, 1]])
    found = _truncated(steps[:4000], np.linalg.inv(covariance), room, rng)
    kept = steps[4000:][((steps[4000:] > room[0]) & (steps[4000:] < room[1])).all(axis=1)]
    for weights in ([1, 0], [0, 1], [1, -1]):
        assert stats.ks_2samp(found @ weights, kept @ weights).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("factors", "guessing"), [(1, 0), (2, 0), (1, 0.25)])
def test_loo_prefers_the_generating_model(factors, guessing):
    slope = 2.2 * np.eye(2)[np.arange(12) % factors]
    data = iz.Logistic.simulate(
        slope, np.linspace(-3, 1, 12), guessing=guessing, persons=1500, seed=1
    )
    halves = {"a": list(data)[::2], "b": list(data)[1::2]}
    models = {(1, 0): iz.Logistic(data), (1, 0.25): iz.Logistic(data, parameters=3)}
    models |= {(2, 0): iz.Logistic(data, halves, correlated=False)}
    table = iz.compare({key: iz.fit(model, seed=1, draws=150) for key, model in models.items()})
    assert table.index[0] == (factors, guessing)
    assert -table["elpd_diff"].iloc[1] > 2 * table["dse"].iloc[1]


@pytest.mark.slow
def test_the_posterior_equals_weighted_draws_from_the_prior():
    patterns = np.array([[0, 0, 0], [1, 1, 1], [1, 0, 1], [0, 1, 1], [1, 1, 0], [0, -1, 1]])
    counts, rng, shape = np.array([6, 8, 3, 2, 2, 1]), np.random.default_rng(0), (100_000, 3)
    codes = np.repeat(patterns, counts, axis=0)
    priors = {"slope": "LogNormal(0, 0.5)", "intercept": "Normal(0, 1.5)"}
    model = iz.Logistic(np.where(codes < 0, np.nan, codes), parameters=4, priors=priors)
    posterior = iz.fit(model, "nuts", seed=1, chains=2, draws=2000).posterior
    drawn = {"slope": rng.lognormal(0, 0.5, (*shape, 1)), "intercept": rng.normal(0, 1.5, shape)}
    drawn |= {"guessing": rng.beta(5, 17, shape), "ceiling": rng.beta(20, 2, shape)}
    weight = softmax(logistic_loglik(patterns, drawn, 21, 5) @ counts)
    for name, values in drawn.items():
        pairs = zip(posterior[name].values.reshape(-1, 3).T, values.reshape(-1, 3).T, strict=True)
        for ours, theirs in pairs:
            (mean, error), wanted = mean_and_error(ours), weight @ theirs
            their_error = np.sqrt(weight**2 @ (theirs - wanted) ** 2)
            assert abs(mean - wanted) < 4 * np.hypot(error, their_error)


@pytest.fixture(scope="module")
def four_parameters():
    return iz.fit(binary("correlated", 4, 1500)[0], seed=1, draws=100)


def test_scores_allow_for_the_asymptotes(four_parameters):
    fitted = Fitted.of(four_parameters)
    node, weight = normal_grid(fitted.centre()["factor_correlation"], 81)
    joint = logistic_joint(fitted.model.data.codes[:20], fitted.centre(), node, weight)
    mean, square = (joint @ node**power / joint.sum(axis=1, keepdims=True) for power in (1, 2))
    found = iz.score(four_parameters, plug_in=True)[:40]
    np.testing.assert_allclose(found["estimate"], mean.ravel(), atol=3e-3)
    np.testing.assert_allclose(found["se"], np.sqrt(square - mean**2).ravel(), atol=3e-3)


def test_m2_allows_for_the_asymptotes():
    truth = binary("one", 4)[1]
    model = iz.Logistic(iz.Logistic.simulate(**truth, persons=2000, seed=1), parameters=3)
    result, patterns = iz.fit(model, draws=100), np.indices([2] * 8).reshape(8, -1).T
    vector = model.unconstrain(model.variables_in(result.estimate))
    steps = 1e-6 * np.eye(len(vector) + 1, len(vector), -1)
    chance, *moved = np.exp(logistic_loglik(patterns, model.constrain(vector + steps)))
    first, second = np.triu_indices(8)
    possible, seen = (codes[:, first] * codes[:, second] for codes in (patterns, model.data.codes))
    residual, delta = seen.mean(axis=0) - chance @ possible, ((moved - chance) @ possible).T
    weight = 2000 * np.linalg.inv(np.cov(possible.T, aweights=chance, ddof=0))
    weight -= weight @ delta @ np.linalg.solve(delta.T @ weight @ delta, delta.T @ weight)
    found = iz.check(result, "plain").overall.loc["M2"]
    assert (found["value"], found["df"]) == (pytest.approx(residual @ weight @ residual, 1e-3), 12)


def test_information_allows_for_the_asymptotes():
    (model, truth), ability = binary("one", 4), np.linspace(-3, 3, 7)
    right, moved = (
        logistic_joint(2 * np.eye(8) - 1, truth, ability[:, None] + step, 1) for step in (0, 1e-6)
    )
    wanted = (((moved - right) / 1e-6) ** 2 / (right * (1 - right))).sum(axis=0)
    found = 1 / error_variance(model.curves(truth), np.ones(1), ability)
    np.testing.assert_allclose(found, wanted, rtol=1e-4)


def test_checks_and_plots_work(four_parameters):
    assert not iz.check(four_parameters, draws=100).pairs["flag"].any()
    line = iz.plot_curves(four_parameters, "item4", kind="score").axes[0].lines[0].get_ydata()
    ends = {name: four_parameters.estimate[name].sel(item="item4") for name in ASYMPTOTES}
    np.testing.assert_allclose(line[[0, -1]], [ends["guessing"], ends["ceiling"]], atol=0.1)

"""Optimisers use the priors that the user gave, and say which they cannot use."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.posteriors.format import checked_groups, model_of
from itemzoo.samplers.chains import convergence_problems
from itemzoo.samplers.large import method as large

LSAT = iz.datasets.lsat7()
RATINGS = iz.Graded.simulate([1.2] * 6, [[1, -1]] * 6, persons=300, seed=1)
GROUPED = iz.read_responses(
    RATINGS.assign(half=[0, 1] * 150, age=np.arange(300) / 50), group="half", covariates=["age"]
)
FACTORS = {"A": ["item1", "item2"], "B": ["item3", "item4"], "C": ["item5", "item6"]}
LOG_DENSITY = {
    "Normal(0, 0.1)": stats.norm(0, 0.1).logpdf,
    "Normal(-1, 0.2)": stats.norm(-1, 0.2).logpdf,
    "LogNormal(0, 0.1)": stats.lognorm(0.1).logpdf,
    "StudentT(4, mu=0, sigma=0.3)": stats.t(4, 0, 0.3).logpdf,
    "Beta(5, 17)": stats.beta(5, 17).logpdf,
    "LKJ(50)": lambda matrix: 49 * np.linalg.slogdet(matrix)[1],
}
NARROW, NEGATIVE, POSITIVE, HEAVY, BETA, LKJ = LOG_DENSITY

CASES = {
    "graded": lambda p: iz.Graded(LSAT, priors=p({"intercept": NARROW})),
    "ordered": lambda p: iz.Graded(RATINGS, priors=p({"intercept": HEAVY})),
    "3pl": lambda p: iz.Logistic(LSAT, 1, 3, priors=p({"slope": POSITIVE, "guessing": BETA})),
    "negative": lambda p: iz.PartialCredit(RATINGS, priors=p({"slope": NEGATIVE})),
    "nominal": lambda p: iz.Nominal(RATINGS, priors=p({"scoring": NARROW})),
    "correlations": lambda p: iz.Graded(
        RATINGS, FACTORS, priors=p({"factor_correlation": LKJ, "slope": POSITIVE})
    ),
    "population": lambda p: iz.ItemModel(
        GROUPED, population="group + age", priors=p({"group_sd": POSITIVE, "coefficient": NARROW})
    ),
    "dif": lambda p: iz.DIF(
        GROUPED, anchors=["item1"], priors=p({"dif": NARROW, "slope": POSITIVE})
    ),
}


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("case", CASES)
def test_ml_finds_the_mode_and_the_curvature_of_the_posterior(case):
    priors = {}
    model = CASES[case](lambda given: priors.update(given) or given)
    estimate = iz.fit(model, "ml", draws=1).estimate
    vector, likelihood = model.unconstrain(model.variables_in(estimate)), model.likelihood()
    rule = likelihood.rule(vector, likelihood.level_for([vector]))

    def log_prior(at):
        values = model.constrain(at)
        free = {name: values[name][model.layout.blocks[name].is_free] for name in priors}
        free |= {name: values[name] for name in priors if priors[name] == LKJ}
        return sum(LOG_DENSITY[text](free[name]).sum() for name, text in priors.items())

    def derivative(function, at, step):
        return (function(at + step) - function(at - step)) / (2 * np.linalg.norm(step))

    def gradient(at):
        of_prior = [derivative(log_prior, at, step) for step in 1e-5 * np.eye(len(at))]
        return likelihood.evaluate(at, rule).gradient + of_prior

    covariance, direction = estimate["covariance"].values, np.cos(np.arange(len(vector)))
    assert gradient(vector) @ covariance @ gradient(vector) < 1e-4
    product = -derivative(gradient, vector, 1e-4 * direction) * np.linalg.norm(direction)
    np.testing.assert_allclose(covariance @ product, direction, atol=0.01)
    assert case != "negative" or (estimate["slope"] < 0).all()


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_a_large_fit_uses_the_priors_as_a_small_one_does(monkeypatch):
    slope, intercept = np.linspace(0.5, 2, 310), np.cos(np.arange(310))
    frame = iz.Logistic.simulate(slope, intercept, persons=80, seed=1)
    model = iz.Logistic(frame, priors={"slope": POSITIVE, "intercept": HEAVY})
    assert large.suits(model)
    found = iz.fit(model, draws=1).estimate
    monkeypatch.setattr(large, "suits", lambda model: False)
    expected = iz.fit(model, draws=1).estimate
    assert np.ptp(found["slope"].values) < 0.3
    for name in ("slope", "intercept", "slope_se"):
        np.testing.assert_allclose(found[name], expected[name], atol=0.005)


def test_an_estimate_at_the_end_of_its_prior_is_named():
    frame = LSAT.assign(**{LSAT.columns[0]: 1 - LSAT.iloc[:, 0]})
    with pytest.warns(iz.ItemzooWarning) as caught:
        slope = iz.fit(iz.Logistic(frame, priors={"slope": "HalfNormal(100)"})).estimate["slope"]
    assert any("at the end of what their prior allows" in str(own.message) for own in caught)
    others = iz.fit(iz.Logistic(LSAT.iloc[:, 1:]), draws=1).estimate["slope"]
    np.testing.assert_allclose(slope, [[0], *others.values], atol=0.002)


def test_a_default_prior_counts_once_it_is_given():
    plain, given = (
        iz.fit(iz.Logistic(LSAT, priors=priors), draws=1)
        for priors in (None, {"slope": "StudentT(3, mu=0, sigma=2.5)"})
    )
    assert given.estimate["slope"].max() < plain.estimate["slope"].max() - 0.02
    assert [Fitted.of(fit).model.chosen_priors for fit in (plain, given)] == [(), ("slope",)]


@pytest.mark.parametrize(
    ("build", "method", "name"),
    [
        (iz.Graded, "gvem", "slope"),
        (iz.Rasch, "jml", "ability"),
        (lambda data, priors: iz.DIF(data, group=[0, 1] * 500, priors=priors), "gvem", "intercept"),
    ],
)
def test_a_method_that_cannot_use_a_prior_says_so_and_leaves_it_out(build, method, name):
    with pytest.warns(iz.ItemzooWarning):
        fits = [iz.fit(build(LSAT, priors=p), method, draws=1) for p in ({name: NARROW}, None)]
    assert f"ignores the model's priors on '{name}'" in fits[0].posterior.attrs["warnings"]
    assert fits[0].estimate.attrs == fits[1].estimate.attrs


@pytest.mark.parametrize(
    ("file", "used"), [("format1-logistic-ml", {"intercept"}), ("format1-pymc6-ml", set())]
)
def test_an_old_result_keeps_only_the_priors_that_its_optimiser_used(file, used):
    groups = checked_groups(iz.load(Path(__file__).parents[1] / "posteriors/saved" / f"{file}.nc"))
    declared = json.loads(groups["posterior"].attrs["model"])
    declared["priors"] |= {"slope": POSITIVE, "intercept": NARROW}
    groups["posterior"].attrs["model"] = json.dumps(declared)
    assert {*model_of(groups).chosen_priors} - {"guessing", "ceiling"} == used


def test_constant_entries_do_not_count_against_the_chains():
    """A nominal item's highest scoring is fixed at 2 or more, and a bank's items at any value."""
    draws = np.random.default_rng(1).normal(size=(4, 500, 3))
    assert not convergence_problems({"scoring": draws * [0, 1, 0] + [0, 1, 2], "slope": 0 * draws})
    assert convergence_problems({"scoring": 0 * draws + 2})


@pytest.mark.slow
def test_nuts_converges_on_a_nominal_model():
    frame = (iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]].iloc[:800] - 1) // 2
    assert iz.fit(iz.Nominal(frame), "nuts", seed=1).posterior.attrs["converged"] == 1

"""GVEM for graded and partial-credit items."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from oracles import ordinal_bound

import itemzoo as iz
from itemzoo.samplers.gvem.ordinal import objective_of
from itemzoo.samplers.gvem.sandwich import sandwich

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

SCALES = {"A": ["A2", "A3", "A4", "A5"], "N": ["N1", "N2", "N3", "N4"]}
CASES = ["graded", "gpcm", "pcm", "mixed", "exploratory"]


@cache
def declared(case):
    """With gaps, and in the mixed test a binary item and categories that nobody chose."""
    frame = iz.datasets.bfi()[SCALES["A"] + SCALES["N"]][:400]
    if case == "exploratory":
        return iz.Graded(frame, 2)
    if case != "mixed":
        return iz.ItemModel(frame, case, SCALES)
    frame = frame.replace(
        {"A2": {1: 2, 4: 3}, "A3": {6: 5, 2: 3}, "N1": {1: 2, 4: 3}, "N2": {6: 5}}
    )
    frame["A4"] = frame["A4"] > 4
    data = iz.read_responses(frame, categories={i: range(1, 7) for i in frame if i != "A4"})
    return iz.ItemModel(data, dict.fromkeys(SCALES["N"][:3], "gpcm"), SCALES)


@cache
def fitted(case):
    return iz.fit(declared(case), "gvem", seed=1, draws=1).estimate


@pytest.mark.parametrize("case", CASES)
def test_the_fit_is_the_top_of_the_bound_written_out(case):
    model, found, rng = declared(case), fitted(case), np.random.default_rng(0)
    vector = model.unconstrain(model.variables_in(found))
    mean, covariance = found["ability_mean"].values, found["ability_covariance"].values
    is_softmax = model.items.where(lambda family: family.is_softmax)

    def bound(step):
        variables = model.constrain(vector + step * by_item)
        moved = mean + step * by_mean, covariance * np.exp(step * by_spread)
        return ordinal_bound(model.data.codes, variables, is_softmax, *moved).sum()

    by_item, by_mean, by_spread = (
        rng.normal(size=s) for s in (len(vector), mean.shape, (400, 1, 1))
    )
    assert found.attrs["converged"]
    assert found.attrs["bound"] == pytest.approx(bound(0), abs=0.05)
    assert max(bound(0.003), bound(-0.003)) < bound(0)


@pytest.mark.parametrize("case", CASES[:4])
def test_the_estimates_are_near_maximum_likelihood(case):
    found, exact = fitted(case), iz.fit(declared(case), "ml", draws=1).estimate
    assert found.attrs["bound"] < found.attrs["loglik"] < exact.attrs["loglik"] + 0.1
    assert found.attrs["loglik"] > exact.attrs["loglik"] - 0.5
    for name in ("slope", "intercept", "factor_correlation"):
        assert (abs(found[name] - exact[name]) / exact[f"{name}_se"]).max() < 0.5


@settings(max_examples=10)
@given(st.sampled_from(CASES), st.sampled_from([0, 3, 30]), st.integers(0, 2**31))
def test_the_objective_never_falls_from_any_start(case, lasso, seed):
    model, rng = declared(case), np.random.default_rng(seed)
    objective, start = objective_of(model), model.starts()[0]
    objective = objective.under(objective.threshold + lasso * (case != "pcm"))
    found = objective.climb(objective.start(start + rng.normal(0, 0.7, len(start))), 400, 1e-4)
    assert found.converged
    assert np.diff(found.history).min() > -1e-6


@pytest.mark.parametrize("case", ["mixed", "pcm"])
def test_the_sandwich_equals_differences_of_the_bound_at_its_best_q(case):
    model, objective = declared(case), objective_of(declared(case))
    vector = model.unconstrain(model.variables_in(fitted(case)))
    step = np.random.default_rng(0).normal(0, 2e-3, len(vector))
    down, centre, up = (
        objective.settled(objective.start(vector + k * step), 1e-10) for k in (-1, 0, 1)
    )
    information = sandwich(objective, vector, centre[1])[0]
    assert step @ information @ step == pytest.approx(2 * centre[0] - up[0] - down[0], rel=2e-3)


def test_batches_reach_the_same_estimates():
    model = iz.Graded(iz.datasets.bfi()[SCALES["N"]])
    found, full = (
        iz.fit(model, "gvem", seed=1, draws=1, batch_size=n).estimate for n in (700, None)
    )
    assert found.attrs["converged"]
    for name in ("slope", "intercept"):
        assert (abs(found[name] - full[name]) / full[f"{name}_se"]).max() < 0.5


def test_binary_items_of_any_type_get_chos_estimates():
    frame = iz.datasets.lsat7()
    logistic, *others = (
        iz.fit(kind(frame), "gvem", draws=1).estimate
        for kind in (iz.Logistic, iz.Graded, iz.PartialCredit)
    )
    for other in others:
        np.testing.assert_allclose(other["slope"], logistic["slope"], atol=1e-4)
        np.testing.assert_allclose(np.ravel(other["intercept"]), logistic["intercept"], atol=1e-4)


def test_what_it_cannot_honour_is_named():
    data = declared("gpcm").data
    with pytest.raises(iz.InputError, match="steps of their own"):
        iz.fit(iz.PartialCredit(data, steps="shared"), "gvem")
    with pytest.raises(iz.InputError, match="prior on the intercepts"):
        iz.fit(iz.PartialCredit(data, priors={"intercept": "Normal(0, 1)"}), "gvem")
    with pytest.raises(iz.InputError, match="no asymptotes"):
        iz.choose_factors(data, 2, 3, types="gpcm")
    with pytest.raises(iz.InputError, match="no effect without"):
        iz.learn_loadings(data, 2, seed=1)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (iz.Graded, {}),
        (iz.PartialCredit, {"types": "gpcm"}),
        pytest.param(iz.Graded, {"batch_size": 200}, marks=pytest.mark.slow),
    ],
)
def test_the_searches_find_the_structure_of_ratings(kind, options):
    slope = np.array([[1.5, 0]] * 4 + [[0, 1.5]] * 3 + [[0, -1.5], [1, 1]])
    frame = kind.simulate(
        slope, [[1.5, 0, -1.5]] * 9, factor_correlation=[[1, 0.3], [0.3, 1]], persons=600, seed=1
    )
    if "batch_size" not in options:
        assert iz.choose_factors(frame, 3, **options).attrs["best"]["bic"] == 2
    found = iz.learn_loadings(frame, ["item1", "item5"], **options)
    np.testing.assert_array_equal(found.pattern, slope != 0)
    size = kind(frame, found.pattern, correlated=True).layout.size
    assert found.path.loc[found.strength, "n_parameters"] == size


@pytest.mark.slow
def test_the_bfi_items_load_mainly_on_their_own_scales():
    found = iz.learn_loadings(iz.datasets.bfi().filter(regex=r"^[ACENO]\d"), 5)
    main = found.slopes.loc[found.strength].abs().unstack().idxmax(axis=1)
    assert sum(found.markers[factor][0] == item[0] for item, factor in main.items()) >= 23

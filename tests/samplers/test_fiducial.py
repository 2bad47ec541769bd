import json
import multiprocessing
import pickle
from functools import cache

import numpy as np
import pymc as pm
import pytest
from oracles import fiducial_by_rejection, joint_on_grid, mean_and_error, normal_grid
from scipy.stats import logistic

import itemzoo as iz
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

# Responses by item, and means with their errors from 60,000 draws of a separately written
# rejection sampler, with a bound of 6.
STORED = [
    (
        [[0, 0, 0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 1, 0, 1, 1]],
        {
            "first_intercept_item1": (-0.7289, 0.0051),
            "last_intercept_item2": (-0.7285, 0.005),
            "abs_slope_item1": (1.7243, 0.0056),
            "slope_product_items12": (2.4579, 0.0202),
            "item1_slope_on_bound": (0.0091, 0.0004),
        },
    ),
    (
        [[0, 0, 0, 1, 1, 2, 2], [0, 0, 1, 0, 1, 2, 2]],
        {
            "first_intercept_item1": (0.4535, 0.0055),
            "last_intercept_item2": (-1.3115, 0.0061),
            "abs_slope_item1": (1.9345, 0.0058),
            "slope_product_items12": (3.9517, 0.0233),
            "item1_slope_on_bound": (0.0132, 0.0005),
            "item1_intercepts_tied": (0.0491, 0.0009),
        },
    ),
]


STEPS = {"fiducial": iz.FiducialStep, "polytope": iz.PolytopeStep}


def tiny_model(by_item, factors=1):
    codes = np.array(by_item, float).T
    return iz.Graded(np.where(codes < 0, np.nan, codes), factors)


def run_step(model, n_draws, method="fiducial", **options):
    """The step alone, since `pm.sample` would cost more than these tiny transitions."""
    step = STEPS[method](model, **options)
    step.start_chain(np.random.default_rng(1))
    for _ in range(300):
        step.step({})
    step.stop_tuning()
    points = [np.append(*step.step({})[0].values()) for _ in range(n_draws)]
    draws = model.constrain(np.array(points))
    return draws["slope"], draws["intercept"]


@pytest.mark.parametrize("method", STEPS)
@pytest.mark.parametrize(("by_item", "wanted"), STORED)
def test_agrees_with_stored_rejection_sampling(by_item, wanted, method):
    slope, intercept = run_step(tiny_model(by_item), 14_000, method, bound=6, sweeps=3)
    slope = slope[..., 0]
    found = {
        "first_intercept_item1": intercept[:, 0, 0],
        "last_intercept_item2": intercept[:, 1, -1],
        "abs_slope_item1": np.abs(slope[:, 0]),
        "slope_product_items12": slope[:, 0] * slope[:, 1],
        "item1_slope_on_bound": np.abs(slope[:, 0]) == 6,
        "item1_intercepts_tied": intercept[:, 0, 0] == intercept[:, 0, -1],
    }
    for name, (mean, error) in wanted.items():
        our_mean, our_error = mean_and_error(found[name])
        assert abs(our_mean - mean) < 4 * np.hypot(error, our_error), name


def statistics(slope, intercept, bound):
    """Values, squares, ties and faces of the box: all unchanged by the factors' signs."""
    cuts = intercept[:, ~np.isnan(intercept[0])]
    gaps = -np.diff(intercept)[:, ~np.isnan(np.diff(intercept[0]))]
    values = np.column_stack([np.abs(slope[:, slope.any(axis=0)]), cuts])
    faces = np.column_stack([gaps, bound - np.abs(values)]) < 1e-8
    products = (slope[:, 1:] * slope[:, :-1]).reshape(len(slope), -1)
    return np.column_stack([values, values**2, faces, products]).T


TINY = {
    "missing cells": ([[0, 0, 1, -1, 1, 1], [0, -1, 0, 1, 1, 0]], 5, 1),
    "single responses, missing cell": ([[0, 0, 1, 2, 2], [0, 1, -1, 1, 1]], 4, 1),
    "only single responses, small box": ([[0, 1, 2, 3], [1, 0, 1, -1]], 2.5, 1),
    "two factors": ([[0, 0, 1, 1, 1], [0, 1, 1, 2, 1], [1, 0, 0, 1, -1]], 5, 2),
}


@cache
def by_rejection(case):
    by_item, bound, factors = TINY[case]
    free = tiny_model(by_item, factors).factors.free
    return fiducial_by_rejection(
        np.array(by_item).T, bound, 3000 * factors, np.random.default_rng(1), free
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", STEPS)
@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (TINY[case][2] > 1)) for case in TINY]
)
def test_agrees_with_rejection_sampling(case, method):
    by_item, bound, factors = TINY[case]
    drawn = run_step(tiny_model(by_item, factors), 10_000 * factors, method, bound=bound, sweeps=3)
    exact = by_rejection(case)
    for ours, theirs in zip(statistics(*drawn, bound), statistics(*exact, bound), strict=True):
        mean, error = mean_and_error(ours)
        spread = max(theirs.std(), ours.std()) / np.sqrt(len(theirs))
        assert abs(mean - theirs.mean()) <= 4 * np.hypot(error, spread)


@pytest.mark.slow
def test_the_two_samplers_agree_on_real_data():
    model = iz.Graded(iz.datasets.bfi()[["N1", "N3", "N4", "N5"]][:50].floordiv(2.5))
    fast = statistics(*run_step(model, 6000, bound=8), 8)
    slow = statistics(*run_step(model, 3000, "polytope", bound=8, sweeps=5), 8)
    for one, other in zip(fast, slow, strict=True):
        means, errors = zip(mean_and_error(one), mean_and_error(other), strict=True)
        floor = np.concatenate([one, other]).std() / np.sqrt(len(other))  # for rare events
        assert abs(np.diff(means)) <= 4 * max(np.hypot(*errors), floor)


@pytest.mark.slow
def test_a_large_sample_gives_the_normal_limit(neuroticism):
    """Liu (2015), theorem 1. What is left at 2,800 persons is under a fifth of a standard error."""
    found = iz.summary(iz.fit(neuroticism, seed=1, chains=2, draws=800), ["slope", "intercept"])
    limit = iz.summary(iz.fit(neuroticism, "ml", draws=1), ["slope", "intercept"])
    error = 1 / np.sqrt(found["ess_bulk"])
    assert (abs(found["estimate"] - limit["estimate"]) / limit["se"] < 0.2 + 4 * error).all()
    assert (abs(found["se"] / limit["se"] - 1) < 4 * error).all()


@pytest.mark.slow
def test_pm_sample_drives_the_step_in_other_processes(awkward):
    options = {"tune": 20, "chains": 2, "random_seed": 1, "quiet": True}
    with without_c(), awkward.pymc:
        step = iz.FiducialStep(awkward, bound=10)
        here = pm.sample(30, step=step, cores=1, **options)
        spawned = pm.sample(30, step=step, cores=2, mp_ctx="spawn", **options)
    np.testing.assert_array_equal(here.posterior["intercept"], spawned.posterior["intercept"])
    assert here.posterior["slope"].std("draw").min() > 0
    assert 0.3 < here.sample_stats["item_acceptance"].mean() < 1


@pytest.mark.parametrize("method", STEPS)
def test_the_state_can_be_saved_and_restored(awkward, method):
    step, other = STEPS[method](awkward), STEPS[method](awkward)
    for _ in range(5):
        step.step({})
    other.sampling_state = pickle.loads(pickle.dumps(step.sampling_state))
    for _ in range(3):
        np.testing.assert_array_equal(step.step({})[0]["slope"], other.step({})[0]["slope"])


def test_priors_play_no_part(neuroticism):
    positive = iz.Graded(neuroticism.data, priors={"slope": "LogNormal(0, 0.1)"})
    one, two = (iz.fit(m, seed=1, draws=5, tune=5, chains=1) for m in (neuroticism, positive))
    np.testing.assert_array_equal(one.posterior["slope"], two.posterior["slope"])
    with pytest.raises(iz.InputError, match="forbids"):
        iz.FiducialStep(positive)


def test_the_box_and_ties_are_flagged_and_nothing_becomes_nan():
    model = tiny_model([[0, 0, 0, 1, 2, 2, 2], [0, 0, 0, 1, 1, 1, 1]])
    with pytest.warns(iz.ItemzooWarning) as caught:
        result = iz.fit(model, seed=1, draws=300, chains=2, bound=3)
    messages = " ".join(str(warning.message) for warning in caught)
    for part in ("at least 3 items", "bound of 3 holds back", "tie its intercepts"):
        assert part in messages
    assert result.posterior.attrs["on_bound"]
    assert np.abs(result.posterior["slope"]).max() == 3
    loglik = result.log_likelihood["response"].values
    assert not np.isnan(loglik).any()
    assert list(np.flatnonzero(np.isinf(loglik).any(axis=(0, 1)))) == [3]
    with pytest.warns(iz.ItemzooWarning, match="tied intercepts give 1 persons"):
        table = iz.compare({"fiducial": result})
    assert np.isfinite(table["elpd"]).all()
    assert table["warning"].all()


def fit_with_ties(factors):
    """Only the first person chose the first item's middle category."""
    frame = iz.Graded.simulate([1.3] * 6, np.zeros((6, 1)), persons=120, seed=1)
    codes = frame.to_numpy(int) * [2, 1, 1, 1, 1, 1]
    codes[0, 0] = 1
    result = iz.fit(iz.Graded(codes, factors), "fiducial", seed=1, draws=40, tune=50, chains=1)
    tied = np.diff(result.posterior["intercept"].values[0, :, 0])[:, 0] == 0
    assert 0 < tied.mean() < 1
    return codes, result, tied


def test_a_tie_scores_its_person_as_in_the_limit_of_a_narrow_category():
    codes, result, tied = fit_with_ties(1)
    (ability, weight), means = normal_grid(np.eye(1), 201), []
    for draw, is_tied in enumerate(tied):
        slope, intercept = (result.posterior[n].values[0, draw] for n in ("slope", "intercept"))
        slope = slope.reshape(-1, 1)
        others = joint_on_grid(codes[:1, 1:], slope[1:], intercept[1:], ability, weight)[0]
        upper, lower = intercept[0, :, None] + slope[0] * ability[:, 0]
        own = logistic.pdf(upper) if is_tied else logistic.cdf(upper) - logistic.cdf(lower)
        means.append(np.average(ability[:, 0], weights=others * own))
    assert iz.score(result)["estimate"].iloc[0] == pytest.approx(np.mean(means), abs=1e-3)
    assert np.isfinite(iz.rank(result).select_dtypes("number")).all(axis=None)


def test_a_tie_has_no_likelihood_with_correlated_factors_too():
    items = [f"item{k}" for k in range(1, 7)]
    _, result, tied = fit_with_ties({"one": items[:3], "two": items[3:]})
    loglik = result.log_likelihood["response"].values[0]
    np.testing.assert_array_equal(np.isneginf(loglik[:, 0]), tied)
    assert np.isfinite(loglik[:, 1:]).all()


def test_twenty_categories_need_no_list_of_vertices():
    intercept = np.tile(np.linspace(3, -3, 19), (4, 1))
    frame = iz.Graded.simulate([1.5] * 4, intercept, persons=600, seed=1)
    table = iz.summary(iz.fit(iz.Graded(frame), seed=1, chains=1, draws=400), "slope")
    assert (abs(table["estimate"] - 1.5) < 4 * table["se"]).all()
    assert (table["se"] < 0.2).all()


def test_runs_inside_a_worker_of_a_pool(awkward, monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert iz.fit(awkward, draws=5, tune=5, chains=2, cores=2).posterior.sizes["chain"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(("bound", "held"), [(20, True), (None, False)])
def test_phantom_categories_that_shrink_a_slope_are_flagged(bound, held):
    frame = iz.Graded.simulate([8, 8, 3, 3, 2], [[6, 2, -2, -6]] * 5, persons=2000, seed=1)
    result = iz.fit(iz.Graded(frame), seed=1, chains=1, draws=200, tune=150, bound=bound)
    bound = json.loads(result.posterior.attrs["options"])["bound"]
    assert np.abs(result.posterior["slope"]).max() < 0.6 * bound  # far from the box itself
    assert (iz.summary(result, "slope")["upper"][:2].min() < 8) == held
    assert result.posterior.attrs["on_bound"] == held


@pytest.mark.parametrize("method", STEPS)
def test_the_bound_widens_for_steep_items_and_is_recorded(method):
    def bound_of(frame, **given):
        result = iz.fit(iz.Graded(frame), method, seed=1, draws=2, tune=0, chains=1, **given)
        return json.loads(result.posterior.attrs["options"])["bound"]

    usual, steep = (
        iz.Graded.simulate([top, top, 2, 2, 1], [[1, -1]] * 5, persons=200, seed=1)
        for top in (2, 7)
    )
    assert bound_of(usual) == bound_of(steep, bound=20) == 20
    assert 20 < bound_of(steep) == STEPS[method](iz.Graded(steep)).bound <= 60
    guttman = np.arange(200)[:, None] > [40, 80, 120, 160]
    assert STEPS[method](iz.Graded(guttman * 1)).bound == 60


def test_priors_left_to_the_default_method_are_pointed_out(neuroticism):
    with pytest.warns(iz.ItemzooWarning, match="ignores the model's priors"):
        iz.fit(iz.Graded(neuroticism.data, priors="cauchy"), draws=1, tune=1, chains=1)


def correlated_statistics(slope, intercept, correlation):
    """Values that the factors' signs do not change, with the correlation beside the slopes'."""
    across = np.sign(slope[:, 0, 0] * slope[:, 2, 1])
    on_data = [correlation * across, np.abs(correlation), correlation**2]
    return np.vstack([statistics(slope, intercept, 5), *on_data])


@pytest.mark.slow
def test_correlated_factors_agree_with_rejection_sampling():
    codes = np.array(
        [[0, 0, 0, 1, 1, 1], [0, 0, 1, 1, 1, -1], [0, 0, 0, 1, 1, 2], [0, 0, -1, 1, -1, 1]]
    ).T
    factors = {"a": ["item1", "item2"], "b": ["item3", "item4"]}
    model = iz.Graded(np.where(codes < 0, np.nan, codes), factors)
    step = iz.FiducialStep(model, bound=5, sweeps=3)
    step.start_chain(np.random.default_rng(1))
    step.tune = False
    draws = model.constrain(np.array([np.concatenate(step.draw()[0]) for _ in range(15_000)]))
    ours = draws["slope"], draws["intercept"], draws["factor_correlation"][:, 0, 1]
    exact = fiducial_by_rejection(
        codes, 5, 1500, np.random.default_rng(1), model.factors.free, True
    )
    assert correlated_statistics(*exact)[-3].mean() > 0.15  # the data tell of it
    for one, other in zip(correlated_statistics(*ours), correlated_statistics(*exact), strict=True):
        mean, error = mean_and_error(one)
        spread = max(other.std(), one.std()) / np.sqrt(len(other))
        assert abs(mean - other.mean()) <= 4 * np.hypot(error, spread)


@pytest.mark.slow
def test_correlated_factors_reach_the_normal_limit():
    slope = np.kron(np.eye(2), [[1.2], [1.6], [2.0], [1.6]])
    correlation = [[1, 0.6], [0.6, 1]]
    frame = iz.Logistic.simulate(
        slope, [0, 1, -1, 0.5] * 2, factor_correlation=correlation, persons=2000, seed=1
    )
    model = iz.Logistic(frame, {"a": frame.columns[:4], "b": frame.columns[4:]})
    found = iz.summary(iz.fit(model, "fiducial", seed=1, chains=1, draws=600, tune=60, sweeps=6))
    limit, error = iz.summary(iz.fit(model, draws=1)), 1 / np.sqrt(found["ess_bulk"])
    assert (abs(found["estimate"] - limit["estimate"]) / limit["se"] < 0.2 + 4 * error).all()
    assert (abs(found["se"] / limit["se"] - 1) < 4 * error).all()


@pytest.mark.parametrize("method", STEPS)
def test_the_2pl_has_the_draws_of_binary_graded_items(method):
    frame, options = iz.datasets.lsat7()[::10], {"seed": 1, "draws": 5, "tune": 5, "chains": 1}
    logistic, graded = (iz.fit(kind(frame), method, **options) for kind in (iz.Logistic, iz.Graded))
    assert logistic.posterior["intercept"].dims == ("chain", "draw", "item")
    assert np.isfinite(logistic.log_likelihood["response"]).all()
    for name in ("slope", "intercept"):
        one, other = (np.ravel(result.posterior[name]) for result in (logistic, graded))
        np.testing.assert_allclose(one, other, atol=0.01)


def test_what_the_fiducial_methods_cannot_honour_is_named():
    frame = iz.datasets.lsat7()[::10]
    for parameters in (1, 3):
        with pytest.raises(iz.InputError, match=f"of '{parameters}pl' items"):
            iz.fit(iz.Logistic(frame, parameters=parameters), "fiducial")
    with pytest.warns(iz.ItemzooWarning, match="ignores the model's priors on 'intercept'"):
        iz.fit(iz.Logistic(frame, priors="cho"), "fiducial", draws=1, tune=1, chains=1)


def test_a_step_refuses_a_prior_that_would_transform_its_intercepts():
    with pytest.raises(iz.InputError, match="intercept may have any value"):
        iz.FiducialStep(iz.Logistic(iz.datasets.lsat7(), priors={"intercept": "Uniform(-5, 5)"}))


def test_the_step_gives_pymc_the_correlations():
    frame = iz.datasets.bfi()[["A2", "A3", "A4", "N1", "N2", "N3"]][:80]
    model = iz.Graded(frame, {"A": frame.columns[:3], "N": frame.columns[3:]})
    point, start = iz.FiducialStep(model, sweeps=1).step({})[0], model.pymc.initial_point()
    assert {n: v.shape for n, v in point.items()} == {n: v.shape for n, v in start.items()}


def test_standardised_thresholds_are_those_of_lius_table():
    model = iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3"]].clip(upper=5))
    intercept = [[1.34, 0.99, 0.09, -1.34], [0.6, 0.12, -1.08, -3.01], [-1.34, -2.42, -5.11, -9.41]]
    values = {"slope": np.array([[0.57], [1.7], [5.1]]), "intercept": np.array(intercept)}
    wanted = np.add.outer([0, 0.5, 1], [-0.75, -0.55, -0.05, 0.75])
    np.testing.assert_allclose(model.derive(values)["standard_threshold"], wanted, atol=0.005)
    result = iz.fit(model, "ml", draws=1)
    assert iz.summary(result, "standard_threshold")["se"].between(0.01, 0.1).sum() == 12
    assert "standard_threshold" not in set(iz.summary(result)["variable"])

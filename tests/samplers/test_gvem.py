import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from oracles import gvem_cycle, logistic_loglik
from structures import ability_scales, binary

import itemzoo as iz
from itemzoo.samplers.gvem.cycle import Objective
from itemzoo.samplers.gvem.sandwich import sandwich

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

# The R package VEMIRT 2.13 on ability, with four factors: each item's slope and intercept. It stops
# when a cycle moves them by 1e-4.
VEMIRT = [
    [1.5515, 1.0612],
    [1.2378, 1.2524],
    [1.6385, 1.5068],
    [1.2245, 0.7703],
    [1.4084, 0.7443],
    [1.2341, 0.5436],
    [1.4767, 0.8077],
    [1.3518, -0.1508],
    [1.0118, 0.241],
    [1.0625, 0.3475],
    [1.2061, 0.7225],
    [0.8206, -0.5007],
    [1.5561, -1.9141],
    [1.7094, -1.8331],
    [1.5066, -1.079],
    [1.4014, -1.8937],
]

CASES = [("one", 2), ("correlated", 2), ("correlated", 3), ("exploratory", 3), ("bifactor", 4)]


def fit(model, **options):
    return iz.fit(model, "gvem", **{"seed": 1, "draws": 1} | options)


@pytest.mark.parametrize("case", CASES)
def test_the_fit_is_a_fixed_point_of_the_papers_updates(case):
    model = binary(*case, priors="cho")[0]
    found = fit(model).estimate
    variables, q = model.variables_in(found), (found["ability_mean"], found["ability_covariance"])
    free = model.factors.free | bool(model.factors.anchors)
    bound, *new_q, new = gvem_cycle(
        model.data.codes, variables, *(v.values for v in q), free, beta=(2, 5), precision=1
    )
    assert found.attrs["bound"] == pytest.approx(bound, abs=1e-4)
    assert found["bound_history"][-1] == pytest.approx(bound + found.attrs["log_prior"], abs=1e-4)
    for ours, theirs in [*zip(q, new_q, strict=True), *((v, new[n]) for n, v in variables.items())]:
        np.testing.assert_allclose(ours, theirs, atol=2e-5)


@settings(max_examples=25)
@given(
    st.sampled_from([*CASES, ("one", 1), ("correlated", 1), ("one", 4)]),
    st.sampled_from([None, "none", "cho"]),
    st.sampled_from([0, 0, 3, 30]),
    st.integers(0, 2**31),
)
def test_the_bound_never_falls_and_stays_below_the_likelihood(case, priors, lasso, seed):
    model, rng = binary(*case, priors=priors)[0], np.random.default_rng(seed)
    objective, start = Objective(model), model.starts()[0]
    objective.threshold += lasso * rng.random(objective.threshold.shape) * (case[1] > 1)
    start = start + rng.normal(0, 0.5, len(start)) * (model.layout.limits > 1)
    found = objective.climb(objective.start(start), 150)
    assert np.diff(found.history).min() > -1e-8
    variables = model.constrain(objective.vector(found.state.anchored(model.factors.anchors)))
    assert found.bound < logistic_loglik(model.data.codes, variables, 21, 5).sum() + 1e-3


@pytest.mark.parametrize("case", [("one", 1), ("one", 3), ("correlated", 2)])
def test_the_reported_loglik_is_the_true_one(case):
    model = binary(*case)[0]
    found = fit(model).estimate
    wanted = logistic_loglik(model.data.codes, model.variables_in(found)).sum()
    assert found.attrs["bound"] < wanted == pytest.approx(found.attrs["loglik"], abs=0.05)
    assert np.diff(found["bound_history"]).min() > -1e-8


def test_four_factors_match_the_authors_package():
    found = fit(iz.Logistic(iz.datasets.ability(), ability_scales())).estimate
    table = np.c_[found["slope"].sum("factor"), found["intercept"]]
    np.testing.assert_allclose(table, VEMIRT, atol=0.02)
    empty = found.isel(person=np.argmax(iz.datasets.ability().isna().all(axis=1)))
    np.testing.assert_allclose(empty["ability_covariance"], found["factor_correlation"], atol=1e-9)


@pytest.mark.parametrize("case", [("correlated", 1), ("exploratory", 3), ("correlated", 4)])
def test_the_sandwich_equals_differences_of_the_bound_at_its_best_q(case):
    model = binary(*case, priors="cho")[0]
    vector = model.unconstrain(model.variables_in(fit(model).estimate))
    objective = Objective(model)

    def settled(vector, rows=slice(None)):
        some = objective.on(rows, objective.weight[rows])
        return some.settled(some.start(vector), 1e-11)

    information, variance = sandwich(objective, vector, settled(vector)[1])
    step = (
        np.random.default_rng(0).normal(0, 1e-3, len(vector))
        * np.minimum(model.layout.limits, 5)
        / 5
    )
    down, centre, up = (
        settled(v)[0] + model.penalty.at(v)[0] for v in (vector - step, vector, vector + step)
    )
    assert step @ information @ step == pytest.approx(2 * centre - up - down, rel=2e-3)
    scores = [
        (settled(vector + step, [row])[0] - settled(vector - step, [row])[0]) / (2 * weight)
        for row, weight in enumerate(objective.weight)
    ]
    wanted = 300 * np.cov(scores, aweights=objective.weight, ddof=0)
    assert step @ variance @ step == pytest.approx(wanted, rel=2e-3)


@pytest.mark.parametrize("structure", ["correlated", "exploratory"])
def test_bootstrap_errors_agree_with_the_sandwich(structure):
    model = binary(structure, 2, 1500)[0]
    plain, resampled = (iz.summary(fit(model, bootstrap=n), rotation=None) for n in (0, 150))
    assert plain["estimate"].equals(resampled["estimate"])
    ratios = np.log(resampled["se"] / plain["se"])
    assert 0.01 < np.abs(ratios).max() < 4 / np.sqrt(2 * 150)


def test_the_bootstrap_does_not_depend_on_the_cores():
    one, two = (fit(binary("one", 3)[0], bootstrap=6, cores=n).estimate for n in (1, 2))
    np.testing.assert_array_equal(one["covariance"], two["covariance"])


@pytest.mark.slow
@pytest.mark.parametrize("case", [("correlated", 2), ("one", 3)])
def test_batches_reach_the_same_fit(case):
    model = binary(*case, 1500)[0]
    whole, batched = (fit(model, batch_size=size).estimate for size in (None, 100))
    assert batched.attrs["converged"]
    assert 0 < whole.attrs["bound"] - batched.attrs["bound"] + 1 < 1.5
    for name in model.variables_in(whole):
        assert (np.abs(batched[name] - whole[name]) <= 0.5 * whole[f"{name}_se"]).all()


def test_the_order_of_rows_and_items_changes_nothing():
    model = binary("correlated", 3, 1500)[0]
    shuffled = model.data.to_frame().iloc[::-1, ::-1]
    one, two = (
        fit(iz.Logistic(data, model.declaration["factors"], 3)).estimate
        for data in (model.data, shuffled)
    )
    for name in ("slope", "guessing", "slope_se", "ability_mean"):
        np.testing.assert_allclose(two[name][::-1], one[name], atol=1e-4)


def test_it_is_marked_as_approximate(tmp_path):
    model = binary("one", 2)[0]
    with pytest.warns(iz.ItemzooWarning, match="estimates are approximate"):
        iz.save(result := fit(model, draws=500), tmp_path / "fit.nc")
    fits = {"gvem": iz.load(tmp_path / "fit.nc"), "ml": iz.fit(model, seed=1, draws=500)}
    assert fits["gvem"].estimate["ability_mean"].equals(result.estimate["ability_mean"])
    with pytest.warns(iz.ItemzooWarning, match="'gvem' is that of GVEM's approximate"):
        table = iz.compare(fits)
    assert table["warning"].to_dict() == {"ml": False, "gvem": True}
    assert "GVEM's bias" in iz.check(result, "plain").notes[0]


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (1, {"max_iterations": 3}, "had not converged after 3"),
        (1, {"max_iterations": 40, "batch_size": 10}, "had not converged after 40"),
        (2, {}, "shrunk 1 of the 2 factors to nothing"),
    ],
)
def test_doubtful_fits_are_flagged(factors, options, message):
    data = iz.Logistic.simulate(np.full(10, 1.5), np.zeros(10), persons=2000, seed=1)
    attrs = fit(iz.Logistic(data, factors), **options).posterior.attrs
    assert message in json.loads(attrs["warnings"])[0]
    assert not attrs["converged"]


def test_equal_slopes_in_a_bifactor_model_are_no_lost_factor():
    slope = np.c_[np.full(12, 1.5), np.repeat(1.5 * np.eye(2), 6, axis=0)]
    items = list(data := iz.Logistic.simulate(slope, np.zeros(12), persons=1000, seed=2))
    model = iz.Logistic(data, {"g": items, "a": items[:6], "b": items[6:]}, 1)
    assert fit(model).estimate.attrs["converged"]


@pytest.mark.parametrize(
    "option",
    [
        {"bootstrap": True},
        {"bootstrap": 1},
        {"batch_size": 301},
        {"forget_rate": 0.5},
        {"forget_rate": 0.7},
    ],
)
def test_bad_options_are_refused(option):
    with pytest.raises(iz.InputError, match=f"`{next(iter(option))}`"):
        fit(binary("one", 2)[0], **option)

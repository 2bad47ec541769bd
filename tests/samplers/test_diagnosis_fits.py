"""Fits of the diagnosis models, and what is read from them."""

import numpy as np
import pandas as pd
import pytest
from oracles import diagnosis_joint, diagnosis_loglik, mean_and_error
from scipy.optimize import minimize
from structures import Q, mastery_data

import itemzoo as iz
from itemzoo.posteriors.format import problems_of
from itemzoo.samplers.diagnosis.em import EM

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

# R's GDINA 2.9.12, run to a tolerance of 1e-7.
GDINA = [
    ("ecpe", "dina", -42841.4909, 63),
    ("ecpe", "dino", -42920.3730, 63),
    ("ecpe", "acdm", -42745.4880, 72),
    ("ecpe", "gdina", -42738.5605, 81),
    ("fraction", "dina", -4402.2877, 295),
]


@pytest.mark.parametrize(("name", "rule", "loglik", "count"), GDINA)
def test_real_data_match_gdina(reference_dir, name, rule, loglik, count):
    files = [reference_dir / "data" / f"{name}{end}.csv" for end in ("", "_q")]
    estimate = iz.fit(iz.Diagnosis(*files, rule), seed=1, draws=10).estimate
    assert estimate.attrs["loglik"] == pytest.approx(loglik, abs=0.002)
    assert estimate.attrs["n_parameters"] == count
    if rule == "gdina":
        assert list(estimate["item"].values[estimate["monotone"] == 0]) == [
            "E1",
            "E12",
            "E17",
            "E20",
        ]


def as_function(model):
    """The log-likelihood of the items' coefficients, then the structure's or all shares but one."""
    rows, counts = np.unique(model.data.codes, axis=0, return_counts=True)
    size = model.items.n_coefficients

    def loglik(x):
        share = (
            model.structure.share(np, x[size:])
            if model.structure
            else [*x[size:], 1 - x[size:].sum()]
        )
        success = model.items.padded(model.items.success(x[:size])).clip(1e-9, 1 - 1e-9)
        variables = {"success": success, "profile_probability": np.maximum(share, 1e-12)}
        return counts @ diagnosis_loglik(rows, model.q, variables)

    return loglik


def at_maximum(model):
    ascent = EM(model)
    top = ascent.climb(ascent.start(None), 2000)
    profile = (
        top.point.profile if model.structure else ascent.share(top.point)[0, model.class_of][:-1]
    )
    return ascent, top, np.append(top.point.item, profile)


@pytest.mark.parametrize(
    ("rule", "profiles"), [("dina", "saturated"), ("llm", "higher-order"), ("acdm", "loglinear")]
)
def test_the_standard_errors_are_those_of_the_numerical_hessian(rule, profiles):
    q = Q[[0, 1, 2, 3, 4, 5, 6, 9]]
    model = iz.Diagnosis(mastery_data(rule, 3000, q=q).dropna(thresh=7), q, rule, profiles=profiles)
    (ascent, top, x), loglik = at_maximum(model), as_function(model)
    assert top.loglik == pytest.approx(loglik(x), abs=1e-6)
    steps = 2e-4 * np.eye(len(x))
    along = np.array([[loglik(x + s), loglik(x - s)] for s in steps]) - top.loglik
    assert np.abs(along[:, 0] - along[:, 1]).max() / 4e-4 < 0.1
    hessian = np.diag(own := along.sum(axis=1))
    for a, b in zip(*np.triu_indices(len(x), 1), strict=True):
        both = loglik(x + steps[a] + steps[b]) + loglik(x - steps[a] - steps[b]) - 2 * top.loglik
        hessian[a, b] = hessian[b, a] = (both - own[a] - own[b]) / 2
    covariance, size = np.linalg.inv(-hessian / 4e-8), model.items.n_coefficients
    chain = model.items.slope(ascent.success(top.point))[:, None] * model.items.matrix.toarray()
    errors = iz.fit(model, draws=1, starts=1).estimate
    wanted = np.sqrt(np.diag(chain @ covariance[:size, :size] @ chain.T))
    np.testing.assert_allclose(errors["success_se"].values[model.items.has], wanted, rtol=0.005)
    chain = (
        model.structure.jacobian(x[size:]) if model.structure else np.vstack([np.eye(7), [-1] * 7])
    )
    wanted = np.sqrt(np.diag(chain @ covariance[size:, size:] @ chain.T))
    np.testing.assert_allclose(errors["profile_probability_se"], wanted, rtol=0.005)


@pytest.mark.parametrize("rule", ["gdina", "acdm", "llm", "dino"])
def test_a_monotone_fit_is_as_high_as_a_general_optimiser_s(rule):
    """One item is easier without an attribute, and another is never failed by its masters."""
    q = np.array([[1, 0], [0, 1]] * 3 + [[1, 1]] * 3)
    success = np.array(
        [[0.1, 0.9, 0, 0]] * 6 + [[0.5, 0.2, 0.9, 0.6], [0.6, 0.5, 0.4, 0.3], [0, 1, 1, 1]]
    )
    frame = iz.Diagnosis.simulate(q, success, persons=400, seed=1)
    free, model = (iz.Diagnosis(frame, q, rule, monotone=choice) for choice in (False, True))
    assert any("lowers the success of" in p and "item8" in p for p in problems_of(iz.fit(free)))
    (_, top, x), loglik, size = at_maximum(model), as_function(model), model.items.n_coefficients

    def rises(success):
        both = success[..., 6:, [1, 2, 3, 3]] - success[..., 6:, [0, 0, 1, 2]]
        return np.append(success[..., :6, 1] - success[..., :6, 0], both)

    def slack(x):
        cells = model.items.success(x[:size])
        return np.r_[rises(model.items.padded(cells)), cells - 1e-6, 1 - 1e-6 - cells, x[size:]]

    assert slack(x).min() > -1e-7
    other = minimize(
        lambda x: -loglik(x) / 400, x, constraints={"type": "ineq", "fun": slack}, tol=1e-10
    )
    assert -400 * other.fun < top.loglik + 0.005
    result = iz.fit(model, seed=1)
    assert result.posterior.attrs["on_bound"]
    assert result.estimate["monotone"].all()
    assert rises(result.posterior["success"].values).min() > -1e-7


@pytest.fixture(scope="module")
def fitted():
    return iz.fit(iz.Diagnosis(mastery_data(), Q, "acdm"), seed=1)


def test_draws_scores_and_log_likelihood(fitted):
    codes, estimate = iz.read_responses(mastery_data()).codes, fitted.estimate
    for name in ("success", "profile_probability"):
        ratio = fitted.posterior[name].std(("chain", "draw")) / estimate[f"{name}_se"]
        assert np.nanmax(np.abs(ratio - 1)) < 4 / np.sqrt(2000)
    wanted = diagnosis_loglik(codes, Q, fitted.posterior.isel(chain=0, draw=5))
    np.testing.assert_allclose(fitted.log_likelihood["response"][0, 5], np.delete(wanted, 3))
    few = [fitted.posterior.isel(chain=0, draw=draw) for draw in (0, 500)]
    for options, values in (({"plug_in": True}, [estimate]), ({"draws": 2}, few)):
        joints = [diagnosis_joint(codes, Q, v["success"], v["profile_probability"]) for v in values]
        posterior = np.mean([joint / joint.sum(axis=1, keepdims=True) for joint in joints], axis=0)
        labels, scores = fitted.posterior["profile"].values, iz.score(fitted, **options)
        second = scores[scores["attribute"] == "A2"]
        np.testing.assert_allclose(second["estimate"], posterior @ [p[1] == "1" for p in labels])
        assert list(second["profile"]) == list(labels[posterior.argmax(axis=1)])
    assert list(scores.index[scores["empty"]]) == [3] * 3
    new = iz.score(fitted, mastery_data().iloc[[8], ::-1], draws=2)
    pd.testing.assert_frame_equal(new, scores.loc[[8]])
    table = iz.summary(fitted)
    assert table.loc["effect[item8, 010]", "mastered"] == "A3"
    assert "effect[item8, 110]" not in table.index
    effects = table[(table["variable"] == "effect") & (table["item"] == "item10")]
    assert (abs(effects["estimate"] - [0.15, *[0.7 / 3] * 3]) < 4 * effects["se"]).all()


def test_the_order_of_items_attributes_and_cores_does_not_matter(fitted):
    frame = mastery_data()
    q = pd.DataFrame(Q, frame.columns, ["A1", "A2", "A3"])
    other = iz.fit(iz.Diagnosis(frame.iloc[::-1, ::-1], q.iloc[:, ::-1], "acdm"), draws=1).estimate
    for name in ("prevalence", "slip", "slip_se"):
        np.testing.assert_allclose(other[name][::-1], fitted.estimate[name], atol=1e-4)
    again = iz.fit(iz.Diagnosis(frame, q, "acdm"), seed=1, cores=1)
    np.testing.assert_array_equal(again.posterior["success"], fitted.posterior["success"])


def test_compare_and_check_tell_the_true_model(fitted):
    frame = mastery_data()
    fits = {"acdm": fitted, "dina": iz.fit(iz.Diagnosis(frame, Q, "dina"), seed=1)}
    table = iz.compare(fits | {"2pl": iz.fit(iz.Logistic(frame), seed=1)})
    assert table.index[0] == "acdm"
    assert (-table["elpd_diff"] > 2 * table["dse"])[1:].all()
    assert table.loc["acdm", "p"] == pytest.approx(32, rel=0.15)
    # Two-way tables show neither an additive attribute's scale nor the three-way association.
    assert iz.check(fitted, "partial", draws=100).overall.loc["M2", "df"] == 55 - (32 - 4)
    wrong = iz.check(iz.fit(iz.Diagnosis(frame, np.roll(Q, 1, axis=0), "acdm"), seed=1), draws=200)
    assert wrong.overall.loc["M2", "p_value"] < 1e-4
    assert wrong.pairs["flag"].any()


@pytest.mark.slow
def test_the_checks_hold_their_level():
    found = [
        iz.check(
            iz.fit(iz.Diagnosis(mastery_data("dina", 800, n), Q, "dina"), seed=n, starts=1),
            draws=100,
        )
        for n in range(30)
    ]
    values = np.array([checks.overall.loc["M2", "value"] for checks in found])
    assert abs(values.mean() - 28) < 4 * np.sqrt(2 * 28 / 30)
    for table in ("pairs", "sum_scores"):
        rates = [(getattr(checks, table)["p_value"].dropna() < 0.2).mean() for checks in found]
        mean, error = mean_and_error(rates, 30)
        assert abs(mean - 0.2) < 4 * error, table


@pytest.mark.parametrize("rule", ["dina", "gdina", "llm"])
def test_empty_and_indistinct_profiles_break_nothing(rule, tmp_path):
    """The attributes are nested, and the last has no item to itself."""
    q, profiles = np.delete(Q, [2, 5], axis=0), np.tri(4, 3, -1, dtype=int).repeat(100, axis=0)
    frame = iz.Diagnosis.simulate(q, (0.02, 0.98), rule=rule, persons=profiles, seed=1)
    iz.save(iz.fit(iz.Diagnosis(frame, q, rule), seed=1, draws=200), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    assert any("profiles are empty" in problem for problem in problems_of(result))
    assert np.isfinite(iz.summary(result)["estimate"]).all()
    assert np.isnan(result.estimate["prevalence_se"][2]) or rule != "dina"
    assert np.isfinite(iz.compare({"fit": result})["elpd"]).all()
    assert np.isfinite(iz.check(result).pairs["expected"]).all()
    every = pd.DataFrame(np.ndindex(*[2] * len(q)), columns=frame.columns)
    assert iz.score(result, every)["estimate"].between(0, 1).all()


def test_a_logit_effect_that_is_infinite_has_no_standard_error():
    q = np.array([[1, 0], [0, 1]] * 5 + [[1, 1]])
    success = np.array([[0.02, 0.98, 0, 0]] * 10 + [[0.3, 0, 0.5, 0.8]])
    frame = iz.Diagnosis.simulate(q, success, persons=400, seed=1)
    errors = iz.fit(iz.Diagnosis(frame, q, "lcdm"), draws=1).estimate["effect_se"][-1]
    assert list(np.isnan(errors)) == [False, True, False, True]


def test_an_attribute_inside_another_calls_for_monotonicity():
    q = [[1, 0]] * 4 + [[1, 1]] * 6
    frame = iz.Diagnosis.simulate(q, persons=100, seed=1)
    assert "'A2' only along with" in iz.Diagnosis(frame, q).cautions[0]
    assert not iz.Diagnosis(frame, q, monotone=True).cautions


def test_an_unfinished_fit_and_an_undetermined_one_say_so():
    result = iz.fit(iz.Diagnosis(mastery_data(), Q), max_iterations=2)
    assert not result.posterior.attrs["converged"]
    q = np.array([[1, 0]] * 6 + [[0, 1]])
    result = iz.fit(iz.Diagnosis(iz.Diagnosis.simulate(q, persons=2000, seed=1), q))
    assert any("do not determine some successes of 'item7'" in p for p in problems_of(result))
    assert list(np.isnan(result.estimate["slip_se"])) == [False] * 6 + [True]


@pytest.mark.slow
def test_nuts_equals_weighted_draws_from_the_prior():
    """Monotone DINA's prior is uniform where guessing is below success."""
    q, rng = np.array([[1, 0], [0, 1], [1, 1], [1, 0]]), np.random.default_rng(0)
    model = iz.Diagnosis(
        iz.Diagnosis.simulate(q, rule="dina", persons=12, seed=2), q, "dina", monotone=True
    )
    posterior = iz.fit(model, "nuts", seed=1, chains=2, draws=4000).posterior
    ends, share = np.sort(rng.random((400_000, 4, 2))), rng.dirichlet(np.ones(4), 400_000)
    able = (np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) >= q[:, None]).all(axis=2)
    p = np.where(able, ends[..., 1:], ends[..., :1])
    weight = np.prod(
        [
            (np.where(y[:, None], p, 1 - p).prod(axis=1) * share).sum(axis=1)
            for y in model.data.codes
        ],
        axis=0,
    )
    weight /= weight.sum()
    success = posterior["success"].values.reshape(-1, 4, 4)
    drawn = [
        *success[..., 0].T,
        success[:, 2, 3],
        *posterior["profile_probability"].values.reshape(-1, 4).T,
    ]
    for found, prior in zip(drawn, [*ends[..., 0].T, ends[:, 2, 1], *share.T], strict=True):
        (mean, error), wanted = mean_and_error(found), weight @ prior
        assert abs(mean - wanted) < 4 * np.hypot(error, np.linalg.norm(weight * (prior - wanted)))

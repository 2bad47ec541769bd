import warnings

import mirt_values
import numpy as np
import pytest
from oracles import joint_on_grid, mean_and_error, normal_grid
from scipy import stats
from scipy.special import expit, softmax
from structures import correlation_in, simulated

import itemzoo as iz
from itemzoo.samplers.fiducial import step as fiducial_step
from itemzoo.samplers.optimise import Optimiser
from itemzoo.samplers.polytope import step as polytope_step
from itemzoo.zoo.runtime.compat import arviz, first_generation

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

BFI = iz.datasets.bfi()
SCALES = {scale: [f"{scale}{number}" for number in range(1, 6)] for scale in "ACENO"}


def test_two_factors_match_mirt(two_factors):
    wanted, found = mirt_values.BFI_TWO_FACTORS, two_factors.estimate.attrs
    assert found["loglik"] == pytest.approx(wanted["loglik"], abs=0.01)
    assert (found["n_parameters"], found["converged"]) == (wanted["n_parameters"], 1)
    rotated = iz.summary(two_factors, ["rotated_loading", "rotated_correlation"])["estimate"]
    np.testing.assert_allclose(
        rotated, np.append(wanted["quartimin"], wanted["correlation"]), atol=2e-3
    )


def test_a_bifactor_model_matches_mirt():
    items, wanted = SCALES["C"] + SCALES["E"] + SCALES["N"], mirt_values.BFI_BIFACTOR
    model = iz.Graded(BFI[items], {"g": items} | {scale: SCALES[scale] for scale in "CEN"})
    found = iz.fit(model, "ml", draws=1).estimate
    assert found.attrs["loglik"] == pytest.approx(wanted["loglik"], abs=0.01)
    assert (found.attrs["n_parameters"], found.attrs["converged"]) == (wanted["n_parameters"], 1)
    slopes = found["slope"].values[model.factors.free]
    np.testing.assert_allclose(np.abs(slopes), np.abs(wanted["slopes"]).ravel(), atol=0.02)


@pytest.mark.slow
def test_five_correlated_factors_match_mirt():
    found = iz.fit(iz.Graded(BFI.filter(regex=r"^[ACENO]\d"), SCALES), draws=1).estimate
    np.testing.assert_allclose(
        found["factor_correlation"], mirt_values.BFI_CORRELATIONS, atol=0.015
    )
    assert (found.attrs["n_parameters"], found.attrs["converged"]) == (160, 1)
    assert 0 < found.attrs["loglik_error"] < 0.1


def test_the_anchors_and_the_order_of_items_change_no_rotated_estimate():
    data = BFI[SCALES["A"][1:] + SCALES["N"][:4]][:500]
    one = iz.summary(iz.fit(iz.Graded(data, 2, anchors=["A3"]), "ml", draws=1), "rotated_loading")
    shuffled = data[["A4", "A2", "N3", "A5", "A3", "N1", "N4", "N2"]][::-1]
    other = iz.summary(
        iz.fit(iz.Graded(shuffled, 2, anchors=["N2"]), "ml", draws=1), "rotated_loading"
    )
    np.testing.assert_allclose(
        one[["estimate", "se"]], other.loc[one.index, ["estimate", "se"]], atol=2e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_too_few_factors_find_the_highest_of_their_maxima(seed):
    slope = 1.8 * np.repeat(np.eye(3), 3, axis=0)
    frame = iz.Graded.simulate(slope, [[1, -1]] * 9, persons=400, seed=seed)
    found = iz.fit(iz.Graded(frame, 2), "ml", draws=1).estimate.attrs["loglik"]
    for traits in ([0, 1], [0, 2], [1, 2]):
        model = iz.Graded(frame, 2, anchors=[frame.columns[3 * traits[0]]])
        start = model.unconstrain(
            {"slope": slope[:, traits] + 0.02, "intercept": np.array([[1, -1.0]] * 9)}
        )
        assert found > Optimiser(model.likelihood(), 100, rough=True).maximise(start).loglik - 0.05


@pytest.mark.slow
def test_an_anchor_without_loadings_is_flagged():
    slope = np.r_[[[0, 0]], 1.8 * np.repeat(np.eye(2), 4, axis=0)]
    frame = iz.Graded.simulate(slope, [[1, -1]] * 9, persons=400, seed=1)
    assert iz.fit(iz.Graded(frame, 2), "ml", seed=1).posterior.attrs["converged"]
    with pytest.warns(iz.ItemzooWarning, match="approximation is poor.*other `anchors`"):
        iz.fit(iz.Graded(frame, 2, anchors=["item1"]), "ml", seed=1)


@pytest.mark.slow
def test_draws_of_a_high_correlation_stay_near_it():
    slope, correlation = 1.5 * np.repeat(np.eye(2), 4, axis=0), [[1, 0.93], [0.93, 1]]
    frame = iz.Graded.simulate(
        slope, [[1, -1]] * 8, persons=300, seed=3, factor_correlation=correlation
    )
    result = iz.fit(iz.Graded(frame, {"x": list(frame)[:4], "y": list(frame)[4:]}), seed=1)
    row, draws = (
        iz.summary(result, "factor_correlation").iloc[0],
        result.posterior["factor_correlation"].values[..., 0, 1],
    )
    assert row["estimate"] < row["upper"] == 1 > draws.max()
    is_far = draws < row["estimate"] - 1.96 * row["se"]
    assert stats.binomtest(is_far.sum(), draws.size, 0.025).pvalue > 1e-4


@pytest.mark.parametrize(
    ("method", "anchors", "crossing", "advised"),
    [
        ("gvem", None, [], {"robust"}),
        ("gvem", None, ["item1", "item2"], {"lasso"}),
        ("gvem", ["item1", "item5"], [], {"ml"}),
        ("ml", ["item1", "item5"], [], {"nuts"}),
    ],
)
def test_dif_fits_advise_only_methods_that_the_model_takes(method, anchors, crossing, advised):
    frame = iz.Logistic.simulate([1.5] * 8, [0.0] * 8, persons=400, seed=1)
    copied = np.random.default_rng(0).random((400, 4)) < 0.2
    frame.iloc[:, 4:] = np.where(copied, frame.iloc[:, :4], frame.iloc[:, 4:])
    factors = {"x": list(frame)[:4], "y": crossing + list(frame)[4:]}
    model = iz.DIF(frame, "a", group=["a", "b"] * 200, factors=factors, anchors=anchors)
    with pytest.warns(iz.ItemzooWarning) as caught:
        iz.fit(model, method, seed=1, draws=20)
    said = " ".join(str(warning.message) for warning in caught)
    assert "correlation matrix is singular" in said
    assert {name for name in ("ml", "robust", "lasso", "nuts") if f"`{name}`" in said} == advised
    assert advised <= set(model.methods)
    assert advised <= set(model.methods)


@pytest.mark.parametrize(("method", "advice"), [("ml", "Join them"), ("gvem", "Use `ml`")])
def test_factors_that_are_one_are_flagged(method, advice):
    codes = iz.Graded.simulate([1.5, 1.2, 1.8], [[1, -1]] * 3, persons=200, seed=1).to_numpy()
    redrawn = np.where(np.random.default_rng(0).random(codes.shape) < 0.5, codes, codes[::-1])
    items = [f"item{number}" for number in range(1, 7)]
    model = iz.Graded(np.c_[codes, redrawn], {"x": items[:3], "y": items[3:]})
    with pytest.warns(iz.ItemzooWarning, match=f"correlation matrix is singular.*{advice}"):
        result = iz.fit(model, method, seed=1, draws=50)
    row = iz.summary(result, "factor_correlation").iloc[0]
    assert row["estimate"] > 0.99
    assert np.isnan(row["se"]) if method == "gvem" else 0 < row["lower"] < row["upper"] == 1
    assert result.posterior.attrs["on_bound"]


def test_a_correlation_on_its_bound_has_the_error_of_those_just_inside():
    slope, errors = np.eye(2).repeat(4, axis=0) * 1.5, {True: [], False: []}
    for seed in range(16):
        frame = iz.Graded.simulate(
            slope, [[1, -1]] * 8, persons=200, factor_correlation=[[1, 0.97], [0.97, 1]], seed=seed
        )
        with warnings.catch_warnings(action="ignore"):
            result = iz.fit(iz.Graded(frame, {"x": [*frame][:4], "y": [*frame][4:]}), "ml", draws=1)
        on_bound = bool(result.posterior.attrs["on_bound"])
        errors[on_bound].append(iz.summary(result, "factor_correlation")["se"].item())
    assert min(map(len, errors.values())) >= 3
    # The likelihood's own peak lies past the bound, and it is a little flatter away from there.
    assert 1 < np.mean(errors[True]) / np.mean(errors[False]) < 1.3


@pytest.mark.parametrize(
    ("structure", "method"),
    [
        ("exploratory", "fiducial"),
        ("bifactor", "fiducial"),
        ("exploratory", "polytope"),
        ("correlated", "ml"),
    ],
)
def test_results_are_whole(structure, method, tmp_path):
    model, _ = simulated(structure)
    options = {} if method == "ml" else {"tune": 10, "sweeps": 1}
    result = iz.fit(model, method, seed=1, draws=30, chains=2, cores=2, **options)
    alone = iz.fit(model, method, seed=1, draws=30, chains=2, cores=1, **options)
    np.testing.assert_array_equal(result.posterior["slope"], alone.posterior["slope"])
    assert ((result.posterior["slope"].values != 0) == model.factors.free).all()

    iz.save(result, tmp_path / "fit.nc")
    loaded = iz.load(tmp_path / "fit.nc")
    table = iz.summary(loaded)
    assert table.equals(iz.summary(result))
    assert (table["variable"] == "slope").sum() == model.factors.free.sum()
    draw = {name: values[1, 7] for name, values in model.variables_in(loaded.posterior).items()}
    grid = normal_grid(correlation_in(draw), 45)
    wanted = joint_on_grid(model.data.codes[:5], draw["slope"], draw["intercept"], *grid).sum(
        axis=1
    )
    np.testing.assert_allclose(
        loaded.log_likelihood["response"][1, 7, :5], np.log(wanted), atol=2e-3
    )


@pytest.mark.filterwarnings("ignore")
def test_fixed_slopes_do_not_disturb_loo_or_arviz():
    model = iz.Graded(BFI[SCALES["A"][1:] + SCALES["N"][:4]][:200], 2)
    result = iz.fit(model, seed=1, chains=2, draws=60, tune=20, sweeps=2)
    found, wanted = iz.compare({"fit": result}), arviz().loo(result)
    elpd = wanted.elpd_loo if first_generation() else wanted.elpd
    assert found.loc["fit", "elpd"] == pytest.approx(elpd, abs=1e-6)
    assert len(arviz().summary(result)) == 16 + 40
    assert np.isfinite(iz.summary(result)["r_hat"]).all()


def test_loo_prefers_two_factors_where_there_are_two():
    model, _ = simulated("correlated")
    fits = {"two": model, "one": iz.Graded(model.data)}
    table = iz.compare({name: iz.fit(m, "ml", seed=1, draws=200) for name, m in fits.items()})
    assert -table.loc["one", "elpd_diff"] > 2 * table.loc["one", "dse"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("vertex", ["uniform", "extreme"])
def test_fiducial_draws_near_the_normal_limit_after_rotation(vertex):
    """Liu (2015), theorem 1. What is left at 700 persons is under a third of a standard error."""
    model, names = (
        iz.Graded(BFI[SCALES["A"] + SCALES["N"]][:700], 2),
        ["rotated_loading", "rotated_correlation"],
    )
    result = iz.fit(model, seed=1, chains=2, draws=300, tune=60, sweeps=8, vertex=vertex)
    found, limit = iz.summary(result, names), iz.summary(iz.fit(model, "ml", draws=1), names)
    error = 1 / np.sqrt(found["ess_bulk"])
    assert (abs(found["estimate"] - limit["estimate"]) / limit["se"] < 0.33 + 4 * error).all()
    assert (abs(found["se"] / limit["se"] - 1) < 4 * error).all()


@pytest.mark.slow
def test_nuts_equals_weighted_draws_from_the_prior():
    patterns = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [1, 1, 0, -1], [0, 1, 1, 1], [1, 0, 0, 1]])
    counts, rng = np.array([7, 7, 3, 2, 2]), np.random.default_rng(0)
    priors = {
        "slope": "LogNormal(0, 0.4)",
        "intercept": "Normal(0, 1)",
        "factor_correlation": "LKJ(2)",
    }
    codes = np.repeat(np.where(patterns < 0, np.nan, patterns), counts, axis=0)
    model = iz.Graded(codes, {"x": ["item1", "item2"], "y": ["item3", "item4"]}, priors=priors)
    posterior = iz.fit(model, "nuts", seed=1, chains=2, draws=2000).posterior
    slope, intercept = posterior["slope"].values.sum(axis=-1), posterior["intercept"].values[..., 0]
    ours = np.dstack([slope, intercept, posterior["factor_correlation"].values[..., 0, 1]]).reshape(
        -1, 9
    )

    size, (node, weight) = 40_000, normal_grid(np.eye(2), 11, reach=4)
    rho = 2 * rng.beta(2, 2, (size, 1)) - 1
    theirs = np.c_[rng.lognormal(0, 0.4, (size, 4)), rng.normal(size=(size, 4)), rho]
    ability = [node[:, 0], rho * node[:, 0] + np.sqrt(1 - rho**2) * node[:, 1]]
    passing = [expit(theirs[:, [j]] * ability[j // 2] + theirs[:, [4 + j]]) for j in range(4)]
    loglik = 0
    for pattern, count in zip(patterns, counts, strict=True):
        terms = [p if y else 1 - p for p, y in zip(passing, pattern, strict=True) if y >= 0]
        loglik += count * np.log(np.prod(terms, axis=0) @ weight)
    share = softmax(loglik)
    for chain, values in zip(np.c_[ours, ours**2].T, np.c_[theirs, theirs**2].T, strict=True):
        (mean, error), wanted = mean_and_error(chain), share @ values
        assert abs(mean - wanted) < 4 * np.hypot(error, np.sqrt(share**2 @ (values - wanted) ** 2))


@pytest.mark.slow
def test_polytopes_too_large_to_enumerate_are_refused(monkeypatch):
    wide = iz.Graded.simulate([1.5] * 3, [np.linspace(3, -3, 19)] * 3, persons=600, seed=1)
    with pytest.raises(iz.InputError, match=r"too large to enumerate.*20 dimensions"):
        iz.fit(iz.Graded(wide), "polytope")
    monkeypatch.setattr(polytope_step, "MAX_VERTICES", 40)
    with pytest.raises(iz.InputError, match=r"too large to enumerate.*over 40 vertices"):
        iz.fit(simulated("exploratory")[0], "polytope")

    many = iz.Graded(BFI.filter(regex=r"^[AC]\d")[:150], 8)
    with pytest.raises(iz.InputError, match=r"too large to enumerate.*vertex='extreme'"):
        iz.FiducialStep(many)
    assert iz.FiducialStep(many, vertex="extreme").step({})[0]["slope_free__"].shape == (52,)


def test_a_refusal_in_a_worker_stays_an_input_error(monkeypatch):
    def refuse_after_tuning(step, chain, advance=fiducial_step.FiducialStep._advance):
        if step.tuned and not step.tune:
            raise iz.InputError("too large")
        return advance(step, chain)

    monkeypatch.setattr(fiducial_step.FiducialStep, "_advance", refuse_after_tuning)
    with pytest.raises(iz.InputError, match="too large"):
        iz.fit(iz.Graded(iz.datasets.lsat7()), draws=5, tune=5, chains=2, cores=2)

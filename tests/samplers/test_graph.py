"""`nuts` on a graph as the user left it, and `adopt`."""

import pickle

import numpy as np
import pairs
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.special import logsumexp

import itemzoo as iz
from itemzoo.zoo.models import edits
from itemzoo.zoo.models.catalog import MODELS
from itemzoo.zoo.runtime.compat import make_result, result_groups, without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

FRAME = iz.Logistic.simulate(pairs.SLOPE, pairs.INTERCEPT, persons=500, seed=1)
SHORT = {"seed": 1, "draws": 300, "tune": 300, "chains": 2}


def with_potential(model):
    with model.pymc as graph:
        pm.Potential("pull", graph.free_RVs[0].sum())


def with_data(model):
    pm.set_data({"response_data": model.data.codes[::-1].copy()}, model.pymc)


def with_do(model):
    model.pymc = pm.do(model.pymc, {"slope": np.ones((6, 1))})


def with_variable(model):
    with model.pymc:
        pm.Normal("more")


@pytest.mark.parametrize("edit", [with_potential, with_data, with_do, with_variable])
def test_other_methods_refuse_an_edit_and_it_reaches_no_other_model(edit):
    model, other = iz.Graded(FRAME), iz.Graded(FRAME)
    edit(model)
    for own in (model, pickle.loads(pickle.dumps(model))):
        for method in ("ml", "fiducial", "polytope", None):
            with pytest.raises(iz.InputError, match="Use `nuts`"):
                iz.fit(own, method)
    with pytest.raises(iz.InputError, match="Use `nuts`"):
        iz.FiducialStep(model)
    del model.pymc
    assert iz.fit(model, "ml", draws=1).estimate.equals(iz.fit(other, "ml", draws=1).estimate)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "private-table"])
def test_every_model_notices_an_edit(name):
    for model in pairs.models(name):
        with_potential(model)
        for method in set(model.methods) - {"nuts"}:
            with pytest.raises(iz.InputError, match="Use `nuts`"):
                iz.fit(model, method)


def test_using_the_graph_is_no_edit_and_a_deterministic_is_kept():
    model = iz.Logistic(FRAME)
    with model.pymc as graph, without_c():
        pm.Deterministic("scaled", pm.Data("unit", 2.0) * graph["intercept"], dims="item")
        pm.sample_prior_predictive(2)
        pm.do(graph, {"slope": np.ones((6, 1))})
    result = iz.fit(pickle.loads(pickle.dumps(model)), "ml", seed=1, draws=50)
    np.testing.assert_allclose(result.posterior["scaled"], 2 * result.posterior["intercept"])
    assert result.constant_data["unit"] == 2
    assert iz.summary(result, ["scaled", "slope"]).loc["scaled[item2]", "item"] == "item2"


def assert_reweighted(found, base, log_weight, name):
    """The means of `found` are those of `base` under importance weights, within their errors."""
    draws = base.posterior[name].values.reshape(log_weight.size, -1)
    weight = np.exp(log_weight - logsumexp(log_weight)).ravel()
    mean, theirs = weight @ draws, found.posterior[name].values
    theirs = theirs.reshape(-1, draws.shape[1])
    error = theirs.std(axis=0) * np.sqrt(3 * (weight**2).sum() + 3 / len(theirs))
    assert (abs(theirs.mean(axis=0) - mean) < 4 * error).all()
    assert (abs(theirs.mean(axis=0) - draws.mean(axis=0)) > 6 * error).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("logistic", "intercept"),
        ("diagnosis", "success"),
        ("rasch", "difficulty"),
        ("private-table", "probability"),
    ],
)
def test_nuts_samples_a_potential_and_no_other_model_gets_it(name, variable):
    (model,), (fresh,) = pairs.models(name), pairs.models(name)
    before = iz.fit(fresh, "nuts", **SHORT | {"draws": 2000})
    first = before.posterior[variable].values.reshape(4000, -1)[:, 0]
    with model.pymc as graph:
        pm.Potential("pull", graph[variable].ravel()[0] / first.std())
    result = iz.fit(model, "nuts", **SHORT | {"draws": 1000})
    assert_reweighted(result, before, first / first.std(), variable)
    after = iz.fit(pairs.models(name)[0], "nuts", **SHORT | {"draws": 2000})
    assert after.posterior[variable].equals(before.posterior[variable])
    assert "pull" in iz.predictive(result, draws=5).log_prior


@pytest.mark.slow
def test_nuts_samples_an_intervention_and_other_data(tmp_path):
    model = iz.Logistic(FRAME)
    with_do(model)
    pm.set_data({"response_data": FRAME.values[:200]}, model.pymc, coords={"person": range(200)})
    iz.save(iz.fit(model, "nuts", **SHORT | {"draws": 600}), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    assert (result.posterior["slope"] == 1).all()
    assert result.posterior.attrs["converged"]
    assert len(iz.score(result, draws=20)) == 200
    assert (
        iz.compare({"fixed": result, "free": iz.fit(iz.Logistic(FRAME[:200]))})["elpd_diff"].min()
        > -10
    )


@pytest.fixture(scope="module")
def posterior():
    return iz.fit(iz.Logistic(FRAME), "nuts", seed=1)


def as_trace(result, turned=(), names=("slope",)):
    """What a sampler would return if some chains had found the other sign."""
    draws, sign = result.posterior, np.where(np.isin(result.posterior["chain"], turned), -1, 1)
    found = xr.Dataset({name: draws[name] for name in draws.data_vars})
    found = found.assign({name: found[name] * xr.DataArray(sign, dims="chain") for name in names})
    return make_result({"posterior": found})


def test_adopt_aligns_chains_of_opposite_signs(posterior):
    for model in (iz.Logistic(FRAME), iz.Logistic(FRAME).pymc):
        result = iz.adopt(model, as_trace(posterior, [0, 3]))
        assert result.posterior["slope"].equals(posterior.posterior["slope"])
        assert result.posterior.attrs["converged"]
        assert "graph" not in result.posterior.attrs
    np.testing.assert_allclose(
        result.log_likelihood["response"], posterior.log_likelihood["response"]
    )


@pytest.mark.slow
def test_four_chains_of_pymcs_own_sampler_are_adopted(posterior):
    model = iz.Logistic(FRAME)
    starts = [{"slope": np.full((6, 1), sign)} for sign in (1.5, -1.5, 1.5, -1.5)]
    options = {"initvals": starts, "nuts_sampler": "pymc", "compile_kwargs": {"mode": "NUMBA"}}
    trace = pm.sample(
        model=model.pymc, chains=4, cores=1, random_seed=1, progressbar=False, **options
    )
    assert (
        np.sign(trace.posterior["slope"].mean(("draw", "item", "factor"))).values.tolist()
        == [1, -1] * 2
    )
    result = iz.adopt(model, trace)
    assert iz.summary(result)["r_hat"].max() < 1.01
    assert iz.compare({"adopted": result, "nuts": posterior})["elpd_diff"].min() > -1


def test_a_sign_that_the_graph_tells_apart_is_left_alone(posterior):
    model = iz.Logistic(FRAME)
    with_potential(model)
    result = iz.adopt(model, as_trace(posterior, [1]))
    assert (result.posterior["slope"][1] < 0).all()
    assert "R-hat" in result.posterior.attrs["warnings"]


def test_another_likelihood_is_not_taken_for_the_declared_one(posterior):
    model = iz.Logistic(FRAME)
    model.pymc.set_data("node", model.pymc["node"].get_value() + 1)
    with pytest.warns(iz.ItemzooWarning, match="no longer that of the declared model"):
        result = iz.adopt(model, as_trace(posterior).isel(draw=slice(50)))
    assert iz.compare({"moved": result, "nuts": posterior}).loc["moved", "elpd_diff"] < -50
    with pytest.raises(iz.InputError, match="model of your own"):
        iz.check(result)


def test_an_approximation_is_not_dressed_as_a_chain(posterior):
    result = iz.adopt(iz.Logistic(FRAME), as_trace(posterior).isel(chain=[0]))
    assert result.posterior.attrs["kind"] == "approximation"
    assert "r_hat" not in iz.summary(result)


def test_a_trace_of_something_else_is_refused(posterior):
    groups, model = result_groups(posterior), iz.Logistic(FRAME)
    for own, trace, message in [
        (iz.Logistic(FRAME[::-1]), posterior, "other responses"),
        (iz.Logistic(FRAME, parameters=3), posterior, "lack 'guessing'"),
        (iz.Logistic(FRAME.add_prefix("x")), posterior, "'item' coordinates"),
        (model, iz.fit(model, draws=5), "optimiser"),
        (pm.Model(), posterior, "must observe one"),
        (model, groups["posterior"], "must have a posterior"),
    ]:
        with pytest.raises(iz.InputError, match=message):
            iz.adopt(own, trace)


def own_2pl(nodes=None):
    """The zoo's 2PL, written out."""
    with pm.Model(coords={"item": list(FRAME)}) as graph:
        slope = pm.StudentT("slope", 3, sigma=2.5, dims="item")
        intercept = pm.StudentT("intercept", 3, sigma=5, dims="item")
        pm.Deterministic("doubled", 2 * slope, dims="item")

        def curve(ability):
            logit = intercept[:, None] + slope[:, None] * ability
            return [-pt.softplus(logit), -pt.softplus(-logit)]

        iz.ItemResponse("y", curve, FRAME, nodes=nodes)
    return graph


def own_trace(posterior):
    draws = result_groups(as_trace(posterior, [2]))["posterior"].isel(factor=0, drop=True)
    return make_result(
        {"posterior": draws.assign(doubled=2 * draws["slope"]).isel(draw=slice(300))}
    )


def test_a_model_of_ones_own_is_a_full_result(posterior, tmp_path, monkeypatch):
    result = iz.adopt(own_2pl(), own_trace(posterior))
    same = posterior.isel(draw=slice(300))
    np.testing.assert_allclose(result.posterior["doubled"], 2 * same.posterior["slope"][..., 0])
    np.testing.assert_allclose(
        result.log_likelihood["response"], same.log_likelihood["response"], atol=1e-4
    )
    for options, columns in (
        ({"draws": 20}, ["estimate", "se"]),
        ({"plug_in": True}, ["lower", "upper"]),
    ):
        scores = [iz.score(own, **options)[columns] for own in (result, same)]
        np.testing.assert_allclose(*scores, atol=0.01)
    assert iz.predictive(result, draws=5).prior["doubled"].shape == (1, 500, 6)

    iz.save(result, tmp_path / "own.nc")
    monkeypatch.setattr(edits, "_remembered", {})
    loaded = iz.load(tmp_path / "own.nc")
    assert iz.summary(loaded).equals(iz.summary(result))
    page = iz.report({"own": loaded, "zoo": same}, tmp_path / "report.html", checks=False)
    assert "from your own PyMC code" in page.read_text("utf-8")
    with pytest.raises(iz.InputError, match=r"iz.adopt\(model, result\)"):
        iz.predictive(loaded)
    assert len(iz.score(iz.adopt(own_2pl(), loaded), plug_in=True)) == 500


def test_adopt_finds_a_rule_that_is_too_coarse_for_the_draws(posterior):
    result = iz.adopt(own_2pl(nodes=19), own_trace(posterior).isel(draw=slice(20)))
    assert "too coarse" in result.posterior.attrs["warnings"]


@pytest.mark.slow
def test_hierarchical_priors_pool_and_their_mean_turns_with_the_slopes(tmp_path):
    frame = iz.Logistic.simulate([1.2] * 10, np.linspace(-1, 1, 10), persons=200, seed=1)
    model = iz.Logistic(frame, priors="hierarchical")
    iz.save(iz.fit(model, "nuts", seed=1), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    table, plain = iz.summary(result), iz.summary(iz.fit(iz.Logistic(frame)), "slope")
    assert table.loc[plain.index, "estimate"].std() < 0.7 * plain["estimate"].std()
    assert table.loc["slope_mean[F1]", "lower"] < 1.2 < table.loc["slope_mean[F1]", "upper"]
    assert "slope_sd" in iz.predictive(result, draws=5).log_prior
    again = iz.adopt(model, as_trace(result, [1], ["slope", "slope_mean"]))
    assert again.posterior["slope_mean"].equals(result.posterior["slope_mean"])


@pytest.mark.slow
def test_item_covariates_are_recovered_and_their_data_survive(tmp_path):
    design = np.c_[np.ones(12), np.random.default_rng(0).normal(size=(12, 2))]
    frame = iz.Logistic.simulate([1.2] * 12, design @ [0.3, 1, -0.5], persons=600, seed=1)

    def explained():
        pm.modelcontext(None).add_coord("feature", ["one", "x", "z"])
        features = pm.Data("features", design, dims=("item", "feature"))
        return features @ pm.Normal("weight", 0, 2, dims="feature")

    model = iz.Logistic(frame, parameters=1, priors={"intercept": explained})
    iz.save(iz.fit(model, **SHORT), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    table = iz.summary(result, "weight")
    assert (abs(table["estimate"] - [0.3, 1, -0.5]) < 3.5 * table["se"]).all()
    np.testing.assert_allclose(
        result.posterior["intercept"], result.posterior["weight"].values @ design.T
    )
    assert result.constant_data["features"].dims == ("item", "feature")
    assert len(iz.score(result, draws=20)) == 600

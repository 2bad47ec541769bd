"""PyMC's and ArviZ's own functions, on the graph and the result of every model and method."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pairs
import pymc as pm
import pytest

import itemzoo as iz
from itemzoo.posteriors.format import model_of
from itemzoo.zoo.models.catalog import MODELS
from itemzoo.zoo.runtime.compat import (
    arviz,
    first_generation,
    make_result,
    result_groups,
    without_c,
)

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

SAVED = sorted((Path(__file__).parent / "posteriors" / "saved").glob("format1-*.nc"))
QUIET = {"progressbar": False}


def check_log_likelihood(result, model):
    """The graph's log-likelihood at the draws is the stored one."""
    with without_c(), np.errstate(all="ignore"):
        found = pm.compute_log_likelihood(
            result, model=model.pymc, extend_inferencedata=False, **QUIET
        )
    if model.unit:
        counted = model.core_cells if model.unit == "cell" else model.data.answered > 0
        stored = result.log_likelihood["response"].values
        # The graph's rule is laid for finite slopes, and one that ran to its bound is flagged.
        atol = 0.05 if np.max(result.posterior.get("slope", 0)) >= 20 else 2e-3
        np.testing.assert_allclose(found["response"].values[..., counted], stored, atol=atol)
    else:
        shares = np.log(result.posterior["probability"].values[0, 0])
        assert found["count"].values[0, 0] == pytest.approx(model.likelihood(shares)[0])


def check_item_means(drawn, model, slack=0.0):
    """The data's mean of each item lies inside the spread of its replicates."""
    if model.unit == "person":
        codes = model.data.codes
        assert ((drawn < 0) == (codes < 0)).all()
        drawn = drawn[..., codes >= 0]
    if model.unit:
        items = model.data.cells.item == np.arange(len(model.data.items))[:, None]
        drawn, data = (v @ (items.T / items.sum(axis=1)) for v in (drawn, model.data.cells.code))
    else:
        data = model.data.counts.to_numpy()
    assert (abs(drawn.mean(axis=(0, 1)) - data) < drawn.std(axis=(0, 1)) + slack).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_method(name, tmp_path):
    for method, fitted in pairs.fits(name).items():
        result = make_result(result_groups(fitted))
        model = next(own for own in pairs.models(name) if method in own.methods)
        check_log_likelihood(result, model)
        before = [iz.summary(result), *([iz.score(result, draws=20)] if model.unit else [])]
        with without_c():
            options = {"extend_inferencedata": True, "random_seed": 1, **QUIET}
            pm.sample_posterior_predictive(result, model.pymc, **options)
        (drawn,) = result.posterior_predictive.data_vars.values()
        check_item_means(drawn.values, model)
        assert not model.is_edited

        iz.save(result, tmp_path / "fit.nc")
        for again in (result, iz.load(tmp_path / "fit.nc")):
            assert iz.summary(again).equals(before[0])
            assert again.posterior_predictive[drawn.name].equals(drawn)
        if model.unit:
            assert iz.score(again, draws=20).equals(before[1])
            assert iz.compare({"after": again, "before": fitted})["elpd_diff"].min() > -1e-6
        checked = iz.predictive(result, seed=1, draws=60)
        assert checked.posterior_predictive[drawn.name].min() >= 0 or not model.unit
        assert ("log_prior" in result_groups(checked)) == (method == "nuts")
    assert "Estimates" in iz.report(result, tmp_path / "report.html", checks=False).read_text(
        "utf-8"
    )


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_released_file_gives_its_graphs_log_likelihood(path):
    result = iz.load(path)
    few = {
        n: g.isel(draw=[0, 1], missing_dims="ignore") if "draw" in g.dims else g
        for n, g in result_groups(result).items()
    }
    check_log_likelihood(make_result(few), model_of(few))


@pytest.mark.parametrize("rule", ["gdina", "dino", "acdm", "llm"])
@pytest.mark.parametrize("monotone", [False, True])
def test_the_raw_variables_of_every_diagnosis_rule_give_the_draws(rule, monotone):
    q = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]] * 2
    profiles = {"gdina": "loglinear", "dino": "higher-order"}.get(rule, "saturated")
    data = iz.Diagnosis.simulate(q, rule=rule, persons=400, seed=1)
    model = iz.Diagnosis(data, q, rule, monotone=monotone, profiles=profiles)
    check_log_likelihood(iz.fit(model, seed=1, draws=5, starts=1), model)


def test_a_log_likelihood_from_pymc_does_not_change_compare(awkward, fit_awkward):
    groups = result_groups(fit_awkward("ml"))
    result = make_result({n: g for n, g in groups.items() if n != "log_likelihood"})
    with without_c():
        pm.compute_log_likelihood(result, model=awkward.pymc, **QUIET)
    table = iz.compare({"pymc": result, "ours": fit_awkward("ml")})
    assert table["elpd_diff"].min() > -1e-6


@pytest.mark.parametrize("name", ["rasch", "diagnosis"])
def test_an_intervention_reaches_the_responses(name):
    (model,) = pairs.models(name)
    easy = (
        {"difficulty": np.full(6, -1e3)}
        if name == "rasch"
        else {"success": np.full((6, 2), 1 - 1e-9)}
    )
    with without_c():
        assert pm.draw(pm.do(model.pymc, easy)["response"], random_seed=1).all()


@pytest.mark.parametrize("factors", [1, {"a": pairs.NAMES[:4], "b": pairs.NAMES[1:4]}])
def test_unordered_intercepts_are_impossible(factors):
    graph = iz.Graded(pairs.models("graded")[0].data, factors).pymc
    with without_c(), np.errstate(all="ignore"):
        graph = pm.do(graph, {"intercept": np.array([[-1.0, 1]] * 4)})
        assert graph.compile_logp()(graph.initial_point()) == -np.inf
        with pytest.raises(AssertionError, match="intercepts must fall"):
            pm.draw(graph["response"])


@pytest.mark.parametrize("name", ["logistic", "diagnosis", "factors"])
def test_the_graph_takes_other_persons(name):
    model = pairs.models("logistic" if name == "factors" else name)[0]
    if name == "factors":
        model = iz.Logistic(model.data, {"a": pairs.NAMES[:3], "b": pairs.NAMES[3:]})
    graph, codes = model.pymc, model.data.codes[40:10:-1].copy()
    with without_c():
        point, by_person = graph.initial_point(), graph.compile_logp(graph["response"], sum=False)
        wanted = by_person(point)[0][40:10:-1]
        other = pm.observe(graph, {"response": codes})
        np.testing.assert_allclose(
            other.compile_logp(other["response"], sum=False)(point)[0], wanted
        )
        pm.set_data({"response_data": codes}, graph, coords={"person": range(30)})
        np.testing.assert_allclose(by_person(point)[0], wanted)  # though compiled before
        codes[0, 0] = -1
        pm.set_data({"response_data": codes}, graph)
        assert ((pm.draw(graph["response"]) < 0) == (codes < 0)).all()


@pytest.mark.parametrize("name", ["logistic", "partial-credit", "diagnosis"])
def test_find_map_leaves_the_saddle(name):
    (model,) = pairs.models(name)
    with without_c():
        found = pm.find_MAP(model=model.pymc, **QUIET)
    variable = "success" if name == "diagnosis" else "slope"
    estimate = iz.fit(model, "ml", draws=1).estimate
    assert (abs(found[variable] - estimate[variable]) < estimate[f"{variable}_se"]).all()


@pytest.fixture(scope="module")
def checked(fit_awkward):
    return iz.predictive(fit_awkward("nuts"), draws=200, seed=1)


def test_predictive_leaves_out_missing_cells(checked, awkward, tmp_path):
    codes = awkward.data.codes
    assert checked.observed_data["response"].values.tolist() == codes[codes >= 0].tolist()
    sums = codes.clip(0).sum(axis=1)[awkward.data.answered > 0]
    assert checked.observed_data["sum_score"].values.tolist() == sums.tolist()
    check_item_means(
        np.insert(
            checked.posterior_predictive["response"].values,
            np.cumsum(codes >= 0)[codes.ravel() < 0],
            -1,
            axis=-1,
        ).reshape(2, 200, *codes.shape),
        awkward,
    )
    iz.save(checked, tmp_path / "fit.nc")
    again = iz.load(tmp_path / "fit.nc")
    assert again.observed_data["sum_score"].equals(checked.observed_data["sum_score"])
    assert iz.compare({"saved": again, "held": checked})["elpd_diff"].min() > -1e-6


@pytest.mark.slow
def test_arviz_takes_a_predictive_result(checked):
    from scipy import stats

    az = arviz()
    if first_generation():
        az.plot_ppc(checked, var_names="response", num_pp_samples=20)
        az.plot_ppc(checked, var_names="sum_score", group="prior", num_pp_samples=20)
        pit = az.loo_pit(checked, y="sum_score")
        assert 0.4 < float(pit.mean()) < 0.65  # it does not spread ties
    else:
        az.plot_ppc_rootogram(checked, var_names="response")
        az.plot_ppc_dist(checked, var_names="sum_score", group="prior_predictive", kind="ecdf")
        pit = az.loo_pit(checked, var_names="sum_score", random_state=1)["sum_score"]
        assert stats.kstest(pit, "uniform").pvalue > 0.001
        binary = iz.predictive(pairs.fits("logistic")["ml"], seed=1)
        az.plot_ppc_pava(binary, var_names="response")
    plt.close("all")
    logs = stats.t.logpdf(checked.posterior["slope"], 3, scale=2.5).sum(axis=(2, 3))
    np.testing.assert_allclose(checked.log_prior["slope"], logs)
    if first_generation():
        sensitivity = az.psens(checked, component="prior", var_names=["slope"])
    else:
        sensitivity = az.psense(checked, var_names=["slope"])["slope"]
    assert 0 < np.max(sensitivity.values) < 0.2


def test_prior_sensitivity_of_an_optimiser_is_refused(fit_awkward):
    with pytest.raises(iz.InputError, match="no posterior"):
        iz.predictive(fit_awkward("ml"), prior=True)

"""Priors as distributions, by item, as functions, and hierarchical."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import itemzoo as iz
from itemzoo.zoo.runtime.compat import without_c
from itemzoo.zoo.runtime.graphs import Given

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

LSAT = iz.datasets.lsat7()
RATINGS = iz.Graded.simulate([1.5] * 5, [[1, -1]] * 5, persons=200, seed=1)
SLOPE, MEANS = np.linspace(0.5, 1.5, 5)[:, None], np.arange(5.0) / 4


def log_prior(model, name, **values):
    given = Given(model.pymc)
    draws = {name: np.array([value]) for name, value in values.items()}
    return given.function([given.log_densities()[name].sum()])(draws)[0][0]


@pytest.mark.parametrize(
    ("prior", "wanted", "text"),
    [
        (pm.Normal.dist(1, 2), stats.norm(1, 2), "Normal(mu=1"),
        (pm.LogNormal.dist(MEANS, 0.5), stats.lognorm(0.5, scale=np.exp(MEANS)), "LogNormal(mu=[0"),
        ("Normal([0, 0.25, 0.5, 0.75, 1], 2)", stats.norm(MEANS, 2), "Normal([0"),
        (pm.Gamma.dist(2 + MEANS, 3), stats.gamma(2 + MEANS, scale=1 / 3), "<gamma>"),
        (pm.HalfStudentT.dist(3, 2), None, "<halfstudentt>"),
        (pm.Truncated.dist(pm.Logistic.dist(0, 1), lower=0), stats.halflogistic(), "<"),
    ],
)
def test_a_distribution_is_the_prior_of_each_value(prior, wanted, text):
    model = iz.Logistic(LSAT, priors={"slope": prior})
    slope = SLOPE[:, 0]
    logs = np.log(2) + stats.t.logpdf(slope, 3, scale=2) if wanted is None else wanted.logpdf(slope)
    assert log_prior(model, "slope", slope=SLOPE) == pytest.approx(logs.sum())
    assert model.declaration["priors"]["slope"].lower().startswith(text.lower())
    with without_c():
        assert np.isfinite(model.pymc.compile_logp()(model.pymc.initial_point()))
        assert len(np.unique(pm.draw(model.pymc["slope"], random_seed=1))) == 5


def test_ml_uses_each_items_own_prior_of_guessing(tmp_path):
    chance = np.array([0.1, 0.2, 0.25, 0.33, 0.5])
    prior = pm.Beta.dist(1e5 * chance, 1e5 * (1 - chance))
    iz.save(
        iz.fit(iz.Logistic(LSAT, parameters=3, priors={"guessing": prior})), tmp_path / "fit.nc"
    )
    found = iz.summary(iz.load(tmp_path / "fit.nc"), "guessing")["estimate"]
    np.testing.assert_allclose(found, chance, atol=1e-3)


HYPER = {"slope_mean": [1.1], "slope_sd": [0.4], "intercept_mean": 0.3, "intercept_sd": 0.7}


def test_hierarchical_slopes_are_skewed_and_stretch_their_sorted_intercepts():
    model, slope = iz.Graded(RATINGS, priors="hierarchical"), SLOPE - 0.6
    values = HYPER | {"slope": slope, "intercept": np.c_[MEANS, MEANS - 1], "intercept_trend": -1.0}
    middle, typical = np.arcsinh(1.1 / 0.6), np.hypot(0.6, 1.1)
    johnson = stats.johnsonsu(-middle * typical / 0.4, typical / 0.4, scale=0.6)
    assert johnson.median() == pytest.approx(1.1)
    assert log_prior(model, "slope", **values) == pytest.approx(johnson.logpdf(slope).sum())
    stretch, centre = np.hypot(0.6, slope) / typical, 0.3 - 1.1 * (np.arcsinh(slope / 0.6) - middle)
    wanted = stats.norm.logpdf(values["intercept"], stretch * centre, stretch * 0.7).sum()
    assert log_prior(model, "intercept", **values) == pytest.approx(wanted + 5 * np.log(2))
    with without_c():
        narrow = {"slope_sd": [0.001], "intercept_mean": 9.0, "intercept_sd": 0.01}
        graph = pm.do(model.pymc, HYPER | narrow)
        slope, drawn = pm.draw([graph["slope"], graph["intercept"]], random_seed=1)
    assert (np.diff(drawn) < 0).all()
    np.testing.assert_allclose(slope, 1.1, atol=0.005)
    np.testing.assert_allclose(drawn, 9, atol=0.1)


def test_hierarchical_normal_slopes_are_independent_of_the_intercepts():
    model = iz.Logistic(LSAT, priors={"slope": "hierarchical-normal", "intercept": "hierarchical"})
    values = HYPER | {"slope": SLOPE, "intercept": MEANS}
    for name, prior in (("slope", stats.norm(1.1, 0.4)), ("intercept", stats.norm(0.3, 0.7))):
        assert log_prior(model, name, **values) == pytest.approx(prior.logpdf(values[name]).sum())


def test_equal_slopes_get_no_hierarchy():
    graph = iz.Logistic(LSAT, parameters=1, priors="hierarchical").pymc
    assert [rv.name for rv in graph.free_RVs] == [
        "slope",
        "intercept_mean",
        "intercept_sd",
        "intercept",
    ]


def lltm():
    return np.c_[np.ones(5), MEANS] @ pm.Normal("weight", 0, 2, shape=2)


@pytest.mark.parametrize(
    "priors", [{"intercept": lltm, "slope": "hierarchical"}, {"slope": pm.Gamma.dist(2, 2)}]
)
def test_other_methods_refuse_what_only_a_graph_can_state(priors):
    for build, method in ((iz.Logistic, "ml"), (iz.Logistic, "gvem"), (iz.Graded, "fiducial")):
        model = build(LSAT, priors=priors)
        assert model.methods == ("nuts",)
        with pytest.raises(iz.InputError, match=r"cannot use this model's priors.* Use 'nuts'\."):
            iz.fit(model, method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"slope": pm.Normal.dist(np.ones(4))}}, r"shape \(4,\)"),
        ({"priors": {"slope": pm.Normal.dist(MEANS)}, "parameters": 1}, "tied"),
        ({"priors": {"slope": lambda: pm.Normal("a", shape=5)}, "parameters": 1}, "fixed or tied"),
        ({"priors": {"slope": lambda: pm.Normal("slope", shape=5)}}, "Use dims"),
        ({"priors": {"slope": lambda model: None}}, "only the arguments"),
        ({"priors": {"slope": lambda: 1}}, "must return"),
        ({"priors": {"slope": pm.Poisson.dist(1)}}, "continuous"),
        ({"priors": {"slope": lambda: pm.Uniform.dist(0, pm.Exponential("top", 1))}}, "ends of"),
        ({"priors": {"guessing": "hierarchical"}, "parameters": 3}, "no hierarchical"),
    ],
)
def test_bad_priors_are_named(options, message):
    with pytest.raises(iz.InputError, match=message):
        _ = iz.Logistic(LSAT, **options).pymc

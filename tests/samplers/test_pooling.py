"""Hierarchical priors under `ml`."""

import numpy as np
import pytest

import itemzoo as iz
from itemzoo.samplers.pooling import Pooled

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
HYPER = ["slope_mean", "slope_sd", "intercept_mean", "intercept_sd"]


def drawn(persons, items, seed):
    rng = np.random.default_rng(seed)
    slope, intercept = rng.normal(1.3, 0.35, items), rng.normal(0.4, 1.0, items)
    frame, ability = iz.Logistic.simulate(
        slope, intercept, persons=persons, seed=rng, return_ability=True
    )
    return frame, slope, intercept, np.asarray(ability)


@pytest.mark.slow
def test_the_fit_is_near_the_posterior_of_the_same_graph():
    model = iz.Logistic(drawn(300, 25, 1)[0], priors="hierarchical")
    ours, exact = (
        iz.summary(iz.fit(model, method, seed=1), ["slope", "intercept", *HYPER])
        for method in model.methods
    )
    assert ((ours["estimate"] - exact["estimate"]).abs() / exact["se"]).max() < 0.45
    np.testing.assert_allclose(ours["se"], exact["se"], rtol=0.2)


def test_the_scale_does_not_collapse_when_items_outnumber_persons():
    frame, slope, intercept, ability = drawn(80, 1500, 2)
    result = iz.fit(iz.Logistic(frame, priors="hierarchical"), seed=1)
    # These persons' own mean and SD are all that the data can know of the scale.
    slope, intercept = slope * ability.std(), intercept + slope * ability.mean()
    wanted = [slope.mean(), slope.std(), intercept.mean(), intercept.std()]
    np.testing.assert_allclose(iz.summary(result, HYPER)["estimate"], wanted, rtol=0.15)
    assert iz.score(result)["estimate"].std(ddof=0) == pytest.approx(1, abs=0.01)
    kept = frame.columns.isin(result.estimate["item"].values)
    plain = iz.fit(iz.Logistic(frame), draws=1)
    errors = [
        np.abs(fit.estimate["slope"].values[:, 0] - slope[kept]).mean() for fit in (result, plain)
    ]
    assert errors[0] < 0.75 * errors[1]


def test_slopes_keep_their_size_where_persons_take_items_near_their_ability():
    rng = np.random.default_rng(0)
    slope, difficulty = rng.lognormal(0.1, 0.35, 310), rng.normal(0, 1.2, 310)
    frame = iz.Logistic.simulate(slope, -slope * difficulty, persons=2000, seed=rng)
    guess = (2 * frame.iloc[:, :5] - 1).sum(axis=1).to_numpy()[:, None] / 3  # routes by five items
    distance = np.abs(guess - difficulty) + rng.uniform(0, 1, frame.shape)
    is_asked = (distance.argsort().argsort() < 20) | (np.arange(310) < 5)
    data = frame.where(is_asked).loc[:, is_asked.sum(axis=0) > 30]
    rows = iz.summary(iz.fit(iz.Logistic(data, priors="hierarchical"), draws=1), "slope")
    true = slope[frame.columns.get_indexer(rows["item"])]
    assert abs((rows["estimate"] - true).mean()) < 0.07
    assert ((rows["lower"] < true) & (true < rows["upper"])).mean() > 0.9


def test_the_trend_is_that_of_the_true_items():
    rng = np.random.default_rng(0)
    slope = rng.lognormal(0.1, 0.3, 400)
    difficulty = rng.normal(2 * (np.log(slope) - 0.1), 0.8)
    frame = iz.Logistic.simulate(slope, -slope * difficulty, persons=300, seed=rng)
    found = iz.fit(iz.Logistic(frame, priors="hierarchical"), draws=1).estimate
    mean, bend = found["slope_mean"].item(), 1.5 * found["slope_sd"].item()
    unstretched = -slope * difficulty * np.hypot(bend, mean) / np.hypot(bend, slope)
    wanted = np.polyfit(mean * np.arcsinh(slope / bend), unstretched, 1)[0]
    assert wanted < -1.5
    assert abs(found["intercept_trend"] - wanted) < 2 * found["intercept_trend_se"] < 0.5


def test_the_4pl_keeps_its_slopes():
    data = iz.datasets.ability()
    plain, pooled = (
        iz.fit(iz.Logistic(data, parameters=4, priors=priors), seed=1, draws=20)
        for priors in (None, "hierarchical")
    )
    assert plain.estimate["slope"].max() == 20
    assert pooled.estimate["slope"].max() < 8
    assert (pooled.estimate["slope_se"] < pooled.estimate["slope"] / 2).all()
    assert pooled.posterior.attrs["converged"]


def test_the_priors_derivatives_are_those_of_its_value():
    model = iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4"]], priors="hierarchical")
    rng, start = np.random.default_rng(0), model.starts()[0]
    prior, vector, step = (
        Pooled(model, start),
        start + rng.normal(0, 0.1, len(start)),
        rng.normal(0, 1e-4, len(start)),
    )
    (up, rise, _), (down, fall, _) = prior.at(vector + step), prior.at(vector - step)
    assert (up - down) / 2 == pytest.approx(prior.at(vector)[1] @ step, rel=1e-6)
    np.testing.assert_allclose((fall - rise) / 2, prior.times(vector, step), atol=1e-9)
    np.testing.assert_allclose(model.free_directions(start) @ prior.at(start)[1], 0, atol=1e-6)


def test_a_population_and_one_variable_alone():
    frame = drawn(400, 10, 3)[0].assign(group=["a", "b"] * 200)
    result = iz.fit(
        iz.Logistic(frame, priors={"slope": "hierarchical"}, population="group"), seed=1
    )
    assert result.posterior.attrs["converged"]
    assert [name for name in HYPER if name in result.posterior] == HYPER[:2]
    assert 0 < result.estimate.attrs["pooled_parameters"] < 10


def test_methods_that_cannot_pool_refuse():
    data = iz.datasets.lsat7()
    for build, method in ((iz.Logistic, "gvem"), (iz.Graded, "fiducial")):
        with pytest.raises(iz.InputError, match=r"priors on .* Use 'ml' or 'nuts'"):
            iz.fit(build(data, priors="hierarchical"), method)
    for search in (iz.choose_factors, iz.learn_loadings):
        with pytest.raises(iz.InputError, match=r"pool|priors on .* Use 'ml' or 'nuts'"):
            search(iz.datasets.ability(), 2, priors="hierarchical")


def test_a_study_follows_the_items_that_are_not_set_aside(tmp_path):
    truth = {"slope": [1.0] * 6, "intercept": [0, 30, 1, -1, 0.5, 2], "persons": 200}
    spec = {"model": "logistic", "truth": truth, "methods": ["ml"], "replications": 2}
    found = iz.study(spec | {"options": {"priors": "hierarchical"}}, tmp_path, cores=1)
    assert not len(found.failures)
    intercepts = found.estimates.query("variable == 'intercept'")
    assert list(intercepts["true"][:5]) == [0, 1, -1, 0.5, 2]


def test_with_every_item_fixed_there_is_nothing_to_pool():
    data = iz.datasets.lsat7()
    bank = iz.Bank(iz.fit(iz.Logistic(data)))
    result = iz.fit(iz.Logistic(data, fixed=bank, priors="hierarchical"))
    assert result.estimate["group_sd"].item() == pytest.approx(1, abs=0.01)

"""Covariates with gaps: the imputation and the likelihood against plain sums, and their use."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from oracles import check_derivatives, normal_grid
from scipy.special import expit
from scipy.stats import multivariate_normal, norm

import itemzoo as iz
from itemzoo.zoo.integration.large.likelihood import LargeLikelihood
from itemzoo.zoo.models.item_model.graph import build_graph
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ITEMS = [f"item{j}" for j in range(1, 7)]
FACTORS = {
    "one": 1,
    "correlated": {"A": ITEMS[:3], "B": ITEMS[3:]},
    "bifactor": {"G": ITEMS, "A": ITEMS[:3]},
}


def sample(persons, seed=0, effect=0.8, share=0.3):
    """x correlates 0.7 with z, which has no effect. Low scorers more often lack x."""
    rng = np.random.default_rng(seed)
    z, other, residual = rng.normal(size=(3, persons))
    x, group = 0.7 * z + 0.51**0.5 * other, rng.choice(["a", "b"], persons)
    frame = iz.Logistic.simulate(
        [1.5] * 6, np.linspace(-1, 1, 6), ability=effect * x + residual, seed=rng
    )
    is_gap = rng.random(persons) < share + 0.08 * (3 - frame.sum(axis=1))
    kind = pd.Series(np.where(z + rng.normal(size=persons) > 0, "high", "low"))
    kind = kind.mask(rng.random(persons) < 0.2)
    return frame.assign(x=pd.Series(x).mask(is_gap), z=z, kind=kind, group=group)


@cache
def declared(case, build=iz.Logistic):
    """A model of 200 persons, and a vector away from its start."""
    frame = sample(200).drop(columns="kind")
    if build is iz.DIF:
        model = build(frame, factors=FACTORS[case], anchors=ITEMS[1:5], population="x + z")
    else:
        model = build(frame, FACTORS[case], population="group + x + z")
    noise = np.random.default_rng(0).normal(0, 0.2, model.layout.size)
    return model, model.starts()[0] + noise + 0.5 * model.layout.holds("coefficient")


def by_person(likelihood, vector, level=2):
    found = likelihood.by_pattern(vector, likelihood.rule(vector, level))
    return found[likelihood.packed.of_person]


@pytest.mark.parametrize("case", FACTORS)
def test_the_likelihood_integrates_the_missing_covariate_out(case):
    model, vector = declared(case)
    values, (mean, covariance) = model.constrain(vector), model.population.columns.imputation
    nodes, weight = normal_grid(values.get("factor_correlation", np.eye(model.n_factors)), 41)
    given, wanted = [1, 3], []  # the variables are the two groups, x and z
    slope = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, 2])
    for _, row in sample(200)[:12].iterrows():
        group = "ab".index(row["group"])
        x, chance = np.array([[row["x"]]]), np.ones(1)
        if np.isnan(row["x"]):
            x, chance = normal_grid(np.eye(1), 31)
            x = x * np.sqrt(covariance[2, 2] - slope @ covariance[given, 2])
            x += mean[2] + slope @ ([group, row["z"]] - mean[given])
        centre = values["group_mean"][group] + np.c_[x, 0 * x + row["z"]] @ values["coefficient"]
        ability = centre[:, None] + values["group_sd"][group] * nodes
        right = expit(ability @ values["slope"].T + values["intercept"].ravel())
        wanted.append(chance @ np.where(row[ITEMS] == 1, right, 1 - right).prod(axis=-1) @ weight)
    assert sample(200)["x"][:12].hasnans
    found = by_person(model.likelihood(), vector)
    np.testing.assert_allclose(found[:12], np.log(wanted), atol=5e-4)


@pytest.mark.parametrize(
    ("case", "way"),
    [
        ("one", "grid"),
        ("one", "large"),
        ("one", "dif"),
        ("correlated", "grid"),
        ("correlated", "adaptive"),
    ],
)
def test_every_integral_has_the_right_derivatives_and_scores(case, way):
    model, vector = declared(case, iz.DIF) if way == "dif" else declared(case)
    likelihood = LargeLikelihood(model) if way == "large" else model.likelihood(grid=way == "grid")
    rule = likelihood.rule(vector, 1 if way == "large" else 0)
    check_derivatives(likelihood, vector, rule, atol=0.02 if way == "large" else 2e-3)
    total = sum(likelihood.packed.frequency[at] @ s for at, s in likelihood.scores(vector, rule))
    np.testing.assert_allclose(total, likelihood.evaluate(vector, rule).gradient, atol=1e-3)


@pytest.mark.parametrize(
    ("case", "build"),
    [("one", iz.Logistic), ("one", iz.DIF), ("correlated", iz.Logistic), ("correlated", iz.DIF)],
)
def test_the_graph_has_that_likelihood(case, build):
    model, vector = declared(case, build)
    values, graph = model.constrain(vector), model.pymc
    with without_c():
        fixed = pm.do(graph, {rv.name: values[rv.name] for rv in graph.free_RVs})
        (found,) = fixed.compile_logp(fixed["response"], sum=False)({})
    np.testing.assert_allclose(found, by_person(model.likelihood(), vector), atol=2e-3)


def test_the_graph_with_abilities_gives_them_the_wider_prior():
    model, vector = declared("correlated")
    values, population, graph = model.constrain(vector), model.population, build_graph(model, None)
    ability = np.random.default_rng(0).normal(size=(200, 2))
    graph["ability"].set_value(ability.ravel())
    with without_c():
        found = graph["population"].eval(
            {rv: values[rv.name] for rv in graph.free_RVs}, on_unused_input="ignore"
        )
    mean, sd = population.by_person(values, population.members, 2)
    added = population.gaps.added(values["coefficient"])[population.gaps.stratum]
    covariance = sd[:, None] * values["factor_correlation"] * sd[..., None] + added
    wanted = sum(map(multivariate_normal.logpdf, ability, mean, covariance))
    assert found == pytest.approx(wanted - norm.logpdf(ability).sum())


def test_gaps_that_depend_on_the_responses_bias_no_coefficient():
    frame = sample(20_000).drop(columns="group")
    table = iz.summary(
        iz.fit(iz.Logistic(frame, population="x + z + kind"), draws=1), "coefficient"
    )
    assert list(table.index) == [f"coefficient[{name}, F1]" for name in ("x", "z", "kind[low]")]
    assert (np.abs(table["estimate"] - [0.8, 0, 0]) < 3 * table["se"]).all()


def test_powers_and_products_get_their_conditional_moments():
    frame = sample(300).drop(columns=["group", "kind"])
    population = iz.Logistic(frame, population="x * z + I(x**2)").population
    mean, covariance = population.columns.imputation
    slope, z = covariance[0, 1] / covariance[1, 1], frame["z"][frame["x"].isna()].to_numpy()
    x, variance = mean[0] + slope * (z - mean[1]), covariance[0, 0] - slope * covariance[0, 1]
    found = population.members.covariates[frame["x"].isna()]
    np.testing.assert_allclose(found, np.c_[x, z, x**2 + variance, x * z], atol=1e-5)
    wanted = variance * np.array([1, 4 * np.mean(x**2) + 2 * variance, np.mean(z**2)])
    np.testing.assert_allclose(np.diag(population.gaps.variance[1]), wanted, rtol=1e-4)


def test_new_persons_and_a_saved_bank_get_the_fits_scores(tmp_path):
    frame = sample(500)
    result = iz.fit(iz.Logistic(frame, population="group + x * kind + z"), seed=1, draws=20)
    iz.Bank(result).save(tmp_path / "bank.csv")
    iz.save(result, tmp_path / "fit.nc")
    wanted = iz.score(result, plug_in=True)[["estimate", "se"]]
    for source in (iz.load(tmp_path / "fit.nc"), iz.Bank(tmp_path / "bank.csv")):
        for rows in (frame.index[:40], frame.index[frame["x"].isna() & frame["kind"].isna()][:1]):
            found = iz.score(source, frame.loc[rows], plug_in=True)[["estimate", "se"]]
            np.testing.assert_allclose(found, wanted.loc[rows], atol=1e-4)


def test_a_box_that_is_ticked_or_blank_has_two_levels():
    frame = sample(200).assign(kind=lambda f: f["kind"].where(f["kind"] == "high"))
    model = iz.Logistic(frame.drop(columns=["group", "z"]), population="kind + x")
    assert model.coords["covariate"] == ["kind[missing]", "x"]


@pytest.mark.slow
def test_nuts_agrees_with_ml():
    frame = sample(800, effect=1.2, share=0.4).drop(columns=["group", "kind"])
    model = iz.Logistic(frame, population="x + z")
    wanted = iz.summary(iz.fit(model, draws=1), "coefficient")
    result = iz.fit(model, "nuts", seed=1, chains=1, draws=300, tune=300)
    found = iz.summary(result, "coefficient")
    assert (np.abs(found["estimate"] - wanted["estimate"]) < 0.6 * wanted["se"]).all()


def test_a_covariate_that_a_whole_group_lacks_is_named():
    frame, errors = sample(400), []
    for origin in 0, 5:
        lacking = frame.assign(x=frame["x"].mask(frame["group"] == "b") + origin)
        data = iz.read_responses(lacking, items=ITEMS, group="group", covariates="x")
        with pytest.warns(iz.ItemzooWarning, match="A whole group lacks the covariate 'x'"):
            result = iz.fit(iz.Logistic(data, population="group + x"), draws=1)
        errors.append(iz.summary(result, "group_mean")["se"].item())
    assert errors[0] == pytest.approx(errors[1], rel=0.01)

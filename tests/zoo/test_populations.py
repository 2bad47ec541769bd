"""Groups, covariates and weights: their likelihood against plain sums, formulas, and refusals."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings, strategies as st
from item_formulas import MIXED, PROBIT, SHAPES, example, plain_probabilities
from oracles import check_derivatives, normal_grid

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.zoo.integration.marginal.quadrature import Rule
from itemzoo.zoo.runtime.compat import make_result, result_groups, without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

CASES = {
    "mixed": (tuple(MIXED), "one"),
    "own": ((PROBIT, "graded", PROBIT, "2pl"), "one"),
    "correlated": (tuple(MIXED), "correlated"),
    "bifactor": (("2pl", "graded", "gpcm") * 3, "bifactor"),
}
RNG = np.random.default_rng(1)
ABOUT = pd.DataFrame({"x": RNG.normal(20, 9, 200), "kind": RNG.choice(list("abc"), 200)})
ABOUT = ABOUT.assign(group=RNG.choice(["p", "q", "r"], 200), w=RNG.gamma(3, size=200))


@cache
def declared(case, formula="group + x + kind", **reading):
    """A model of 200 persons, and a vector away from its start."""
    types, shape = CASES[case]
    plain, _ = example(types, shape)
    frame, scales = plain.data.to_frame().join(ABOUT), plain.data.categories
    options = {"items": list(scales), "covariates": ["x", "kind"], "group": "group"}
    data = iz.read_responses(frame, categories=scales, **options, **reading)
    members = {f"f{k}": [f"q{j}" for j in own] for k, own in enumerate(SHAPES[shape] or ())}
    model = iz.ItemModel(data, list(types), members or 1, population=formula)
    noise = np.random.default_rng(0).normal(0, 0.15, model.layout.size)
    return model, model.starts()[0] + noise * np.where(model.layout.has_ends, 0.02, 1)


def plain_posterior(case, values, person):
    """A person's points x factors, and the joint probability of each with their responses."""
    model, row = declared(case)[0], ABOUT.iloc[person]
    size, group = model.n_factors, "pqr".index(row["group"])
    ability, joint = normal_grid(
        values.get("factor_correlation", np.eye(size)), [241, 61, 31][size - 1]
    )
    mean = np.array([row["x"], row["kind"] == "b", row["kind"] == "c"]) @ values["coefficient"]
    ability = values["group_mean"][group] + mean + values["group_sd"][group] * ability
    for item, code in enumerate(model.data.codes[person]):
        if code >= 0:
            joint = joint * plain_probabilities(CASES[case][0][item], values, item, ability)[code]
    return ability, joint


def plain_loglik(case, values, persons=range(12)):
    return np.log([plain_posterior(case, values, person)[1].sum() for person in persons])


every_integral = pytest.mark.parametrize(
    ("case", "grid"), [*((case, True) for case in CASES), ("correlated", False)]
)


@every_integral
def test_likelihood_gradient_and_information(case, grid):
    model, vector = declared(case)
    assert model.coords["covariate"] == ["x", "kind[b]", "kind[c]"]
    likelihood, values = model.likelihood(grid=grid), model.constrain(vector)
    found = likelihood.by_pattern(vector, likelihood.rule(vector, 3))[likelihood.packed.of_person]
    np.testing.assert_allclose(found[:12], plain_loglik(case, values), atol=2e-4)
    weighted = declared(case, weights="w")[0].likelihood(grid=grid)
    check_derivatives(weighted, vector, weighted.rule(vector, -1), atol=2e-3)
    some = model.likelihood(np.array([9, 3, 150]))
    again = some.by_pattern(vector, some.rule(vector, 3))[some.packed.of_person]
    np.testing.assert_allclose(again, found[[9, 3, 150]], atol=1e-4)


def test_three_factors_with_groups_and_covariates_share_one_grid():
    rng, items = np.random.default_rng(2), [f"q{j}" for j in range(9)]
    ability = rng.normal(size=(200, 3)) + rng.normal(size=(200, 1)) + ABOUT[["x"]].to_numpy() / 20
    codes = ability.repeat(3, axis=1) + rng.logistic(size=(200, 9)) > 1
    frame = pd.DataFrame(codes.astype(int), columns=items).join(ABOUT)
    data = iz.read_responses(frame, items=items, covariates=["x"], group="group", weights="w")
    members = {f"f{k}": items[3 * k : 3 * k + 3] for k in range(3)}
    model = iz.Logistic(data, members, population="group + x")
    vector = model.starts()[0] + rng.normal(0, 0.1, model.layout.size)
    common, adaptive = (model.likelihood(grid=choice) for choice in (True, False))
    rule = common.rule(vector, 0)
    assert isinstance(rule, Rule)
    wanted = adaptive.by_pattern(vector, adaptive.rule(vector, 3))
    np.testing.assert_allclose(common.by_pattern(vector, rule), wanted, atol=1e-4)
    check_derivatives(common, vector, rule, atol=2e-3)


@every_integral
def test_the_sandwich_is_filled_with_each_persons_own_score(case, grid):
    model, vector = declared(case, weights="w")
    likelihood = model.likelihood(grid=grid)
    rule, steps = likelihood.rule(vector, 0), 1e-5 * np.eye(len(vector))
    each = [
        likelihood.by_pattern(vector + s, rule) - likelihood.by_pattern(vector - s, rule)
        for s in steps
    ]
    scores = np.transpose(each)[likelihood.packed.of_person] / 2e-5
    weighted = scores * (ABOUT["w"] / ABOUT["w"].mean()).to_numpy()[:, None]
    np.testing.assert_allclose(
        likelihood.score_covariance(vector, rule), weighted.T @ weighted, atol=1e-4, rtol=1e-5
    )


@pytest.mark.parametrize("case", ["mixed", "correlated"])
def test_the_graph_has_that_likelihood_and_draws_from_each_persons_population(case):
    model, vector = declared(case)
    values, graph = model.constrain(vector), model.pymc
    with without_c():
        fixed = pm.do(graph, {rv.name: values[rv.name] for rv in graph.free_RVs})
        (found,) = fixed.compile_logp(fixed["response"], sum=False)({})
        drawn = pm.draw(fixed["response"], 300, random_seed=1)[:, :, 3]
    np.testing.assert_allclose(found[:12], plain_loglik(case, values), atol=2e-3)
    mean, sd = model.population.by_person(values, model.population.members, model.n_factors)
    z, weight = normal_grid(values.get("factor_correlation", np.eye(model.n_factors)), 25)
    chances = [
        plain_probabilities("graded", values, 3, m + s * z) @ weight
        for m, s in zip(mean, sd, strict=True)
    ]
    wanted, seen = np.array(chances)[:, 0], model.data.codes[:, 3] >= 0
    errors = ((drawn == 0).mean(axis=0) - wanted) / np.sqrt(wanted * (1 - wanted) / 300)
    assert np.abs(errors[seen]).max() < 4.5


@cache
def at_the_vector(case):
    """A fit whose estimates and draws are all the vector of `declared`."""
    model, vector = declared(case)
    groups = result_groups(iz.fit(model, "ml", draws=2, max_iterations=1))
    for name, values in model.constrain(vector).items():
        groups["estimate"][name][:] = groups["posterior"][name][:] = values
    return make_result(groups), model.constrain(vector)


@pytest.mark.parametrize("case", ["mixed", "own", "correlated"])
def test_scores_use_each_persons_own_population(case):
    (result, values), model = at_the_vector(case), declared(case)[0]
    found, modes = iz.score(result), iz.score(result, method="map")
    for person in range(6):
        ability, joint = plain_posterior(case, values, person)
        mean = np.average(ability, axis=0, weights=joint)
        sd = np.sqrt(np.average((ability - mean) ** 2, axis=0, weights=joint))
        np.testing.assert_allclose(found.loc[[person], ["estimate", "se"]].T, [mean, sd], atol=2e-3)
        step = 0.04 if model.n_factors == 1 else 0.2
        np.testing.assert_allclose(
            modes.loc[[person], "estimate"], ability[joint.argmax()], atol=step
        )
    frame = model.data.to_frame().join(ABOUT)[5:8]
    again = iz.score(result, frame)[["estimate", "se"]]
    np.testing.assert_allclose(again, found.loc[5:7, ["estimate", "se"]], atol=1e-4)
    with pytest.raises(iz.InputError, match="lack 'x'"):
        iz.score(result, frame.drop(columns="x"))
    with pytest.raises(iz.InputError, match="'kind' was never 'z'"):
        iz.score(result, frame.assign(kind="z"))


def test_a_groups_sum_score_table_is_over_its_own_persons():
    result, values = at_the_vector("own")
    members, total, first = np.flatnonzero(ABOUT["group"] == "q"), 0, 0
    for person in members:
        row, (z, weight) = ABOUT.iloc[person], normal_grid(np.eye(1), 81)
        mean = np.array([row["x"], row["kind"] == "b", row["kind"] == "c"]) @ values["coefficient"]
        ability = values["group_mean"][1] + mean + values["group_sd"][1] * z
        none = [
            plain_probabilities(t, values, j, ability)[0] for j, t in enumerate(CASES["own"][0])
        ]
        joint = weight * np.prod(none, axis=0)
        total, first = total + joint.sum(), first + joint @ ability[:, 0]
    found = iz.score_table(result, group="q").iloc[0]
    assert found["share"] == pytest.approx(total / len(members), abs=1e-5)
    assert found["estimate"] == pytest.approx(first / total, abs=1e-4)


def survey(seed=0, persons=3000, n_items=12):
    rng = np.random.default_rng(seed)
    about = pd.DataFrame(
        {"x": rng.normal(50, 15, persons), "group": rng.choice(["a", "b"], persons)}
    )
    is_b = (about["group"] == "b").to_numpy()
    ability = 0.03 * about["x"] + 0.6 * is_b + rng.normal(size=persons) * np.where(is_b, 0.7, 1)
    slope = rng.uniform(1, 2, n_items)
    intercept = rng.normal(size=n_items) - 1.8 * slope
    return iz.Logistic.simulate(slope, intercept, ability=ability.to_numpy(), seed=rng).join(about)


@cache
def regression():
    return iz.fit(iz.Logistic(survey(), population="group + x", reference="a"), seed=1, draws=200)


def test_a_fit_recovers_the_population_and_all_that_follows_takes_it(tmp_path):
    result = regression()
    table = iz.summary(result, ["group_mean", "group_sd", "coefficient"])
    assert list(table.index) == ["group_mean[b, F1]", "group_sd[b, F1]", "coefficient[x, F1]"]
    assert (np.abs(table["estimate"] - [0.6, 0.7, 0.03]) < 3 * table["se"]).all()
    iz.save(result, tmp_path / "fit.nc")
    loaded = iz.load(tmp_path / "fit.nc")
    assert loaded.posterior.attrs["format_version"] == 3
    pd.testing.assert_frame_equal(iz.score(loaded), iz.score(result))
    found = iz.check(loaded)
    assert found.items["p_value"].min() > 0.001
    assert found.items["infit"].between(0.97, 1.03).all()
    assert found.overall["p_value"].min() > 0.001
    kinds = iz.reliability(result)["estimate"]
    assert kinds["marginal"] == pytest.approx(kinds["eap"], abs=0.06)
    page = iz.report(loaded, tmp_path / "page.html").read_text()
    assert "Wright map" in page
    assert "covariates=(&#39;x&#39;,)" in page
    assert pickle.loads(pickle.dumps(Fitted.of(result).model)).covariates == ("x",)


def test_populations_are_compared_and_tested_where_they_nest():
    frame = survey()
    fits = {
        "both": regression(),
        "none": iz.fit(iz.Logistic(frame.filter(like="item")), draws=200, seed=1),
    }
    fits["x"] = iz.fit(iz.Logistic(frame.drop(columns="group"), population="x"), draws=200, seed=1)
    fits["square"] = iz.fit(iz.Logistic(frame, population="group + I(x**2)"), draws=200, seed=1)
    table = iz.compare(fits, "aic")
    assert table["against"].dropna().to_dict() == {"both": "x", "square": "none", "x": "none"}
    assert table.loc["both", "df"] == 2
    loo = iz.compare(fits)["elpd"]
    np.testing.assert_allclose(loo, -table["aic"][loo.index] / 2, atol=2)


@settings(max_examples=5)
@given(st.floats(-4, 4), st.integers(0, 100))
def test_a_covariates_unit_and_the_persons_order_change_nothing_else(power, seed):
    frame = survey().sample(frac=1, random_state=seed)
    model = iz.Logistic(
        frame.assign(x=frame["x"] * 10**power), population="x + group", reference="a"
    )
    found, wanted = iz.fit(model, draws=1).estimate, regression().estimate
    assert found.attrs["loglik"] == pytest.approx(wanted.attrs["loglik"], abs=2e-3)
    for name in ("coefficient", "coefficient_se"):
        np.testing.assert_allclose(found[name] * 10**power, wanted[name], rtol=1e-3)


def test_a_chain_of_forms_recovers_every_mean_and_sd():
    rng, sizes = np.random.default_rng(0), [2000, 500, 300, 10_000, 20_000]
    means, sds = np.array([0, 0.7, 1.5, 2.1, 2.8]), np.array([1, 0.6, 1.8, 0.8, 1.3])
    slope = rng.uniform(0.8, 2, 110)
    intercept, forms = -slope * (np.linspace(-0.5, 3.3, 110) + rng.normal(0, 0.5, 110)), {}
    for k, size in enumerate(sizes):
        own = slice(20 * k, 20 * k + 30)
        frame = iz.Logistic.simulate(
            slope[own], intercept[own], ability=rng.normal(means[k], sds[k], size), seed=rng
        )
        forms[k] = frame.set_axis([f"i{j}" for j in range(110)[own]], axis=1)
    data = iz.read_responses(forms)
    with pytest.warns(iz.ItemzooWarning, match="pooled as one population.*population='group'"):
        iz.Logistic(data, population="1")
    found = iz.fit(iz.Logistic(data, population="group", reference=0), draws=1).estimate
    assert found.attrs["converged"]
    for name, true in (("group_mean", means), ("group_sd", sds)):
        assert (np.abs(found[name][1:, 0] - true[1:]) < 3 * found[f"{name}_se"][1:, 0]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "factors", [1, {"A": [f"item{j}" for j in range(1, 5)], "B": [f"item{j}" for j in range(5, 9)]}]
)
def test_nuts_agrees_with_ml(factors):
    rng = np.random.default_rng(0)
    about = pd.DataFrame({"x": rng.normal(30, 20, 1200), "group": rng.choice(["a", "b"], 1200)})
    mean = (0.02 * about["x"] + 0.5 * (about["group"] == "b")).to_numpy()[:, None]
    ability = mean + rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 1200)
    slope = 1.5 * np.repeat(np.eye(2), 4, axis=0) if factors != 1 else [[1.5, 0]] * 8
    frame = iz.Graded.simulate(slope, [[0, -2]] * 8, ability=ability, seed=rng).join(about)
    model, names = (
        iz.Graded(frame, factors, population="group + x"),
        ["group_mean", "group_sd", "coefficient"],
    )
    wanted = iz.summary(iz.fit(model), names)
    result = iz.fit(model, "nuts", seed=1, chains=2, draws=400, tune=400)
    found = iz.summary(result, names)
    assert (np.abs(found["estimate"] - wanted["estimate"]) < 0.5 * wanted["se"]).all()
    np.testing.assert_allclose(found["se"], wanted["se"], rtol=0.25)
    replicated = iz.predictive(result, draws=50, prior=False, seed=1).posterior_predictive
    by_group = (
        replicated["sum_score"].mean(("chain", "draw")).to_series().groupby(about["group"]).mean()
    )
    np.testing.assert_allclose(
        by_group, frame.filter(like="item").sum(axis=1).groupby(about["group"]).mean(), atol=0.2
    )


FRAME = survey(persons=300, n_items=5).assign(
    z=lambda f: 2 * f["x"] + 1, one=1, born=lambda f: 1990 + f["x"] / 15
)
FRAME = FRAME.assign(
    is_b=lambda f: f["group"] == "b",
    gappy=lambda f: (f["x"] * 0 + f.index % 5).mask(f.index % 7 == 0),
)
COVARIATES = ["x", "z", "one", "born", "is_b", "gappy"]
DATA = iz.read_responses(FRAME, group="group", covariates=COVARIATES)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("x + I(x**2)", ["x", "I(x ** 2)"]),
        ("group * scale(x)", ["scale(x)", "group[b]:scale(x)"]),
        ("C(is_b) + center(born)", ["is_b[1]", "center(born)"]),
        ("gappy", ["gappy"]),
        (". - z - one - born - is_b - gappy", ["x"]),
    ],
)
def test_a_formula_names_its_columns(formula, names):
    reference = "a" if "group" in formula else None
    assert iz.Logistic(DATA, population=formula, reference=reference).coords["covariate"] == names


def test_beside_components_gaps_get_an_indicator_and_those_span_the_other_covariates():
    data = iz.read_responses(FRAME, items=DATA.items, covariates=["x", "z", "is_b", "gappy"])
    with pytest.warns(iz.ItemzooWarning, match="lack the covariate 'gappy'"):
        values = iz.Logistic(data, population="gappy + pca(1)").population.members.covariates
    np.testing.assert_allclose(values[:, 0], FRAME["gappy"].fillna(FRAME["gappy"].mean()))
    np.testing.assert_array_equal(values[:, 1], FRAME["gappy"].isna())
    formulas = "is_b + pca(3)", "is_b + gappy + pca(1)"
    one, other = (iz.fit(iz.Logistic(data, population=own), draws=1).estimate for own in formulas)
    assert one.attrs["loglik"] == pytest.approx(other.attrs["loglik"], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": "x + z"}, "'z' is collinear with 'x'"),
        ({"population": "one"}, "'one' is constant"),
        ({"population": "group + is_b"}, "'is_b' is constant within each group"),
        ({"population": "x + gapy"}, "names 'gapy'.*Did you mean 'gappy'"),
        ({"population": "x - 1"}, "keeps its constant"),
        ({"population": "y ~ x"}, "no left side"),
        ({"population": "x:group"}, "term of its own"),
        ({"population": "log(gappy)"}, "positive"),
        ({"population": "pca(9)"}, "constant"),
        ({"population": "(x + z + born) ** 99"}, "too many products"),
        ({"population": ["x"]}, "must be a formula"),
        ({"reference": "a"}, "must have 'group'"),
        ({"population": "group", "reference": "c"}, "not among the groups"),
        ({"population": "x", "factors": 2}, "exploratory"),
    ],
)
def test_bad_populations_are_named(options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.Logistic(DATA, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "I(open('made', 'w'))",
        "{open('made', 'w')}",
        "C(x, open('made', 'w'))",
        "log(x.to_csv('made'))",
        "x + __import__('pathlib').Path('made').touch()",
        "`open('made', 'w')`",
        "center(`open('made', 'w')`)",
    ],
)
def test_a_formula_runs_no_code(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(iz.InputError):
        iz.Logistic(DATA, population=formula)
    groups = result_groups(regression())
    declaration = groups["posterior"].attrs["model"].replace("group + x", formula)
    with pytest.raises(iz.InputError):
        iz.summary(
            make_result(groups | {"posterior": groups["posterior"].assign_attrs(model=declaration)})
        )
    spec = {"model": "logistic", "truth": {"slope": [1] * 4, "intercept": [0] * 4, "persons": 200}}
    spec |= {"methods": ["ml"], "replications": 1, "options": {"population": formula}}
    with pytest.raises(iz.InputError, match="cannot be declared"):
        iz.study(spec, cores=1)
    assert not list(tmp_path.iterdir())


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from([*"xz+*:-()`{}.~|,1 2", "group", "**", "C(", "log(", "pca(", "I(", "'"]),
        max_size=9,
    )
)
def test_any_text_is_a_formula_or_is_refused_as_input(parts):
    try:
        model = iz.Logistic(DATA, population="".join(parts))
    except iz.InputError:
        return
    assert np.isfinite(model.population.members.covariates).all()


def test_a_group_that_nothing_links_and_methods_that_would_ignore_a_feature():
    frame = FRAME.filter(like="item")
    forms = {"a": frame, "b": frame.add_prefix("other_"), "c": frame}
    with pytest.raises(iz.InputError, match="Nothing links the group 'b' to 'a'"):
        iz.Logistic(iz.read_responses(forms), population="group")
    model = iz.Graded(DATA, population="group")
    assert model.methods == ("ml", "nuts")
    for method in ("fiducial", "polytope"):
        with pytest.raises(iz.InputError, match="cannot allow for a `population`"):
            iz.fit(model, method)
    with pytest.raises(iz.InputError, match="cannot allow for a `population`"):
        iz.fit(iz.Logistic(DATA, population="x"), "gvem")


def test_a_group_without_weight_is_refused_even_if_it_is_the_largest():
    frame = FRAME.filter(like="item").assign(group=np.repeat(["a", "b", "c"], [160, 70, 70]))
    data = iz.read_responses(frame.assign(w=0.5 * (frame.index >= 160)), group="group", weights="w")
    with pytest.raises(iz.InputError, match=r"persons with a weight .* the group 'a'"):
        iz.Logistic(data, population="group")


def test_nuts_refuses_a_covariate_that_its_default_prior_would_shrink():
    frame = survey(persons=300)
    with pytest.raises(iz.InputError, match="'x' has so small a range"):
        iz.fit(iz.Logistic(frame.assign(x=frame["x"] / 1e4), population="x + group"), "nuts")


# From R's mirt 1.45.1 with 101 nodes. TAM gives the same regression, and the weighted fit.
def test_a_regression_and_fixed_items_on_pisa_are_mirts(reference_dir):
    frame = pd.read_csv(reference_dir / "data" / "pisa_math.csv")
    items = frame.filter(regex="^M")
    model = iz.Logistic(
        items.join(frame[["female", "hisei", "migra"]]), population="female + hisei + migra"
    )
    found = iz.fit(model, draws=1).estimate
    assert found.attrs["loglik"] == pytest.approx(-3706.1695, abs=1e-3)
    np.testing.assert_allclose(found["coefficient"][:, 0], [-0.2244, 0.2941, -0.787], atol=2e-4)
    np.testing.assert_allclose(found["slope"][:3, 0], [1.2073, 1.6046, 2.0282], atol=2e-4)

    bank = iz.Bank(iz.fit(iz.Logistic(items[frame["hisei"] < 0]), draws=1)).table[:6]
    found = iz.fit(iz.Logistic(items[frame["hisei"] >= 0], fixed=bank), draws=1).estimate
    assert found.attrs["loglik"] == pytest.approx(-2140.6363, abs=1e-3)
    ours = [found["group_mean"][0, 0], found["group_sd"][0, 0], *found["slope"][6:8, 0]]
    np.testing.assert_allclose(ours, [0.4749, 0.8711, 0.9823, 1.0518], atol=2e-4)


def test_groups_and_weights_on_timss_are_mirts_and_tams(reference_dir):
    frame = pd.read_csv(reference_dir / "data" / "timss_aus_twn.csv")
    frame = frame.filter(regex="^M0").assign(group=frame["IDCNTRY"])
    model = iz.PartialCredit(frame, population="group", reference=frame["group"].min())
    found = iz.fit(model, draws=1).estimate
    assert found.attrs["loglik"] == pytest.approx(-10113.7934, abs=1e-3)
    ours = [found["group_mean"][1, 0], found["group_sd"][1, 0], *found["slope"][:2, 0]]
    np.testing.assert_allclose(ours, [1.5347, 1.1952, 0.8215, 0.4605], atol=2e-4)

    path = reference_dir / "data" / "timss11_austria.csv"
    design = {"weights": "TOTWGT", "jackknife": ["JKCZONE", "JKCREP"], "covariates": "female"}
    items = list(pd.read_csv(path, nrows=1).filter(regex="^M0"))
    result = iz.fit(iz.Logistic(iz.read_responses(path, items=items, **design)), draws=1)
    assert result.estimate.attrs["loglik"] == pytest.approx(-62542.6565, abs=1e-3)
    girls = iz.group_means(result, "female", seed=1).loc[1]
    assert girls["effect_size"] == pytest.approx(-0.149, abs=0.0417)  # from the IEA's own values
    assert girls["effect_size_se"] == pytest.approx(0.0417, rel=0.25)

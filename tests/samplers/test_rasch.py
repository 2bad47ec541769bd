"""The Rasch model's checks before fitting, `jml` and `nuts`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import assume, given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from oracles import projected_gradient, rasch_covariance, rasch_design
from scipy import linalg, optimize
from scipy.special import expit, log_expit
from structures import by_node, incomplete

import itemzoo as iz
from itemzoo.posteriors.diagnostics import diagnose
from itemzoo.posteriors.rasch import covariance, draws as normal
from itemzoo.samplers.rasch import jml
from itemzoo.zoo.integration import sparse_products as products
from itemzoo.zoo.integration.joint import likelihood
from itemzoo.zoo.models.rasch.links import Flag
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

nan = np.nan
SHAPES = st.tuples(st.integers(2, 6), st.integers(2, 5))
TABLES = arrays(float, SHAPES, elements=st.sampled_from([0, 1, nan]), fill=st.nothing()).filter(
    lambda y: (~np.isnan(y)).any(axis=0).all()
)

# R 4.2.2's glm on the ability data, with the difficulties centred; the first eight persons.
GLM_DIFFICULTY = [-1.02891, -1.35515, -1.44325, -0.82562, -0.75034, -0.56824, -0.79751, 0.20629]
GLM_DIFFICULTY += [-0.25795, -0.37923, -0.78414, 0.67796, 2.06894, 1.88854, 1.20296, 2.14565]
GLM_SE = [0.06551, 0.06766, 0.06927, 0.06388, 0.06383, 0.06316, 0.06371, 0.06243]
GLM_SE += [0.06189, 0.06192, 0.06352, 0.06367, 0.07826, 0.07527, 0.06728, 0.07964]
GLM_ABILITY = [-2.36348, -1.42563, -1.06372, -2.09557, -0.784, 2.48109, 3.36007, -1.42563]


def test_ability_matches_glm():
    result = iz.fit(iz.Rasch(iz.datasets.ability()), "jml")
    found, level = result.estimate, result.estimate["difficulty"].mean()
    assert found.attrs["loglik"] == pytest.approx(-10591.30081, abs=1e-5)
    assert found.attrs["n_parameters"] == 1461
    np.testing.assert_allclose(found["difficulty"] - level, GLM_DIFFICULTY, atol=1e-5)
    np.testing.assert_allclose(found["ability"][:8] - level, GLM_ABILITY, atol=1e-5)
    centred = iz.linear_form(result, difficulty=np.eye(16) - 1 / 16)
    np.testing.assert_allclose(centred["se"], GLM_SE, atol=1e-5)
    assert (found["ability_flag"] == 0).sum() == 1446
    assert "`cml` is free of it" in result.posterior.attrs["warnings"]


def test_the_senate(reference_dir):
    frame = pd.read_csv(reference_dir / "data" / "senate_111_113_conservative.csv")
    votes = frame.filter(regex=r"^s\d").set_axis(frame["name"] + " " + frame["id"].astype(str))
    result = iz.fit(iz.Rasch(votes), "jml", variance="diagonal")
    table = iz.rank(result)
    names = [label.split()[0] for label in table.index]
    assert " ".join(names[:10]) == "DEMINT LEE CRUZ COBURN PAUL SCOTT BUNNING JOHNSON RISCH INHOFE"
    assert names[-1] == "SCHATZ"
    np.testing.assert_allclose(
        table["estimate"].iloc[[0, 1, -1]], [5.889, 5.749, -4.834], atol=5e-4
    )
    assert table["se"].iloc[0] == pytest.approx(0.157, abs=5e-4)
    gregg, rubio = (table.index[names.index(name)] for name in ("GREGG", "RUBIO"))
    gap = iz.linear_form(result, {gregg: 1, rubio: -1})
    np.testing.assert_allclose(gap[["estimate", "se"]], [[-1.664, 0.170]], atol=5e-4)
    assert "spread out" not in result.posterior.attrs["warnings"]


@pytest.mark.parametrize("shape", [(60, 30), (30, 60)])
@pytest.mark.parametrize("dense_from", [0, 1])
def test_jml_equals_algorithm_1_and_the_inverse_information(shape, dense_from, monkeypatch):
    sizes = {"_DENSE": dense_from, "_BAND_VALUES": 200, "_FEWEST_ROWS": 7, "_CHUNK_VALUES": 0}
    for name, value in sizes.items():
        monkeypatch.setattr(products, name, value)
    y = incomplete(*shape).to_numpy()
    result, wanted = iz.fit(iz.Rasch(y), "jml"), projected_gradient(y, 1000)
    np.testing.assert_allclose(by_node(result.estimate), wanted, atol=1e-8)
    inverse = rasch_covariance(y, wanted)
    np.testing.assert_allclose(by_node(result.estimate, "_se") ** 2, np.diag(inverse), rtol=1e-7)
    design, _ = rasch_design(np.zeros(shape))
    cells = iz.predict(result, observed=True)
    np.testing.assert_allclose(cells["se"] ** 2, np.vecdot(design @ inverse, design), rtol=1e-7)


@given(TABLES)
@settings(max_examples=80)
def test_flags_agree_with_the_directions_in_which_the_likelihood_never_falls(y):
    links, (design, response) = iz.Rasch(y, by_component=True).links, rasch_design(y)
    cone, unit = design * (1 - 2 * response[:, None]), np.eye(design.shape[1])

    def can_rise(node, other):
        gap = unit[other] - unit[node]
        return optimize.linprog(gap, cone, np.zeros(len(cone)), bounds=(-1, 1)).fun < -1e-6

    by_way = {(0, 0): Flag.FINITE, (1, 0): Flag.ABOVE_ALL, (0, 1): Flag.BELOW_ALL}
    for node in np.flatnonzero(links.component >= 0):
        core = np.flatnonzero(links.core & (links.component == links.component[node]))
        ways = len(core) and (can_rise(node, core[0]), can_rise(core[0], node))
        assert links.flag[node] == by_way.get(ways, Flag.UNDETERMINED)
    assert links.n_components == linalg.null_space(design).shape[1] - (links.component < 0).sum()


def test_what_has_no_estimate_is_flagged_and_leaves_the_rest_alone():
    core = incomplete(40, 25)
    frame = core.assign(easy=1.0, next=0.0, a=nan, b=nan)
    frame.loc["perfect"] = [1] * 27 + [nan] * 2  # without them, nobody solves `next`
    frame.loc["zero"] = [0] * 25 + [nan] * 4
    frame.loc["one"] = [1] * 25 + [nan, nan, 1, 0]
    frame.loc["two"] = [1] * 25 + [nan, nan, 0, 1]
    frame.loc["vague"] = [nan] * 25 + [1] + [nan] * 3
    frame.loc["absent"] = nan
    with pytest.warns(
        iz.ItemzooWarning, match=r"separated from the rest: 2 persons \('one', 'two'"
    ):
        result = iz.fit(iz.Rasch(frame), "jml")
    table, alone = iz.summary(result), iz.summary(iz.fit(iz.Rasch(core), "jml"))
    numbers = ["estimate", "se"]
    np.testing.assert_allclose(table.loc[alone.index, numbers], alone[numbers], atol=1e-8)
    flagged = table[table["flag"]]
    assert flagged["note"].tolist() == [
        *["above all", "below all", "above all", "above all", "undetermined", "no responses"],
        *["below all", "above all", "above all", "above all"],
    ]
    np.testing.assert_array_equal(
        flagged["estimate"][:6], np.array([1, -1, 1, 1, nan, nan]) * np.inf
    )
    assert flagged["se"].isna().all()
    assert result.posterior["ability"][..., 40:].isnull().all()


@pytest.mark.parametrize(("method", "tolerance"), [("jml", 1e-8), ("cml", 1e-4)])
def test_components_are_refused_by_name_or_fitted_apart(method, tolerance):
    one, other = incomplete(40, 25), incomplete(30, 28, seed=1).add_prefix("x")
    with pytest.raises(
        iz.InputError, match=r"2 components.*\(2\) 30 persons \('form2:0'.*'xitem1'"
    ):
        iz.Rasch([one, other])
    result = iz.fit(iz.Rasch([one, other], by_component=True), method, seed=1)
    table = iz.summary(result)
    for number, frame in enumerate([one, other], start=1):
        own = table[table["component"] == number]
        wanted = iz.summary(iz.fit(iz.Rasch(frame), method))
        np.testing.assert_allclose(
            own[["estimate", "se"]], wanted[["estimate", "se"]], atol=tolerance
        )
    np.testing.assert_allclose(result.posterior["ability"][..., 40:].sum("person"), 0, atol=1e-10)
    with pytest.raises(iz.InputError, match="no common zero"):
        iz.linear_form(result, {"form1:0": 1, "form2:0": -1})
    assert set(iz.predict(result, "form1:0", ["xitem1"])["note"]) == {"not linked"}
    assert iz.predict(result, "form1:0", ["xitem1"])["probability"].isna().all()
    assert iz.rank(result).groupby("component")["rank"].min().tolist() == [1, 1]
    with pytest.raises(iz.InputError, match="items of different components"):
        iz.score(result, pd.Series({"item1": 1, "xitem1": 0}))


@given(TABLES, st.sampled_from([0.3, 1, 3]))
@settings(max_examples=60)
def test_the_bound_gives_the_constrained_maximum(y, bound):
    model, (design, response) = iz.Rasch(y, by_component=True), rasch_design(y)
    assume((model.links.component == 0).all())
    found = iz.fit(model, bound=bound).estimate
    signed, size = design * (2 * response[:, None] - 1), design.shape[1]
    best = optimize.minimize(
        lambda x: (-log_expit(signed @ x).sum(), -expit(-signed @ x) @ signed),
        np.zeros(size),
        jac=True,
        bounds=[(-bound, bound)] * size,
        constraints={"type": "eq", "fun": lambda x: x[: len(y)].sum()},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    values = by_node(found)
    assert found.attrs["converged"]
    assert found.attrs["loglik"] == pytest.approx(-best.fun, abs=1e-6)
    assert log_expit(signed @ values).sum() == pytest.approx(-best.fun, abs=1e-6)
    assert np.abs(values).max() <= bound
    assert abs(values[: len(y)].sum()) < 1e-6
    assert by_node(found, "_flag")[np.abs(values) == bound].all()
    np.testing.assert_array_equal(np.isnan(by_node(found, "_se")), by_node(found, "_flag") > 0)


def test_a_long_chain_of_forms_converges():
    rng, place = np.random.default_rng(1), np.arange(60)
    observed = np.abs(place.repeat(20)[:, None] + 0.5 - place.repeat(8)) < 1
    y = iz.Rasch.simulate(place.repeat(20) / 2, place.repeat(8) / 2, observed, seed=rng).to_numpy()
    found = iz.fit(iz.Rasch(y), "jml").estimate
    core = found["ability_flag"].values == 0
    residual = (y - expit(found["ability"] - found["difficulty"]).values)[core]
    assert max(np.abs(np.nansum(residual, axis=axis)).max() for axis in (0, 1)) < 1e-8


@pytest.mark.parametrize("shape", [(17, 13), (13, 17)])
@pytest.mark.parametrize("variance", ["full", "diagonal"])
def test_the_draws_have_the_covariance_and_do_not_depend_on_how_they_are_read(
    shape, variance, monkeypatch
):
    y, count = incomplete(*shape, share=1, seed=3).to_numpy(), 20_000
    monkeypatch.setattr(normal, "_CHUNK_VALUES", 4 * count)
    options = {"method": "jml", "seed": 1, "chains": 2, "draws": count // 2, "variance": variance}
    result = iz.fit(iz.Rasch(y), **options)
    draws, values = by_node(result.posterior).reshape(count, -1), by_node(result.estimate)
    wanted = rasch_covariance(y, values)
    if variance == "diagonal":
        centring = np.eye(len(values)) - (np.arange(len(values)) < len(y)) / len(y)
        wanted = centring * by_node(result.estimate, "_se") ** 2 @ centring.T
    error = np.sqrt((wanted**2 + np.outer(np.diag(wanted), np.diag(wanted))) / count)
    assert np.abs(((draws - values).T @ (draws - values) / count - wanted) / error).max() < 4.5
    monkeypatch.setattr(normal, "MAX_HELD_VALUES", 0)
    some = iz.fit(iz.Rasch(y), **options).posterior["ability"][1, 5:9, [8, 2, 3]]
    np.testing.assert_allclose(some, result.posterior["ability"].values[1, 5:9][:, [8, 2, 3]])


def test_past_the_limit_only_linear_forms_have_the_full_variance(monkeypatch):
    model = iz.Rasch(incomplete(40, 25))
    wanted = iz.fit(model, "jml").estimate["ability_se"][3].item()
    for module in (jml, covariance):
        monkeypatch.setattr(module, "MAX_SHORTER_SIDE", 20)
    with pytest.warns(iz.ItemzooWarning, match="diagonal ones"):
        result = iz.fit(model, "jml")
    assert iz.linear_form(result, {3: 1}, variance="full")["se"].item() == pytest.approx(wanted)
    with pytest.raises(iz.InputError, match="at most 20 persons"):
        iz.fit(model, variance="full")


def test_the_kernel_is_the_graphs_likelihood():
    model, rng = iz.Rasch(incomplete(12, 8)), np.random.default_rng(1)
    values, graph = rng.normal(size=20), model.pymc
    point = {f"raw_{name}": own for name, own in model.split(values).items()}
    with without_c():
        loglik = graph.compile_logp([graph["response"]])(point)
        prior = pm.sample_prior_predictive(3, graph, random_seed=1)
    assert likelihood(model.data.cells, values, np.ones(20, bool))[0] == pytest.approx(loglik)
    assert prior.prior_predictive["response"].shape[-1] == model.data.answered.sum()
    np.testing.assert_allclose(prior.prior["ability"].values @ model.links.core[:12], 0, atol=1e-9)


def test_nuts_equals_weighted_draws_from_the_graphs_prior():
    y = np.array([[1, 0, nan], [0, 1, 1], [1, 1, 0], [1, nan, 1], [nan, nan, nan]])
    model = iz.Rasch(y, priors={"ability": "Normal(0.5, 1)", "difficulty": "Normal(-1, 2)"})
    draws = by_node(iz.fit(model, "nuts", seed=1, chains=2, draws=2000).posterior)
    assert np.isnan(draws[..., 4]).all()
    prior = np.random.default_rng(1).normal([0.5] * 5 + [-1] * 3, [1] * 5 + [2] * 3, (400_000, 8))
    design, response = rasch_design(y)
    weight = expit(prior @ design.T * (2 * response - 1)).prod(axis=1)
    weight, prior = weight / weight.sum(), prior - prior[:, :3].mean(axis=1, keepdims=True)
    for power in (1, 2):
        ours, theirs = (np.delete(values, 4, axis=-1) ** power for values in (draws, prior))
        wanted = weight @ theirs
        error = (
            ours.var(axis=(0, 1)) / diagnose(ours)["ess_bulk"] + weight**2 @ (theirs - wanted) ** 2
        )
        assert np.abs((ours.mean(axis=(0, 1)) - wanted) / np.sqrt(error)).max() < 4


def test_a_constant_item_takes_its_side_from_the_others():
    frame = (incomplete(20, 8) + 1).assign(low=1, high=2)
    assert iz.fit(iz.Rasch(frame)).estimate["difficulty"][-2:].values.tolist() == [np.inf, -np.inf]
    with pytest.raises(iz.InputError, match="Every response to 'low' is 1"):
        iz.Rasch(frame.assign(item1=frame["item1"] - 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: iz.Rasch(iz.datasets.verbal_aggression()), "needs binary items"),
        (lambda y: iz.Rasch(y, priors={"ability": "Cauchy(0, 1)"}), "priors such as"),
        (lambda y: iz.Rasch(y, by_component="yes"), "True or False"),
        (lambda y: iz.fit(iz.Rasch(np.tri(4))), "perfect order"),
        (lambda y: iz.fit(iz.Rasch(y), "ml"), "parameters=1"),
        (lambda y: iz.fit(iz.Rasch(y), bound=nan), "`bound` must be above 0"),
        (lambda y: iz.fit(iz.Rasch(y), variance="exact"), "'full', 'diagonal'"),
        (lambda y: iz.plausible_values(iz.fit(iz.Rasch(y))), "Rasch fit gives no plaus"),
        (lambda y: iz.dif_table(iz.fit(iz.Rasch(y))), "DIF"),
        (lambda y: iz.Rasch.simulate([0, nan], [0]), "`ability` must be"),
        (lambda y: iz.Rasch.simulate([0], [0], [1, 1]), "1 x 1 array"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(iz.InputError, match=message):
        call(incomplete(20, 8))


def test_too_few_iterations_are_flagged():
    with pytest.warns(iz.ItemzooWarning, match="did not converge"):
        assert not iz.fit(iz.Rasch(incomplete(20, 8)), max_iterations=1).estimate.attrs["converged"]


def test_a_short_form_is_named_beside_a_long_one():
    long, short = incomplete(110, 40, share=1), incomplete(100, 8, share=1, seed=1)
    short = short.rename(columns=lambda item: item if item == "item1" else f"b{item}")
    model = iz.Rasch([long, short.assign(**{f"easy{number}": 1 for number in range(20)})])
    with pytest.warns(iz.ItemzooWarning, match=r"8 items \('item1', 'bitem2'.*too spread out"):
        iz.fit(model, "jml")
    assert "spread out" not in iz.fit(model).posterior.attrs["warnings"]

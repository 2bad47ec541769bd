"""DIF with covariates, a bank and a survey's design, and the tools that follow it."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from oracles import check_derivatives
from scipy import stats
from scipy.special import expit, logsumexp

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted
from itemzoo.samplers.centred import centred, uncentred
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ITEMS = [f"q{j}" for j in range(12)]
SLOPE, INTERCEPT = np.linspace(1.2, 2, 12), np.linspace(-1, 1, 12)[::-1]
DIF = np.r_[0.9, np.zeros(10), -0.9]
ANCHORS, HALVES = ITEMS[4:7], {"A": ITEMS[:6], "B": ITEMS[6:]}
BANK = pd.DataFrame({"slope": SLOPE, "intercept": INTERCEPT}, ITEMS)[:6]


@cache
def sample(size=1500, factors=1):
    """The group b is 0.5 higher at equal x, and its x is higher too. Schools share an ability."""
    rng = np.random.default_rng(size)
    school, focal = np.arange(size) % 25, rng.random(size) < 0.4
    x = rng.normal(0.5 * focal, 1)
    ability = (0.5 * focal + 0.4 * x)[:, None] + rng.multivariate_normal(
        np.zeros(factors), 0.5 + 0.5 * np.eye(factors), size
    ).repeat(12 // factors, axis=1)
    chance = expit(INTERCEPT + SLOPE * ability + np.outer(focal, DIF))
    frame = pd.DataFrame(1 * (rng.random(chance.shape) < chance), columns=ITEMS)
    return frame.assign(group=np.where(focal, "b", "a"), x=x, school=school, w=1 + school % 3)


def read(frame, **options):
    return iz.read_responses(frame, items=ITEMS, group="group", covariates="x", **options)


def plain_loglik(model, values, persons=20):
    """By a grid on the scale of ability."""
    size, found = model.n_factors, []
    node = np.stack(np.meshgrid(*[np.linspace(-9, 9, 91)] * size), -1).reshape(-1, size)
    for codes, label, x in zip(
        model.data.codes[:persons], model.data.groups, model.data.covariates["x"], strict=False
    ):
        g = "ab".index(label)
        mean = values["group_mean"][g] + x * values.get("coefficient", np.zeros((1, size)))[0]
        sd = np.resize(values["group_sd"][g], size)
        covariance = np.outer(sd, sd) * values.get("factor_correlation", 1)
        prior = stats.multivariate_normal(mean, covariance).logpdf(node)
        ratio = np.exp(values.get("slope_dif", 0 * values["dif"])[:, g])
        logit = values["intercept"] + values["dif"][:, g] + node @ values["slope"].T * ratio
        responses = np.log(expit(logit * (2 * codes - 1))).sum(axis=1)
        found.append(logsumexp(responses + prior) - logsumexp(prior))
    return np.array(found)


CASES = {
    "covariate": {"population": "x"},
    "slopes": {"population": "x", "effects": "both", "anchors": ANCHORS},
    "two factors": {"population": "x", "factors": HALVES},
    "bank": {"fixed": BANK, "effects": "both"},
    "bank, one SD": {"fixed": BANK, "population": "x", "anchors": ANCHORS, "equal_variance": True},
    "bank of unequal slopes": {"fixed": BANK.assign(type="1pl"), "types": "1pl"},
}


@cache
def declared(name):
    model = iz.DIF(read(sample(200)), "a", **CASES[name])
    return model, model.starts()[0] + np.random.default_rng(0).normal(0, 0.2, model.layout.size)


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_and_its_derivatives(name):
    model, vector = declared(name)
    likelihood, values = model.likelihood(), model.constrain(vector)
    found = likelihood.by_pattern(vector, likelihood.rule(vector, 2))[likelihood.packed.of_person]
    np.testing.assert_allclose(found[:20], plain_loglik(model, values), atol=1e-4)
    check_derivatives(likelihood, vector, likelihood.rule(vector, 0), atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slopes", "two factors", "bank"])
def test_the_graph_holds_the_likelihood(name):
    model, vector = declared(name)
    values = model.constrain(vector)
    with without_c():
        graph = pm.do(model.pymc, {rv.name: values[rv.name] for rv in model.pymc.free_RVs})
        found = graph.compile_logp(graph["response"], sum=False)({})[0]
    np.testing.assert_allclose(found[:20], plain_loglik(model, values), atol=2e-3)


def test_centring_the_covariates_for_a_sampler_changes_no_probability():
    model = iz.DIF(read(sample(200).eval("x = x + 4")), "a", **CASES["slopes"])
    other, vector = centred(model), declared("slopes")[1]
    values, likelihood = uncentred(model, other.constrain(vector)), other.likelihood()
    found = likelihood.by_pattern(vector, likelihood.rule(vector, 2))[likelihood.packed.of_person]
    np.testing.assert_allclose(found[:20], plain_loglik(model, values), atol=1e-4)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("robust", {}),
        ("robust", {"fixed": BANK}),
        ("ml1", {}),
        ("ml1", {"fixed": BANK}),
        ("lasso", {"fixed": BANK}),
        ("ml", {"fixed": BANK, "anchors": ANCHORS}),
        pytest.param("nuts", {"factors": HALVES}, marks=pytest.mark.slow),
    ],
)
def test_the_effects_and_the_population_are_recovered(method, options, tmp_path):
    frame = sample(factors=len(options.get("factors", "A"))).drop(columns=["school", "w"])
    model = iz.DIF(frame, population="x", **options)
    settings = {"chains": 1, "draws": 400, "tune": 300} if method == "nuts" else {"draws": 2000}
    iz.save(iz.fit(model, method, seed=1, **settings), tmp_path / "fit.nc", log_likelihood=False)
    result = iz.load(tmp_path / "fit.nc")
    table, rows = (
        iz.dif_table(result),
        iz.summary(result, ["group_mean", "group_sd", "coefficient"]),
    )
    assert table["effect"].abs().nlargest(2).index.sort_values().tolist() == ["q0", "q11"]
    assert not (np.abs(table["effect"] - DIF) > 3.5 * table["se"]).any()
    true = rows["variable"].map({"group_mean": 0.5, "group_sd": 1, "coefficient": 0.4})
    true[rows.index == "group_mean[a]"] = 0
    assert ("group_mean[a]" in rows.index) == ("fixed" in options)
    assert (np.abs(rows["estimate"] - true) < 3.5 * rows["se"]).all()


def test_a_bank_on_another_scale_gives_the_same_effects():
    far = pd.DataFrame({"a": BANK["slope"] / 100, "b": 500 - 100 * BANK.eval("intercept / slope")})
    fits = [
        iz.fit(iz.DIF(read(sample()), fixed=bank, population="x"), seed=1, draws=2000)
        for bank in (BANK, far)
    ]
    usual, other = (iz.dif_table(fit)[["effect", "score_gap"]] for fit in fits)
    np.testing.assert_allclose(usual, other, atol=1e-3)
    usual, other = (iz.group_means(fit, seed=1)["estimate"] for fit in fits)
    np.testing.assert_allclose(500 + 100 * usual, other, atol=2)


def test_drift_is_that_of_the_reference_group():
    bank = BANK.assign(intercept=BANK["intercept"] + 1.5 * (BANK.index == "q2"))
    drift = iz.check(iz.fit(iz.DIF(read(sample()), fixed=bank), seed=1, draws=200)).drift
    assert drift.query("flag").index.tolist() == ["q2"]
    assert abs(drift["drift"]["q2"] - 1.5 / SLOPE[2]) < 3 * drift["se"]["q2"]


@pytest.mark.parametrize("anchors", [ANCHORS, None])
def test_copies_of_a_person_in_one_cluster_tell_nothing_more(anchors):
    frame = sample(500).assign(person=range(500))
    once, thrice = (
        iz.fit(iz.DIF(read(rows, jackknife="person"), anchors=anchors), seed=1, draws=4000)
        for rows in (frame, pd.concat([frame] * 3, ignore_index=True))
    )
    for by, columns in (("group", ["effect", "se", "p_value"]), ("item", ["p_value"])):
        tables = (iz.dif_table(fit, by=by)[columns] for fit in (once, thrice))
        np.testing.assert_allclose(*tables, atol=2e-3)


def test_the_design_s_errors_are_those_of_refitting_without_each_cluster():
    frame = sample()

    def fit(rows, **design):
        data = read(rows, weights="w", frequency=False, **design)
        return iz.fit(iz.DIF(data, "a", anchors=ANCHORS), seed=1, draws=10)

    refits = np.array([fit(frame[frame["school"] != k]).estimate["dif"][:, 1] for k in range(25)])
    table = iz.dif_table(result := fit(frame, jackknife="school"))
    np.testing.assert_allclose(table["se"].fillna(0), refits.std(axis=0) * 24**0.5, rtol=0.1)
    wanted = 2 * stats.t(result.estimate["dif_df"][:, 1]).sf(np.abs(table["effect"] / table["se"]))
    np.testing.assert_allclose(table["p_value"], wanted)


def test_sizes_are_averaged_over_the_covariates_too():
    result = iz.fit(iz.DIF(read(sample()), anchors=ANCHORS, population="x"), seed=1, draws=10)
    values, x = Fitted.of(result).centre(), sample().query("group == 'b'")["x"].to_numpy()
    z = stats.norm.ppf((np.arange(200) + 0.5) / 200)[:, None]
    ability = values["group_mean"][1] + values["coefficient"][0] * x + values["group_sd"][1] * z
    logit = values["intercept"] + ability.reshape(-1, 1) * values["slope"].T
    wanted = (expit(logit + values["dif"][:, 1]) - expit(logit)).mean(axis=0)
    np.testing.assert_allclose(iz.dif_table(result)["score_gap"], wanted, atol=1e-3)


@pytest.mark.parametrize("options", [{"anchors": ANCHORS[:1]}, {"effects": "both"}])
def test_the_gap_between_plausible_values_is_as_uncertain_as_the_fit_s(options):
    result = iz.fit(iz.DIF(read(sample()), **options), seed=1, draws=2000)
    fitted, means = (
        iz.summary(result, "group_mean").iloc[0],
        iz.group_means(result, draws=400, seed=1),
    )
    assert means["gap"]["b"] == pytest.approx(fitted["estimate"], abs=0.01)
    assert means["gap_se"]["b"] == pytest.approx(fitted["se"], rel=0.12)


def test_a_bank_holds_one_group_s_items_and_scores_no_other():
    frame = sample().assign(q3=lambda rows: rows["q3"].where(rows["group"] == "b"))
    result = iz.fit(iz.DIF(read(frame), population="x"), seed=1, draws=10)
    for group, bank in (("a", iz.Bank(result)), ("b", iz.Bank(result, group="b"))):
        assert ("q3" in bank.table.index) == (group == "b")
        persons = frame[frame["group"] == group][[*bank.table.index, "group", "x"]][:9]
        wanted = iz.score(result, plug_in=True).loc[persons.index, "estimate"]
        np.testing.assert_allclose(iz.score(bank, persons)["estimate"], wanted, atol=1e-4)
    with pytest.raises(iz.InputError, match="work in 'b', and not in the group 'a'"):
        iz.score(bank, frame[[*ITEMS, "group", "x"]])


def test_what_the_statistics_do_not_allow_is_refused():
    survey, crossed = read(sample(200), jackknife="school"), {"A": ITEMS[:10], "B": ITEMS[6:]}
    for method in ("lasso", "gvem", "nuts"):
        with pytest.raises(iz.InputError, match="simple random sample"):
            iz.fit(iz.DIF(survey), method)
    with pytest.raises(iz.InputError, match="simple random sample"):
        iz.dif_table(iz.fit(iz.DIF(survey), draws=100), rule="threshold")
    with pytest.raises(iz.InputError, match="or `anchors`"):
        iz.DIF(survey, factors=crossed)
    with pytest.raises(iz.InputError, match="underestimates the spread"):
        iz.fit(iz.DIF(read(sample(200)), fixed=BANK), "gvem")
    with pytest.raises(iz.InputError, match="With covariates, DIF in slopes needs `anchors`"):
        iz.DIF(survey, population="x", effects="both")


def test_many_groups_give_the_same_fit_on_any_number_of_cores():
    frame = iz.DIF.simulate([1] * 14, [0] * 14, np.zeros((14, 4)), persons=6000, seed=1)
    one, two = (iz.fit(iz.DIF(frame), seed=1, draws=5, cores=cores).estimate for cores in (1, 2))
    np.testing.assert_array_equal(one["covariance"], two["covariance"])


def test_a_cluster_for_each_person_keeps_the_p_values_of_ml1():
    frame = sample().assign(person=np.arange(1500))
    plain, clustered = (
        iz.dif_table(iz.fit(iz.DIF(read(frame, weights="w", **design)), "ml1", seed=1))["p_value"]
        for design in ({}, {"jackknife": "person"})
    )
    np.testing.assert_allclose(clustered, plain, atol=0.01)


def test_persons_without_weight_count_as_absent():
    frame = sample().copy()
    frame.loc[(frame["group"] == "b") & (frame["q3"] == 0), "w"] = 0
    whole, kept = (
        iz.dif_table(iz.fit(iz.DIF(read(rows, weights="w")), seed=1))
        for rows in (frame, frame[frame["w"] > 0])
    )
    assert whole.loc["q3", "note"] == "constant"
    np.testing.assert_allclose(whole["effect"].drop("q3"), kept["effect"].drop("q3"), atol=0.01)
    with pytest.raises(iz.InputError, match="with a weight answered any item in the group 'b'"):
        iz.DIF(read(frame.assign(w=frame["w"] * (frame["group"] == "a")), weights="w"))


def test_a_report_opens_with_the_items_that_show_dif(tmp_path):
    result = iz.fit(iz.DIF(read(sample()), anchors=ANCHORS), seed=1, draws=100)
    page = iz.report(result, tmp_path / "dif.html", checks=False).read_text("utf-8")
    opening = page.partition("What to look at")[2].partition("</ul>")[0]
    named = {item for item in ITEMS if f"&#39;{item}&#39;" in opening}
    assert named == set(iz.dif_table(result).query("flag").index) >= {"q0", "q11"}

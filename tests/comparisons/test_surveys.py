"""Weights, replicate designs, plausible values and group means."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracles import normal_grid
from scipy import stats
from scipy.special import expit

import itemzoo as iz
from itemzoo.comparisons.surveys import means
from itemzoo.comparisons.surveys.conditioning import maximum, population_for
from itemzoo.comparisons.surveys.plausible import Drawn
from itemzoo.posteriors.fitted import Fitted
from itemzoo.posteriors.items.person_posterior import PersonPosterior

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

SLOPE, INTERCEPT = np.linspace(1, 2, 8), np.linspace(-1.5, 1.5, 8)
ITEMS = [f"item{j}" for j in range(1, 9)]


@cache
def sample(persons=2000):
    """Schools in pairs, with weights that depend on ability, and half-sample weights."""
    rng = np.random.default_rng(0)
    school, girl = np.arange(persons) % 32, rng.integers(2, size=persons)
    ability = 0.4 * girl + 0.4 * rng.normal(size=32)[school] + rng.normal(size=persons)
    frame = iz.Logistic.simulate(SLOPE, INTERCEPT, ability=ability, seed=rng)
    frame = frame.assign(girl=girl, school=school, zone=school // 2, half=school % 2)
    frame["w"] = rng.gamma(8, size=persons) * np.exp(-0.2 * ability)
    from scipy.linalg import hadamard

    signs = hadamard(16)[:, frame["zone"]] * (2 * frame["half"].to_numpy() - 1)
    return frame.join(pd.DataFrame((1 + signs.T / 2) * frame[["w"]].to_numpy()).add_prefix("R"))


def fitted(frame=None, **reading):
    options = {"items": ITEMS, "covariates": "girl", "weights": "w"} | reading
    data = iz.read_responses(sample() if frame is None else frame, **options)
    return iz.fit(iz.Logistic(data, population="girl"), draws=50, seed=1)


def test_weights_count_as_repeated_rows_whatever_their_unit():
    frame = sample()[:400].assign(w=lambda f: 1 + f.index % 3)
    counted, weighted = (
        fitted(frame, frequency=True).estimate,
        fitted(frame.assign(w=frame["w"] * 0.37)).estimate,
    )
    for name in ("slope", "intercept", "coefficient"):
        np.testing.assert_allclose(weighted[name], counted[name], atol=1e-4)
    assert weighted.attrs["loglik"] == pytest.approx(
        counted.attrs["loglik"] / frame["w"].mean(), abs=1e-3
    )


DESIGNS = {
    "zones": {"jackknife": ["zone", "half"]},
    "clusters": {"jackknife": "school"},
    "fay": {"replicates": "R", "fay": 0.5},
}


def replicate_weights(design):
    """Each replicate's weights, and what their squared changes are multiplied by."""
    frame = sample()
    if design == "zones":
        return [
            frame["w"] * np.where(frame["zone"] == zone, 2 * (frame["half"] == half), 1)
            for zone, half in np.ndindex(16, 2)
        ], 0.5
    if design == "clusters":
        return [frame["w"] * (frame["school"] != s) * 32 / 31 for s in range(32)], 31 / 32
    return [frame[f"R{r}"] for r in range(16)], 1 / (16 * 0.25)


@pytest.mark.parametrize("design", DESIGNS)
def test_errors_are_those_of_refitting_each_replicate(design):
    found, (weights, times) = fitted(**DESIGNS[design]).estimate, replicate_weights(design)
    refits = [fitted(sample().assign(w=own)).estimate for own in weights]
    for name in ("slope", "intercept", "coefficient"):
        wanted = np.sqrt(times * sum((own[name] - found[name]) ** 2 for own in refits))
        np.testing.assert_allclose(found[f"{name}_se"], wanted, rtol=0.08)


KNOWN = pd.DataFrame({"slope": SLOPE, "intercept": INTERCEPT}, ITEMS)


@pytest.mark.parametrize("by", ["girl", "odd"], ids=["within schools", "between schools"])
@pytest.mark.parametrize("design", DESIGNS)
def test_group_means_have_the_errors_of_the_fitted_population(design, by):
    frame, reading = sample().eval("odd = zone % 2"), {"weights": "w"} | DESIGNS[design]
    data = iz.read_responses(frame, items=ITEMS, group=by, **reading)
    result = iz.fit(iz.Logistic(data, population="group", fixed=KNOWN), draws=1)
    found = iz.group_means(result, draws=200, seed=1)
    for column, name in ("se", "group_mean_se"), ("sd_se", "group_sd_se"):
        np.testing.assert_allclose(found[column], result.estimate[name][:, 0], rtol=0.06)


def test_group_means_have_the_errors_of_refitting_each_replicate():
    frame, by, design = sample(), "girl", "fay"
    weights, times = replicate_weights(design)

    def fit(weight, **reading):
        data = iz.read_responses(frame.assign(w=weight), items=ITEMS, group=by, **reading)
        return iz.fit(iz.Logistic(data, population="group", fixed=KNOWN), draws=1)

    def statistics(weight):
        found = fit(weight, weights="w").estimate
        mean, sd = found["group_mean"].values[:, 0], found["group_sd"].values[:, 0]
        share = np.average(frame[by], weights=weight)
        spread = np.sqrt([1 - share, share] @ sd**2 + share * (1 - share) * np.ptp(mean) ** 2)
        return np.array([mean[1], mean[1] - mean[0], sd[1], (mean[1] - mean[0]) / spread])

    whole = statistics(frame["w"])
    se = np.sqrt(times * sum((statistics(own) - whole) ** 2 for own in weights))
    result = fit(frame["w"], weights="w", **DESIGNS[design])
    found = iz.group_means(result, reference=0, draws=100, seed=1)
    np.testing.assert_allclose(
        found.loc[1, ["estimate", "gap", "sd", "effect_size"]].tolist(), whole, atol=0.01
    )
    errors = found.loc[1, ["se", "gap_se", "sd_se", "effect_size_se"]].tolist()
    np.testing.assert_allclose(errors, se, rtol=0.08)


def test_a_group_of_three_schools_has_the_wide_interval_of_its_summary():
    data = iz.read_responses(
        sample().eval("g = school < 3"), items=ITEMS, group="g", jackknife="school"
    )
    result = iz.fit(iz.Logistic(data, population="group"), draws=1)
    found, direct = iz.group_means(result, seed=1).iloc[1], iz.summary(result, "group_mean").iloc[0]
    assert found["gap_upper"] - found["gap"] > 2.5 * found["gap_se"]
    wanted = direct[["lower", "upper"]].tolist()
    for ends in (["lower", "upper"], ["gap_lower", "gap_upper"]):
        assert found[ends].tolist() == pytest.approx(wanted, abs=0.05 * np.ptp(wanted))


def test_plausible_values_keep_the_spread_between_schools():
    rng, school = np.random.default_rng(0), np.arange(2000) // 25
    ability = 0.6 * rng.normal(size=80)[school] + 0.8 * rng.normal(size=2000)
    frame = iz.Logistic.simulate(SLOPE, INTERCEPT, ability=ability, seed=rng).assign(s=school)
    result = iz.fit(iz.Logistic(iz.read_responses(frame, jackknife="s"), fixed=KNOWN), draws=1)
    values = iz.plausible_values(result, seed=1).filter(like="pv")
    wanted = pd.Series(ability).groupby(school).mean().std()  # without the schools, 0.7 of it
    assert values.groupby(school).mean().std().mean() == pytest.approx(wanted, rel=0.08)
    assert values.std().mean() == pytest.approx(ability.std(), rel=0.06)


def measured_exactly(monkeypatch, values):
    """Let `group_means` take these values, which owe nothing to a population."""
    values, nothing = np.tile(values[:, None, None], 2), np.zeros(len(values))
    found = Drawn(values, 0 * values, values, np.inf, lambda *_: nothing.copy())
    monkeypatch.setattr(means, "drawn", lambda *arguments: found)


# R 4.5.3, survey 4.5: svrepdesign(type = "other", scale = 0.5, mse = TRUE), with two replicates a
# zone. The errors of svymean for all, boys and girls, of their contrast, and of the root of svyvar.
SURVEY_ERRORS = {
    "ASMMAT01": [2.5673, 3.2773, 2.5174, 2.6865, 0.9305],
    "ASMMAT02": [2.5487, 3.2245, 2.4451, 2.4594, 0.9022],
    "ASMMAT03": [2.5934, 3.3117, 2.4926, 2.6426, 0.9067],
    "ASMMAT04": [2.4586, 3.0798, 2.4263, 2.4457, 0.8448],
    "ASMMAT05": [2.5280, 3.0594, 2.4591, 2.1530, 0.9866],
}


def test_replicate_errors_of_the_ieas_plausible_values_equal_rs(reference_dir, monkeypatch):
    frame = pd.read_csv(reference_dir / "data" / "timss11_austria.csv")
    bank = pd.DataFrame({"slope": 1.0, "intercept": 0.0}, ["M031346A", "M031346B", "M031379"])
    design = {"weights": "TOTWGT", "jackknife": ["JKCZONE", "JKCREP"]}
    data = iz.read_responses(frame, items=list(bank.index), covariates="female", **design)
    result = iz.fit(iz.Logistic(data, fixed=bank), draws=1)  # a bank, as the scale is given
    for column, wanted in SURVEY_ERRORS.items():
        measured_exactly(monkeypatch, frame[column].to_numpy())
        everyone, sexes = iz.group_means(result).iloc[0], iz.group_means(result, "female")
        found = [everyone["se"], *sexes["se"], sexes["gap_se"][1], everyone["sd_se"]]
        np.testing.assert_allclose(found, wanted, rtol=0.01)


def test_a_percentile_of_independent_normals_has_its_textbook_error(monkeypatch):
    frame = sample(20_000)
    measured_exactly(monkeypatch, np.random.default_rng(0).normal(size=len(frame)))
    found = iz.group_means(frame[ITEMS], draws=2, percentiles=[10, 50]).loc["all"]
    for percent in (0.1, 0.5):
        z = stats.norm.ppf(percent)
        se = np.sqrt(percent * (1 - percent) / len(frame)) / stats.norm.pdf(z)
        assert found[f"p{100 * percent:g}"] == pytest.approx(z, abs=3 * se)
        assert found[f"p{100 * percent:g}_se"] == pytest.approx(se, rel=0.08)


@pytest.mark.parametrize("size", [1, 2])
def test_plausible_values_follow_each_persons_posterior(size):
    frame = sample()[[*ITEMS, "girl"]]
    factors = 1 if size == 1 else {"A": ITEMS[:4], "B": ITEMS[4:]}
    if size == 2:
        frame = frame.assign(
            **{
                item: frame[item].where(frame.index % 3 > 0, np.roll(frame[item], 3))
                for item in ITEMS[4:]
            }
        )
    result = Fitted.of(iz.fit(iz.Logistic(frame, factors, population="girl"), draws=1))
    likelihood, found = maximum(result, population_for(result, None, None), result.persons)
    values = (model := likelihood.model).constrain(found.vector)
    repeated = model.constrain(np.tile(found.vector, (10, 1)))
    posterior = PersonPosterior(model, model.data, values, model.factors.root, repeated)
    drawn = posterior.sample(np.random.default_rng(0))
    z, weight = normal_grid(values.get("factor_correlation", np.eye(size)), 61)
    errors, squares = [], []
    for key, rows in frame.groupby(list(frame)).indices.items():
        mean = values["group_mean"] + key[-1] * values["coefficient"]
        ability = mean + values["group_sd"] * z
        right = expit(values["intercept"] + ability @ values["slope"].T)
        joint = weight * np.where(key[:-1], right, 1 - right).prod(axis=1)
        mean = np.average(ability, 0, joint)
        standard = (drawn[rows] - mean[:, None]) / np.sqrt(
            np.average((ability - mean) ** 2, 0, joint)
        )[:, None]
        errors.append(standard), squares.append(standard**2)
    errors, squares = np.concatenate(errors), np.concatenate(squares)
    assert np.abs(errors.mean(axis=(0, 2))).max() < 4 / np.sqrt(20_000)
    assert np.abs(squares.mean(axis=(0, 2)) - 1).max() < 4 * np.sqrt(2 / 20_000)


def test_a_gap_is_right_though_the_fit_did_not_know_of_the_groups():
    frame = sample(20_000)
    data = iz.read_responses(frame, items=ITEMS, covariates=["girl", "school"])
    result = iz.fit(iz.Logistic(data, fixed=KNOWN), draws=1)
    found = iz.group_means(result, "girl", seed=1).loc[1]
    assert found["gap"] == pytest.approx(0.4, abs=3 * found["gap_se"])
    plain = iz.plausible_values(result, 5, seed=1).drop(columns="factor").mean(axis=1)
    assert plain.groupby(frame["girl"]).mean().diff()[1] < 0.4 - 5 * found["gap_se"]
    told = iz.plausible_values(result, 5, seed=1, population="girl", scale=(0, 10))
    assert told["pv1"].groupby(frame["girl"]).mean().diff()[1] == pytest.approx(
        10 * found["gap"], abs=0.5
    )
    assert told.equals(iz.plausible_values(result, 5, seed=1, population="girl", scale=(0, 10)))


def test_groups_of_two_columns_with_gaps_and_small_cells():
    frame = sample().assign(
        kind=lambda f: np.where(f.index < 20, None, np.where(f["half"], "x", "y"))
    )
    with pytest.warns(iz.ItemzooWarning, match="under 30 persons"):
        found = iz.group_means(frame, ["kind", "girl"], items=ITEMS, weights="w", seed=1)
    assert list(found.index) == [(kind, girl) for kind in ("x", "y", "missing") for girl in (0, 1)]
    assert found["persons"].sum() == len(frame)
    assert found["gap"].isna().tolist() == [True] + [False] * 5


def test_what_cannot_allow_for_weights_refuses_them(tmp_path):
    result = fitted(jackknife="school")
    data = Fitted.of(result).model.data
    q = {"a": ITEMS[:4], "b": ITEMS[4:]}
    for work in (
        *(lambda m=method: iz.fit(iz.Graded(data), m) for method in ("nuts", "fiducial")),
        lambda: iz.fit(iz.Logistic(data), "gvem"),
        lambda: iz.Logistic(data).pymc,
        lambda: iz.Rasch(data),
        lambda: iz.fit(iz.Diagnosis(data, q), "nuts"),
        lambda: iz.fit(iz.DIF(data, group=sample()["girl"]), "lasso"),
        lambda: iz.learn_q(data, 2),
        lambda: iz.choose_factors(data),
        lambda: iz.predictive(result),
    ):
        with pytest.raises(iz.InputError, match="weights or clusters"):
            work()
    found = iz.check(result)
    assert found.items["p_value"].isna().all()
    assert found.items["infit"].between(0.95, 1.05).all()
    assert "simple random sample" in iz.report(result, tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "gril"}, "`by` option names 'gril'"),
        ({"by": "girl", "reference": 2}, "not among the groups"),
        ({"percentiles": [0]}, "from 1 to 99"),
        ({"draws": 1}, "`draws` must be"),
        ({"weights": "w"}, "`weights` is for responses"),
        ({"population": "open('x')"}, "may hold"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.group_means(fitted(), **options)


def test_few_clusters_give_t_intervals_that_a_saved_result_keeps(tmp_path):
    result = fitted(sample().assign(school=sample()["school"] % 8), jackknife="school")
    table = iz.summary(result)
    assert table["df"].between(3, 7).all()
    slopes = table.query("variable == 'slope'")
    reach = stats.t.ppf(0.975, slopes["df"]) * slopes["se"]
    np.testing.assert_allclose(slopes["upper"] - slopes["estimate"], reach)
    iz.save(result, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(iz.summary(iz.load(tmp_path / "fit.nc")), table)


def test_a_group_that_is_one_cluster_has_no_standard_error():
    frame = sample().assign(first=sample()["school"] == sample()["school"].iloc[0])
    data = iz.read_responses(frame, items=ITEMS, group="first", jackknife="school")
    with pytest.warns(iz.ItemzooWarning, match="single cluster"):
        table = iz.summary(iz.fit(iz.Graded(data, population="group"), "ml"))
    assert table["se"].isna().equals(table["variable"].str.startswith("group"))


def test_an_exploratory_fit_gives_each_rotated_factors_gap():
    rng, girl = np.random.default_rng(0), np.arange(3000) % 2
    ability = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 3000) + np.outer(
        girl, [0.6, -0.3]
    )
    frame = iz.Graded.simulate(
        np.eye(2).repeat(6, axis=0) * 1.8, [[1, -1]] * 12, ability=ability, seed=1
    )
    data = iz.read_responses(frame.assign(girl=girl), covariates="girl")
    result = iz.fit(iz.Graded(data, 2), "ml", draws=1)
    found = iz.group_means(result, "girl", seed=1).loc[1]
    gap = (ability[girl == 1].mean(axis=0) - ability[girl == 0].mean(axis=0)) / ability.std(axis=0)
    np.testing.assert_allclose(found["effect_size"], gap, atol=0.08)
    values = (
        iz.plausible_values(result, 1, seed=1, population="girl")["pv1"].to_numpy().reshape(-1, 2)
    )
    assert np.corrcoef(values.T)[0, 1] == pytest.approx(np.corrcoef(ability.T)[0, 1], abs=0.06)

"""`ml` for many items, against the way that forms the whole information matrix."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy.special import expit

import itemzoo as iz
from itemzoo.posteriors import format
from itemzoo.posteriors.items import person_posterior
from itemzoo.posteriors.low_rank import LowRank
from itemzoo.samplers import ml
from itemzoo.samplers.large import covariance, method
from itemzoo.zoo.data.association import linked_sets
from itemzoo.zoo.integration.large import persons
from itemzoo.zoo.integration.large.likelihood import LargeLikelihood
from itemzoo.zoo.models.item_model import declaration
from itemzoo.zoo.runtime.compat import result_groups

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
SAVED = Path(__file__).parents[1] / "posteriors" / "saved"


def items(count, seed=0):
    rng = np.random.default_rng(seed)
    slope = rng.lognormal(0.2, 0.25, count)
    return slope, -slope * rng.normal(0, 0.9, count)


def binary(persons, count, seed=0, **more):
    return iz.Logistic.simulate(*items(count), persons=persons, seed=seed, **more)


def ratings(count):
    slope, intercept = items(count)
    return iz.Graded.simulate(slope, intercept[:, None] / 2 + [1, 0, -1], persons=500, seed=1)


def sparse():
    frame = binary(3000, 60)
    return frame.mask(np.random.default_rng(0).random(frame.shape) < 0.75)


def two_factors():
    slope, intercept = items(24)
    pattern, correlation = np.eye(2).repeat(12, axis=0), [[1, 0.5], [0.5, 1]]
    return iz.Logistic.simulate(
        slope[:, None] * pattern, intercept, factor_correlation=correlation, persons=500, seed=1
    )


@cache
def pupils(count=60, forms=1, factors=1):
    """Three groups, a covariate `x`, weights `w` and schools. Each of several forms has half the
    next one's items."""
    rng, size, (slope, intercept) = np.random.default_rng(0), 300 * (1 + forms), items(count)
    group, x, school = np.arange(size) % max(forms, 3), rng.normal(size=size), np.arange(size) // 20
    common = (
        0.3 * (group % 3) + 0.4 * x + rng.normal(0, 0.3, size)[school] + rng.normal(0, 0.5, size)
    )
    ability = common[:, None] + rng.normal(0, 0.6, (size, factors)) * (1 + group % 3 / 5)[:, None]
    slope = slope[:, None] * np.eye(factors).repeat(count // factors, axis=0)
    frame = iz.Logistic.simulate(slope, intercept, persons=size, ability=ability, seed=1)
    frame = frame.where(
        (np.arange(count) - group[:, None] * count // forms) % count < 2 * count / forms
    )
    about = {"g": group, "x": x, "w": rng.integers(1, 4, size), "school": school}
    return frame.join(pd.DataFrame(about))


def read(frame, **options):
    return iz.read_responses(frame, items="item*", transpose=False, **options)


def bank(count, of, unit=1, origin=0):
    slope, intercept = items(of)
    table = {"slope": slope / unit, "intercept": intercept - slope * origin / unit}
    return pd.DataFrame(table, [f"item{j + 1}" for j in range(of)])[:count]


SCALES = {name: [f"item{j}" for j in range(at, at + 12)] for name, at in (("a", 1), ("b", 13))}
BOTH = {"group": "g", "covariates": "x"}
MODELS = {
    "wide": lambda: iz.Logistic(binary(150, 150)),
    "wide and pooled": lambda: iz.Logistic(binary(60, 150), priors="hierarchical"),
    "sparse": lambda: iz.Logistic(sparse()),
    "1pl": lambda: iz.Logistic(sparse(), parameters=1),
    "4pl": lambda: iz.Logistic(
        binary(400, 120, guessing=0.2, ceiling=0.95), parameters=4, priors="hierarchical"
    ),
    "graded and pooled": lambda: iz.Graded(ratings(80), priors="hierarchical"),
    "mixed": lambda: iz.ItemModel(ratings(16), ["graded", "gpcm", "rsm", "nominal"] * 4),
    "correlated": lambda: iz.Logistic(two_factors(), SCALES),
    "exploratory": lambda: iz.Logistic(two_factors(), 2),
    "groups": lambda: iz.Logistic(read(pupils(), **BOTH), population="group + x"),
    "forms": lambda: iz.Logistic(read(pupils(90, 6), group="g")),
    "two factors and groups": lambda: iz.Logistic(
        read(pupils(24, factors=2), **BOTH), SCALES, population="group + x"
    ),
    "fixed": lambda: iz.Logistic(
        read(pupils(), **BOTH), fixed=bank(9, 60, 100, 500), population="x"
    ),
    "all fixed": lambda: iz.Logistic(
        read(pupils(), **BOTH), fixed=bank(60, 60), population="group"
    ),
    "weights": lambda: iz.Logistic(read(pupils(), weights="w"), priors="hierarchical"),
    "clusters": lambda: iz.Logistic(
        read(pupils(90, 6), group="g", weights="w", jackknife="school")
    ),
}


@pytest.fixture
def both_ways(monkeypatch):
    """Fit a small model as a large one, and as it is."""
    monkeypatch.setattr(declaration, "MANY_ITEMS", 10)
    monkeypatch.setattr(ml, "_FEW_ITEMS", 10)

    def fits(build, whole=False, cores=1):
        monkeypatch.setattr(method, "has_whole_matrix", lambda model: whole)
        for is_large in (True, False):
            monkeypatch.setattr(method, "suits", lambda model, is_large=is_large: is_large)
            yield iz.fit(build(), "ml", seed=1, cores=cores)

    return fits


@pytest.mark.parametrize("name", MODELS)
def test_the_two_ways_agree(both_ways, name):
    large, dense = both_ways(MODELS[name])
    assert "covariance_own" in large.estimate
    assert "covariance_own" not in dense.estimate
    assert large.estimate.attrs["loglik"] == pytest.approx(dense.estimate.attrs["loglik"], abs=0.01)
    ours, theirs = iz.summary(large), iz.summary(dense)
    assert ((ours["estimate"] - theirs["estimate"]).abs() / theirs["se"]).max() < 0.02
    # These depend on all items, whose covariances with each other are less exact than their own.
    is_overall = theirs["variable"].str.contains("rotated|_mean|_sd")
    is_overall |= name in ("weights", "clusters")  # as does each item's part of a sandwich
    gap = (ours["se"] / theirs["se"] - 1).abs()
    assert gap[gap > np.where(is_overall, 0.05, 0.01)].to_dict() == {}
    assert ours["se"].isna().equals(theirs["se"].isna())


@pytest.mark.parametrize("name", ["wide", "groups", "fixed", "weights", "mixed"])
def test_with_the_whole_matrix_they_agree_closely(both_ways, name):
    large, dense = both_ways(MODELS[name], whole=True)
    assert large.estimate.attrs["loglik"] == pytest.approx(dense.estimate.attrs["loglik"], abs=1e-3)
    for name, values in dense.estimate.data_vars.items():
        np.testing.assert_allclose(large.estimate[name], values, atol=1e-4, rtol=1e-4)


def test_whole_number_weights_are_repeated_rows(both_ways):
    frame = pupils()
    weighted, repeated = (
        next(
            both_ways(lambda data=data: iz.Logistic(data, population="group + x", reference=0))
        ).estimate
        for data in (
            read(frame, weights="w", **BOTH),
            read(frame.loc[frame.index.repeat(frame["w"])].reset_index(drop=True), **BOTH),
        )
    )
    for name in ("slope", "intercept", "group_mean", "group_sd", "coefficient"):
        np.testing.assert_allclose(weighted[name], repeated[name], atol=1e-3)
    scaled = weighted.attrs["loglik"] * frame["w"].mean()
    assert scaled == pytest.approx(repeated.attrs["loglik"], abs=0.01)


def test_one_core_and_two_give_the_same_bits(both_ways, monkeypatch):
    monkeypatch.setattr(persons, "_CHUNK_CELLS", 4000)
    model = iz.Logistic(read(pupils(), weights="w", **BOTH), population="group + x")
    one = next(both_ways(lambda: model, cores=1)).estimate
    two = next(both_ways(lambda: model, cores=2)).estimate
    for name, values in one.data_vars.items():
        np.testing.assert_array_equal(values, two[name])


def test_plausible_values_agree_without_a_grid(both_ways, monkeypatch):
    large, dense = both_ways(MODELS["clusters"])
    theirs = iz.group_means(dense, scale=(0, 1), seed=1)  # so that every group has its own error
    monkeypatch.setattr(iz.ItemModel, "outgrows_grids", True)
    monkeypatch.setattr(person_posterior, "_LARGEST_TABLE", 0)
    ours = iz.group_means(large, scale=(0, 1), seed=2)
    for name in ("estimate", "sd"):
        error = theirs["se" if name == "estimate" else "sd_se"]
        assert ((ours[name] - theirs[name]).abs() < 0.5 * error).all()
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.15)


@pytest.mark.parametrize("name", ["wide and pooled", "sparse", "correlated", "forms", "fixed"])
def test_what_follows_the_fit_agrees_too(both_ways, name):
    """One takes the items' uncertainty from the covariance, and the other from 400 draws."""
    fits = list(both_ways(MODELS[name]))
    for table, rtol in (
        (iz.score, 0.06),
        (lambda fit: iz.rank(fit).sort_index(kind="stable"), 0.06),
        (lambda fit: iz.linear_form(fit, {0: 1, 1: -1}), 0.06),
        (
            lambda fit: iz.predict(fit, range(9), observed=True).rename(
                columns={"logit": "estimate"}
            ),
            0.15,
        ),
    ):
        ours, theirs = map(table, fits)
        assert ((ours["estimate"] - theirs["estimate"]) / theirs["se"]).abs().max() < 0.25
        assert np.quantile(np.abs(ours["se"] / theirs["se"] - 1), 0.9) < rtol
    if name == "forms":  # so short that the ends of the intervals are not those of a normal
        ours, theirs = map(iz.score, fits)
        np.testing.assert_allclose(
            *(t["upper"] + t["lower"] - 2 * t["estimate"] for t in (ours, theirs)), atol=0.03
        )
    ours, theirs = (iz.compare({"fit": fit}).loc["fit"] for fit in fits)
    assert ours["p"] == pytest.approx(theirs["p"], rel=0.1)


def test_draws_have_the_covariance_and_their_own_likelihood(both_ways):
    large, dense = both_ways(MODELS["wide"])
    draws = np.hstack(
        [large.posterior["slope"].values[0, :, :, 0], large.posterior["intercept"].values[0]]
    )
    wanted, total = dense.estimate["covariance"].values, np.ones(draws.shape[1])
    error = np.sqrt(2 / len(draws))
    assert np.abs(draws.var(axis=0) / np.diag(wanted) - 1).max() < 4.5 * error
    assert (draws @ total).var() == pytest.approx(total @ wanted @ total, rel=4 * error)
    scale = np.sqrt(np.outer(*[np.diag(wanted)] * 2))
    assert np.abs((large.estimate["covariance"].values - wanted) / scale).max() < 0.05

    node, codes = np.linspace(-7, 7, 1401), large.observed_data["response"].values[3]
    slope, intercept = draws[5].reshape(2, -1, 1)
    joint = expit((2 * codes[:, None] - 1) * (slope * node + intercept)).prod(axis=0)
    exact = np.log(joint @ np.exp(-(node**2) / 2) * 0.01 / np.sqrt(2 * np.pi))
    assert large.log_likelihood["response"][0, 5, 3].item() == pytest.approx(exact, abs=1e-3)


@settings(max_examples=15)
@given(
    st.integers(0, 10**6), st.lists(st.sampled_from(["3pl", "4pl", "2pl"]), min_size=6, max_size=6)
)
def test_a_persons_integral_is_the_sum_over_a_fine_grid(seed, types):
    model, rng = iz.ItemModel(binary(60, 6), types), np.random.default_rng(seed)
    vector = model.starts()[0] + rng.normal(0, 0.3, model.layout.size) * ~model.layout.has_ends
    curves, node = model.curves(model.constrain(vector)), np.linspace(-9, 9, 901)
    chance = curves.probabilities(curves.slope @ node[None])[np.arange(6), model.data.codes]
    joint = chance.prod(axis=1) * np.exp(-(node**2) / 2) * 0.02 / np.sqrt(2 * np.pi)
    likelihood = LargeLikelihood(model)
    found = likelihood.rule(vector, 0).sums(*likelihood.given(vector))
    np.testing.assert_allclose(found.loglik, np.log(joint.sum(axis=1)), atol=2e-4)
    np.testing.assert_allclose(found.moments[:, 0, 0, 1], joint @ node / joint.sum(1), atol=2e-3)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_linked_sets_are_the_closure_of_common_persons(seed):
    rng = np.random.default_rng(seed)
    seen = (rng.random((12, 9)) < 0.12) | np.eye(12, 9, dtype=bool)
    data = iz.read_responses(
        np.where(seen, rng.integers(2, size=seen.shape), np.nan), categories=[0, 1]
    )
    reach = np.linalg.matrix_power(seen.T * 1.0 @ seen, 9) > 0
    assert {tuple(own) for own in linked_sets(data)} == {
        tuple(np.flatnonzero(row)) for row in reach
    }


def within_errors(result, slope, intercept):
    """The root mean square of the estimates' errors, in standard errors."""
    table = iz.summary(result, ["slope", "intercept"])
    return np.sqrt((((table["estimate"] - np.append(slope, intercept)) / table["se"]) ** 2).mean())


@pytest.mark.parametrize("count", [80, 320])
def test_an_adaptive_test_is_not_taken_for_one_of_unrelated_items(count):
    rng, persons = np.random.default_rng(1), 25 * count
    slope, difficulty = rng.lognormal(0.3, 0.2, count), np.linspace(-2, 2, count)
    ability, guess, frame = (
        rng.normal(size=persons),
        np.zeros(persons),
        np.full((persons, count), np.nan),
    )
    for turn in range(20):
        distance = np.abs(difficulty - guess[:, None] - rng.normal(0, 0.4, (persons, 1)))
        item = np.where(np.isnan(frame), distance, np.inf).argmin(axis=1)
        right = rng.random(persons) < expit(slope[item] * (ability - difficulty[item]))
        frame[np.arange(persons), item] = right
        guess += (right - expit(1.3 * (guess - difficulty[item]))) * 1.3 / (1.4 + 0.4 * turn)
    result = iz.fit(iz.Logistic(frame), seed=1, draws=1)
    assert within_errors(result, slope, -slope * difficulty) < 1.25


@pytest.mark.parametrize("reversed_share", [0, 0.4])
def test_no_form_of_a_long_chain_is_turned_round(reversed_share, monkeypatch):
    slope, intercept = items(335)
    slope = slope * np.where(np.random.default_rng(0).random(335) < reversed_share, -1, 1)
    frame = iz.Logistic.simulate(slope, intercept, persons=22 * 250, seed=1)
    place = np.arange(335) - 15 * np.arange(22).repeat(250)[:, None]
    model = iz.Logistic(frame.where((place >= 0) & (place < 20)))
    assert within_errors(iz.fit(model, seed=1, draws=1), slope, intercept) < 1.25
    if not reversed_share:
        monkeypatch.setattr(covariance, "_MOST_COLUMNS", 12)
        with pytest.warns(iz.ItemzooWarning, match="standard errors may be too small"):
            assert not iz.fit(model, draws=1).posterior.attrs["converged"]


@pytest.fixture(scope="module")
def wide():
    """More items than the dense way takes, two constant and one that only the best solve."""
    frame, ability = binary(100, 2100, return_ability=True)
    ability = np.asarray(ability).ravel()
    frame = frame.assign(item1=1, item2=0, item3=(ability > np.sort(ability)[-3]) * 1)
    return iz.read_responses(frame, transpose=False)


def test_constant_items_are_set_aside_by_name_and_stay_so(wide, tmp_path):
    types = dict.fromkeys(["item1", "item4"], "2pl")
    with pytest.warns(iz.ItemzooWarning, match="answered 'item1', 'item2'.* set aside"):
        model = iz.ItemModel(wide, types, {"skill": wide.items}, priors="hierarchical")
    assert model.set_aside[:2] == ("item1", "item2")
    assert "item1" not in model.data.items
    iz.save(iz.fit(model, seed=1, draws=2), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    assert format.model_of(result_groups(result)).set_aside == model.set_aside
    assert result.estimate["slope"].sel(item="item3").item() < 3
    pd.testing.assert_frame_equal(
        iz.score(result, wide.to_frame()[:3]), iz.score(result)[:3], atol=1e-4
    )
    with pytest.raises(iz.InputError, match="'item1' was set aside"):
        iz.predict(result, items="item1")


def test_a_runaway_slope_leaves_the_rest_of_a_large_fit_sound(wide):
    with pytest.warns(iz.ItemzooWarning, match="'item3'.*priors='hierarchical'"):
        result = iz.fit(iz.Logistic(wide), seed=1, draws=50)
    assert result.posterior.attrs["converged"]
    assert iz.summary(result, "difficulty").loc["difficulty[item3]", ["se"]].isna().all()
    assert (
        iz.predict(result, 0, "item3", observed=True)["note"].item()
        == "item without standard errors"
    )
    assert "item3" not in iz.select_items(result, 50).index
    assert iz.compare({"fit": result}).loc["fit", "warning"] == (wide.counts == 1).any()


def test_a_whole_job_forms_no_matrix_of_all_parameters(wide, tmp_path, monkeypatch):
    monkeypatch.setattr(LowRank, "as_matrix", None)
    monkeypatch.setattr(format, "MAX_HELD_VALUES", 1000)
    result = iz.fit(iz.Logistic(wide, priors="hierarchical"), seed=1, draws=100)
    assert max(own.size for own in result.estimate.data_vars.values()) < 50 * 4200
    iz.save(result, tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < result.posterior["slope"].nbytes
    loaded = iz.load(tmp_path / "fit.nc")
    for name in ("posterior", "estimate"):
        xr.testing.assert_identical(
            *(result_groups(fit)[name].compute() for fit in (loaded, result))
        )
    page = iz.report(loaded, tmp_path / "page.html").read_text()
    assert "The weakest items come first" in page
    assert "Wright map" in page

    form, bank = list(iz.select_items(loaded, 20).index), iz.Bank(loaded)
    small, answers = iz.Bank(bank.table.loc[form]), wide.to_frame()[form]
    for how in ("eap", "wle"):
        scores = (iz.score(own, answers, method=how)[["estimate", "se"]] for own in (bank, small))
        pd.testing.assert_frame_equal(*scores, atol=1e-3)
    pd.testing.assert_frame_equal(iz.score_table(loaded, form), iz.score_table(small), atol=1e-4)
    with pytest.raises(iz.InputError, match="at most 2,000 items"):
        iz.score_table(loaded)


def test_past_2000_items_forms_have_their_own_means_and_every_score():
    frame = pupils(2100, 3).iloc[::5]
    result = iz.fit(model := iz.Logistic(read(frame, group="g"), priors="hierarchical"), seed=1)
    assert model.declaration["population"] == "group"
    eap, *others = (iz.score(result, method=how)["estimate"] for how in ("eap", "map", "ml", "wle"))
    for scores in others:
        np.testing.assert_allclose(scores, eap, atol=0.1)
    means = eap.groupby(frame["g"].to_numpy()).mean()
    np.testing.assert_allclose(result.estimate["group_mean"].values.ravel(), means, atol=0.01)
    np.testing.assert_allclose(iz.group_means(result, seed=1)["estimate"], means, atol=0.02)


def test_past_the_limits_a_fit_is_refused_before_any_work(wide, monkeypatch):
    monkeypatch.setattr(iz.ItemModel, "starts", None)
    assert iz.Graded(wide).methods == ("ml",)
    grouped = iz.read_responses(
        wide.to_frame().assign(group=[0, 1] * 50), group="group", transpose=False
    )
    for attempt, message in (
        (lambda: iz.fit(iz.Logistic(wide), "gvem"), "'gvem' takes at most 2,000 items"),
        (lambda: iz.DIF(grouped), "DIF takes at most 2,000"),
        (lambda: iz.choose_factors(wide, 2), "at most 2,000"),
        (lambda: iz.Logistic(wide).pymc, "at most 2,000"),
    ):
        with pytest.raises(iz.InputError, match=message):
            attempt()
    monkeypatch.setattr(method, "MAX_TERMS", 400_000)
    with pytest.raises(iz.InputError, match="at most 100,000 responses"):
        iz.fit(iz.Logistic(wide))


def test_a_saved_large_fit_opens():
    saved = iz.load(SAVED / "format2-large-ml.nc")
    model = format.model_of(result_groups(saved))
    assert model.set_aside[0] == "item1"
    fits = saved, iz.fit(model, seed=1, draws=2)
    pd.testing.assert_frame_equal(
        *(iz.summary(r)[["estimate", "se"]] for r in fits), rtol=0.01, atol=1e-3
    )
    assert saved.estimate["covariance"].shape == (model.layout.size,) * 2

"""Groups' gaps, by every tool and model that gives them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ITEMS = [f"item{j}" for j in range(1, 13)]
SLOPE, INTERCEPT = np.tile([1.0, 1.5, 1.2], 4), np.tile([-0.8, 0, 0.8], 4)
TESTLETS = {"general": ITEMS} | {f"t{k}": ITEMS[4 * k : 4 * k + 4] for k in range(3)}
GAP = {1: 1, 0: -1}


@cache
def sample(testlets=False, persons=1000):
    rng = np.random.default_rng(0)
    group = np.arange(persons) % 2
    ability = rng.normal(size=(persons, 4)) + 0.5 * np.outer(group, [1, 0, 0, 0])
    slope = np.c_[SLOPE, np.eye(3).repeat(4, axis=0) * testlets]
    frame = iz.Logistic.simulate(slope, INTERCEPT, ability=ability, seed=rng)
    return frame.assign(g=group, w=np.exp(ability[:, 0] * (group - 0.5)))


def fitted(frame, population=None, **options):
    reading = {name: options.pop(name) for name in ("weights", "not_reached") if name in options}
    data = iz.read_responses(frame, items=ITEMS, group="g", **reading)
    return iz.fit(iz.Logistic(data, population=population, **options), seed=1)


@pytest.mark.parametrize("parameters", [1, 2])
def test_a_testlet_fit_keeps_its_specific_means_at_zero(parameters):
    options = {"factors": TESTLETS, "parameters": parameters}
    means = iz.group_means(fitted(sample(True), **options), draws=5, seed=1).loc[1]
    general, *specific = means["gap"] / means["sd"].to_numpy()
    assert general == pytest.approx(0.5, abs=0.15)
    assert specific == [0, 0, 0]
    data = iz.read_responses(sample(True), items=ITEMS, covariates="g")
    found = iz.fit(iz.Logistic(data, population="g", **options), seed=1).estimate["coefficient"]
    assert found.values[0].tolist() == [pytest.approx(0.5, abs=0.15), 0, 0, 0]


def test_an_older_testlet_fit_keeps_its_free_means():
    result = fitted(sample(True)[:300], "group", factors=TESTLETS)
    assert Fitted.of(result).model.layout.blocks["group_mean"].size == 1
    result.posterior.attrs["format_version"] = 2
    assert Fitted.of(result).model.layout.blocks["group_mean"].size == 4


@pytest.mark.parametrize("population", [None, "group"])
@pytest.mark.parametrize("reading", [{}, {"weights": "w"}], ids=["plain", "weights"])
def test_a_linear_form_of_groups_is_the_gap_of_group_means(population, reading):
    result = fitted(sample(), population, **reading)
    form = iz.linear_form(result, groups=GAP).iloc[0]
    means = iz.group_means(result, draws=100, seed=1).loc[1]
    assert form["estimate"] == pytest.approx(means["gap"], abs=0.02)
    assert form["se"] == pytest.approx(means["gap_se"], rel=0.1)
    if population:
        direct = iz.summary(result, "group_mean").iloc[0]
        assert form["estimate"] == pytest.approx(direct["estimate"], abs=0.02)


def test_a_linear_form_of_a_dif_fits_groups_has_their_sampling_error():
    data = iz.read_responses(sample(), items=ITEMS, group="g")
    result = iz.fit(iz.DIF(data, anchors=ITEMS[:8]), seed=1)
    form, direct = iz.linear_form(result, groups=GAP), iz.summary(result, "group_mean")
    np.testing.assert_allclose(form[["estimate", "se"]], direct[["estimate", "se"]], rtol=0.15)


def two_forms():
    frame = sample().astype(float)
    frame.loc[frame["g"] == 0, ITEMS[:5]] = frame.loc[frame["g"] == 1, ITEMS[7:]] = np.nan
    return frame.assign(g=sample()["g"])


@pytest.mark.parametrize("kind", ["forms", "bank", "factors"])
def test_groups_are_as_uncertain_as_the_fit_says(kind):
    if kind == "bank":
        bank = iz.Bank(iz.fit(iz.Logistic(sample()[ITEMS[:4]][:600:2]), draws=1))
        result = fitted(sample(), "group", fixed=bank)
    elif kind == "factors":
        result = fitted(sample(True), "group", factors={"a": ITEMS[:4], "b": ITEMS[4:]})
    else:
        result = fitted(two_forms())
    found = iz.group_means(result, seed=1).loc[[1]]
    for name, column in ("group_mean", "se"), ("group_sd", "sd_se"):
        wanted = result.estimate[f"{name}_se"].values[1]
        np.testing.assert_allclose(found[column], wanted, rtol=0.08)
    form = iz.linear_form(result, groups={1: 1})
    np.testing.assert_allclose(form["se"], found["se"], rtol=0.05)


def test_plausible_values_vary_with_the_link_between_forms():
    result = fitted(two_forms())
    by_form = (
        iz.plausible_values(result, 200, seed=1).filter(like="pv").groupby(sample()["g"].values)
    )
    gaps, sampling = by_form.mean().diff().loc[1], by_form.var().sum().mean() / 500
    wanted = iz.group_means(result, scale=(0, 1), seed=1).loc[1, "effect_size_se"]
    spread = iz.plausible_values(result, seed=1).filter(like="pv").std().mean()
    assert np.sqrt(sampling + gaps.var()) / spread == pytest.approx(wanted, rel=0.1)


def test_the_groups_column_may_be_named_for_the_groups(tmp_path):
    iz.save(result := fitted(sample(), "g"), tmp_path / "fit.nc")
    assert result.estimate["group_sd"].equals(fitted(sample(), "group").estimate["group_sd"])
    by_name = iz.group_means(iz.load(tmp_path / "fit.nc"), "g", seed=1)
    pd.testing.assert_frame_equal(by_name, iz.group_means(result, seed=1))


@cache
def hurried():
    """A third of one group did not reach the last five items, which are coded 7."""
    frame = sample().copy()
    frame.loc[(frame["g"] == 1) & (frame.index % 3 == 0), ITEMS[7:]] = 7
    return frame


def test_items_that_were_not_reached_count_as_wrong_in_every_measure_of_persons():
    result = fitted(hurried(), "group", not_reached=7)
    wrong = iz.read_responses(hurried().replace(7, 0), items=ITEMS, group="g")
    held = iz.fit(iz.Logistic(wrong, fixed=iz.Bank(result), population="group"))
    means = held.estimate["group_mean"].values[:, 0]
    gaps = (
        iz.group_means(result, seed=1).loc[1, "gap"],
        iz.linear_form(result, groups=GAP)["estimate"].item(),
    )
    assert gaps == pytest.approx([means[1] - means[0]] * 2, abs=0.03)
    scores = iz.score(result, plug_in=True, scale=(500, 100))
    values = iz.plausible_values(result, 20, seed=1, scale=(500, 100)).drop(columns="factor")
    assert (scores["estimate"].mean(), values.mean(axis=None)) == pytest.approx((500, 500), abs=5)


def test_reliability_is_that_of_the_scores_that_count_them_as_wrong():
    result = fitted(hurried(), not_reached=7)
    scores = iz.score(result, plug_in=True)
    spread, error = scores["estimate"].var(), (scores["se"] ** 2).mean()
    found = iz.reliability(result).loc["eap", "estimate"]
    assert found == pytest.approx(spread / (spread + error), abs=1e-3)


def test_a_rasch_fits_ranks_and_sums_count_them_as_wrong_too():
    result = iz.fit(iz.Rasch(iz.read_responses(hurried(), items=ITEMS, not_reached=7)), seed=1)
    scores = iz.score(result)["estimate"]
    pd.testing.assert_series_equal(iz.rank(result)["estimate"].sort_index(), scores)
    late, other = (hurried()[ITEMS].sum(axis=1).eq(total).idxmax() for total in (38, 6))
    form = iz.linear_form(result, {late: 1, other: -1})["estimate"].item()
    assert form == pytest.approx(scores[late] - scores[other])

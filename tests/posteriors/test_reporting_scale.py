"""`scale` describes the whole sample, and nothing depends on an arbitrary origin."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

SCALE = (500, 100)
SLOPE, INTERCEPT = np.linspace(1, 2, 10), np.linspace(-1.5, 1.5, 10)
ITEMS = [f"item{j}" for j in range(1, 11)]
HALVES = {"first": ITEMS[:5], "second": ITEMS[5:]}


@cache
def sample(factors=1, persons=600):
    rng = np.random.default_rng(0)
    group, x = rng.integers(2, size=persons), rng.normal(size=persons)
    ability = 0.8 * group + 0.6 * x + (1 - 0.3 * group) * rng.normal(size=(factors, persons)) - 0.4
    slope = SLOPE[:, None] * np.eye(factors).repeat(10 // factors, axis=0)
    frame = iz.Logistic.simulate(slope, INTERCEPT, ability=ability.T, seed=rng)
    return frame.assign(g=group, x=x, w=np.exp(0.5 * x + group))


def fitted(frame, population="group + x", factors=1, reference=None, **reading):
    data = iz.read_responses(frame, items=ITEMS, group="g", covariates="x", **reading)
    model = iz.Logistic(data, factors=factors, population=population, reference=reference)
    return iz.fit(model, "ml", seed=1)


def latent_moments(scores, weight=None):
    """The mean and SD of ability that posteriors imply."""
    mean = np.average(scores["estimate"], weights=weight)
    squares = (scores["estimate"] - mean) ** 2 + scores["se"] ** 2
    return mean, np.average(squares, weights=weight) ** 0.5


def test_every_tool_gives_the_whole_weighted_sample_the_scales_mean_and_sd():
    frame = sample().assign(x=sample()["x"] + 3)
    result, weight = fitted(frame, weights="w"), frame["w"]
    scores = iz.score(result, scale=SCALE, plug_in=True)
    assert latent_moments(scores, weight) == pytest.approx(SCALE, abs=1)
    values = iz.plausible_values(result, 40, seed=1, scale=SCALE).drop(columns="factor")
    mean = np.average(values.mean(axis=1), weights=weight)
    sd = np.average(((values - mean) ** 2).mean(axis=1), weights=weight) ** 0.5
    assert (mean, sd) == pytest.approx(SCALE, abs=3)
    shares = weight.groupby(frame["g"]).sum() / weight.sum()
    assert shares @ iz.group_means(result, scale=SCALE, seed=1)["estimate"] == pytest.approx(
        500, abs=3
    )
    tables = [iz.score_table(result, group=group, scale=SCALE) for group in (0, 1)]
    assert shares @ [own["share"] @ own["estimate"] for own in tables] == pytest.approx(
        500, abs=0.1
    )


def test_a_dif_fit_is_scaled_over_all_its_groups():
    data = iz.read_responses(sample(), items=ITEMS, group="g")
    scores = iz.score(iz.fit(iz.DIF(data), seed=1), scale=SCALE, plug_in=True)
    assert latent_moments(scores) == pytest.approx(SCALE, abs=0.5)


def test_a_rasch_fit_is_scaled_by_its_abilities_and_not_by_their_estimates():
    rng = np.random.default_rng(0)
    ability, difficulty = rng.normal(0, 2, 2000), np.linspace(-3, 3, 30)
    result = iz.fit(
        iz.Rasch(iz.Logistic.simulate(np.ones(30), -difficulty, ability=ability, seed=1))
    )
    scores = iz.score(result, scale=SCALE)["estimate"].to_numpy()
    middle, true = np.abs(ability) < 2.5, 500 + 100 * (ability - ability.mean()) / ability.std()
    slope, offset = np.polyfit(true[middle] - 500, scores[middle] - 500, 1)
    assert slope == pytest.approx(1, abs=0.04)
    assert offset == pytest.approx(0, abs=3)


def test_a_plain_fit_and_fixed_items_keep_their_own_scale():
    plain = iz.fit(iz.Logistic(sample()[ITEMS]), seed=1)
    linked = iz.fit(iz.Logistic(sample().query("g == 1")[ITEMS], fixed=iz.Bank(plain)), seed=1)
    for result in (plain, linked):
        raw, scaled = (iz.score(result, plug_in=True, scale=s)["estimate"] for s in (None, SCALE))
        np.testing.assert_allclose(scaled, 500 + 100 * raw)


@pytest.mark.parametrize("factors", [1, HALVES], ids=["one factor", "two factors"])
def test_an_origin_or_a_reference_changes_no_persons_standing_or_error(factors):
    frame, columns = sample(1 if factors == 1 else 2), ["estimate", "se"]
    first = fitted(frame, factors=factors, reference=0)
    other = fitted(frame.assign(x=5 * frame["x"] + 40), factors=factors, reference=1)
    a = iz.score(first, frame[:40], group="g", scale=SCALE)[columns]
    b = iz.score(other, frame[:40].assign(x=5 * frame["x"] + 40), group="g", scale=SCALE)[columns]
    np.testing.assert_allclose(a, b, atol=4)
    np.testing.assert_allclose(a["se"], b["se"], rtol=0.03)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("x", ["center(x)"]),
        ("group * x", ["center(x)", "group[1]:center(x)"]),
        ("x + I(x**2)", ["center(x)", "I(center(x) ** 2)"]),
    ],
)
def test_a_year_is_centred_under_a_name_that_says_so(formula, names):
    frame, reference = sample(), 0 if "group" in formula else None
    near, far = (
        fitted(frame.assign(x=frame["x"] + origin), formula, reference=reference)
        for origin in (0, 2015)
    )
    assert list(far.posterior["covariate"].values) == names
    pd.testing.assert_frame_equal(
        *(iz.score(own, scale=SCALE, plug_in=True) for own in (near, far)), atol=0.05
    )


@pytest.mark.slow
def test_the_priors_of_nuts_do_not_make_an_origin_matter():
    def sampled(origin):
        frame = sample().assign(x=sample()["x"] + origin)
        data = iz.read_responses(frame, items=ITEMS, group="g", covariates="x")
        return iz.fit(iz.Logistic(data, population="group + x"), "nuts", seed=1, chains=2)

    near, far = sampled(0), sampled(10)
    for name in ("coefficient", "group_mean"):
        np.testing.assert_allclose(
            far.posterior[name].mean(), near.posterior[name].mean(), atol=0.02
        )
    scores = [iz.score(own, scale=SCALE)[["estimate", "se"]] for own in (near, far)]
    np.testing.assert_allclose(*scores, atol=3)

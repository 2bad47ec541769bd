"""`rank`, `predict` and `linear_form` for item models, against sums over a grid and the draws."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import itemzoo as iz
from itemzoo.posteriors.fitted import Fitted

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
NODE = np.linspace(-7, 7, 281)


@pytest.fixture(scope="module")
def grouped():
    rng = np.random.default_rng(0)
    slope, intercept, ability = (
        rng.lognormal(0.2, 0.2, 30),
        rng.normal(size=30),
        rng.normal(np.tile([0, 0.8], 200)),
    )
    frame = iz.Logistic.simulate(slope, intercept, ability=ability, guessing=0.1, seed=1)
    frame = frame.mask(rng.random(frame.shape) < 0.1).assign(group=["a", "b"] * 200)
    return iz.fit(iz.Logistic(frame, parameters=3, population="group", reference="a"), seed=1)


def by_draw(result, person):
    """Return draws x nodes of a person's posterior, and draws x items x nodes of probabilities."""
    own = {name: values.values[0] for name, values in result.posterior.data_vars.items()}
    floor = own["guessing"][..., None]
    chance = floor + (1 - floor) * expit(own["slope"] * NODE + own["intercept"][..., None])
    codes = result.observed_data["response"].values[person, :, None]
    loglik = np.log(np.where(codes < 0, 1, np.where(codes == 1, chance, 1 - chance))).sum(axis=1)
    z = (NODE - own["group_mean"][:, person % 2]) / own["group_sd"][:, person % 2]
    return softmax(loglik - z**2 / 2, axis=1), chance


@pytest.mark.parametrize("person", [0, 3])
def test_predictions_follow_the_persons_posterior_and_the_items_draws(grouped, person):
    mass, chance = by_draw(grouped, person)
    table = iz.predict(grouped, person, observed=True)
    at = {name: own.values.reshape(-1, 1) for name, own in grouped.estimate.data_vars.items()}
    curves = at["guessing"] + (1 - at["guessing"]) * expit(at["slope"] * NODE + at["intercept"])
    np.testing.assert_allclose(table["probability"], curves @ mass.mean(axis=0), atol=0.015)
    inside = (chance > table[["lower"]].to_numpy()) & (chance < table[["upper"]].to_numpy())
    assert (inside * mass[:, None]).sum(2).mean() == pytest.approx(0.95, abs=0.02)
    pd.testing.assert_frame_equal(iz.predict(grouped, person), table[table["response"].isna()])


def test_a_difference_has_the_error_that_the_draws_give(grouped):
    masses = [by_draw(grouped, person)[0] for person in (1, 2)]
    means = [mass @ NODE for mass in masses]
    within = sum(
        (mass @ NODE**2 - mean**2).mean() for mass, mean in zip(masses, means, strict=True)
    )
    form = iz.linear_form(grouped, {1: 1, 2: -1}).iloc[0]
    assert form["estimate"] == pytest.approx((means[0] - means[1]).mean(), abs=0.02)
    assert form["se"] == pytest.approx(np.sqrt(within + (means[0] - means[1]).var()), rel=0.02)
    gap = iz.linear_form(grouped, groups={"b": 1, "a": -1})["estimate"].item()
    assert gap == pytest.approx(iz.summary(grouped, "group_mean")["estimate"].item(), abs=0.02)


def test_ranks_order_the_scores_and_leave_out_the_doubt_about_the_scale(grouped):
    ranks, scores = iz.rank(grouped), iz.score(grouped)
    assert ranks["estimate"].is_monotonic_decreasing
    np.testing.assert_allclose(ranks["estimate"].sort_index(), scores["estimate"])
    assert (ranks["best_rank"] <= ranks["rank"]).all()
    assert (ranks["rank"] <= ranks["worst_rank"]).all()
    assert 0.98 < (ranks["se"] / scores["se"]).mean() < 1  # these scores are anchored already
    pooled = iz.fit(iz.Logistic(Fitted.of(grouped).model.data), seed=1)
    assert 0.9 < (iz.rank(pooled)["se"] / iz.score(pooled)["se"]).mean() < 0.995
    assert list(ranks["group"].sort_index()[:2]) == ["a", "b"]
    hardest = iz.summary(grouped, "difficulty").set_index("item")["estimate"].idxmax()
    assert iz.rank(grouped, "difficulty").index[0] == hardest


def test_several_factors_and_categories(two_factors):
    ranks = iz.rank(two_factors)
    assert ranks.groupby("factor")["rank"].min().to_dict() == {"F1": 1, "F2": 1}
    assert len(iz.plot_ranks(ranks).axes) == 2
    persons = list(ranks.index[::7].unique())
    table = iz.predict(two_factors, persons, observed=True)
    np.testing.assert_allclose(table["probability"].groupby(["person", "item"]).sum(), 1)
    assert set(table["response"].groupby(["person", "item"]).sum()) == {0, 1}
    shares = table.dropna()[["probability", "response"]].groupby("category").mean()
    np.testing.assert_allclose(shares["probability"], shares["response"], atol=0.02)
    one, scores = (
        iz.linear_form(two_factors, {persons[0]: 1}),
        iz.score(two_factors).loc[persons[0]],
    )
    np.testing.assert_allclose(one["estimate"], scores["estimate"])
    np.testing.assert_allclose(one["se"], scores["se"], rtol=0.06)


def test_what_is_only_for_rasch_is_refused(grouped):
    with pytest.raises(iz.InputError, match="`variance` is for a Rasch"):
        iz.rank(grouped, variance="full")
    with pytest.raises(iz.InputError, match="Only a Rasch fit takes 'difficulty'"):
        iz.linear_form(grouped, difficulty={"item1": 1})
    with pytest.raises(iz.InputError, match="bank has no data"):
        iz.predict(iz.Bank(grouped))

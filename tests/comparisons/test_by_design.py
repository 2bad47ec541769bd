"""`compare` under a survey's design."""

import numpy as np
import pandas as pd
import pytest
from oracles import normal_grid
from scipy.special import expit

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ITEMS = [f"item{j}" for j in range(1, 7)]


def pupils(persons=600):
    rng = np.random.default_rng(1)
    school = np.arange(persons) % 30
    ability = 0.6 * rng.normal(size=30)[school] + 0.8 * rng.normal(size=persons)
    slope, intercept = np.linspace(1.2, 1.6, 6), np.linspace(-1, 1, 6)
    frame = iz.Logistic.simulate(slope, intercept, ability=ability, seed=rng)
    return frame.assign(school=school, w=rng.gamma(4, size=persons), one=0.5, x=school % 2)


def fits(frame, **design):
    data = iz.read_responses(frame, items=ITEMS, covariates="x", **design)
    models = {n: iz.Logistic(data, parameters=n) for n in (1, 2)}
    models["x"] = iz.Logistic(data, population="x")
    return {name: iz.fit(model, draws=50, seed=1) for name, model in models.items()}


@pytest.mark.parametrize("ic", ["aic", "bic"])
def test_equal_weights_give_the_plain_table_when_the_model_is_true(ic):
    frame = pupils(30_000)
    plain, weighted = (iz.compare(fits(frame, **d), ic) for d in ({}, {"weights": "one"}))
    np.testing.assert_allclose(weighted["design_effect"].dropna(), 1, atol=0.03)
    pd.testing.assert_frame_equal(weighted[["chi2", "df"]], plain[["chi2", "df"]], rtol=0.03)
    np.testing.assert_allclose(weighted["difference"], plain["difference"], rtol=0.05, atol=0.5)


def test_persons_who_come_in_copies_count_once():
    frame = pupils().assign(original=range(600))
    copies = pd.concat([frame] * 3, ignore_index=True)
    once = iz.compare(fits(frame, weights="one"), "bic")
    found = iz.compare(fits(copies, jackknife="original"), "bic")
    columns = ["difference", "chi2", "df", "p_value"]
    pd.testing.assert_frame_equal(found[columns], once[columns], rtol=0.03)
    np.testing.assert_allclose(found["design_effect"], 3 * once["design_effect"], rtol=0.01)
    np.testing.assert_allclose(found["aic"], 3 * once["aic"], atol=0.5)


def test_a_coefficients_design_effect_is_the_ratio_of_its_variances():
    frame = pupils().assign(w=lambda f: 1 + f.index % 4)
    results = fits(frame, weights="w", frequency=False, jackknife="school")
    repeated = fits(frame, weights="w", frequency=True)["x"]
    se, naive = (result.estimate["coefficient_se"].item() for result in (results["x"], repeated))
    effect = iz.compare(results, "aic").loc["x", "design_effect"]
    assert effect == pytest.approx(se**2 / naive**2 / frame["w"].mean(), rel=0.02)


def test_loo_equals_refits_without_each_school():
    frame, (node, weight) = pupils(1500), normal_grid([[1.0]])
    design, total = {"weights": "w", "jackknife": "school"}, 0
    for school, held in frame.groupby("school"):
        rest = iz.read_responses(frame[frame["school"] != school], items=ITEMS, weights="w")
        found = iz.fit(iz.Logistic(rest), draws=1).estimate
        right = expit(
            found["slope"].values * node.ravel() + found["intercept"].values.reshape(-1, 1)
        )
        answers = held[ITEMS].to_numpy(float)
        likelihood = np.exp(answers @ np.log(right) + (1 - answers) @ np.log1p(-right)) @ weight
        total += held["w"] @ np.log(likelihood) / frame["w"].mean()
    results = fits(frame, **design)
    table = iz.compare(results)
    assert table.loc[2, "p"] > 20  # for 12 parameters
    assert table.loc[2, "elpd"] == pytest.approx(total, abs=1)
    assert iz.compare(results, "aic").loc[2, "aic"] == pytest.approx(-2 * table.loc[2, "elpd"])


@pytest.mark.parametrize("other", [{}, {"weights": "one"}, {"weights": "w", "jackknife": "school"}])
def test_fits_under_other_designs_are_refused(other):
    with pytest.raises(iz.InputError, match="weights or designs differ"):
        iz.compare({"a": fits(pupils(), weights="w")[1], "b": fits(pupils(), **other)[2]})

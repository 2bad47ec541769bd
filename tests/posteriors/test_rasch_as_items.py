"""Curves, information, reliability, tables, short forms and banks of Rasch fits."""

import numpy as np
import pandas as pd
import pytest
from oracles import rasch_covariance
from scipy import optimize, stats
from scipy.special import expit, logit
from structures import by_node, incomplete

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

FRAME = incomplete(150, 12)
NODES = np.linspace(-12, 12, 1201)

# TAM's tam.jml(bias=FALSE, constraint="items"): the WLE, its error and ML at sums 1, 8 and 15.
TAM = [[-2.80592, 0.91397, -3.16344], [-0.0965, 0.57031, -0.08323], [3.0263, 0.97186, 3.36048]]
TAM_RELIABILITY = 0.774269


@pytest.fixture(scope="module")
def result():
    return iz.fit(iz.Rasch(FRAME), seed=1, draws=4000)


def test_tables_and_reliability_match_tam():
    frame = iz.datasets.ability().dropna()
    frame = frame[frame.sum(axis=1).between(1, 15)]
    result = iz.fit(iz.Rasch(frame), "jml", seed=1)
    level = result.estimate["difficulty"].mean().item()
    wle, ml = (iz.score_table(result, method=method) for method in ("wle", "ml"))
    found = np.c_[wle["estimate"] - level, wle["se"], ml["estimate"] - level]
    np.testing.assert_allclose(found[[1, 8, 15]], TAM, atol=5e-4)
    assert iz.reliability(result).loc["wle", "estimate"] == pytest.approx(TAM_RELIABILITY, abs=1e-4)
    by_sum = wle.loc[frame.sum(axis=1), "estimate"]
    np.testing.assert_allclose(iz.score(result, method="wle")["estimate"], by_sum, atol=5e-4)


@pytest.mark.parametrize("frame", [FRAME, incomplete(25, 40)], ids=["tall", "wide"])
def test_curves_and_information_are_the_logistics_with_the_fits_uncertainty(frame):
    result, size = iz.fit(iz.Rasch(frame), "jml", seed=1, draws=4000), frame.shape[1]
    difficulty, se = (result.estimate[name].values for name in ("difficulty", "difficulty_se"))
    curves = iz.curves(result, 0.5, draws=4000).query("category == 1")
    np.testing.assert_allclose(curves["probability"], p := expit(0.5 - difficulty))
    np.testing.assert_allclose((logit(p) - logit(curves["lower"])) / se, 1.96, atol=0.16)
    told = iz.information(result, [0.5, 2], draws=4000)
    assert told["information"].iloc[0] == pytest.approx(p @ (1 - p))
    core = result.estimate["ability_flag"].values == 0
    values, p = by_node(result.estimate)[np.append(core, [True] * size)], expit(2 - difficulty)
    covariance = rasch_covariance(frame[core].to_numpy(), values)[-size:, -size:]
    gradient = p * (1 - p) * (2 * p - 1)
    width = (told["upper"] - told["lower"]).iloc[1]
    assert width == pytest.approx(3.92 * np.sqrt(gradient @ covariance @ gradient), rel=0.06)


@pytest.mark.parametrize("shift", [0, 4])
def test_reliability_and_the_bank_have_the_most_likely_normal_population(shift, tmp_path):
    """With a `shift`, the items are so easy that the bank counts as being on another scale."""
    rng = np.random.default_rng(2)
    frame = iz.Rasch.simulate(rng.normal(0, 1.3, 400), np.linspace(-1, 1, 30) - shift, seed=rng)
    frame = pd.concat([frame, iz.Rasch.simulate([0] * 400, [0], seed=rng).add_suffix("b")], axis=1)
    result = iz.fit(iz.Rasch(frame), seed=1)
    p = expit(NODES - result.estimate["difficulty"].values[:, None])
    likelihood = np.exp(frame.to_numpy() @ np.log(p) + (1 - frame.to_numpy()) @ np.log1p(-p))
    mean, sd = optimize.minimize(
        lambda at: -np.log(likelihood @ stats.norm.pdf(NODES, *at)).mean(), [0, 1], tol=1e-8
    ).x
    prior = stats.norm.pdf(NODES, mean, sd)
    posterior = likelihood * prior / (likelihood @ prior)[:, None]
    eap, information = posterior @ NODES, (p * (1 - p)).sum(axis=0) * sd**2
    error = (posterior @ NODES**2 - eap**2).mean()
    found = iz.reliability(result)["estimate"]
    assert found["eap"] == pytest.approx(eap.var(ddof=1) / (eap.var(ddof=1) + error), abs=1e-3)
    assert found["marginal"] == pytest.approx(
        np.average(information / (information + 1), weights=prior), abs=1e-3
    )
    iz.Bank(result).save(tmp_path / "bank.csv")
    scores = iz.score(iz.Bank(tmp_path / "bank.csv"), frame, scale=(500, 100))
    np.testing.assert_allclose(scores["estimate"], 500 + 100 * (eap - mean) / sd, atol=0.2)


@pytest.mark.parametrize("method", ["jml", "nuts"])
def test_a_bank_scores_as_its_fit_does_and_leaves_out_flagged_items(method):
    frame = FRAME.assign(easy=1)
    result = iz.fit(iz.Rasch(frame), method, seed=1, chains=1, draws=100)
    with pytest.warns(iz.ItemzooWarning, match=r"leaves out 1 item \('easy'\)"):
        bank = iz.Bank(result)
    difficulty = iz.summary(result, "difficulty")["estimate"][:12]
    np.testing.assert_allclose(
        bank.table[["slope", "intercept"]][:12], np.c_[[1] * 12, -difficulty]
    )
    for kind in ("ml", "wle", "eap"):
        ours = iz.score(result, frame, method=kind, plug_in=True)
        theirs = iz.score(bank, FRAME, method=kind, plug_in=True)
        np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-3)


def test_a_new_form_is_placed_on_the_banks_logits():
    rng, difficulty = np.random.default_rng(3), np.linspace(-2, 2, 100)
    ability = rng.normal(0, 1.5, 1000)
    old = iz.Rasch.simulate(ability - ability.mean(), difficulty, seed=rng)
    new = iz.Rasch.simulate(rng.normal(0.7, 1, 2000), difficulty, seed=rng).iloc[:, ::4]
    bank = iz.Bank(iz.fit(iz.Rasch(old.drop(columns="item49"))))
    found = iz.fit(iz.Logistic(new, parameters=1, fixed=bank), seed=1).estimate
    np.testing.assert_allclose(found["slope"], 1)
    assert found["group_mean"].item() == pytest.approx(0.7, abs=0.1)
    assert -found["intercept"].sel(item="item49").item() == pytest.approx(difficulty[48], abs=0.15)


def test_the_best_items_at_a_cut_are_the_nearest(result):
    distance = abs(result.estimate["difficulty"].to_series() - 1)
    assert iz.select_items(result, 3, cut=1).index.tolist() == distance.nsmallest(3).index.tolist()


def test_components_have_no_common_scale():
    result = iz.fit(iz.Rasch([FRAME, FRAME.add_prefix("x")], by_component=True))
    with pytest.raises(iz.InputError, match="one common scale"):
        iz.information(result)


def test_a_region_is_drawn_from_the_named_rows(result):
    rows = ["difficulty[item2]", "ability[3]"]
    medians = iz.plot_region(result, *rows).axes[0].lines[-1].get_xydata()[0]
    np.testing.assert_allclose(medians, iz.summary(result).loc[rows, "estimate"], atol=0.06)

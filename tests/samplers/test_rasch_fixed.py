"""Rasch with fixed items, against a logistic regression whose offsets are their difficulties."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


def simulated(n_persons, n_items, n_fixed):
    rng = np.random.default_rng(1)
    ability, difficulty = rng.normal(1.5, 0.7, n_persons), rng.normal(1.5, 0.7, n_items)
    frame = iz.Rasch.simulate(ability, difficulty, rng.random((n_persons, n_items)) < 0.9, seed=rng)
    return frame, pd.DataFrame({"difficulty": difficulty}, frame.columns)[:n_fixed]


def rasch(frame, bank):
    return iz.Rasch(iz.read_responses(frame, transpose=False), fixed=bank)


def regression(frame, known):
    """Return the abilities and free difficulties, their covariance, and the log-likelihood."""
    person, item = np.nonzero(frame.notna())
    y, offset = frame.to_numpy()[person, item], -np.resize(known, frame.shape[1])[item]
    offset[item >= len(known)] = 0
    x = np.c_[np.eye(len(frame))[person], -np.eye(frame.shape[1])[item, len(known) :]]
    values = np.zeros(x.shape[1])
    for _ in range(30):
        p = expit(x @ values + offset)
        covariance = np.linalg.inv(x.T * p * (1 - p) @ x)
        values += (covariance @ x.T @ (y - p)).clip(-1, 1)
    return values, covariance, np.log(np.where(y, p, 1 - p)).sum()


@pytest.mark.parametrize("sizes", [(60, 40, 5), (35, 50, 1), (40, 30, 30)])
def test_jml_is_that_regression(sizes, tmp_path):
    frame, bank = simulated(*sizes)
    values, covariance, loglik = regression(frame, bank["difficulty"].to_numpy())
    iz.save(iz.fit(rasch(frame, bank), "jml", seed=1, draws=4000), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    table = iz.summary(result)
    is_fixed = table["item"].isin(bank.index).to_numpy()
    np.testing.assert_allclose(table["estimate"][is_fixed], bank["difficulty"], atol=1e-12)
    assert (table["se"][is_fixed] == 0).all()
    np.testing.assert_allclose(table["estimate"][~is_fixed], values, atol=1e-5)
    np.testing.assert_allclose(table["se"][~is_fixed], np.diag(covariance) ** 0.5, atol=1e-5)
    assert result.estimate.attrs["loglik"] == pytest.approx(loglik)
    assert result.estimate.attrs["n_parameters"] == len(values)

    n = len(frame)
    mean, se = iz.linear_form(result, np.full(n, 1 / n)).iloc[0], covariance[:n, :n].mean() ** 0.5
    assert [mean["estimate"], mean["se"]] == pytest.approx([values[:n].mean(), se], abs=1e-5)
    assert result.posterior["ability"].mean("person").std() == pytest.approx(se, rel=0.05)
    cell = iz.predict(result, 0, "item1", observed=True).iloc[0]
    assert cell["se"] == pytest.approx(covariance[0, 0] ** 0.5, abs=1e-5)
    bounded = iz.summary(iz.fit(rasch(frame, bank), bound=10))
    np.testing.assert_allclose(bounded[["estimate", "se"]], table[["estimate", "se"]], atol=1e-4)


def test_fixed_items_link_forms_that_share_nothing_and_keep_a_perfect_item():
    frame, bank = simulated(80, 60, 60)
    frame.iloc[:40, 30:] = frame.iloc[40:, :30] = np.nan
    frame.iloc[:40, 0] = 1
    both = iz.fit(rasch(frame, bank.iloc[[0, 1, 2, 30, 31]])).estimate
    alone = iz.fit(rasch(frame.iloc[:40, :30], bank[:3])).estimate
    np.testing.assert_allclose(both["ability"][:40], alone["ability"], atol=1e-5)
    assert both["difficulty"][0] == bank["difficulty"].iloc[0]
    with pytest.raises(iz.InputError, match="disconnected"):
        rasch(frame, bank[:3])


def test_what_cannot_be_held_is_refused():
    frame, bank = simulated(40, 30, 5)
    for other in (bank.assign(slope=1.7), bank.assign(guessing=0.2)):
        with pytest.raises(iz.InputError, match="slope of 1 and no asymptotes"):
            rasch(frame, other)
    with pytest.raises(iz.InputError, match="None of the fixed"):
        rasch(frame, bank.add_prefix("old ", axis=0))
    with pytest.raises(iz.InputError, match="beyond every fixed"):
        iz.fit(rasch(frame, bank), bound=1)


def test_a_bank_sets_the_reporting_scale_and_shows_drift():
    frame, _ = simulated(600, 40, 0)
    old = iz.fit(rasch(frame, None), "jml")
    table = iz.Bank(old).table.drop(index=frame.columns[12:])
    same = iz.fit(rasch(frame, table), "jml")
    scores = (iz.score(fit, scale=(500, 100))["estimate"] for fit in (old, same))
    np.testing.assert_allclose(*scores, atol=0.01)

    frame, bank = simulated(600, 40, 12)
    bank.loc["item3"] -= 0.8
    drift = iz.check(iz.fit(rasch(frame, bank))).drift
    assert list(drift.index[drift["flag"]]) == ["item3"]
    assert abs(drift.loc["item3", "drift"] - 0.8) < 3 * drift.loc["item3", "se"]


@pytest.mark.slow
def test_nuts_and_the_graph_hold_the_items_too():
    frame, bank = simulated(60, 40, 8)
    model = rasch(frame, bank)
    point, sampled = iz.summary(iz.fit(model, "jml")), iz.fit(model, "nuts", seed=1)
    table, is_free = iz.summary(sampled), point["se"] > 0
    assert sampled.posterior.attrs["converged"]
    np.testing.assert_allclose(table["estimate"][~is_free], bank["difficulty"])
    assert ((table["estimate"] - point["estimate"]) / point["se"])[is_free].abs().max() < 0.6
    assert (table["se"] / point["se"])[is_free].mean() == pytest.approx(1, abs=0.06)
    again = iz.predictive(sampled, draws=50, seed=1)
    assert (again.prior["difficulty"][..., :8] == bank["difficulty"].to_numpy()).all()
    assert again.posterior_predictive["response"].mean() == pytest.approx(
        np.nanmean(frame), abs=0.01
    )

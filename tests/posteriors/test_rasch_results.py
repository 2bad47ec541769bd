"""Linear forms, cells, ranks, scores, comparison and storage of Rasch fits."""

import numpy as np
import pandas as pd
import pytest
from oracles import rasch_covariance, rasch_design
from scipy import optimize, stats
from scipy.special import expit, log_expit, logsumexp
from structures import by_node, incomplete

import itemzoo as iz
from itemzoo.posteriors import format as result_format
from itemzoo.zoo.runtime.compat import arviz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

FRAME = incomplete(30, 25).rename(index="p{}".format)
GROUP = ["$a", "_b", "_b"] * 10


@pytest.fixture(scope="module")
def fits():
    frame = FRAME.assign(group=GROUP)
    frame.loc["top"], frame.loc["none"] = [1] * 25 + ["$a"], [np.nan] * 25 + ["_b"]
    model = iz.Rasch(iz.read_responses(frame, group="group"))
    return {method: iz.fit(model, method, seed=1, chains=2, draws=300) for method in model.methods}


@pytest.fixture(scope="module")
def values(fits):
    return np.delete(by_node(fits["jml"].estimate), [30, 31])


def test_every_kind_of_weight_in_one_form(fits, values):
    terms = {"ability": {"p2": 2}, "difficulty": pd.Series({"item3": -0.5})}
    terms |= {"cells": {("p2", "item1"): 1, ("p5", "item1"): 3}, "groups": {"$a": 1, "_b": -1}}
    weights = np.append([0.1, -0.05, -0.05] * 10, np.zeros(25))
    weights[[2, 5, 30, 32]] += 3, 3, -4, -0.5
    design, _ = rasch_design(FRAME.to_numpy())
    p = expit(design @ values)
    variances = {
        "full": weights @ rasch_covariance(FRAME.to_numpy(), values) @ weights,
        "diagonal": (weights**2 / (p * (1 - p) @ design**2)).sum(),
    }
    for variance, wanted in variances.items():
        with pytest.warns(iz.ItemzooWarning, match="leave out 2 flagged"):
            (row,) = iz.linear_form(fits["jml"], **terms, variance=variance, prob=0.9).values
        normal = stats.norm(weights @ values, np.sqrt(wanted))
        p_value = 2 * min(normal.cdf(0), normal.sf(0))
        np.testing.assert_allclose(
            row, [normal.mean(), normal.std(), *normal.interval(0.9), p_value]
        )
    draws = np.delete(by_node(fits["nuts"].posterior), [30, 31], axis=-1) @ weights
    (row,) = iz.linear_form(fits["nuts"], **terms).values
    wanted = np.median(draws), draws.std(), *np.quantile(draws, [0.025, 0.975]), (draws > 0).mean()
    np.testing.assert_allclose(row, wanted)


def test_the_sum_of_the_abilities_is_fixed(fits):
    (row,) = iz.linear_form(fits["jml"], [1] * 30 + [0, 0]).to_dict("records")
    assert (row["estimate"], row["se"]) == (pytest.approx(0, abs=1e-10), 0)
    assert np.isnan(row["p_value"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "needs weights"),
        ({"ability": {"p99": 1}}, "no person 'p99'"),
        ({"ability": {"top": 1, "p1": -1}}, r"none for 1 person \('top'\)"),
        ({"ability": [1, -1]}, "32 such numbers"),
        ({"ability": {"p1": np.nan}}, "finite numbers"),
        ({"ability": {"p1": 0}}, "is zero"),
        ({"cells": {"p1": 1}}, "pairs"),
        ({"groups": {"c": 1}}, "no group 'c'"),
        ({"ability": {"p1": 1}, "difficulty": np.eye(25)}, "same rows"),
    ],
)
def test_bad_forms(fits, terms, message):
    with pytest.raises(iz.InputError, match=message):
        iz.linear_form(fits["jml"], **terms)


@pytest.mark.parametrize(
    ("method", "variance"), [("jml", None), ("jml", "diagonal"), ("nuts", None)]
)
def test_predictions_are_the_unobserved_cells_forms(fits, method, variance):
    table = iz.predict(fits[method], variance=variance)
    gaps = [(p, i) for p in FRAME.index for i in FRAME if np.isnan(FRAME.loc[p, i])]
    assert table.index.tolist() == gaps + [("none", item) for item in FRAME]
    assert set(table.loc["none", "note"]) == {"person no responses"}
    assert table.loc["none", "probability"].isna().all()
    form = iz.linear_form(fits[method], cells={gaps[7]: 1}, variance=variance)
    found = table.loc[gaps[7], ["probability", "lower", "upper"]].astype(float)
    np.testing.assert_allclose(found, expit(form[["estimate", "lower", "upper"]].iloc[0]))
    seen = iz.predict(fits[method], ["p3", "p1"], ["item9", "item2"], observed=True)
    wanted = FRAME.loc[["p3", "p1"], ["item9", "item2"]].to_numpy().ravel()
    np.testing.assert_array_equal(seen["response"], wanted)
    assert iz.predict(fits[method], "top").empty


@pytest.mark.parametrize("method", ["jml", "nuts"])
def test_ranks_count_the_intervals_wholly_above_and_below(fits, method):
    table = iz.rank(fits[method], prob=0.6)
    assert (table.index[0], table.index[-1]) == ("top", "none")
    assert table["rank"].tolist() == [*range(1, 32), pd.NA]
    for row in table.dropna().itertuples():
        assert row.best_rank == 1 + (table["lower"] > row.upper).sum()
        assert row.worst_rank == 31 - (table["upper"] < row.lower).sum()
    figure = iz.plot_ranks(table)
    figure.draw_without_rendering()
    assert figure.axes[0].get_yticklabels()[0].get_text() == "top (1)"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["$a", "_b"]


def test_equal_scores_share_a_rank():
    frame = incomplete(300, 10, share=1)
    table = iz.rank(iz.fit(iz.Rasch(frame)))
    wanted = frame.sum(axis=1).rank(method="min", ascending=False)
    assert table["rank"].sort_index().tolist() == wanted.tolist()


def test_new_persons_get_their_maximum_likelihood(fits, values):
    new = pd.concat([FRAME[:4], FRAME[:1] * 0]).reset_index(drop=True).iloc[:, ::-1]
    found, plug_in = (iz.score(fits["jml"], new, plug_in=known) for known in (False, True))
    np.testing.assert_allclose(found["estimate"], [*values[:4], -np.inf], atol=1e-8)
    np.testing.assert_allclose(iz.score(fits["jml"])["estimate"][:4], values[:4])
    diagonal = iz.rank(fits["jml"], variance="diagonal").loc[FRAME.index[:4], "se"]
    np.testing.assert_allclose(plug_in["se"][:4], diagonal)
    assert (found["se"] > plug_in["se"])[:4].all()
    difficulty = fits["nuts"].posterior["difficulty"].median(["chain", "draw"]).values
    y = FRAME.iloc[0].to_numpy()
    wanted = optimize.brentq(lambda at: np.nansum(y - expit(at - difficulty)), -9, 9)
    assert iz.score(fits["nuts"], FRAME.iloc[0])["estimate"].item() == pytest.approx(wanted)


def test_criteria_leave_out_a_cell(fits):
    design, response = rasch_design(FRAME.to_numpy())
    table = iz.compare(fits, "waic")
    assert table.attrs["unit"] == "cell"
    for method, result in fits.items():
        draws = np.delete(by_node(result.posterior), [30, 31], axis=-1)
        loglik = log_expit(draws @ design.T * (2 * response - 1))
        np.testing.assert_allclose(result.log_likelihood["response"], loglik)
        waic = logsumexp(loglik, axis=(0, 1), b=1 / 600) - loglik.var(axis=(0, 1))
        assert table.loc[method, "elpd"] == pytest.approx(waic.sum())
    assert iz.compare(fits)["p"].between(45, 75).all()
    plain, marginal = iz.fit(iz.Rasch(FRAME)), iz.fit(iz.Logistic(FRAME, parameters=1))
    with pytest.raises(iz.InputError, match="leaves out a cell and 'b' a person"):
        iz.compare({"a": plain, "b": marginal})
    with pytest.raises(iz.InputError, match="different orders"):
        iz.compare({"a": plain, "b": iz.fit(iz.Rasch(FRAME.iloc[:, ::-1]))})


@pytest.mark.parametrize(("method", "held"), [("jml", 10**9), ("jml", 0), ("nuts", 0)])
def test_a_saved_fit_opens_whole(fits, method, held, monkeypatch, tmp_path):
    monkeypatch.setattr(result_format, "MAX_HELD_VALUES", held)
    result = fits[method].isel(draw=slice(100, 300))
    iz.save(result, tmp_path / "fit.nc")
    assert ((tmp_path / "fit.nc").stat().st_size < 150_000) == (method == "jml" and not held)
    again = iz.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(by_node(again.posterior), by_node(result.posterior))
    np.testing.assert_array_equal(*(r.log_likelihood["response"] for r in (again, result)))
    pd.testing.assert_frame_equal(iz.summary(again), iz.summary(result))
    assert ("r_hat" in iz.summary(again)) == (method == "nuts")
    assert len(arviz().summary(again, var_names=["difficulty"])) == 25


def test_new_legislators_are_recoded_as_the_fit_was():
    party = np.repeat([1, -1], 15)
    votes = iz.Rasch.simulate(party, [0] * 30, seed=1)
    votes.iloc[:, ::2] = 1 - votes.iloc[:, ::2]
    recoded = iz.recode_by_party(votes, [1, -1], group=party)
    result = iz.fit(iz.Rasch(recoded))
    assert np.corrcoef(result.estimate["ability"], party)[0, 1] > 0.8
    for source in (votes, recoded):
        np.testing.assert_allclose(
            iz.score(result, source)["estimate"], result.estimate["ability"], atol=1e-8
        )


def test_responses_to_flagged_items_are_not_dropped_silently():
    with pytest.warns(iz.ItemzooWarning, match=r"leave out the responses to 1 item \('easy'\)"):
        iz.score(iz.fit(iz.Rasch(FRAME.assign(easy=1))), FRAME.assign(easy=0))


def test_a_fit_that_its_bound_holds_back_is_not_compared():
    model = iz.Rasch(FRAME.assign(easy=1))
    table = iz.compare(
        {"free": iz.fit(model, "jml", seed=1), "wide": iz.fit(model, bound=15, seed=1)}, "waic"
    )
    assert table["elpd_diff"].min() > -0.1
    with pytest.raises(iz.InputError, match="holds back"):
        iz.compare({"tight": iz.fit(model, bound=1)})

"""Diagnosis with a survey's design, with forms, and simulated in groups."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracles import diagnosis_joint, mean_and_error
from structures import SHARE, Q

import itemzoo as iz
from itemzoo.comparisons.one_step import one_step
from itemzoo.posteriors.format import checked_groups
from itemzoo.zoo.runtime.cores import thread_pool

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

ITEMS = [f"item{j}" for j in range(1, 11)]
SHARES = np.array([SHARE, [0.1, 0.05, 0.05, 0.1, 0.05, 0.1, 0.1, 0.45]])


@cache
def schools(seed=1, count=40, size=40):
    """Schools differ in their profiles, and weights go with a school's mastery."""
    rng = np.random.default_rng(seed)
    level = rng.uniform(0.15, 0.85, count).repeat(size)
    has = rng.random((len(level), 3)) < level[:, None]
    frame = iz.Diagnosis.simulate(Q, (0.15, 0.85), rule="dina", persons=has, seed=rng)
    weight = 1 + (level > 0.5) * rng.integers(4, size=len(level))
    return frame.assign(
        school=np.arange(count).repeat(size), w=weight, g=np.resize([0, 1], len(has))
    )


def fit(frame, rule="dina", model=(), draws=1, **reading):
    reading |= {"frequency": False} if "weights" in reading else {}
    data = iz.read_responses(frame, items=ITEMS, group="g", **reading)
    return iz.fit(iz.Diagnosis(data, Q, rule, **dict(model)), seed=1, draws=draws, starts=1)


@pytest.mark.parametrize(
    ("rule", "model"), [("gdina", {"population": "group"}), ("llm", {"profiles": "higher-order"})]
)
def test_weights_equal_repeated_rows_and_their_copies_a_cluster(rule, model):
    frame = schools()[:800].assign(person=range(800))
    weighted = fit(frame, rule, model, weights="w", jackknife="person")
    copies = fit(
        frame.loc[frame.index.repeat(frame["w"])].reset_index(), rule, model, jackknife="person"
    )
    for tool in (iz.summary, iz.reliability):
        found, wanted = (tool(one).filter(["estimate", "se"]) for one in (weighted, copies))
        pd.testing.assert_frame_equal(found, wanted, atol=2e-3)
    assert "bic" not in weighted.estimate.attrs


def test_errors_and_draws_are_those_of_jackknife_refits():
    frame, names = schools(), ("prevalence", "slip", "guessing")
    result = fit(frame, draws=2000, weights="w", jackknife="school")
    refits = [fit(frame[frame["school"] != k], weights="w").estimate for k in range(40)]
    for name in names:
        spread = np.sqrt(39 * np.var([refit[name] for refit in refits], axis=0))
        np.testing.assert_allclose(result.estimate[f"{name}_se"], spread, rtol=0.08)
    plain = fit(frame).estimate["prevalence_se"]
    assert (result.estimate["prevalence_se"] > 1.5 * plain).all()
    drawn = result.posterior["profile_probability"].std(("chain", "draw"))
    np.testing.assert_allclose(drawn, result.estimate["profile_probability_se"], rtol=0.08)

    columns = {f"r{k}": frame["w"] * (frame["school"] != k) for k in range(40)}
    same = fit(frame.assign(**columns), weights="w", replicates=list(columns), fay="jk1").estimate
    np.testing.assert_allclose(same["slip_se"], result.estimate["slip_se"], rtol=1e-6)


def test_weighted_ecpe_matches_cdm(reference_dir):
    """R's CDM 8.3.14: gdina(rule = "DINA", weights = w), with w = 1 + 2 E1 + E2."""
    frame = pd.read_csv(reference_dir / "data" / "ecpe.csv").filter(regex=r"^E\d")
    data = iz.read_responses(frame.eval("w = 1 + 2 * E1 + E2"), weights="w", frequency=False)
    model = iz.Diagnosis(data, reference_dir / "data" / "ecpe_q.csv", "dina")
    estimate = iz.fit(model, draws=1).estimate
    assert estimate.attrs["loglik"] == pytest.approx(-41398.44185, abs=0.01)
    np.testing.assert_allclose(estimate["prevalence"], [0.50665, 0.56706, 0.63216], atol=1e-3)


@pytest.mark.slow
def test_wald_tests_hold_their_level_when_persons_come_in_copies():
    rates = []
    for seed in range(40):
        frame = iz.Diagnosis.simulate(Q, (0.15, 0.85), rule="dina", persons=1500, seed=seed)
        frame = pd.concat([frame.assign(school=frame.index % 20, g=frame.index % 2)] * 3)
        found = iz.choose_rules(fit(frame.reset_index(), "gdina", jackknife="school"))
        rates.append((found["dina"].dropna() < 0.2).mean())
    mean, error = mean_and_error(rates, 40)
    assert abs(mean - 0.2) < 3 * error


def test_few_clusters_give_t_intervals_and_what_needs_a_likelihood_refuses():
    result = fit(schools()[:400], jackknife="school")
    assert iz.summary(result)["df"].between(3, 9).all()
    data = iz.read_responses(schools(), items=ITEMS, jackknife="school")
    model = iz.Diagnosis(data, Q)
    for work in (lambda: iz.fit(model, "nuts"), lambda: model.pymc, lambda: iz.validate_q(data, Q)):
        with pytest.raises(iz.InputError, match="weights or clusters"):
            work()
    with pytest.raises(iz.InputError, match="persons with a weight"):
        fit(schools().eval("w = w * g"), model={"population": "group"}, weights="w")


def test_a_fit_in_groups_simulates_those_groups():
    frame = iz.Diagnosis.simulate(Q, (0.1, 0.9), SHARES, rule="dina", persons=[3000, 2000], seed=1)
    assert frame["group"].value_counts().to_dict() == {0: 3000, 1: 2000}
    named = frame.assign(group=frame["group"].map({0: "a", 1: "b"}))
    found = iz.fit(iz.Diagnosis(named, Q, "dina", population="group"), draws=1).estimate
    share = found["profile_probability"]
    assert (abs(share - SHARES) < 4 * found["profile_probability_se"]).all()
    again = iz.Diagnosis.simulate(Q, found["success"], share, persons=5, seed=1)
    assert list(again["group"]) == list("aaabb")
    with pytest.raises(iz.InputError, match="one for each group"):
        iz.Diagnosis.simulate(Q, (0.1, 0.9), SHARES, persons=[5, 5, 5])


@pytest.mark.parametrize("fitted", [{}, {"population": "1"}])
def test_a_study_judges_groups_or_their_pool(fitted):
    truth = {"q": Q, "rule": "dina", "profile_probability": SHARES, "persons": [3000, 1000]}
    design = {"model": "diagnosis", "truth": truth, "options": fitted, "methods": "ml"}
    rows = iz.study(design | {"replications": 1, "seed": 1}, cores=1).estimates
    rows = rows[rows["variable"] == "prevalence"]
    assert len(rows) == (3 if fitted else 6)
    assert (abs(rows["estimate"] - rows["true"]) < rows["upper"] - rows["lower"]).all()


def forms(lacking=(["item1", "item7"], ["item2", "item10"]), persons=1200):
    frame = iz.Diagnosis.simulate(Q, (0.1, 0.9), SHARES, rule="dina", persons=persons, seed=1)
    parts = [part.drop(columns=[*lacking[k], "group"]) for k, part in frame.groupby("group")]
    return iz.read_responses(dict(zip(["easy", "hard"], parts, strict=True)))


def test_forms_get_their_own_profiles_unless_pooled(tmp_path):
    data, q = forms(), pd.DataFrame(Q, ITEMS)
    iz.save(iz.fit(iz.Diagnosis(data, q, "dina"), seed=1, draws=20), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    found = result.estimate
    assert list(found["group"]) == ["easy", "hard"]
    assert (abs(found["profile_probability"] - SHARES) < 4 * found["profile_probability_se"]).all()

    # A new person of no fitted form gets the whole sample's profiles.
    new = pd.DataFrame({"item4": [1, 1], "group": ["hard", "other"]})
    with pytest.warns(iz.ItemzooWarning, match="'other' has no fitted profiles"):
        both = iz.score(result, new, plug_in=True).query("attribute == 'A1'")["estimate"]
    success, share = found["success"].sel(item=ITEMS).values, found["profile_probability"].values
    codes = np.where(np.arange(10) == 3, 1, -1)[None]
    joints = [diagnosis_joint(codes, Q, success, row)[0] for row in (share[1], share.mean(axis=0))]
    np.testing.assert_allclose(both, [joint[1::2].sum() / joint.sum() for joint in joints])
    alone = iz.score(result, new[["item4"]], plug_in=True)["estimate"]
    assert alone.iloc[0] == pytest.approx(both.iloc[1])

    pooled = iz.fit(iz.Diagnosis(data, q, "dina", population="1"), draws=1)
    assert iz.compare({"own": result, "pooled": pooled}, ic="bic")["p_value"].min() < 1e-6
    # An earlier release pooled forms, and recorded no `population`.
    attrs = pooled.posterior.attrs
    attrs["model"] = attrs["model"].replace(', "population": "1"', "")
    assert "population" not in pooled.posterior.attrs["model"]
    assert len(iz.summary(pooled, "prevalence")) == 3


def test_forms_that_lack_an_attribute_stay_pooled():
    data, q = forms([list(np.compress(Q[:, 0], ITEMS)), ["item2"]]), pd.DataFrame(Q, ITEMS)
    assert not iz.Diagnosis(data, q).is_grouped
    assert iz.Diagnosis(data, q, population="group").is_grouped


def test_scores_and_loo_are_the_same_on_any_number_of_cores():
    frame = iz.Diagnosis.simulate(Q, (0.15, 0.85), SHARES, persons=9000, seed=1)
    result = iz.fit(iz.Diagnosis(frame, Q, population="group"), seed=1, draws=10)
    pd.testing.assert_frame_equal(*(iz.score(result, cores=n) for n in (1, 2)), check_exact=True)
    elpd = []
    for cores in (1, 2):
        with thread_pool(cores):
            elpd.append(one_step(checked_groups(result))[0])
    for one, other in zip(*elpd, strict=True):
        np.testing.assert_array_equal(one, other)


def test_few_draws_score_a_large_fit_as_many_would():
    frame = iz.Diagnosis.simulate(Q, (0.15, 0.85), rule="dina", persons=30_000, seed=1)
    result = iz.fit(iz.Diagnosis(frame, Q, "dina"), seed=1, draws=400)
    drawn = (result.posterior[name].values[0] for name in ("success", "profile_probability"))
    joints = np.array(
        [diagnosis_joint(frame[:200].values, Q, *one) for one in zip(*drawn, strict=True)]
    )
    wanted = (joints[..., 1::2].sum(axis=2) / joints.sum(axis=2)).mean(axis=0)
    found = iz.score(result, frame[:200]).query("attribute == 'A1'")["estimate"]
    assert np.mean((found - wanted) ** 2 / (wanted * (1 - wanted))) < 0.01**2

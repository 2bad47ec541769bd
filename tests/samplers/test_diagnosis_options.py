"""Diagnosis with a rule for each item, a hierarchy and groups; Wald tests and accuracy."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from oracles import diagnosis_joint, diagnosis_loglik
from scipy.stats import kstest
from structures import SHARE, Q

import itemzoo as iz
from itemzoo.samplers.diagnosis.em import EM
from itemzoo.samplers.diagnosis.normal import Steps
from itemzoo.zoo.models.diagnosis.hierarchy import counted, read_hierarchy
from itemzoo.zoo.models.diagnosis.priors import ItemPrior
from itemzoo.zoo.runtime.graphs import Given

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

RULES = ["gdina", "rrum", "llm", "dina", "acdm", "lcdm", "gdina", "dino", "rrum", "gdina"]
CHAIN = {"hierarchy": [("A1", "A2")]}
RANKED = np.array([3, 3, 0, 2, 1, 2, 0, 5]) / 16
CASES = {
    "mixed": {},
    "hierarchy": CHAIN,
    "groups": {"population": "group"},
    "all": {"population": "group", "monotone": True, **CHAIN},
    "higher-order": {"population": "group", "profiles": "higher-order"},
}


@cache
def declared(case, persons=2000):
    options, rng = CASES[case], np.random.default_rng(1)
    shares = [RANKED, [0.1, 0.1, 0, 0.3, 0.1, 0.1, 0, 0.3]]
    shares = (
        shares if "hierarchy" in options else [SHARE, [0.1, 0.05, 0.05, 0.1, 0.05, 0.1, 0.1, 0.45]]
    )
    parts = [
        iz.Diagnosis.simulate(Q, (0.15, 0.85), share, rule=RULES, persons=persons // 2, seed=rng)
        for share in shares
    ]
    frame = pd.concat(parts, ignore_index=True)
    frame = frame.mask(rng.random(frame.shape) < 0.03)
    if "population" in options:
        frame["group"] = np.repeat(["b", "a"], persons // 2)
    return iz.Diagnosis(frame.sample(frac=1, random_state=1), Q, RULES, **options)


@cache
def fitted(case):
    return iz.fit(declared(case), seed=1, draws=120)


def by_person(model, function, values):
    """The values of a function of (codes, success, shares), each from the person's own group."""
    success, share = np.asarray(values["success"]), np.asarray(values["profile_probability"])
    each = np.array([function(model.data.codes, success, own) for own in np.atleast_2d(share)])
    group = (model.data.groups == "b").astype(int) if model.is_grouped else 0
    return each[group, np.arange(each.shape[1])]


def loglik(codes, success, share):
    return diagnosis_loglik(codes, Q, {"success": success, "profile_probability": share})


# R's CDM 8.3.14 on ECPE: the log-likelihood, and the accuracy of the attributes and of the profile.
CDM = [
    (["dina", "dino", "acdm", "gdina"] * 7, None, -42778.805, [0.8984, 0.8605, 0.9129, 0.7643]),
    ("rrum", None, -42745.645, [0.8952, 0.8549, 0.9168, 0.7480]),
    ("gdina", ["skill3", "skill2", "skill1"], -42751.315, [0.9068, 0.8712, 0.9189, 0.7761]),
]


@pytest.mark.parametrize(("rule", "hierarchy", "height", "accuracy"), CDM)
def test_ecpe_matches_cdm(reference_dir, rule, hierarchy, height, accuracy):
    files = [reference_dir / "data" / f"ecpe{end}.csv" for end in ("", "_q")]
    result = iz.fit(iz.Diagnosis(*files, rule, hierarchy=hierarchy), seed=1, draws=10)
    assert height - 0.002 < result.estimate.attrs["loglik"] < height + 0.05
    np.testing.assert_allclose(iz.reliability(result)["plug_in"], accuracy, atol=0.005)


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_and_scores_are_those_written_out(case):
    model, result = declared(case), fitted(case)
    assert result.estimate.attrs["converged"]
    assert result.estimate.attrs["loglik"] == pytest.approx(
        by_person(model, loglik, result.estimate).sum()
    )
    wanted = by_person(model, loglik, result.posterior.isel(chain=0, draw=3))
    np.testing.assert_allclose(result.log_likelihood["response"][0, 3], wanted)
    joint = by_person(model, lambda codes, *rest: diagnosis_joint(codes, Q, *rest), result.estimate)
    first = iz.score(result, plug_in=True).query("attribute == 'A1'")["estimate"]
    np.testing.assert_allclose(first, joint[:, 1::2].sum(axis=1) / joint.sum(axis=1))


@pytest.mark.parametrize("case", ["mixed", "all", "higher-order"])
def test_the_information_is_the_likelihoods_curvature(case):

    model, ascent = declared(case), EM(declared(case))
    steps = Steps(ascent, ascent.point_of(model.variables_in(fitted(case).estimate)))
    step = np.random.default_rng(0).normal(0, 1e-3, len(steps.origin))
    down, centre, up = (
        by_person(model, loglik, steps.constrain(k * step)).sum() for k in (-1, 0, 1)
    )
    assert abs(up - down) < 0.01
    assert step @ steps.information() @ step == pytest.approx(2 * centre - up - down, rel=2e-3)


def test_each_item_follows_its_own_rule():
    found, table = fitted("mixed").estimate, iz.summary(fitted("mixed"))
    dino, rrum = found["success"].values[7:9, :4]
    assert dino[1] == dino[2] == dino[3] > dino[0]
    assert rrum[0] * rrum[3] == pytest.approx(rrum[1] * rrum[2])
    assert table.loc["effect[item9, 100]", "estimate"] == pytest.approx(np.log(rrum[1] / rrum[0]))
    assert found.attrs["n_parameters"] == 6 * 2 + 4 + 2 + 3 + 8 + 7


def test_a_hierarchy_empties_its_profiles_and_costs_no_parameters_for_them():
    result, table = fitted("hierarchy"), iz.summary(fitted("hierarchy"))
    assert not result.posterior["profile_probability"].sel(profile=["010", "011"]).any()
    assert result.estimate.attrs["n_parameters"] == 6 * 2 + 3 + 2 + 3 + 6 + 5
    assert not {"profile_probability[010]", "success[item7, 010]"} & {*table.index}
    assert table["se"].notna().all()
    assert not result.posterior.attrs["on_bound"]


def test_groups_get_their_own_prevalence():
    table = iz.summary(fitted("groups"), "prevalence")
    true = [0.7, 0.7, 0.7, 0.55, 0.55, 0.5]
    assert list(table.index[:2]) == ["prevalence[a, A1]", "prevalence[a, A2]"]
    assert (abs(table["estimate"] - true) < 4 * table["se"]).all()
    new = pd.DataFrame({"item1": [1, 1], "group": ["a", "b"]})
    abler, other = iz.score(fitted("groups"), new).query("attribute == 'A3'")["estimate"]
    assert abler > other + 0.1


@pytest.mark.parametrize("case", ["hierarchy", "all"])
def test_all_that_follows_a_fit_works(case, tmp_path):
    iz.save(fitted(case), tmp_path / "fit.nc")
    result = iz.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(iz.summary(result), iz.summary(fitted(case)))
    assert not iz.score(result)["profile"].isin(["010", "011"]).any()
    assert iz.reliability(result)["estimate"].between(0.6, 1).all()
    free = iz.fit(
        iz.Diagnosis(declared(case).data, Q, population=CASES[case].get("population")),
        draws=120,
        seed=1,
    )
    table = iz.compare({"ranked": result, "free": free}, ic="bic")
    assert table.index[0] == "ranked"
    assert table["p_value"].min() > 0.01
    assert np.isfinite(iz.compare({"ranked": result, "free": free})["elpd"]).all()
    for form in ("centred", "partial", "plain")[: 1 if case == "all" else 3]:
        found = iz.check(result, form)
        assert found.items["p_value"].notna().all()
        assert not found.pairs["flag"].any()
        assert "items are flagged" in repr(found)
    page = iz.report(result, tmp_path / "fit.html").read_text("utf-8")
    assert "whole profile" in page
    assert "Left out" not in page


@pytest.mark.parametrize("monotone", [False, True])
def test_the_priors_of_mixed_rules_give_each_rule_and_can_be_undone(monotone):
    model, rng = (
        iz.Diagnosis(declared("mixed").data, Q, RULES, monotone=monotone, **CHAIN),
        np.random.default_rng(0),
    )
    prior, items = ItemPrior(model.items), model.items
    raw = {name: rng.uniform(0.1, 0.9, own.start.shape) for name, own in prior.raw.items()}
    assert raw.keys() <= {*model.raw}
    success = prior.success(np, raw)
    for name, values in prior.inverse(success).items():
        np.testing.assert_allclose(values, raw[name])
    point = EM(model).point_of({"success": items.padded(success), "profile_probability": RANKED})
    np.testing.assert_allclose(items.success(point.item), success)
    assert (items.falls(success).max() < 1e-12) == monotone


@pytest.mark.slow
def test_nuts_and_the_graph_take_rules_a_hierarchy_and_groups_at_once():
    model, exact = declared("all", 600), iz.fit(declared("all", 600), draws=1)
    result = iz.fit(model, "nuts", seed=1, chains=1, tune=150, draws=150)
    found, wanted = (iz.summary(own, "prevalence") for own in (result, exact))
    assert (abs(found["estimate"] - wanted["estimate"]) < 2 * found["se"]).all()
    again = iz.predictive(result, draws=50, prior=False, seed=1)
    scores = again.posterior_predictive["sum_score"].mean(("chain", "draw")).values
    for group in ("a", "b"):
        own = model.data.groups == group
        assert scores[own].mean() == pytest.approx(
            again.observed_data["sum_score"].values[own].mean(), abs=0.3
        )


@pytest.mark.parametrize("case", ["all", "higher-order"])
def test_the_graph_has_the_same_likelihood(case):

    model, draws = declared(case), fitted(case).posterior.isel(chain=0, draw=[3])
    given = Given(model.pymc)
    free = {variable.name: draws[variable.name].values for variable in model.pymc.free_RVs}
    (found,) = given.function([given.log_densities()["response"]])(free)
    np.testing.assert_allclose(found[0], by_person(model, loglik, draws.isel(draw=0)))


def test_wald_tests_of_true_rules_have_uniform_p_values_and_reject_false_ones():
    rules = ["dina", "dino", "acdm", "llm", "rrum"] * 4
    q = np.vstack([Q[:6], Q[:3], np.resize(Q[6:9], (20, 3))])
    true, false = [], []
    for seed in range(5):
        frame = iz.Diagnosis.simulate(
            q, (0.15, 0.85), rule=["dina"] * 9 + rules, persons=1500, seed=seed
        )
        found = iz.choose_rules(iz.fit(iz.Diagnosis(frame, q), starts=1, draws=1))
        true += [found[rule].iloc[9 + j] for j, rule in enumerate(rules)]
        false += [
            found["dino" if rule == "dina" else "dina"].iloc[9 + j] for j, rule in enumerate(rules)
        ]
    assert kstest(true, "uniform").pvalue > 0.01
    assert np.mean(np.less(false, 0.05)) > 0.95
    assert (found["rule"][:9] == "gdina").all()
    assert found.attrs["df"]["item10"] == {"dina": 2, "dino": 2, "acdm": 1, "llm": 1, "rrum": 1}
    assert iz.Diagnosis(frame, q, found["rule"]).declaration["rule"] == found["rule"].to_dict()


def test_a_hierarchy_leaves_fewer_rules_to_test():
    found = iz.choose_rules(fitted("hierarchy"))
    assert found.loc["item7"].isna()[["dina", "acdm"]].tolist() == [False, True]
    assert found.loc["item8", "rule"] == "dino"


def test_accuracy_is_the_share_classified_rightly():
    has = np.random.default_rng(1).integers(2, size=(6000, 3))
    frame = iz.Diagnosis.simulate(Q, (0.15, 0.85), rule="dina", persons=has, seed=2)
    result = iz.fit(iz.Diagnosis(frame, Q, "dina"), draws=1)
    scores = iz.score(result, plug_in=True)
    right = scores["mastered"].to_numpy().reshape(-1, 3) == has
    whole = scores["profile"][::3] == ["".join(map(str, row)) for row in has]
    wanted = [*right.mean(axis=0), whole.mean()]
    np.testing.assert_allclose(iz.reliability(result)["estimate"], wanted, atol=4 * 0.006)


def test_accuracy_allows_for_a_small_sample():
    rng, found = np.random.default_rng(0), []
    for _ in range(15):
        has = rng.integers(2, size=(300, 3))
        frame = iz.Diagnosis.simulate(Q, (0.2, 0.8), rule="acdm", persons=has, seed=rng)
        result = iz.fit(iz.Diagnosis(frame, Q), draws=10, starts=1, seed=1)
        profiles = iz.score(result, plug_in=True)["profile"][::3]
        right = np.mean(profiles == ["".join(map(str, row)) for row in has])
        found.append(iz.reliability(result)[["plug_in", "estimate"]].iloc[-1] - right)
    plain, adjusted = np.mean(found, axis=0)
    assert plain > 0.08
    assert abs(adjusted) < plain / 2


@given(
    st.lists(
        st.lists(st.integers(0, 4), min_size=2, max_size=3, unique=True).map(sorted), max_size=4
    )
)
def test_a_profile_is_possible_if_it_breaks_no_chain(chains):
    possible = counted(read_hierarchy(chains, list("01234"))) == np.arange(32)
    for profile, found in enumerate(possible):
        has = [[profile >> k & 1 for k in chain] for chain in chains]
        assert found == all(own == sorted(own, reverse=True) for own in has)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": {"item99": "dina"}}, "names 'item99'"),
        ({"rule": ["dina"] * 3}, "3 rules for 10 items"),
        ({"rule": {"item1": "nida"}}, "nida"),
        ({"hierarchy": [("A1", "B")]}, "names 'B'"),
        ({"hierarchy": [("A1", "A2"), ("A2", "A1")]}, "in a circle"),
        ({"hierarchy": {"A1": "A2"}}, "chains of two or more"),
        ({"hierarchy": "A1"}, "chains of two or more"),
        ({"profiles": "loglinear", **CHAIN}, "leaves profiles empty"),
        ({"population": "group"}, "each person's group"),
        ({"population": "group + age"}, "population"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.Diagnosis(declared("mixed").data, Q, **options)


def test_wald_tests_need_a_free_fit():
    with pytest.raises(iz.InputError, match="without `monotone`"):
        iz.choose_rules(fitted("all"))


def test_a_rule_does_not_win_by_an_infinite_logit():
    q = np.array([[1, 0], [0, 1]] * 5 + [[1, 1]])
    success = [[0.1, 0.9, np.nan, np.nan]] * 10 + [[0.3, 0, 0.6, 0.9]]
    data = iz.Diagnosis.simulate(q, success, persons=1500, seed=1)
    data.loc[
        data.iloc[:, 0:10:2].sum(axis=1).ge(3) & data.iloc[:, 1:10:2].sum(axis=1).le(2), "item11"
    ] = 0
    row = iz.choose_rules(iz.fit(iz.Diagnosis(data, q), draws=1)).iloc[-1]
    assert row["llm"] > 0.5
    assert (row["rule"], row["note"]) == ("gdina", "a success is 0 or 1")

"""The checks of fits with groups, covariates or DIF, and of very long tests."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import itemzoo as iz
from itemzoo.comparisons.checks import subject

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


def neuroticism():
    return iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5", "gender"]].dropna()


def c2_features(codes):
    margins = [column == k for column in codes.T for k in range(1, 6)]
    return np.array(margins + [a * b for a, b in combinations(codes.T, 2)], float).T


def test_c2_of_groups_is_a_sum_over_all_patterns():
    model = iz.Graded(iz.read_responses(neuroticism(), group="gender"), population="group")
    result = iz.fit(model, "ml", draws=1)
    patterns, z = np.array(list(product(range(6), repeat=5))), np.linspace(-6, 6, 61)
    possible, labels = c2_features(patterns), list(model.coords["group"])

    def chances(vector):
        at, found = model.constrain(vector), []
        for mean, sd in zip(at["group_mean"].ravel(), at["group_sd"].ravel(), strict=True):
            above = special.expit(
                at["intercept"][..., None] + at["slope"][:, None] * (mean + sd * z)
            )
            prob = -np.diff(above, axis=1, prepend=1, append=0)
            found.append(prob[np.arange(5), patterns].prod(axis=1) @ special.softmax(-(z**2) / 2))
        return np.array(found)

    vector = model.unconstrain(model.variables_in(result.estimate))
    chance = chances(vector)
    steps = 1e-6 * np.eye(len(vector))
    delta = np.transpose(
        [((chances(vector + h) - chance) @ possible).ravel() / 1e-6 for h in steps]
    )
    seen = [c2_features(model.data.codes[model.data.groups.astype(str) == str(g)]) for g in labels]
    residual = np.concatenate([rows.mean(axis=0) for rows in seen]) - (chance @ possible).ravel()
    blocks = [
        np.cov(possible.T, aweights=p, ddof=0) / len(s) for p, s in zip(chance, seen, strict=True)
    ]
    weight = np.linalg.inv(linalg.block_diag(*blocks))
    weight -= weight @ delta @ np.linalg.solve(delta.T @ weight @ delta, delta.T @ weight)
    found = iz.check(result).overall.loc["C2"]
    assert found["value"] == pytest.approx(residual @ weight @ residual, rel=1e-5)
    assert found["df"] == len(residual) - len(vector)


def test_c2_of_two_equal_groups_is_that_of_mirt():
    """R's mirt 1.46.1: `M2` of a `multipleGroup` fit with equal items, and a free mean and SD."""
    data = iz.read_responses(neuroticism().groupby("gender").head(800), group="gender")
    found = iz.check(iz.fit(iz.Graded(data, population="group"), "ml", draws=1)).overall.loc["C2"]
    wanted = {"value": 445.981, "df": 38, "rmsea": 0.08194, "rmsea_lower": 0.07519}
    assert found[list(wanted)].to_dict() == pytest.approx(wanted, rel=5e-4)


def graded_booklets(rng, persons=900):
    """Each grade gets its own two thirds of the items, and is abler than the last."""
    grade, x = np.arange(persons) % 3, rng.exponential(size=persons)
    ability = 0.8 * grade + 0.5 * x - 1.3 + rng.normal(size=persons)
    frame = iz.Logistic.simulate(
        [1.4] * 9, [-1, 0, 1] * 3, persons=persons, ability=ability, seed=rng
    )
    frame = frame.mask(np.arange(9) // 3 == grade[:, None]).assign(grade=grade, x=x)
    return iz.Logistic(iz.read_responses(frame, covariates=["grade", "x"]), population="grade + x")


def unfair_item(rng):
    dif, means = [[0, 0]] * 7 + [[0, 1]], [0, 1]
    frame = iz.DIF.simulate([1.4] * 8, [-1, 1] * 4, dif, group_mean=means, persons=900, seed=rng)
    return iz.DIF(frame, anchors=["item1", "item2"])


def unequal_mastery(rng):
    q, group = np.tile([[1, 0], [0, 1], [1, 1]], (3, 1)), np.arange(900) % 2
    profiles = 1 * (rng.random((900, 2)) < 0.3 + 0.4 * group[:, None])
    frame = iz.Diagnosis.simulate(q, (0.15, 0.85), rule="dina", persons=profiles, seed=rng)
    data = iz.read_responses(frame.assign(g=group), group="g")
    return iz.Diagnosis(data, q, "dina", population="group")


@pytest.mark.slow
@pytest.mark.parametrize("true_model", [graded_booklets, unfair_item, unequal_mastery])
def test_p_values_are_uniform_under_a_true_model(true_model):
    rng = np.random.default_rng(0)
    found = [iz.check(iz.fit(true_model(rng), "ml", seed=1, draws=100)) for _ in range(25)]
    assert stats.kstest([c.overall.loc["M2", "p_value"] for c in found], "uniform").pvalue > 0.001
    rates = [(checks.pairs["p_value"].dropna() < 0.3).mean() for checks in found]
    assert abs(np.mean(rates) - 0.3) < 4 * stats.sem(rates)


def test_m2_rejects_equal_items_where_one_is_unfair():
    dif = unfair_item(np.random.default_rng(0))
    right, wrong = (
        iz.check(iz.fit(model, "ml", draws=1)).overall["p_value"]
        for model in (dif, iz.Logistic(dif.data, population="group"))
    )
    assert set(right.index) == {"M2", "M2[0]", "M2[1]"}
    assert right.min() > 0.001
    assert wrong["M2"] < 0.01


def test_cores_change_no_bit():
    frame = iz.Logistic.simulate([1.4] * 10, [-1, 1] * 5, persons=24_000, seed=1)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.02)
    data = iz.read_responses(frame.assign(g=np.arange(24_000) % 2), group="g")
    result = iz.fit(iz.Logistic(data, population="group"), seed=1, draws=100)
    one, two = (iz.check(result, cores=cores) for cores in (1, 2))
    for table in ("items", "persons", "sum_scores", "pairs", "overall"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(two, table), check_exact=True)


@pytest.mark.parametrize("factors", [1, 2])
def test_nodes_for_each_response_agree_with_a_common_grid(factors, monkeypatch):
    slope = 1.4 * np.eye(factors)[np.arange(60) % factors]
    frame = iz.Graded.simulate(slope, [[1, -1]] * 60, persons=500, seed=1)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.3)
    named = {f"F{k}": list(frame)[k::factors] for k in range(factors)}
    result = iz.fit(iz.Graded(frame, named), "ml", draws=1)
    exact = iz.check(result).items
    monkeypatch.setattr(subject, "MAX_ITEMS", 10)
    found = iz.check(result).items
    np.testing.assert_allclose(found[["infit", "outfit"]], exact[["infit", "outfit"]], atol=0.02)
    assert stats.kstest(found["p_value"], "uniform").pvalue > 0.001


def test_a_bad_item_and_persons_who_guess_are_found_among_thousands_of_items():
    rng = np.random.default_rng(1)
    frame, ability = iz.Logistic.simulate(
        rng.uniform(1, 2, 2100), rng.normal(size=2100), persons=400, seed=1, return_ability=True
    )
    frame["item5"] = 1 * ((ability[:, 0] > -0.5) & (abs(ability[:, 0] - 0.6) > 0.3))
    frame.iloc[:2, 100:] = rng.integers(2, size=(2, 2000), dtype=np.int8)
    found = iz.check(iz.fit(iz.Logistic(iz.read_responses(frame, transpose=False)), draws=1))
    assert found.items["p_value"].idxmin() == "item5"
    assert found.items.loc["item5", "flag"]
    assert 0.03 < (found.items["p_value"] < 0.05).mean() < 0.07
    assert set(found.persons.nsmallest(2, "lz").index) == set(frame.index[:2])
    assert "M2 is left out past 500 items" in repr(found)

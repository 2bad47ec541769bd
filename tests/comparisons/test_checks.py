from itertools import combinations, product

import mirt_values
import numpy as np
import pandas as pd
import pytest
from oracles import joint_on_grid, normal_grid
from scipy import stats
from structures import correlation_in, simulated

import itemzoo as iz
from itemzoo.comparisons.checks.predictive import _upper_tail
from itemzoo.posteriors.fitted import Fitted

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


def all_patterns(model):
    return np.array(list(product(*(np.flatnonzero(counts) for counts in model.data.counts))))


def chances(patterns, at, nodes=41):
    grid = normal_grid(correlation_in(at), nodes)
    return joint_on_grid(patterns, at["slope"], at["intercept"], *grid).sum(axis=1)


def test_c2_matches_mirt(reference_dir):
    result = iz.fit(iz.Graded(pd.read_csv(reference_dir / "data" / "science.csv")), "ml", draws=100)
    found = iz.check(result, "plain")
    assert found.overall.loc["C2"].to_dict() == pytest.approx(mirt_values.SCIENCE_C2, rel=1e-3)
    assert "M2* is left out: 10 moments cannot test 16" in found.notes[0]


def features(name, codes):
    """Persons x moments, NaN where a response is missing."""
    values = np.where(codes < 0, np.nan, codes).T
    tables = [
        [np.where(np.isnan(v), np.nan, v == k) for k in np.unique(v[v >= 0])[1:]] for v in values
    ]
    means = [[v] for v in values]
    single, paired = {"M2": (tables, tables), "M2*": (means, means), "C2": (tables, means)}[name]
    products = [a * b for one, other in combinations(paired, 2) for a, b in product(one, other)]
    return np.array([feature for item in single for feature in item] + products).T


@pytest.mark.parametrize("missing", [0, 0.1])
def test_limited_information_statistics_equal_sums_over_all_patterns(missing):
    slope = (
        np.array([1.5, 1.2, -1.8, 1.3, 1.4, 2.0, 1.0])[:, None] * np.eye(2)[[0, 0, 0, 1, 1, 1, 1]]
    )
    intercept = [[1, -1], [0.3, np.nan]] * 3 + [[0, np.nan]]
    frame = iz.Graded.simulate(
        slope, intercept, persons=500, seed=1, factor_correlation=[[1, 0.4], [0.4, 1]]
    )
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < missing)
    model = iz.Graded(frame, {"x": list(frame)[:3], "y": list(frame)[3:]})
    result = iz.fit(model, draws=100)
    found, patterns = iz.check(result, "plain").overall, all_patterns(model)
    vector = model.unconstrain(model.variables_in(result.estimate))
    chance, *moved = (
        chances(patterns, model.constrain(vector + step), 31)
        for step in 1e-6 * np.eye(len(vector) + 1, len(vector), -1)
    )
    for name in ("M2", "M2*", "C2"):
        possible, seen = features(name, patterns), features(name, model.data.codes)
        if missing and name == "M2*":
            continue  # with gaps, products about the means differ from raw ones
        has = ~np.isnan(seen) / (~np.isnan(seen)).sum(axis=0)
        residual = np.nanmean(seen, axis=0) - chance @ possible
        weight = np.linalg.inv(np.cov(possible.T, aweights=chance, ddof=0) * (has.T @ has))
        delta = ((np.array(moved) - chance) @ possible).T / 1e-6
        weight -= weight @ delta @ np.linalg.solve(delta.T @ weight @ delta, delta.T @ weight)
        assert found.loc[name, "df"] == len(residual) - len(vector)
        if not missing or name == "M2":
            assert found.loc[name, "value"] == pytest.approx(residual @ weight @ residual, rel=1e-3)


@pytest.mark.parametrize("form", ["plain", "partial"])
def test_weighted_forms_equal_sums_over_all_patterns(fit_awkward, awkward, form):
    result, codes, patterns = fit_awkward("fiducial"), awkward.data.codes, all_patterns(awkward)
    found, draws = iz.check(result, form, score_groups=4, draws=100), Fitted.of(result).draws(100)
    chance = np.array([chances(patterns, {n: v[k] for n, v in draws.items()}) for k in range(100)])

    def compare(row, observed, mean, density, below):
        weight = 1 / density if form == "partial" else np.ones(100)
        weight /= weight.sum()
        wanted = (
            observed,
            weight @ mean,
            2 * min(weight @ below, 1 - weight @ below),
            1 / (weight @ weight),
        )
        assert list(row[["observed", "expected", "p_value", "ess"]]) == pytest.approx(
            wanted, rel=2e-3
        )

    totals = codes[(codes >= 0).all(axis=1)].sum(axis=1)
    assert list(found.sum_scores.index) == [(0, 2), (3, 4), (5, 7), (8, 9)]
    for (low, high), row in found.sum_scores.iterrows():
        share = chance @ np.isin(patterns.sum(axis=1), range(low, high + 1))
        count, law = np.isin(totals, range(low, high + 1)).sum(), stats.binom(len(totals), share)
        compare(
            row, count / len(totals), share, law.pmf(count), law.cdf(count) - law.pmf(count) / 2
        )
    for pair, (_, row) in zip(combinations(range(4), 2), found.pairs.iterrows(), strict=True):
        seen, values = (
            codes[:, pair][(codes[:, pair] >= 0).all(axis=1)].prod(axis=1),
            patterns[:, pair].prod(axis=1),
        )
        mean = chance @ values
        law = stats.norm(mean, np.sqrt((chance @ values**2 - mean**2) / len(seen)))
        compare(row, seen.mean(), mean, law.pdf(seen.mean()), law.cdf(seen.mean()))
    wanted = stats.false_discovery_control(found.pairs["p_value"])
    np.testing.assert_allclose(found.pairs["q_value"], wanted)


@pytest.mark.slow
def test_centred_p_values_are_uniform_under_a_true_model_with_gaps():
    rates, rng = [], np.random.default_rng(0)
    for _ in range(40):
        frame = iz.Graded.simulate([1, 1.5, 2, -1, 1.5, 2.5], [[1, -1]] * 6, persons=300, seed=rng)
        result = iz.fit(
            iz.Graded(frame.mask(rng.random(frame.shape) < 0.08)), "ml", seed=1, draws=100
        )
        found = iz.check(result, score_groups=5)
        tables = (found.pairs, found.sum_scores, found.overall)
        rates.append(
            [(table["p_value"] <= level).mean() - level for table in tables for level in (0.1, 0.5)]
        )
    assert (np.abs(np.mean(rates, axis=0)) < 4 * np.maximum(stats.sem(rates), 0.01)).all()


@pytest.mark.parametrize("method", ["ml", "fiducial"])
def test_the_pairs_of_a_missed_factor_are_flagged(method):
    slope, correlation = 2 * np.tile(np.eye(3), (3, 1)), 0.3 + 0.7 * np.eye(3)
    frame = iz.Graded.simulate(
        slope, [[1, -1]] * 9, persons=400, seed=1, factor_correlation=correlation
    )
    found = iz.check(iz.fit(iz.Graded(frame), method, seed=1, chains=1, draws=300))
    first, second = np.triu_indices(9, 1)
    too_high = found.pairs["flag"] & (found.pairs["residual"] > 0)
    np.testing.assert_array_equal(too_high, first % 3 == second % 3)
    assert found.overall.empty == (method != "ml")
    assert f"flags {found.pairs['flag'].sum()} of 36 item pairs" in repr(found)

    image = iz.plot_misfit(found).axes[0].images[0].get_array()
    np.testing.assert_array_equal(image[second, first] > 2, too_high)


def test_one_dependent_pair_among_hundreds_is_found():
    slope = np.c_[np.full(30, 1.2), np.r_[1.5, 1.5, np.zeros(28)]]
    frame = iz.Graded.simulate(slope, np.zeros(30), persons=600, seed=1)
    pairs = iz.check(iz.fit(iz.Graded(frame), "ml", seed=1, draws=400)).pairs
    assert pairs.index[pairs["flag"]].tolist() == [("item1", "item2")]


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["bifactor", "correlated"])
def test_the_right_model_of_several_factors_passes(structure):
    model, _ = simulated(structure, 1000)
    right, wrong = (
        iz.check(iz.fit(m, "ml", seed=1, draws=200)) for m in (model, iz.Graded(model.data))
    )
    assert right.pairs["q_value"].min() > 0.01 > wrong.pairs["q_value"].min()
    assert right.overall["p_value"].min() > 0.001 > wrong.overall["p_value"].max()


def test_missing_cells_do_not_shrink_the_rmsea():
    slope, correlation = 1.5 * np.repeat(np.eye(2), 4, axis=0), [[1, 0.5], [0.5, 1]]
    frame = iz.Graded.simulate(
        slope, [[1, -1]] * 8, persons=3000, seed=1, factor_correlation=correlation
    )
    complete, half = (
        iz.check(iz.fit(iz.Graded(data), "ml", seed=1, draws=100), "plain").overall.loc["C2"]
        for data in (frame, frame.mask(np.random.default_rng(0).random(frame.shape) < 0.5))
    )
    error = (half["rmsea_upper"] - half["rmsea_lower"]) / (2 * 1.645)
    assert abs(half["rmsea"] - complete["rmsea"]) < 4 * error < complete["rmsea"] / 2
    assert half["value"] < complete["value"] / 3


def test_the_tail_past_the_replicates_errs_on_the_high_side():
    replicates, value = np.random.default_rng(0).normal(size=(1000, 200)), np.full(200, 4.0)
    assert stats.norm.sf(4) < np.median(_upper_tail(replicates, value)) < 10 * stats.norm.sf(4)


def test_what_cannot_be_tested_is_left_out_and_said():
    data = iz.datasets.lsat7().astype(float)
    found = iz.check(iz.fit(iz.Graded(data.iloc[:, :3]), "ml", seed=1, draws=100))
    assert found.pairs["p_value"].isna().all()
    assert "cannot differ from the model's fit" in found.notes[-1]
    data.iloc[::2, 0] = data.iloc[1::2, 1] = np.nan
    found = iz.check(iz.fit(iz.Graded(data), "ml", seed=1, draws=100))
    assert found.sum_scores["p_value"].isna().all()
    assert list(found.pairs["p_value"].isna()) == [True] + [False] * 9
    assert found.overall.loc["M2", "df"] == 4
    assert "0 persons answered every item" in " ".join(found.notes)


@pytest.mark.slow
def test_degenerate_weights_are_pointed_out(two_factors):
    with pytest.warns(iz.ItemzooWarning, match="effective draws"):
        iz.check(
            iz.fit(Fitted.of(two_factors).model, draws=100, tune=10, sweeps=1, chains=1), "partial"
        )


def test_bad_input_is_named(awkward, fit_awkward):
    with pytest.raises(iz.InputError, match="`form` must be one of"):
        iz.check(fit_awkward("ml"), "mixed")
    with pytest.raises(iz.InputError, match="has 20 draws"):
        iz.check(iz.fit(awkward, "ml", draws=20)).pairs  # noqa: B018
    with pytest.raises(iz.InputError, match="takes what `check` returns"):
        iz.plot_misfit(fit_awkward("ml"))


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_booklets_get_a_test_but_no_rmsea():
    frame = iz.Logistic.simulate([1.3] * 28, np.linspace(-1, 1, 28), persons=1400, seed=1)
    booklet, block = np.arange(1400)[:, None] % 7, np.arange(28) // 4
    frame = frame.where((block - booklet) % 7 < 2)
    found = iz.check(iz.fit(iz.Logistic(frame), seed=1, draws=100), "plain")
    assert found.overall.loc["M2", "p_value"] > 0.001
    assert found.overall.filter(like="rmsea").isna().all(axis=None)
    assert any("booklet" in note for note in found.notes)


@pytest.mark.slow
def test_m2_star_of_three_factors_hardly_depends_on_their_order():
    scales = {name: [f"{name}{k}" for k in range(1, 6)] for name in "ACN"}
    frame = iz.datasets.bfi().filter(regex=r"^[ACN]\d")[:1200]
    fits = (
        iz.fit(iz.Graded(frame, {name: scales[name] for name in order}), "ml", draws=1)
        for order in ("ACN", "NCA")
    )
    one, other = (iz.check(result).overall.loc["M2*", "value"] for result in fits)
    assert one == pytest.approx(other, rel=0.02)

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

import itemzoo as iz
from itemzoo.comparisons.private.statistic import Hypothesis
from itemzoo.comparisons.private.weighted_chi_square import upper_tail
from itemzoo.zoo.models.private.release import MECHANISMS

pytestmark = pytest.mark.filterwarnings("ignore:This release is NOT PRIVATE")

NULL = [0.1, 0.1, 0.8]


def drawn(null=NULL, persons=1000, mechanism="optimal", seed=1, **options):
    options |= {"delta": 1 / persons} if "gaussian" in mechanism else {}
    return iz.PrivateTable.simulate(
        null, persons=persons, mechanism=mechanism, cell_epsilon=0.25, seed=seed, **options
    )


@pytest.mark.parametrize("size", [1, 2, 3, 10, 100, 5000])
@pytest.mark.parametrize("tail", [1 - 1e-9, 0.99, 0.6, 0.5, 0.4, 0.3, 0.05, 1e-8, 1e-200])
def test_equal_weights_give_the_chi_square(size, tail):
    x = stats.chi2.isf(tail, size)
    assert upper_tail(3 * x, np.full(size, 3.0)) == pytest.approx(tail, rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@settings(max_examples=30)
@given(st.floats(-6, -0.01), st.integers(1, 3000), st.floats(-3, 6))
def test_two_groups_of_weights_against_quadrature(log_weight, size, z):
    small = 10**log_weight
    x = max(1 + small * size + z * np.sqrt(2 + 2 * size * small**2), 0.01)

    def given_the_small(level):
        return stats.chi2.sf(x - small * stats.chi2.isf(level, size), 1)

    beyond = stats.chi2.sf(x / small, size)
    wanted = beyond + integrate.quad(given_the_small, beyond, 1, epsabs=1e-9, limit=200)[0]
    assert upper_tail(x, np.append(np.full(size, small), 1)) == pytest.approx(wanted, abs=1e-7)


def test_distinct_pairs_of_weights_have_a_closed_form():
    weights = np.array([5, 1, 0.3, 0.01])
    for x in (1e-200, 0, 0.1, 12, 300, 6000, 1e9):
        terms = [np.exp(-x / (2 * w)) * np.prod(w / (w - weights[weights != w])) for w in weights]
        assert upper_tail(x, weights.repeat(2)) == pytest.approx(sum(terms), rel=1e-9, abs=0)


def test_without_noise_it_is_pearsons_test():
    """Li (2022), Table 5.3."""
    counts = np.array([[85, 237, 9, 36, 5], [48, 83, 4, 24, 3], [66, 174, 18, 51, 4]])
    null = np.array([0.196, 0.603, 0.069, 0.122, 0.010])
    releases = [iz.privatize(row, epsilon=1000, seed=1) for row in counts]
    table = iz.goodness_of_fit(releases, null, asymptotic=True)
    each = [stats.chisquare(row, row.sum() * null) for row in counts]
    assert table["p_value"].iloc[:3].tolist() == pytest.approx([test.pvalue for test in each])
    assert table.loc["joint", "p_value"] == pytest.approx(
        stats.chi2.sf(sum(test.statistic for test in each), 12)
    )
    joined = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 1], [0, 0, 0, 1, 0]])
    wanted = stats.chisquare(joined @ counts.sum(axis=0), counts.sum() * joined @ null).pvalue
    for chances in (null, joined @ null, {"4": 0.122, "rare": 0.079, 1: 0.196, 2: 0.603}):
        table = iz.goodness_of_fit(
            releases, chances, merge_tables=True, merge_cells={"rare": [5, 3]}
        )
        assert table.loc["merged", "p_value"] == pytest.approx(wanted)


def test_merged_variances_and_biases_are_sums():
    releases = [
        iz.privatize([0, 93, 207], mechanism=m, epsilon=0.5, seed=1) for m in MECHANISMS[:3]
    ]
    parts = np.array([r._mechanism.corrections(r.counts.to_numpy()) for r in releases]).sum(axis=0)
    counts = sum(release.counts.to_numpy() for release in releases)
    (bias, variance), counts = parts @ [[1, 0], [1, 0], [0, 1]], counts @ [[1, 0], [1, 0], [0, 1]]
    p = np.array([0.31, 0.69])
    statistic = ((counts - bias - 900 * p) ** 2 / (900 * p)).sum()
    weights = np.linalg.eigvalsh(np.diag(1 + variance / (900 * p)) - np.sqrt(np.outer(p, p)))
    null = [0.01, 0.3, 0.69]
    merges = {"merge_tables": True, "merge_cells": {"x": [1, 2]}}
    row = iz.goodness_of_fit(releases, null, asymptotic=True, **merges).iloc[0]
    assert abs(bias[0]) > 0.1
    assert [row["statistic"], row["p_value"]] == pytest.approx(
        [statistic, upper_tail(statistic, weights)]
    )


@pytest.mark.parametrize("mechanism", MECHANISMS[:5])
@pytest.mark.parametrize(("totals", "cells"), [([1000], [0, 1, 2]), ([300, 700], [0, 0, 1])])
def test_a_true_null_is_rejected_5_percent_of_the_time(mechanism, totals, cells):
    releases = [drawn(persons=n, mechanism=mechanism) for n in totals]
    counts = [release.counts.to_numpy() for release in releases]
    test = Hypothesis([r._mechanism for r in releases], counts, np.array(cells), np.array(NULL))
    cut = np.quantile(test.simulated(100_000, np.random.default_rng(0)), [0.94, 0.96])
    assert upper_tail(cut[0], test.weights()) > 0.05 > upper_tail(cut[1], test.weights())


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["optimal", "truncated-gaussian", "mcclure-reiter"])
def test_simulated_p_values_are_uniform_in_small_tables(mechanism):
    rng = np.random.default_rng(0)
    found = [
        iz.goodness_of_fit(
            [drawn(NULL, n, mechanism, rng) for n in (20, 40)], NULL, simulations=99, seed=rng
        )["p_value"]
        for _ in range(300)
    ]
    for level in (0.1, 0.5):
        rate = (np.array(found) <= level).mean(axis=0)
        assert rate == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 300))


def test_the_two_nulls_agree_in_large_tables_whatever_the_order_of_cells():
    null = {"a": 0.2, "b": 0.3, "c": 0.5}
    tables = {"x": drawn(null, 5000), "y": drawn(null, 8000, "gaussian", 2, categories=list("cab"))}
    usual = iz.goodness_of_fit(tables, null)
    other = iz.goodness_of_fit(tables, [0.2, 0.3, 0.5], simulations=20_000, seed=1)
    assert list(usual.index) == ["x", "y", "joint"]
    assert (abs(usual["p_value"] - other["p_value"]) < 4 * other["p_value_se"] + 0.002).all()
    assert usual.loc["y", "p_value"] == pytest.approx(
        iz.goodness_of_fit(tables["y"], null)["p_value"].item()
    )
    assert not usual["private"].any()


@pytest.mark.parametrize(
    ("null", "persons", "mechanism", "wanted"),
    [
        (NULL, 100, "laplace", "simulated"),  # heavy tails
        (NULL, 100, "truncated-gaussian", "simulated"),
        ([0.001, 0.2, 0.799], 1000, "gaussian", "simulated"),
        (NULL, 1000, "mcclure-reiter", "simulated"),
        (NULL, 1000, "optimal", "weighted chi-square"),
    ],
)
def test_the_null_is_simulated_where_the_counts_are_not_normal(null, persons, mechanism, wanted):
    release = drawn(null, persons, mechanism)
    table = iz.goodness_of_fit(release, null)
    assert table["null"].item() == wanted
    assert table.equals(iz.goodness_of_fit(release, null))


@pytest.mark.slow
def test_the_default_holds_its_level_where_the_papers_test_does_not():
    rng, options = np.random.default_rng(0), {"persons": 100, "cell_epsilon": 0.5}
    tables = [iz.PrivateTable.simulate(NULL, seed=rng, **options) for _ in range(2000)]
    rate = np.mean([iz.goodness_of_fit(table, NULL)["p_value"].item() <= 0.05 for table in tables])
    assert rate == pytest.approx(0.05, abs=0.017)  # the paper's test rejects 8%


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": [0.1, 0.1, 0.7]}, "sum to 1, not 0.9"),
        ({"null": [0.5, 0.5]}, "each of the 3 cells"),
        ({"null": [0, 0.5, 0.5]}, "no probability to '1'"),
        ({"null": [-0.5, 1, 0.5]}, "negative"),
        ({"null": [np.nan, 0.5, 0.5]}, "a number for each"),
        ({"null": {"1": 0.5, "x": 0.5}}, "names 'x'"),
        ({"merge_cells": {"x": [1, 4]}}, "names '4'"),
        ({"merge_cells": {"x": [1, 2], "y": [2, 3]}}, "more than once"),
        ({"merge_cells": {"3": [1, 2]}}, "same name"),
        ({"merge_cells": {"x": [1, 2, 3]}}, "only one cell"),
        ({"merge_cells": [1, 2]}, "takes a dict"),
        ({"simulations": 0}, "`simulations` must"),
        ({"simulations": 99, "asymptotic": True}, "`asymptotic` takes no"),
        ({"releases": []}, "no release"),
        ({"releases": [100, 100, 800]}, "Give a release"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.goodness_of_fit(**{"releases": drawn(), "null": NULL} | options)


def test_tables_must_match_and_differ():
    with pytest.raises(iz.InputError, match="different categories: only one has '3', 'x'"):
        iz.goodness_of_fit([drawn(), drawn(categories=[1, 2, "x"])], NULL)
    with pytest.warns(iz.ItemzooWarning, match="are equal"):
        iz.goodness_of_fit([drawn(), drawn()], NULL)
    with pytest.raises(iz.InputError, match="given twice"):
        iz.goodness_of_fit([drawn()] * 2, NULL)

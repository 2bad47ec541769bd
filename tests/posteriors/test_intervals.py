"""Wald intervals on an unbounded scale, and Student's t."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itemzoo as iz
from itemzoo.posteriors.intervals import satterthwaite, wald

REACH = stats.norm.ppf(0.975) * np.array([-1, 1])


def ends_of(*arguments, **options):
    found = wald(*map(np.array, arguments), 0.95, **options)
    return np.array([found["lower"], found["upper"]])


def test_a_correlation_gets_fishers_interval_and_a_positive_value_that_of_its_log():
    fisher = np.tanh(np.arctanh(0.7) + REACH * 0.1 / (1 - 0.7**2))
    np.testing.assert_allclose(ends_of(0.7, 0.1, ends=(-1, 1)), fisher)
    np.testing.assert_allclose(ends_of(2, 0.4, ends=(0, np.inf)), 2 * np.exp(REACH * 0.2))


@pytest.mark.parametrize("estimate", [0.9, 0.999, 1.0])
def test_an_interval_at_an_end_stays_inside_and_informative(estimate):
    lower, upper = ends_of(estimate, 0.1, ends=(-1, 1))
    assert estimate - 0.4 < lower < estimate - 0.196
    assert estimate <= upper <= 1


def test_welchs_interval():
    one, other = np.random.default_rng(0).normal(size=(2, 9)) * [[1], [3]]
    parts = [(values.var(ddof=1) / len(values), len(values) - 1) for values in (one[:4], other)]
    se, gap = np.sqrt(parts[0][0] + parts[1][0]), one[:4].mean() - other.mean()
    expected = stats.ttest_ind(one[:4], other, equal_var=False).confidence_interval()
    np.testing.assert_allclose(ends_of(gap, se, df=satterthwaite(*parts)), expected)


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_no_loadings_interval_passes_1():
    slope = np.linspace(1, 4, 6)
    frames = (iz.Logistic.simulate(slope, np.zeros(6), persons=200, seed=n) for n in range(8))
    rows = pd.concat(iz.summary(iz.fit(iz.Logistic(f), draws=1), "loading") for f in frames)
    assert (rows["estimate"] + 1.96 * rows["se"]).max() > 1 >= rows["upper"].max()

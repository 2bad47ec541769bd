"""AIC, BIC, likelihood-ratio tests, and the kernel that smooths LOO's weights."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy import stats

import itemzoo as iz
from itemzoo.comparisons import compare
from itemzoo.comparisons.criteria import smoothed_loo
from itemzoo.comparisons.nesting import NO_TEST, ON_A_BOUND, REGULAR, nested
from itemzoo.zoo.runtime.compat import arviz, first_generation, make_result, pareto_tail

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RATINGS = iz.datasets.bfi().filter(regex=r"^[AN][123]").dropna()[:400]
BINARY = RATINGS.gt(3).astype(int)
SCALES = {"A": list(RATINGS)[:3], "N": list(RATINGS)[3:]}
GROUPS = np.arange(400) % 2


@settings(max_examples=15)
@given(
    st.integers(0, 1000),
    st.sampled_from([60, 400, 1500]),
    st.sampled_from([0.1, 0.6, 1.3]),
    st.sampled_from([0.02, 1, 3]),
)
def test_weights_are_smoothed_as_arviz_does(seed, n_draws, efficiency, spread):
    loglik = -spread * np.random.default_rng(seed).chisquare(2, (4, n_draws))
    group = xr.Dataset({"response": (("chain", "draw", "person"), loglik.T[None])})
    loo = arviz().loo(make_result({"log_likelihood": group}), pointwise=True, reff=efficiency)
    elpd, pareto_k = smoothed_loo(np.sort(loglik), pareto_tail(n_draws, efficiency))
    np.testing.assert_allclose(elpd, loo.loo_i if first_generation() else loo.elpd_i, atol=1e-7)
    np.testing.assert_allclose(pareto_k, loo.pareto_k, atol=1e-6)


def test_one_step_agrees_with_the_draws_of_many_persons(monkeypatch):
    frame = iz.Logistic.simulate([1.2] * 8, np.linspace(-1, 1, 8), persons=2000, seed=1)
    fits = {"ml": iz.fit(iz.Logistic(frame), seed=1, draws=4000)}
    stepped = iz.compare(fits).iloc[0]
    monkeypatch.setattr(compare, "_MOST_VALUES", np.inf)
    drawn = iz.compare(fits).iloc[0]
    assert (drawn["basis"], stepped["basis"]) == ("draws", "one step")
    assert stepped["elpd"] == pytest.approx(drawn["elpd"], abs=4 * np.sqrt(8 / 4000) + 0.1)


def test_aic_bic_and_the_test_follow_from_the_log_likelihoods():
    data = iz.datasets.lsat7()
    fits = {n: iz.fit(iz.Logistic(data, parameters=n), draws=1) for n in (1, 2)}
    table, loglik = (
        iz.compare(fits, "bic"),
        np.array([f.estimate.attrs["loglik"] for f in fits.values()]),
    )
    assert table.index.tolist() == [1, 2]
    assert iz.compare(fits, "aic").index.tolist() == [2, 1]
    np.testing.assert_allclose(
        table[["aic", "bic"]].T, np.outer([2, np.log(1000)], [6, 10]) - 2 * loglik
    )
    gain = 2 * (loglik[1] - loglik[0])
    assert table.loc[2, ["against", "chi2", "df", "p_value"]].tolist() == pytest.approx(
        [1, gain, 4, stats.chi2.sf(gain, 4)]
    )
    assert np.isnan(table.loc[1, "p_value"])
    with pytest.raises(iz.InputError, match="Fit by `ml`"):
        iz.compare(fits | {"gvem": iz.fit(iz.Logistic(data), "gvem", draws=1)}, "aic")


@pytest.mark.parametrize(
    ("small", "large", "wanted"),
    [
        (
            lambda: iz.PartialCredit(RATINGS, slopes="equal", steps="shared"),
            lambda: iz.Nominal(RATINGS),
            REGULAR,
        ),
        (lambda: iz.PartialCredit(RATINGS, slopes="equal"), lambda: iz.Graded(RATINGS), None),
        (
            lambda: iz.PartialCredit(RATINGS, steps="shared"),
            lambda: iz.PartialCredit(RATINGS, slopes="equal"),
            None,
        ),
        (lambda: iz.PartialCredit(BINARY, slopes="equal"), lambda: iz.Graded(BINARY), REGULAR),
        (lambda: iz.Graded(BINARY), lambda: iz.Logistic(BINARY, parameters=3), ON_A_BOUND),
        (lambda: iz.Graded(RATINGS), lambda: iz.Graded(RATINGS, SCALES), ON_A_BOUND),
        (lambda: iz.Graded(RATINGS), lambda: iz.Graded(RATINGS, SCALES, correlated=False), None),
        (lambda: iz.Graded(RATINGS, SCALES), lambda: iz.Graded(RATINGS, 2), REGULAR),
        (lambda: iz.Graded(RATINGS), lambda: iz.Graded(RATINGS, 2), NO_TEST),
        (
            lambda: iz.Graded(RATINGS.iloc[:, ::-1], SCALES, correlated=False),
            lambda: iz.Graded(RATINGS, SCALES),
            REGULAR,
        ),
        (lambda: iz.Logistic(BINARY), lambda: iz.DIF(BINARY, group=GROUPS), REGULAR),
        (
            lambda: iz.DIF(BINARY, group=GROUPS, anchors=["A1", "A2"]),
            lambda: iz.DIF(BINARY, group=GROUPS, anchors=["N1", "N2"]),
            None,
        ),
        (
            lambda: iz.Diagnosis(BINARY, SCALES, "dina"),
            lambda: iz.Diagnosis(BINARY, SCALES),
            REGULAR,
        ),
        (
            lambda: iz.Diagnosis(BINARY, SCALES | {"both": ["A1", "N1"]}, "dina"),
            lambda: iz.Diagnosis(BINARY, SCALES | {"both": ["A1", "N1"]}, "acdm"),
            None,
        ),
        (lambda: iz.Logistic(BINARY), lambda: iz.Diagnosis(BINARY, SCALES), None),
    ],
)
def test_only_special_cases_are_nested(small, large, wanted):
    assert nested(small(), large()) == wanted


def test_a_further_exploratory_factor_gets_no_p_value():
    fits = {k: iz.fit(iz.Logistic(BINARY, k), draws=1) for k in (1, 2)}
    row = iz.compare(fits, "bic").loc[2]
    assert row["chi2"] > 0
    assert np.isnan(row["p_value"])
    assert row["note"] == NO_TEST


@pytest.mark.parametrize(
    "factors", [1, {"A": ["item1", "item2", "item3"], "B": ["item4", "item5", "item6"]}]
)
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_loo_is_the_same_to_the_bit_on_any_cores(factors, monkeypatch):
    frame = iz.Graded.simulate([1.5] * 6, [[1, 0, -1]] * 6, persons=1200, seed=1)
    tables = []
    for cores in (1, 2):
        monkeypatch.setattr(compare, "checked_cores", lambda asked, cores=cores: cores)
        tables.append(
            iz.compare({"ml": iz.fit(iz.Graded(frame, factors), seed=1, method="ml", cores=cores)})
        )
    assert tables[0].equals(tables[1])

"""`cml`, against conditional likelihoods that are summed by brute force or by recursion."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize
from scipy.special import expit, softmax
from structures import by_node, incomplete

import itemzoo as iz
from itemzoo.zoo.data.responses import Cells
from itemzoo.zoo.integration.conditional import Conditional

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

# The centred difficulties and the log-likelihood by survival's clogit(method="exact"), in R.
CLOGIT = [-0.95293, -1.25391, -1.33602, -0.76531, -0.69517, -0.52601, -0.73825, 0.19404]
CLOGIT += [-0.23767, -0.34958, -0.72612, 0.63157, 1.91013, 1.74602, 1.11865, 1.98056]
CLOGIT_LOGLIK = -8630.2173


def fitted(frame, fixed=None, **options):
    model = iz.Rasch(iz.read_responses(pd.DataFrame(frame), transpose=False), fixed=fixed)
    return iz.fit(model, seed=1, **options)


def enumerated(y, columns, rows=None):
    """Return the log-likelihood, gradient and information. Rows with values are fixed."""
    loglik, gradient, information = 0, np.zeros(len(columns)), np.zeros((len(columns),) * 2)
    for row, value in zip(y, np.full(len(y), np.nan) if rows is None else rows, strict=True):
        (seen,) = np.nonzero(~np.isnan(row))
        patterns = np.array([*product([0, 1], repeat=len(seen))])
        if np.isnan(value):
            patterns = patterns[patterns.sum(axis=1) == row[seen].sum()]
        p = softmax(patterns @ (np.nan_to_num(value) - columns[seen]))
        loglik += np.log(p[(patterns == row[seen]).all(axis=1)].item())
        gradient[seen] += p @ patterns - row[seen]
        information[np.ix_(seen, seen)] += np.cov(patterns.T, aweights=p, ddof=0)
    return loglik, gradient, information


def test_the_default_matches_conditional_logistic_regression():
    result = iz.fit(iz.Rasch(iz.datasets.ability()))
    found = result.estimate
    assert result.posterior.attrs["method"] == "cml"
    assert "spread out" not in result.posterior.attrs["warnings"]
    np.testing.assert_allclose(found["difficulty"] - found["difficulty"].mean(), CLOGIT, atol=2e-5)
    assert found.attrs["loglik"] == pytest.approx(CLOGIT_LOGLIK, abs=1e-3)
    assert found.attrs["n_parameters"] == 15
    assert found["ability"][found["ability_flag"] == 0].sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("share", [0.3, 0.7, 1])
@pytest.mark.parametrize("wide", [False, True])
def test_estimates_and_errors_equal_those_of_all_patterns(share, wide):
    y = incomplete(300, 8, share=share).to_numpy()
    y = y[~np.isnan(y).all(axis=1)]
    result, name = (fitted(1 - y.T), "ability") if wide else (fitted(y), "difficulty")
    loglik, gradient, information = enumerated(y, result.estimate[name].values)
    covariance = np.linalg.pinv(information, 1e-10)
    assert np.abs(covariance @ gradient).max() < 2e-5
    assert result.estimate.attrs["loglik"] == pytest.approx(loglik, abs=1e-5)
    centred = iz.linear_form(result, **{name: np.eye(8) - 1 / 8})
    rtol = 0.03 if share < 0.5 else 0.015  # Deville's approximation is worst for three responses
    np.testing.assert_allclose(centred["se"], np.diag(covariance) ** 0.5, rtol=rtol)


@pytest.mark.parametrize("wide", [False, True])
def test_fixed_items_are_known_and_set_the_origin(wide):
    frame = incomplete(8, 200, share=0.9) if wide else incomplete(200, 8, share=0.9)
    known = np.linspace(-1, 1, 20 if wide else 2)
    found = fitted(frame, pd.DataFrame({"difficulty": known}, frame.columns[: len(known)])).estimate
    np.testing.assert_array_equal(found["difficulty"][: len(known)], known)
    if wide:
        rows = np.append(known, [np.nan] * 180)
        gradient = enumerated(1 - frame.to_numpy().T, found["ability"].values, rows)[1]
    else:
        gradient = enumerated(frame.to_numpy(), found["difficulty"].values)[1][2:]
    np.testing.assert_allclose(gradient, 0, atol=1e-3)


@pytest.mark.parametrize(("length", "score"), [(21, 10), (40, 20), (70, 30), (600, 7), (600, 250)])
def test_the_inversion_equals_the_recursion_for_long_rows(length, score):
    difficulty, y = np.random.default_rng(1).normal(size=length), np.arange(length) < score
    p = expit(np.log(score / (length - score)) - difficulty)

    def log_probability(p):
        sums = np.ones(1)
        for own in p:
            sums = np.convolve(sums, [1 - own, own])
        return np.log(np.where(y, p, 1 - p)).sum() - np.log(sums[score])

    cells, part = Cells.from_codes(y[None].astype(np.int8)), np.zeros(length + 1, int)
    found = Conditional(cells, np.append(0, difficulty), part, part > 0, False)
    assert found.loglik == pytest.approx(log_probability(p), abs=1e-6)
    moved = p - 1e-20j * p * (1 - p) * (np.arange(length) == 0)
    assert found.gradient[1] == pytest.approx(log_probability(moved).imag * 1e20, abs=1e-6)


@given(
    arrays(
        float,
        st.tuples(st.integers(2, 7), st.integers(2, 7)),
        elements=st.sampled_from([0, 1, 0, 1, np.nan]),
        fill=st.nothing(),
    ).filter(lambda y: (~np.isnan(y)).any(axis=0).all())
)
@settings(max_examples=50, deadline=None)
def test_any_table_with_a_core_converges(y):
    model = iz.Rasch(y, by_component=True)
    assume(model.links.n_core_cells)
    found = iz.fit(model).estimate
    assert found.attrs["converged"]
    for suffix in ("", "_se"):
        np.testing.assert_array_equal(np.isfinite(by_node(found, suffix)), model.links.core)


def test_the_origin_and_the_groups_gap_hold_for_many_persons_and_an_easy_short_test():
    """A sixth have perfect scores. Without the correction both are over ten errors off."""
    rng, difficulty = np.random.default_rng(1), np.linspace(-1.5, 1.5, 8)
    group = np.arange(100_000) % 2
    ability = rng.gamma(4, 0.5, len(group)) - 1.5 + group
    frame = iz.Rasch.simulate(ability, difficulty, seed=rng)
    result = iz.fit(iz.Rasch(iz.read_responses(frame.assign(g=group), group="g")))
    found, core = result.estimate, result.estimate["ability_flag"].values == 0
    error = found["difficulty"] - (difficulty - ability[core].mean())
    assert np.abs(error / found["difficulty_se"]).max() < 3.5
    gap = iz.linear_form(result, groups={1: 1, 0: -1}).iloc[0]
    true = ability[core & (group == 1)].mean() - ability[core & (group == 0)].mean()
    assert abs(gap["estimate"] - true) < 3.5 * gap["se"]


@pytest.mark.parametrize("shape", [(60, 8), (12, 70)])
def test_the_tools_and_the_draws_share_one_covariance(shape, monkeypatch, tmp_path):
    monkeypatch.setattr("itemzoo.posteriors.format.MAX_HELD_VALUES", 0)
    result = fitted(incomplete(*shape, share=0.9), draws=20_000)
    core = by_node(result.estimate, "_flag") == 0
    se, draws = by_node(result.estimate, "_se")[core], by_node(result.posterior)[0][:, core]
    np.testing.assert_allclose(draws.std(axis=0), se, rtol=0.025)
    persons, items = np.split(np.eye(len(core))[core], [shape[0]], axis=1)
    forms = iz.linear_form(result, persons, difficulty=items)
    np.testing.assert_allclose(forms["se"], se, rtol=1e-4)
    person, item = core[: shape[0]].argmax(), f"item{core[shape[0] :].argmax() + 1}"
    cell = iz.predict(result, [person], [item], observed=True)["se"].item()
    assert iz.linear_form(result, cells={(person, item): 1})["se"].item() == pytest.approx(cell)
    iz.save(result, tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        by_node(iz.load(tmp_path / "fit.nc").posterior)[0][:, core], draws
    )


def test_persons_get_warms_estimates_and_a_constant_whether_fitted_or_new():
    frame = incomplete(200, 10, share=0.9)
    result = fitted(frame)
    ability, difficulty = (result.estimate[name].values for name in ("ability", "difficulty"))
    np.testing.assert_allclose(iz.score(result, frame)["estimate"], ability, atol=1e-7)
    core, (ones, zeros) = np.isfinite(ability), ((frame == y).sum(axis=1) for y in (1, 0))
    warm = iz.score(result, method="wle")["estimate"] + 0.5 * (zeros == 1) - 0.5 * (ones == 1)
    assert np.ptp((ability - warm)[core]) < 2e-3
    y = frame.to_numpy()[first := core.argmax()]
    plain = optimize.brentq(lambda at: np.nansum(y - expit(at - difficulty)), -9, 9)
    assert iz.score(result, method="ml")["estimate"][first] == pytest.approx(plain)


def test_fitted_and_new_persons_get_the_same_root_between_distant_items():
    rng = np.random.default_rng(1)
    observed = rng.random((3000, 12)).argsort(axis=1) < rng.integers(2, 5, (3000, 1))
    frame = iz.Rasch.simulate(rng.normal(size=3000), np.linspace(-4, 4, 12), observed, seed=rng)
    result = fitted(frame)
    found = iz.score(result, frame, plug_in=True)["estimate"]
    np.testing.assert_allclose(found, result.estimate["ability"], atol=1e-6)


def test_new_persons_are_not_spread_out_by_the_errors_of_many_items():
    rng, difficulty = np.random.default_rng(1), np.linspace(-1, 1, 4000)
    ability = np.linspace(-1.5, 1.5, 20)
    old, new = (iz.Rasch.simulate(ability, difficulty, seed=rng) for _ in range(2))
    result = fitted(old)
    for frame in (old, new):
        found = iz.score(result, frame, plug_in=True, transpose=False)["estimate"]
        assert np.polyfit(ability, found, 1)[0] == pytest.approx(1, abs=0.025)


def test_a_banks_error_moves_the_level_and_no_difference():
    frame = incomplete(400, 10, share=1)
    old = fitted(frame[:100].iloc[:, :6], draws=4000)
    table = pd.DataFrame({"difficulty": old.estimate["difficulty"].to_series()})
    forms = [[1] + [0] * 3, [1, -1, 0, 0]]
    weights = pd.DataFrame(forms, columns=frame.columns[6:])
    uncertain, exact = (
        iz.linear_form(fitted(frame[100:], bank), difficulty=weights)["se"].to_numpy() ** 2
        for bank in (iz.Bank(old), table)
    )
    level = iz.linear_form(old, difficulty=np.full(6, 1 / 6))["se"].item() ** 2
    np.testing.assert_allclose(uncertain - exact, [level, 0], rtol=0.2, atol=1e-6)


def test_a_bias_on_both_sides_is_named():
    many, long = incomplete(2000, 8, share=1), incomplete(6, 300, share=1, seed=1)
    with pytest.warns(iz.ItemzooWarning, match="6 persons .* too spread out"):
        iz.fit(iz.Rasch([many, long]))


def test_a_bound_chooses_jml():
    assert fitted(incomplete(20, 8), bound=5).posterior.attrs["method"] == "jml"

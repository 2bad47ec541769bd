import numpy as np
import pytest
from oracles import mean_and_error, person_loglik
from scipy.special import softmax

import itemzoo as iz
from itemzoo.samplers import nuts
from itemzoo.zoo.integration.marginal.quadrature import rule_for

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

PRIORS = {"slope": "LogNormal(0, 0.5)", "intercept": "Normal(0, 1.5)"}
PATTERNS = np.array([[0, 0, 0], [1, 1, 2], [1, 0, 1], [0, 1, 1], [1, 1, 0], [0, -1, 2], [1, 1, 1]])
COUNTS = np.array([6, 6, 3, 2, 2, 1, 4])


def fit_small(counts, seed=1, **options):
    codes = np.repeat(PATTERNS, counts, axis=0)
    model = iz.Graded(np.where(codes < 0, np.nan, codes), priors=PRIORS)
    return iz.fit(model, "nuts", seed=seed, chains=2, draws=2000, **options)


def parameters(result):
    return result.posterior["slope"].values[..., 0], result.posterior["intercept"].values


@pytest.fixture(scope="module")
def small():
    return fit_small(COUNTS)


@pytest.mark.slow
def test_the_posterior_equals_weighted_draws_from_the_prior(small):
    rng = np.random.default_rng(0)
    slope, intercept = rng.lognormal(0, 0.5, (150_000, 3)), rng.normal(0, 1.5, (150_000, 3, 2))
    intercept[:, :2, 1] = np.nan
    intercept[:, 2] = -np.sort(-intercept[:, 2])
    weight = softmax(person_loglik(PATTERNS, slope, intercept, nodes=31, reach=5) @ COUNTS)

    def moments(slope, intercept):
        values = np.column_stack([slope.reshape(-1, 3), intercept.reshape(-1, 6)[:, [0, 2, 4, 5]]])
        return np.column_stack([values, values**2]).T

    for ours, theirs in zip(moments(*parameters(small)), moments(slope, intercept), strict=True):
        mean, error = mean_and_error(ours)
        wanted = weight @ theirs
        their_error = np.sqrt(weight**2 @ (theirs - wanted) ** 2)
        assert abs(mean - wanted) < 4 * np.hypot(error, their_error)


@pytest.mark.slow
def test_psis_loo_agrees_with_exact_refits(small):
    def left_out(result, pattern):
        return np.exp(person_loglik(PATTERNS[[pattern]], *parameters(result), nodes=101, reach=7))

    exact, variance, noise = 0.0, 0.0, 0.0
    for pattern, count in enumerate(COUNTS):
        refit = fit_small(COUNTS - np.eye(len(COUNTS), dtype=int)[pattern], seed=2 + pattern)
        density, error = mean_and_error(left_out(refit, pattern))
        exact, variance = exact + count * np.log(density), variance + (count * error / density) ** 2
        ratio = 1 / left_out(small, pattern)
        noise = noise + count * ratio / ratio.mean()
    table = iz.compare({"nuts": small})
    error = np.hypot(np.sqrt(variance), mean_and_error(noise)[1])
    assert abs(table.loc["nuts", "elpd"] - exact) < 4 * error < table.loc["nuts", "p"] / 4


@pytest.mark.slow
def test_a_coarse_rule_is_found_out_and_replaced(small, monkeypatch):
    sizes, sample, finer = [], nuts._sample, nuts._rule_for
    coarse = rule_for(0)._replace(node=np.array([-1.0, 1.0]), log_weight=np.log([0.5, 0.5]))
    monkeypatch.setattr(nuts, "_rule_for", lambda *a: finer(*a) if sizes else coarse)
    monkeypatch.setattr(nuts, "_sample", lambda *a: sizes.append(len(a[2].node)) or sample(*a))
    result = fit_small(COUNTS)
    assert len(sizes) == 2
    assert sizes[1] > 16
    assert "inexact" not in result.posterior.attrs["warnings"]


def test_divergences_are_flagged():
    with pytest.warns(iz.ItemzooWarning, match="transitions diverged"):
        result = fit_small(COUNTS, target_accept=0.01)
    assert result.sample_stats["diverging"].any()
    assert not result.posterior.attrs["converged"]


@pytest.mark.parametrize(
    ("prior", "orients"),
    [
        ("Cauchy(0, 1)", False),
        ("Uniform(-5, 5)", False),
        ("Normal(-1, 1)", True),
        ("HalfNormal(2)", True),
    ],
)
def test_only_a_lopsided_prior_decides_the_factors_sign(neuroticism, prior, orients):
    assert iz.Graded(neuroticism.data, priors={"slope": prior}).priors_orient() == orients

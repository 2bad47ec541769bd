from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import log_expit, logsumexp

import itemzoo as iz
from itemzoo.samplers.private_table import Density
from itemzoo.zoo.models.private.release import MECHANISMS
from itemzoo.zoo.runtime.compat import arviz, without_c

pytestmark = pytest.mark.filterwarnings("ignore:This release is NOT PRIVATE")


def released(counts, mechanism="optimal", epsilon=0.5, seed=1):
    delta = 0.001 if "gaussian" in mechanism else None
    return iz.privatize(counts, mechanism=mechanism, epsilon=epsilon, delta=delta, seed=seed)


def every_table(release):
    """All true tables of three cells, and the log probability of the release given each."""
    n = release.total
    tables = np.array([(a, b, n - a - b) for a, b in product(range(n + 1), repeat=2) if a + b <= n])
    cells = zip(release.counts, tables.T, strict=True)
    return tables, sum(release._mechanism.log_probability(count, true) for count, true in cells)


@settings(max_examples=60)
@given(
    st.lists(st.integers(0, 30), min_size=3, max_size=3).filter(any),
    st.sampled_from(MECHANISMS),
    st.sampled_from([0.05, 0.5, 3]),
    st.lists(st.floats(-8, 8), min_size=3, max_size=3),
)
def test_the_likelihood_is_the_sum_over_true_tables(counts, mechanism, epsilon, logits):
    release, log_p = released(counts, mechanism, epsilon), logits - logsumexp(logits)
    tables, log_chance = every_table(release)
    terms = log_chance + stats.multinomial.logpmf(tables, release.total, np.exp(log_p))
    value, expected = iz.PrivateTable(release, prior=1e5).likelihood(log_p)  # no count is left out
    assert value == pytest.approx(logsumexp(terms), abs=1e-6)
    assert np.allclose(expected, np.exp(terms - logsumexp(terms)) @ tables, atol=1e-5)
    usual = iz.PrivateTable(release).likelihood(log_p)[0]
    assert np.exp(usual) == pytest.approx(np.exp(value), rel=1e-8, abs=1e-16)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "prior"),
    [("optimal", 0.5), ("truncated-gaussian", 1), ("laplace", [90, 2, 5]), ("mcclure-reiter", 0.5)],
)
def test_nuts_gives_the_exact_mixture_of_dirichlets(mechanism, prior):
    release = released([2, 18, 80], mechanism)
    result = iz.fit(iz.PrivateTable(release, prior), seed=1, chains=2)
    tables, log_chance = every_table(release)
    a = np.broadcast_to(prior, 3)
    log_weight = log_chance + stats.dirichlet_multinomial.logpmf(tables, a, 100)
    weight, table = np.exp(log_weight - logsumexp(log_weight)), iz.summary(result)
    for column, level in {"lower": 0.025, "estimate": 0.5, "upper": 0.975}.items():
        below = weight @ stats.beta.cdf(
            table[column].values, tables + a, 100 + a.sum() - tables - a
        )
        error = np.sqrt(level * (1 - level) / table[["ess_bulk", "ess_tail"]].min(axis=1))
        assert (abs(below - level) < 4.5 * error).all()
    assert "NOT PRIVATE" in table.attrs["warnings"][0]


@pytest.mark.slow
def test_a_huge_table_is_a_dirichlet_again():
    release = released([10**7, 3 * 10**7, 6 * 10**7])
    table = iz.summary(iz.fit(iz.PrivateTable(release), seed=1, chains=2))
    exact = stats.dirichlet(release.counts.to_numpy(float))
    error = np.sqrt(exact.var() / table["ess_bulk"])
    assert (abs(table["estimate"] - exact.mean()) < 6 * error).all()
    assert np.allclose(table["se"], np.sqrt(exact.var()), rtol=0.15)


def test_the_sampler_and_the_graph_have_one_posterior():
    import pymc as pm

    model, gaps = iz.PrivateTable(released([2, 18, 50, 30]), [0.5, 1, 2, 3]), []
    density, graph = Density(model), model.pymc
    with without_c():
        logp, jacobian = graph.compile_logp(jacobian=False), graph.compile_logp()
        gradient = graph.compile_dlogp()
        prior = pm.draw(graph["count"], 300, random_seed=1)
    for point in np.random.default_rng(0).normal(size=(3, 4)):
        sizes = density.sizes(point)
        whole, name = sizes.sum(), "probability_simplex__"
        at = (np.log(sizes) - np.log(sizes).mean())[:-1]
        of_sum = stats.gamma.logpdf(whole, density.shape, scale=1 / density.rate) - 3 * np.log(
            whole
        )
        gaps.append(
            density(point)[0] - logp({name: at}) - of_sum - log_expit(density.centre + point).sum()
        )
        assert np.allclose(
            density(point)[1], approx_fprime(point, lambda x: density(x)[0]), atol=1e-4
        )
        assert np.allclose(
            gradient({name: at}),
            approx_fprime(at, lambda x, name=name: jacobian({name: x})),
            atol=1e-4,
        )
    assert np.ptp(gaps) < 1e-8
    assert prior.shape == (300, 4)
    assert abs(prior[:, 3].mean() - 300 / 6.5) < 4 * prior[:, 3].std() / 300**0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning:pytensor")
def test_pymc_samples_the_graph():
    import pymc as pm

    model = iz.PrivateTable(released([20, 30, 50]))
    with model.pymc:
        options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {"mode": "NUMBA"}}
        trace = pm.sample(600, tune=400, chains=2, cores=1, nuts_sampler="pymc", **options)
        again = pm.sample_posterior_predictive(trace, **options).posterior_predictive["count"]
    theirs = arviz().summary(trace, round_to="none")
    ours = iz.fit(model, seed=1).posterior["probability"].mean(["chain", "draw"]).values
    assert (abs(theirs["mean"] - ours) < 5 * theirs["mcse_mean"]).all()
    assert np.allclose(again.mean(["chain", "draw"]), 100 * ours, atol=2)


@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_a_saved_fit_is_whole_and_other_analyses_say_why_not(tmp_path):
    result = iz.load(
        Path(__file__).parents[1] / "posteriors" / "saved" / "format1-private-table.nc"
    )
    iz.save(result, tmp_path / "again.nc")
    table = iz.summary(iz.load(tmp_path / "again.nc"))
    assert table.equals(iz.summary(result))
    assert table["category"].tolist() == ["I", "II", "III", "IV", "V"]
    with pytest.raises(iz.InputError, match="one observation"):
        iz.compare({"a": result})
    for analysis in (iz.score, iz.check, iz.plot_curves, iz.dif_table, iz.rank, iz.compare_groups):
        with pytest.raises(iz.InputError, match=r"PrivateTable|Only a"):
            analysis(result)


@pytest.mark.parametrize("prior", [0, -1, np.nan, [1, 1], "flat", {"x": 1}])
def test_a_bad_prior(prior):
    with pytest.raises(iz.InputError, match="`prior`"):
        iz.PrivateTable(released([1, 2, 3]), prior)

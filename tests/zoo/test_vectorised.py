"""Our graphs can be evaluated for many draws at once, which ArviZ's moment matching needs."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import itemzoo as iz
from itemzoo.zoo.runtime.compat import first_generation

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(first_generation(), reason="ArviZ 0.x has no moment matching"),
    pytest.mark.filterwarnings("ignore"),
]

FRAME = iz.Logistic.simulate([1.5] * 6, np.linspace(-1, 1, 6), persons=120, seed=1)
HALVES = {"a": list(FRAME)[:3], "b": list(FRAME)[3:]}
# The fit to these has an empty profile, which lies at infinity on PyMC's unconstrained scale.
Q = np.array([[1, 0], [0, 1]] * 3 + [[1, 1]])
SKILLS = iz.Diagnosis.simulate(Q, (0.08, 0.92), [0.4, 0.3, 0, 0.3], persons=120, seed=5)
GROUPED = FRAME.assign(g=np.tile(["x", "y"], 60))
MODELS = {
    "graded": lambda: iz.Graded(iz.Graded.simulate([1.5] * 4, [[1, -1]] * 4, persons=120, seed=1)),
    "factors": lambda: iz.Logistic(FRAME, HALVES),
    "population": lambda: iz.Logistic(iz.read_responses(GROUPED, group="g"), population="group"),
    "dif": lambda: iz.DIF(GROUPED, group="g", anchors=HALVES["a"]),
    "diagnosis": lambda: iz.Diagnosis(SKILLS, Q, monotone=True),
}


def functions_of(result, graph):
    """Return ArviZ's vectorised log posterior, its log-likelihood of a person, and the draws."""
    from arviz_stats.loo.loo_moment_match_helper import mm_from_pymc

    return mm_from_pymc(result, model=graph)


@pytest.mark.parametrize("name", MODELS)
def test_many_draws_at_once_give_the_fits_log_likelihood(name):
    model = MODELS[name]()
    result = iz.fit(model, "ml", seed=1, draws=20)
    _, loglik_of, draws = functions_of(result, model.pymc)
    expected = result.log_likelihood["response"].isel(person=7)
    np.testing.assert_allclose(loglik_of(draws, 7), expected, atol=2e-3)


def test_draws_of_ones_own_model_may_need_different_numbers_of_nodes():
    with pm.Model() as graph:
        slope = pm.HalfNormal("slope", 3)

        def curve(ability):
            logit = slope * ability + np.linspace(-1, 1, 6)[:, None]
            return [-pm.math.log1pexp(logit), -pm.math.log1pexp(-logit)]

        iz.ItemResponse("response", curve, FRAME)
    slopes, z = np.array([0.3, 1, 6]), np.linspace(-8, 8, 2001)
    _, loglik_of, draws = functions_of(az.from_dict({"posterior": {"slope": slopes[None]}}), graph)
    logit = slopes[:, None, None] * z + np.linspace(-1, 1, 6)[:, None]
    given_z = -np.logaddexp(0, (1 - 2.0 * FRAME.to_numpy(float)[7, :, None]) * logit).sum(axis=1)
    expected = logsumexp(given_z - z**2 / 2, axis=1) - logsumexp(-(z**2) / 2)
    np.testing.assert_allclose(loglik_of(draws, 7)[0], expected, atol=1e-4)


@pytest.mark.parametrize(("method", "persons"), [("ml", 60), ("nuts", 12)])
def test_moment_matching_equals_that_of_a_plain_model(method, persons):
    """There are so few persons that some have a high Pareto k."""
    model = iz.Logistic(FRAME[:persons])
    result = iz.fit(model, method, seed=1, draws=100, chains=2)
    z = np.linspace(-8, 8, 321)
    weight = np.exp(-(z**2) / 2)
    with pm.Model() as plain:
        values = {
            rv.name: plain.register_rv(model.priors[rv.name].dist(size=rv.eval().shape), rv.name)
            for rv in model.pymc.free_RVs
        }

        def logp(codes, slope, intercept):
            logit = slope.reshape((-1, 1)) * z + intercept.reshape((-1, 1))
            given_z = -(codes @ pm.math.log1pexp(-logit) + (1 - codes) @ pm.math.log1pexp(logit))
            return pm.math.logsumexp(given_z + np.log(weight / weight.sum()), axis=-1)

        options = {
            "logp": logp,
            "signature": "(j),(j)->(j)",
            "observed": FRAME[:persons].to_numpy(float),
        }
        pm.CustomDist("response", values["slope"].ravel(), values["intercept"], **options)
    ours, theirs = (
        az.loo(result, pointwise=True, moment_match=True, model=graph)
        for graph in (model.pymc, plain)
    )
    assert ours.elpd != az.loo(result).elpd
    assert ours.elpd == pytest.approx(theirs.elpd, abs=0.01)

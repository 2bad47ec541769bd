"""`ItemResponse` in a user's own graph, against a brute-force integral."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings, strategies as st
from scipy.special import log_softmax, logsumexp

import itemzoo as iz
from itemzoo.zoo.runtime.compat import without_c

PERSONS, ITEMS = 12, 6
Z = np.linspace(-12, 12, 6001)
HAS = np.arange(3) < np.array([3, 2, 3, 3, 2, 2])[:, None]


def softmax_curve(slope, intercept, xp=pt):
    def curve(ability):
        logit = intercept[..., None] + slope[:, None, None] * np.arange(3)[:, None] * ability
        logit = xp.where(HAS[..., None], logit, -np.inf)
        return log_softmax(logit, axis=1) if xp is np else pt.special.log_softmax(logit, axis=1)

    return curve


def responses(seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(HAS.sum(axis=1), size=(PERSONS, ITEMS))
    codes[0], codes[1], codes[2] = 0, HAS.sum(axis=1) - 1, -1
    return np.where(rng.random(codes.shape) < 0.1, -1, codes)


def brute_force(codes, slope, intercept, mean, sd):
    found, weight = [], log_softmax(-(Z**2) / 2)
    for own, m, s in zip(codes, *np.broadcast_arrays(mean, sd, codes[:, 0])[:2], strict=True):
        table = softmax_curve(slope, intercept, np)(m + s * Z)
        found.append(logsumexp(table[own >= 0, own[own >= 0]].sum(axis=0) + weight))
    return np.array(found)


@cache
def compiled(shape):
    """The log-likelihood and its gradient, on data that can be set."""
    with pm.Model() as graph, without_c():
        slope = pm.Normal("slope", shape=ITEMS)
        intercept = pm.Normal("intercept", shape=(ITEMS, 3))
        mean, sd = (
            pm.Normal("mean", shape=shape),
            pm.Exponential(
                "sd", 1, shape=shape, default_transform=None, initval=np.full(shape, 3.0)
            ),
        )
        data = pm.Data("data", responses(0))
        iz.ItemResponse("y", softmax_curve(slope, intercept), data, mean, sd)
        (loglik,) = graph.logp(graph["y"], sum=False)
        gradients = pytensor.grad(loglik @ np.arange(1.0, PERSONS + 1), graph.value_vars)
        return graph, pytensor.function(graph.value_vars, [loglik, *gradients])


@pytest.mark.parametrize("shape", [(), (PERSONS,)])
@settings(max_examples=8)
@given(seed=st.integers(0, 1000), steepness=st.sampled_from([0.3, 1.5, 6]))
def test_it_equals_a_brute_force_integral_with_its_gradient(shape, seed, steepness):
    (graph, evaluate), rng = compiled(shape), np.random.default_rng(seed)
    graph.set_data("data", codes := responses(seed % 3))
    values = [steepness * rng.normal(size=ITEMS), rng.normal(0, 2, (ITEMS, 3))]
    values += [rng.normal(size=shape), rng.uniform(0.3, 2, shape)]
    loglik, *gradients = evaluate(*values)
    np.testing.assert_allclose(loglik, brute_force(codes, *values), atol=1e-6)
    for k, gradient in enumerate(gradients):
        step = 1e-5 * rng.normal(size=gradient.shape)
        ends = [
            [v + side * step if j == k else v for j, v in enumerate(values)] for side in (1, -1)
        ]
        change = (brute_force(codes, *ends[0]) - brute_force(codes, *ends[1])) / 2
        weights = np.arange(1, PERSONS + 1)
        assert abs((gradient * step).sum() - change @ weights) < 1e-5 * 1e-6 * weights.sum()


def test_a_response_that_is_no_category_has_no_probability():
    graph, evaluate = compiled(())
    graph.set_data("data", np.where(np.eye(PERSONS, ITEMS), 7, responses(0)))
    with np.errstate(all="ignore"):
        loglik = evaluate(np.ones(ITEMS), np.zeros((ITEMS, 3)), 0.0, 1.0)[0]
    assert np.isneginf(loglik).tolist() == [True] * ITEMS + [False] * (PERSONS - ITEMS)


def logistic(ability, slope=1.0, items=2):
    logit = slope * ability - np.linspace(-1, 1, items)[:, None]
    return [-pt.softplus(logit), -pt.softplus(-logit)]


def test_draws_follow_each_persons_own_population_and_keep_the_gaps():
    mean, sd = np.array([-1.0, 2, 0]), np.array([0.5, 1, 3])
    with pm.Model(), without_c(), warnings.catch_warnings():
        warnings.simplefilter("error")  # such as PyMC's, that it imputes
        codes = np.tile([[0, 1], [1, 1], [np.nan, 0]], (3000, 1))
        y = iz.ItemResponse("y", logistic, codes, np.tile(mean, 3000), np.tile(sd, 3000))
        drawn = pm.draw(y, random_seed=1).reshape(3000, 3, 2)
    assert (drawn[:, 2, 0] == -1).all()
    chance = 1 / (1 + np.exp(-(mean[:, None] + sd[:, None] * Z - 1)))
    wanted = chance @ np.exp(log_softmax(-(Z**2) / 2))
    assert (
        abs(drawn[..., 1].mean(axis=0) - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / 3000)
    ).all()


def test_labels_are_read_and_name_the_dimensions():
    frame = pd.DataFrame({"a": [1, 2, None], "b": [2, 2, 1]}, index=list("xyz"))
    with pm.Model() as graph:
        iz.ItemResponse("y", logistic, frame)
    assert graph.rvs_to_values[graph["y"]].data.tolist() == [[0, 1], [1, 1], [-1, 0]]
    assert graph.coords == {"person": ("x", "y", "z"), "item": ("a", "b")}


@pytest.mark.parametrize(("slope", "nodes"), [(3, 11), (400, None)])
def test_a_coarse_rule_is_warned_of(slope, nodes):
    with pm.Model(), pytest.warns(iz.ItemzooWarning, match="too coarse"):
        iz.ItemResponse("y", lambda a: logistic(a, slope), np.eye(2), nodes=nodes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": lambda a: [pt.exp(own) for own in logistic(a)]}, "not to one"),
        ({"curve": lambda a: logistic(a)[:1] * 2}, "not to one"),
        ({"curve": lambda a: logistic(a)[0]}, r"dimensions \(item, category"),
        ({"curve": lambda a: logistic(a, items=3)}, "gives 3 items"),
        ({"observed": np.array([[0, 1], [1, 2], [2, 0]])}, "has 2 categories"),
        ({"observed": np.array([[0, 1], [0.5, 1]])}, "none of its categories"),
        ({"observed": pd.DataFrame({"b": [0, 1], "a": [1, 0]})}, "another order"),
        ({"mean": np.zeros(5)}, "one a person"),
        ({"sd": -1}, "positive"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pm.Model(coords={"item": ["a", "b"]}), pytest.raises(iz.InputError, match=message):
        iz.ItemResponse("y", **{"curve": logistic, "observed": np.eye(2)} | options)


def test_probabilities_that_sum_to_one_only_at_the_start_are_refused():
    with pm.Model():
        slope = pm.Normal("slope")
        with pytest.raises(iz.InputError, match="not to one"):
            iz.ItemResponse("y", lambda a: [-pt.softplus(slope * a[None])] * 2, np.eye(2)[:, :1])

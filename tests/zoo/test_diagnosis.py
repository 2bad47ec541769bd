"""The diagnosis models: their graphs, their labellings and their limits."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from hypothesis import given, settings, strategies as st
from oracles import diagnosis_loglik
from structures import SHARE, Q, mastery_data

import itemzoo as iz
from itemzoo.zoo.models.diagnosis.orientation import Labelling, oriented
from itemzoo.zoo.models.diagnosis.profiles import HigherOrder, LogLinear
from itemzoo.zoo.models.diagnosis.rules import bits
from itemzoo.zoo.runtime.compat import without_c

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

CASES = [
    ("gdina", "saturated", False),
    ("lcdm", "higher-order", True),
    ("dina", "loglinear", True),
    ("dino", "saturated", False),
    ("acdm", "saturated", False),
    ("acdm", "saturated", True),
    ("llm", "saturated", True),
]


@pytest.mark.parametrize(("rule", "profiles", "monotone"), CASES)
def test_the_graph_obeys_its_rule_and_has_the_right_density(rule, profiles, monotone):
    model = iz.Diagnosis(mastery_data(persons=30), Q, rule, profiles=profiles, monotone=monotone)
    graph, rng = model.pymc, np.random.default_rng(0)
    with without_c():
        point = {n: rng.normal(size=v.shape) for n, v in graph.initial_point().items()}
        named = graph.replace_rvs_by_values([graph["success"], graph["profile_probability"]])
        logp = graph.logp([graph["response"]], sum=False)[0]
        gradient = pytensor.grad(logp.sum(), graph.value_vars)
        function = pytensor.function(graph.value_vars, [*named, logp, *gradient])
        values = [point[variable.name] for variable in graph.value_vars]
        success, share, found, *gradient = function(*values)
        steps = [1e-6 * rng.normal(size=value.shape) for value in values]
        up, down = (
            function(*(v + side * s for v, s in zip(values, steps, strict=True)))[2].sum()
            for side in (1, -1)
        )
    variables = {"success": success, "profile_probability": share}
    np.testing.assert_allclose(found, diagnosis_loglik(model.data.codes, Q, variables), atol=1e-10)
    assert sum(map(np.dot, gradient, steps)) == pytest.approx((up - down) / 2, rel=1e-5)

    last = success[-1]
    rises = (last[1::2] - last[::2], last[4:] - last[:4])
    assert not monotone or min(map(min, rises)) >= 0
    scaled = np.log(last / (1 - last)) if rule == "llm" else last
    assert (np.ptp(scaled[1::2] - scaled[::2]) < 1e-9) == (rule in ("acdm", "llm"))
    assert (np.ptp(last[:-1]) == 0, np.ptp(last[1:]) == 0) == (rule == "dina", rule == "dino")


def test_pymc_predicts_what_simulate_draws():
    model = iz.Diagnosis(mastery_data(persons=4000), Q, "dina")
    with without_c():
        fixed = pm.do(
            model.pymc, {"raw_success": np.tile([0.15, 0.85], 10), "profile_probability": SHARE}
        )
        drawn = pm.draw(fixed["response"], random_seed=1)
    np.testing.assert_array_equal(drawn < 0, model.data.codes < 0)
    able = [SHARE @ (bits(3) >= row).all(axis=1) for row in Q]
    for values in (np.where(drawn < 0, np.nan, drawn), mastery_data("dina", 4000)):
        gap = np.nanmean(values, axis=0) - (0.15 + 0.7 * np.array(able))
        assert np.abs(gap).max() < 4 * np.sqrt(0.25 / 3700)


@pytest.mark.parametrize("kind", [LogLinear, HigherOrder])
def test_a_structure_s_shares_and_their_derivatives(kind):
    structure, rng = kind(5), np.random.default_rng(0)
    at = rng.normal(size=len(structure.start))
    share = structure.share(np, at)
    steps = structure.share(np, at + 1e-20j * np.eye(len(at))).imag.T * 1e20
    np.testing.assert_allclose(structure.jacobian(at), steps, atol=1e-12)
    found = structure.coefficients_of({"profile_probability": share, **structure.variables(at)})
    np.testing.assert_allclose(found, at)
    if kind is HigherOrder:
        ability, weight = np.polynomial.hermite_e.hermegauss(150)
        p = 1 / (1 + np.exp(-np.outer(ability, at[:5]) - at[5:]))[:, None]
        wanted = weight @ np.where(bits(5), p, 1 - p).prod(axis=2) / weight.sum()
        np.testing.assert_allclose(share, wanted, atol=1e-8)


@settings(max_examples=25)
@given(
    st.permutations([0, 1, 2]), st.lists(st.booleans(), min_size=4, max_size=4), st.integers(0, 99)
)
def test_every_labelling_has_one_likelihood_and_one_orientation(order, turned, seed):
    q = np.array([[1, 1, 1, 0], [1, 1, 1, 1], [0, 0, 0, 1]] * 3)
    model, rng = (
        iz.Diagnosis(iz.Diagnosis.simulate(q, persons=40, seed=1), q),
        np.random.default_rng(seed),
    )
    structure, at = HigherOrder(4), rng.normal(size=8)
    one = {"success": model.items.padded(rng.random(model.items.n_cells))}
    one |= {"profile_probability": structure.share(np, at), **structure.variables(at)}
    other = Labelling(np.array([*order, 3]), np.array(turned), np.array([-1])).apply(
        model.items, one
    )
    np.testing.assert_allclose(*(diagnosis_loglik(model.data.codes, q, v) for v in (one, other)))
    np.testing.assert_allclose(
        structure.share(np, structure.coefficients_of(other)), other["profile_probability"]
    )
    for both in oriented(model.items, {n: np.stack([one[n], other[n]]) for n in one}).values():
        np.testing.assert_allclose(*both)


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (40, {}, "1,099,511,627,776 profiles, too many to list"),
        (14, {}, "Set `profiles` to 'loglinear'"),
        (2, {"profiles": "higher-order"}, "at least 3 attributes"),
        (2, {"rule": "rum"}, "`rule` must be one of"),
        (2, {"monotone": "no"}, "True or False"),
    ],
)
def test_what_cannot_be_fitted_is_refused(size, options, message):
    q = np.tile(np.eye(size, dtype=int), (3, 1))
    with pytest.raises(iz.InputError, match=message):
        iz.Diagnosis(iz.Diagnosis.simulate(q, persons=50, seed=1), q, **options)


def test_bad_data_and_bad_simulations_are_refused():
    frame = mastery_data(persons=100)
    for build, message in (
        (lambda: iz.Diagnosis(frame.assign(item2=1), Q), "'item2'"),
        (lambda: iz.Diagnosis(frame.assign(item2=np.arange(100) % 3), Q), "binary"),
        (lambda: iz.fit(iz.Diagnosis(frame.iloc[:, :3], Q[:3])), "too few for the model's 13"),
        (lambda: iz.Diagnosis.simulate(Q, (0.2, 1.2), persons=5), "must hold probabilities"),
        (lambda: iz.Diagnosis.simulate(Q, (0.2, 0.8), [0.5, 0.5], persons=5), "8 probabilities"),
        (lambda: iz.Diagnosis.simulate(Q, persons=[[0, 1, 2]]), "3 zeros and ones"),
    ):
        with pytest.raises(iz.InputError, match=message):
            build()

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings, strategies as st
from oracles import check_derivatives, person_loglik
from scipy.special import logsumexp

import itemzoo as iz
from itemzoo.zoo.data.responses import Cells
from itemzoo.zoo.integration import tabled
from itemzoo.zoo.integration.choice import likelihood_of
from itemzoo.zoo.integration.marginal import louis
from itemzoo.zoo.integration.marginal.kernels import expect
from itemzoo.zoo.integration.marginal.op import MarginalLikelihood, pattern_loglik
from itemzoo.zoo.integration.marginal.patterns import pack
from itemzoo.zoo.runtime.compat import without_c


def random_problem(seed, n_persons, n_items, missing, n_nodes=7):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 6, n_items)
    codes = rng.integers(0, sizes, (n_persons, n_items))
    codes[rng.random(codes.shape) < missing] = -1
    exists = np.arange(sizes.max()) < sizes[:, None]
    outcome_of = np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1)
    log_prob = np.log(rng.uniform(0.01, 1, (sizes.sum(), n_nodes)))
    return codes, outcome_of, log_prob, np.log(rng.dirichlet(np.ones(n_nodes)))


def direct_e_step(codes, outcome_of, log_prob, log_weight):
    chosen = np.zeros((len(codes), len(log_prob)))
    person, item = np.nonzero(codes >= 0)
    chosen[person, outcome_of[item, codes[person, item]]] = 1
    joint = chosen @ log_prob + log_weight
    loglik = logsumexp(joint, axis=1)
    posterior = np.exp(joint - loglik[:, None])
    return loglik, chosen.T @ posterior, posterior.sum(axis=0)


def assert_e_step(codes, outcome_of, log_prob, log_weight):
    packed = pack(Cells.from_codes(codes), outcome_of)
    assert len(packed.frequency) == len(np.unique(codes, axis=0))
    loglik, *counts = expect(log_prob, log_weight, *packed.patterns, packed.frequency)
    wanted = direct_e_step(codes, outcome_of, log_prob, log_weight)
    for found, value in zip([loglik[packed.of_person], *counts], wanted, strict=True):
        np.testing.assert_allclose(found, value, rtol=1e-9, atol=1e-11)
    return loglik


@settings(max_examples=80)
@given(st.integers(0, 2**31), st.integers(1, 1500), st.integers(1, 14), st.floats(0, 1))
def test_e_step_equals_the_direct_sum(seed, n_persons, n_items, missing):
    assert_e_step(*random_problem(seed, n_persons, n_items, missing))


def test_long_tests_do_not_underflow():
    assert assert_e_step(*random_problem(0, 40, 2000, 0.1)).max() < -800


def test_gradient_holds_for_any_weighting_of_patterns():
    codes, outcome_of, log_prob, log_weight = random_problem(1, 50, 4, 0.2)
    packed = pack(Cells.from_codes(codes), outcome_of)

    def squared(table, weights):
        return pattern_loglik(table, weights, packed.patterns) ** 2

    with without_c():
        pytensor.gradient.verify_grad(squared, [log_prob, log_weight], rng=np.random.default_rng(0))


@pytest.mark.parametrize(("power", "passes"), [(1, 1), (2, 2)])
def test_value_and_gradient_share_a_pass_unless_one_needs_the_other(power, passes):
    codes, outcome_of, log_prob, log_weight = random_problem(2, 50, 4, 0.2)
    packed, table = pack(Cells.from_codes(codes), outcome_of), pt.dmatrix()
    total = (pattern_loglik(table, log_weight, packed.patterns)[packed.of_person] ** power).sum()
    with without_c():
        mode = pytensor.compile.mode.Mode("py", "fast_run")
        function = pytensor.function([table], [total, pytensor.grad(total, table)], mode=mode)
    nodes = function.maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, MarginalLikelihood) for node in nodes) == passes
    wanted = (direct_e_step(codes, outcome_of, log_prob, log_weight)[0] ** power).sum()
    assert function(log_prob)[0] == pytest.approx(wanted)


def test_gradient_and_information_equal_differences(awkward, monkeypatch):
    monkeypatch.setattr(tabled, "_CHUNK_UNITS", 50)  # several chunks
    monkeypatch.setattr(tabled, "_FEWEST_UNITS", 50)
    monkeypatch.setattr(tabled, "_CHUNK_VALUES", 1)
    likelihood, vector = likelihood_of(awkward), awkward.starts()[0]
    check_derivatives(likelihood, vector, likelihood.rule(vector, 2), atol=1e-6)


@pytest.mark.parametrize("types", ["2pl", "1pl", "gpcm", "rsm", "nominal", "graded", "3pl"])
def test_complete_responses_give_the_same_information_by_the_short_way(types, monkeypatch):
    rng, is_binary = np.random.default_rng(0), types.endswith("pl")
    codes = rng.normal(size=(300, 1)) + rng.logistic(size=(300, 6))
    model = iz.ItemModel(np.digitize(codes, [0] if is_binary else [-1, 1]), types)
    likelihood, vector = model.likelihood(), model.starts()[0]
    vector = vector + rng.normal(0, 0.02, len(vector))
    calls, covariance = [], louis._covariance
    monkeypatch.setattr(louis, "_CACHED_PATTERNS", 1)  # several runs
    monkeypatch.setattr(louis, "_covariance", lambda *given: calls.append(1) or covariance(*given))
    check_derivatives(likelihood, vector, likelihood.rule(vector, 1), atol=1e-4)
    assert bool(calls) == (types not in ("graded", "3pl"))


@pytest.mark.parametrize(
    ("n_items", "slope", "location"), [(150, 2.5, 0), (4, 12.0, 0), (60, 2.0, 5.5)]
)
def test_the_integral_is_right_for_long_steep_and_remote_tests(n_items, slope, location):
    slopes = np.full(n_items, slope)
    intercept = slope * np.add.outer(np.linspace(-0.5, 0.5, n_items), [0.5, -0.5])
    codes = iz.Graded.simulate(slopes, intercept, persons=40, seed=0).to_numpy()
    model = iz.Graded(iz.read_responses(codes, categories=[0, 1, 2]))
    intercept -= slope * location
    likelihood = model.likelihood()
    vector = model.unconstrain({"slope": slopes[:, None], "intercept": intercept})
    rule = likelihood.rule(vector, likelihood.accurate_level([vector]))
    found = likelihood.by_pattern(vector, rule)[likelihood.packed.of_person]
    wanted = person_loglik(codes, slopes, intercept, nodes=3001, reach=12)
    np.testing.assert_allclose(found, wanted, atol=2e-5, rtol=0)

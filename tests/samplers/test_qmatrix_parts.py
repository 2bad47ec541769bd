"""The parts of the Q-matrix learners, each against a plain form of itself."""

import numpy as np
import pytest
from oracles import diagnosis_joint, mean_and_error
from scipy.optimize import minimize
from scipy.special import expit, softmax
from structures import SHARE, Q, mastery_data

from itemzoo.samplers.qmatrix import best, rbm, truncated
from itemzoo.samplers.qmatrix.rows import Item, Particles, Prices, choose
from itemzoo.samplers.qmatrix.sampled import Sampled
from itemzoo.samplers.qmatrix.search import ENTRY_PRICE, Search, bic_prices
from itemzoo.samplers.qmatrix.uniforms import stream
from itemzoo.zoo.models.diagnosis.rules import bits, from_bits, subsets

Y = mastery_data().fillna(-1).to_numpy(dtype=np.int8)
SUCCESS = np.array([np.resize(0.15 + 0.7 * bits(size).mean(axis=1), 8) for size in Q.sum(axis=1)])
ITEMS = [
    Item(row, "acdm", success[: 2 ** row.bit_count()])
    for row, success in zip(from_bits(Q).tolist(), SUCCESS, strict=True)
]


def test_a_row_s_gain_is_that_of_the_marginal_likelihood():
    def deviance(row, success):
        q, table = Q.copy(), SUCCESS.copy()
        q[6], table[6] = row, np.resize(success, 8)
        return -2 * np.log(diagnosis_joint(Y, q, table, SHARE).sum(axis=1)).sum()

    def least(row):
        size = 2 ** sum(row)
        return minimize(lambda s: deviance(row, s), [0.5] * size, bounds=[(0.01, 0.99)] * size).fun

    q, table = Q.copy(), SUCCESS.copy()
    q[6], table[6] = [0, 0, 1], np.resize([0.3, 0.6], 8)
    joint = diagnosis_joint(Y, q, table, SHARE)
    particles = Particles(np.tile(np.arange(8), (len(Y), 1)), joint / joint.sum(axis=1)[:, None])
    prices = Prices(7.0, np.array([1.0, 2, 4]), ("gdina",))
    choice = choose(Y[:, 6], particles, Item(4, "gdina", table[6, :2]), prices)
    assert choice.item.row == 3
    assert choice.gain == pytest.approx(least([0, 0, 1]) - least([1, 1, 0]) - 14 + 1, abs=0.05)
    np.testing.assert_allclose(choice.inclusion, [1, 1, 0], atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_no_change_of_one_entry_improves_the_learned_q(seed):
    """With so few persons, the evidence for several entries is near their price."""
    y = Y[np.random.default_rng(seed).permutation(len(Y))[:200]]

    def score(q):
        prices = bic_prices(y, q, "acdm")._replace(slight=ENTRY_PRICE)
        (search := Search(y, q, prices, None)).improve(fully=True)
        search.choose_population()
        search.improve(fully=True)
        return best.score_of(search)

    q = best.learn(y, 3, None, np.random.default_rng(seed), rule="acdm").q
    neighbours = q ^ np.eye(q.size, dtype=int).reshape(-1, *q.shape)
    assert score(q) < min(score(other) for other in neighbours if other.any(axis=1).all()) + 0.1


def test_gibbs_draws_and_the_sampled_likelihood_are_the_exact_ones():
    population = Sampled(Y, 3, np.random.default_rng(1))
    population.coupling = coupling = np.array([[-1, 1, 0.5], [1, -0.5, 0.3], [0.5, 0.3, -0.6]])
    share = softmax((bits(3) @ np.triu(coupling) * bits(3)).sum(axis=1))
    joint = diagnosis_joint(Y, Q, SUCCESS, share)
    exact, drawn = (
        joint / joint.sum(axis=1)[:, None],
        population.particles(ITEMS, 840).profile[:, 40:],
    )
    for profile in range(8):
        likely = exact[:, profile] > np.median(exact[:, profile])
        mean, error = mean_and_error((drawn[likely] == profile).mean(axis=0))
        assert abs(mean - exact[likely, profile].mean()) < 4 * error
    # Its regressions fit the population to the draws, as one more step of EM would.
    wanted = np.log(diagnosis_joint(Y, Q, SUCCESS, exact.mean(axis=0)).sum(axis=1)).sum()
    mean, error = mean_and_error([population.fit(ITEMS)[0] for _ in range(20)], 20)
    assert abs(mean - wanted) < 4 * error + 1  # they lack the three-way term


def splitmix(first, shape):
    z = (np.arange(np.prod(shape), dtype=np.uint64) + np.uint64(first)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (z >> np.uint64(33)).reshape(shape) / 2**31


def test_the_machine_is_algorithm_1():
    y, rng = Y[(Y >= 0).all(axis=1)][:230], np.random.default_rng(1)
    start = rbm.Machine.start((10, 3), None, np.random.default_rng(0))
    found, error = rbm.train(y, start, np.ones((10, 3)), 0.05, 2, 4, np.random.default_rng(1))
    y, at = y[rng.permutation(230)], stream(rng)
    (w, b, c), u, paid = start, 0, 0
    for epoch in range(4):
        rate, squares = 2 / (1 + epoch / 50), 0
        for y0 in np.split(y, range(50, 230, 50)):
            p0 = expit(y0 @ w + c)
            hidden = splitmix(at, p0.shape) < p0
            y1 = splitmix(at + p0.size, y0.shape) < expit(hidden @ w.T + b)
            p1, at, u = expit(y1 @ w + c), at + p0.size + y0.size, u + 0.05 * rate
            moved = w + rate * (y0.T @ p0 - y1.T @ p1) / len(y0)
            w = np.where(
                moved > 0, np.maximum(0, moved - u - paid), np.minimum(0, moved + u - paid)
            )
            b, c = b + rate * (y0 - y1).mean(axis=0), c + rate * (p0 - p1).mean(axis=0)
            paid, squares = paid + w - moved, squares + ((y0 - y1) ** 2).sum()
    assert 0 < np.count_nonzero(w) < w.size
    for own, plain in zip((*found, error), (w, b, c, squares / 230), strict=True):
        np.testing.assert_allclose(own, plain, atol=1e-8)


@pytest.mark.parametrize("tau", [np.inf, 0.5])
def test_the_m_step_meets_the_truncated_lasso_s_conditions(tau):
    rng = np.random.default_rng(0)
    asked, weight = rng.uniform(50, 200, (6, 8)), np.tile([0, 4, 4, 4, 4, 4, np.inf, 4.0], (6, 1))
    right = asked * expit(subsets(3) @ [-1, 1.5, 0, 0, 0.2, 0, 0, 1] + rng.normal(0, 0.2, (6, 8)))
    truncated.maximise(effect := np.zeros((6, 8)), right, asked, weight, tau)
    pull = (right - asked * expit(effect @ subsets(3).T)) @ subsets(3)
    weight[np.abs(effect) > tau] = 0
    used = effect != 0
    assert 12 < used.sum() < 40
    np.testing.assert_allclose(pull[used], weight[used] * np.sign(effect[used]), atol=0.2)
    assert (np.abs(pull) <= weight + 0.2).all()

"""A population whose profiles are drawn by Gibbs sampling, and never listed.

Its attributes follow a log-linear model with all pairs: the log odds of each are linear in the
others. That is fitted by pseudo-likelihood (Besag, 1975).
"""

from typing import NamedTuple

import numpy as np
from numba import uint64
from scipy.special import expit, logsumexp

from ...zoo.models.diagnosis.rules import pattern_values, to_bits
from ...zoo.runtime.arithmetic import exp
from ...zoo.runtime.compiled import cached_kernel
from .rows import Item, Particles, from_counts
from .uniforms import stream, uniform

_STEPS = 6  # of stochastic EM between searches
_RIDGE = 1.0  # the precision of a normal prior on each coefficient
_PROPOSALS = 64
_DEFENSIVE = 0.01  # the least probability of either state of an attribute in a proposal


class _Links(NamedTuple):
    """The items of attribute k are ``item[start[k]:start[k + 1]]``; `bit` is its place in each."""

    start: np.ndarray
    item: np.ndarray
    bit: np.ndarray
    log_prob: np.ndarray  # items x (missing, wrong, right) x patterns


class Sampled:
    exact = False

    def __init__(self, y: np.ndarray, size: int, rng: np.random.Generator) -> None:
        self.size, self.coupling = size, np.zeros((size, size))  # with intercepts on the diagonal
        self.observe(y, rng)

    def observe(self, y: np.ndarray, rng: np.random.Generator | None = None) -> None:
        """Take these responses in place of any others, with chains that start afresh."""
        self.y, self.rng = np.ascontiguousarray(y), rng or np.random.default_rng(0)
        self.profile = self.rng.integers(2**self.size, size=len(y))

    def adopt(self, particles: Particles) -> None:
        self.profile, self.coupling[:] = particles.profile[:, -1].copy(), 0
        for _ in range(3):
            self._couple()

    def improve(self, items: list[Item]) -> list[Item]:
        """By stochastic EM. The mean of its later steps has less noise than the last."""
        later = []
        for step in range(_STEPS):
            items = list(map(_refitted, items, counts := self._sweep(items, 3)[1] / 3))
            self._couple()
            later += [(counts, self.coupling)] * (step >= _STEPS // 3)
        counts, self.coupling = (np.mean(part, axis=0) for part in zip(*later, strict=True))
        return list(map(_refitted, items, counts))

    def particles(self, items: list[Item], count: int) -> Particles:
        drawn = self._sweep(items, count)[0]
        return Particles(drawn, np.full(drawn.shape, 1 / count))

    def fit(self, items: list[Item]) -> tuple[float, int]:
        """The log-likelihood, and the population's number of parameters.

        It is found by importance sampling, from each person's own probabilities of mastery.

        The log-linear model's constant would need every profile. A chain of regressions, of each
        attribute on those before it, has none, and as many parameters.
        """
        size, drawn = self.size, self.particles(items, 32).profile
        mastery = np.stack([(drawn >> k & 1).mean(axis=1) for k in range(size)], axis=1)
        has, chain = to_bits(drawn[:, ::8].ravel(), size), np.zeros((size, size))
        for _ in range(5):
            chain = _newton(has.astype(float), chain, np.tri(size), 4 * _RIDGE)
        proposal = mastery.clip(_DEFENSIVE, 1 - _DEFENSIVE)
        weights = _weigh(self.y, self._links(items), chain, proposal, _PROPOSALS, stream(self.rng))
        # The jackknife over two halves removes the bias of a mean's logarithm.
        halves = logsumexp(weights.reshape(len(weights), 2, -1), axis=2) - np.log(_PROPOSALS / 2)
        persons = 2 * (logsumexp(halves, axis=1) - np.log(2)) - halves.mean(axis=1)
        return float(persons.sum()), size * (size + 1) // 2

    def _sweep(self, items: list[Item], count: int) -> tuple[np.ndarray, np.ndarray]:
        links = self._links(items)
        return _draw(self.y, links, self.coupling, self.profile, count, stream(self.rng))

    def _couple(self) -> None:
        has = to_bits(self.profile, self.size).astype(float)
        fitted = _newton(has, self.coupling, np.ones_like(self.coupling), _RIDGE)
        # The intercepts make up for what symmetry changes in each attribute's mean log odds.
        half = (fitted - fitted.T) / 2
        self.coupling = fitted - half + np.diag(half @ has.mean(axis=0))

    def _links(self, items: list[Item]) -> _Links:
        q = to_bits([item.row for item in items], self.size)
        attribute, item = np.nonzero(q.T)
        log_prob = np.zeros((len(items), 3, 2 ** q.sum(axis=1).max()))
        for table, (_, _, success) in zip(log_prob, items, strict=True):
            table[1:, : len(success)] = np.log([1 - success, success])
        start = np.append(0, q.sum(axis=0).cumsum())
        return _Links(start, item.copy(), pattern_values(q)[item, attribute], log_prob)


def _refitted(item: Item, counts: np.ndarray) -> Item:
    return item._replace(success=from_counts(item.design, item.success, counts[1:]))


def _newton(has: np.ndarray, matrix: np.ndarray, free: np.ndarray, ridge: float) -> np.ndarray:
    """A step in each attribute's logistic regression on those that are `free` in its row."""
    intercept, stepped = np.diag(matrix), matrix.copy()
    prob = expit(has @ (matrix - np.diag(intercept)).T + intercept)
    for k, kept in enumerate(free > 0):
        x = has.copy()
        x[:, k] = 1
        x = x if kept.all() else x[:, kept]
        # The floor keeps a step short where the regression all but separates.
        information = x.T * np.maximum(prob[:, k] * (1 - prob[:, k]), 0.02) @ x
        gradient = (has[:, k] - prob[:, k]) @ x - ridge * matrix[k, kept]
        stepped[k, kept] += np.linalg.solve(information + ridge * np.eye(len(gradient)), gradient)
    return stepped


@cached_kernel
def _draw(
    y: np.ndarray, links: _Links, coupling: np.ndarray, profile: np.ndarray, sweeps: int, at: int
) -> tuple[np.ndarray, np.ndarray]:
    """Move `profile` on. Returns it after each sweep, and counts shaped like the log table."""
    size, (start, item, bit, log_prob) = len(coupling), links
    drawn, counts = np.empty((len(y), sweeps), np.int64), np.zeros(log_prob.shape)
    pattern, field = np.empty(y.shape[1], np.int64), np.empty(size)
    for i in range(len(y)):
        state, pattern[:] = profile[i], 0
        for k in range(size):
            field[k] = coupling[k, k]
            for other in range(size):
                field[k] += coupling[k, other] * (other != k and state >> other & 1)
            for link in range(start[k], start[k + 1]):
                pattern[item[link]] += bit[link] * (state >> k & 1)
        for sweep in range(sweeps):
            for k in range(size):
                odds, at = field[k], at + 1
                for link in range(uint64(start[k]), uint64(start[k + 1])):
                    j = uint64(item[link])
                    code, high = uint64(y[i, j] + 1), uint64(pattern[j] | bit[link])
                    odds += log_prob[j, code, high] - log_prob[j, code, high - uint64(bit[link])]
                change = (uniform(at) * (1 + exp(-odds)) < 1) - (state >> k & 1)
                if change:
                    state ^= 1 << k
                    for link in range(start[k], start[k + 1]):
                        pattern[item[link]] ^= bit[link]
                    for other in range(uint64(size)):
                        field[other] += change * coupling[k, other]
                    field[k] -= change * coupling[k, k]
            drawn[i, sweep] = state
            for j in range(uint64(len(pattern))):
                counts[j, uint64(y[i, j] + 1), uint64(pattern[j])] += 1
        profile[i] = state
    return drawn, counts


@cached_kernel
def _weigh(
    y: np.ndarray, links: _Links, chain: np.ndarray, mastery: np.ndarray, count: int, at: int
) -> np.ndarray:
    """Persons x proposals: the log of the joint probability over the proposal's."""
    size, (start, item, bit, log_prob) = len(chain), links
    weights, pattern = np.empty((len(y), count)), np.empty(y.shape[1], np.int64)
    field, intercept, later = np.empty(size), np.diag(chain), chain.T.copy()
    for i in range(len(y)):
        for s in range(count):
            pattern[:], field[:], against = 0, intercept, 1.0
            for k in range(size):
                at += 1
                if uniform(at) < mastery[i, k]:
                    against *= mastery[i, k] * (1 + exp(-field[k]))
                    for link in range(uint64(start[k]), uint64(start[k + 1])):
                        pattern[uint64(item[link])] |= bit[link]
                    for other in range(uint64(size)):
                        field[other] += later[k, other]
                else:
                    against *= (1 - mastery[i, k]) * (1 + exp(field[k]))
            total = -np.log(against)
            for j in range(uint64(len(pattern))):
                total += log_prob[j, uint64(y[i, j] + 1), uint64(pattern[j])]
            weights[i, s] = total
    return weights

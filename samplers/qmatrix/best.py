"""The default learner: searches from several starts, then jumps from the best of their ends."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...zoo.models.diagnosis.rules import have_own_item
from . import starts
from .rows import MOST_ADDED, Prices, as_matrix, as_rows, attributes
from .search import FINAL_DRAWS, Search

_FIRST_ROUNDS = 2
_AGREEING = 0.03  # of a Q's ones: two ends that differ in fewer entries are the same maximum
_WORTH_A_JUMP = 10.0  # in the criterion; less may be Monte Carlo error
_MOST_JUMPS = 10
_PATIENCE = 2  # failed jumps in a row; twice as many where profiles are listed


class End(NamedTuple):
    criterion: float
    search: Search


class Found(NamedTuple):
    search: Search
    support: np.ndarray
    agreed: bool  # whether a second start ended there


def best_search(
    y: np.ndarray,
    size: int,
    given: np.ndarray | None,
    prices: Prices,
    n_starts: int,
    rng: np.random.Generator,
    pool: Executor,
) -> Found:
    seen: list[tuple[float, np.ndarray]] = []
    kinds = [starts.components, starts.parts, starts.machine, starts.resampled, starts.parts]
    makers: list[Callable[..., np.ndarray]] = [] if given is None else [lambda *_: given]
    makers += islice(cycle(kinds), n_starts - len(makers))

    def begin(make: Callable[..., np.ndarray], own: np.random.Generator) -> End:
        return _run(Search(y, make(y, size, own), prices, own), _FIRST_ROUNDS)

    def race(makers: list[Callable[..., np.ndarray]], kept: int) -> list[End]:
        ends = sorted(pool.map(begin, makers, rng.spawn(len(makers))), key=_value)
        settled = sorted(pool.map(lambda end: _run(end.search), ends[:kept]), key=_value)
        seen.extend((end.criterion, end.search.q) for end in (*settled, *ends[kept:]))
        return settled

    best, *others = race(makers, max(2, n_starts // 2))
    agreed = any(_same(best.search.q, other.search.q) for other in others)
    # Without an item of its own, an attribute can be redrawn in ways that all starts prefer.
    complete = have_own_item(best.search.q).all()
    patience = min(_PATIENCE * (1 + best.search.population.exact), size * (size - 1) // 2)
    failures = min(_PATIENCE, patience) if agreed and complete else 0
    for _ in range(_MOST_JUMPS):
        if failures == patience:
            break
        (end,) = race([lambda *_, q=q: q for q in _jumps(best.search, failures)], 1)
        better = end.criterion < best.criterion - _WORTH_A_JUMP
        agreed = not better and (agreed or _same(best.search.q, end.search.q))
        best, failures = min(best, end, key=_value), 0 if better else failures + 1

    if ((lean := best.search.without_slight()) != best.search.q).any():
        (search := Search(y, lean, prices, rng)).improve(fully=True)
        end = _run(search)
        best = min(best, end, key=_value) if end.search.population.exact else end
    return Found(best.search, _support(best, seen), agreed)


def _support(best: End, seen: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """For a 1 in each entry, after a last search with more draws. It is a mean over the rows near
    the best Q's, and over the other ends, each weighted by its criterion."""
    choices = best.search.choices(FINAL_DRAWS)
    best.search.items = [choice.item for choice in choices]
    best.search.improve()
    q, scale = best.search.q, 2 if best.search.population.exact else 2 * _WORTH_A_JUMP
    ends = {q.tobytes(): (1.0, np.array([choice.inclusion for choice in choices]))}
    for criterion, other in sorted(seen, key=lambda end: end[0]):
        odds, other = (
            np.exp(min(best.criterion - criterion, 0) / scale),
            other[:, matched(other, q)],
        )
        ends.setdefault(other.tobytes(), (odds, other))
    weights, matrices = zip(*ends.values(), strict=True)
    return np.average(matrices, axis=0, weights=weights)


def matched(q: np.ndarray, to: np.ndarray) -> np.ndarray:
    """The order of the columns of `q` that brings it nearest to another."""
    return linear_sum_assignment((to[:, :, None] != q[:, None, :]).sum(axis=0))[1]


def _value(end: End) -> float:
    return end.criterion


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return (one[:, matched(one, other)] != other).sum() <= _AGREEING * one.sum()


def _run(search: Search, *rounds: int) -> End:
    search.settle(*rounds)
    search.improve()
    return End(search.assessed()[0].criterion, search)


def _jumps(search: Search, rank: int) -> Iterator[np.ndarray]:
    """Changes of a whole column, which no change of one row leads to. `rank` picks later ones."""
    q, size = search.q, search.size
    profile, weight = search.population.particles(search.items, 4)
    has = as_matrix(profile[np.arange(len(profile)), weight.argmax(axis=1)], size)

    # An attribute may stand for the conjunction of two. It then goes closely with one of them.
    together = np.triu(np.abs(starts.correlations(has)), 1)
    pair = np.unravel_index(np.argsort(-together, axis=None, kind="stable")[rank], together.shape)
    for one, other in (pair, pair[::-1]):
        joined = q.copy()
        joined[:, other] |= q[:, one] & (q.sum(axis=1) < MOST_ADDED)
        yield joined

    # Or one attribute may be all but idle, while the items' correlations call for another.
    fitted, work = np.empty(search.y.shape), np.zeros(size)
    for j, item in enumerate(search.items):
        own = attributes(item.row)
        fitted[:, j] = item.success[pattern := as_rows(has[:, own])]
        for place, k in enumerate(own):
            turned = item.success[pattern ^ 1 << place]
            work[k] += np.mean((turned - fitted[:, j]) ** 2) * has[:, k].var()
    left = np.where(search.y >= 0, search.y - fitted, 0)
    np.fill_diagonal(covariance := left.T @ left, 0)
    axis = np.linalg.eigh(covariance)[1][:, -1]
    axis *= np.sign((axis**3).sum())
    for idle in np.argsort(work)[2 * rank : 2 * rank + 2]:
        moved = q.copy()
        moved[:, idle] = (axis > 0.5 * axis.max()) & (q.sum(axis=1) < MOST_ADDED)
        moved[~moved.any(axis=1), np.argmax((together + together.T)[idle])] = 1
        yield moved

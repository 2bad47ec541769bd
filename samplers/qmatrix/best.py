"""The default learner: searches from several starts, then jumps from the best of their ends."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import betaln, expit

from ...zoo.models.diagnosis.rules import have_own_item
from . import smooth, starts
from .listed import MOST_LISTED
from .rows import MOST_ADDED, Prices, as_matrix, as_rows, attributes
from .search import FINAL_DRAWS, Search

_FIRST_ROUNDS = 2
_AGREEING = 0.03  # of a Q's ones: two ends that differ in fewer entries are the same maximum
_WORTH_A_JUMP = 10.0  # in the criterion; less may be Monte Carlo error
_MOST_JUMPS = 10
_SCALE_AN_ENTRY = 1.5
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
    if 1 < size <= MOST_LISTED:
        kinds = [starts.components, smooth.logistic, smooth.product, *kinds[1:]]
    makers: list[Callable[..., np.ndarray]] = [] if given is None else [lambda *_: given]
    makers += islice(cycle(kinds), n_starts - len(makers))

    def begin(make: Callable[..., np.ndarray], own: np.random.Generator) -> End:
        form = "one association" if make in (smooth.logistic, smooth.product) else "free"
        return _run(Search(y, make(y, size, own), prices, own, form), _FIRST_ROUNDS)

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
        if not search.population.exact or search.assessed() < best.search.assessed():
            best = end
    return Found(best.search, _support(best, seen), agreed)


def _support(best: End, seen: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """Return the support for a 1 in each entry, after a last search with more draws.

    An entry is as doubtful as the rows near its own make it, or as the best other end that has it
    otherwise. The more two ends differ, the more their criteria depend on its approximations, so
    the less their difference counts.
    """
    choices = best.search.choices(FINAL_DRAWS)
    best.search.items = [choice.item for choice in choices]
    best.search.improve()
    q, least = best.search.q, 2 if best.search.population.exact else 2 * _WORTH_A_JUMP
    doubt = np.abs(q - np.array([choice.inclusion for choice in choices]))
    for criterion, other in seen:
        differs = other[:, matched(other, q)] != q
        lead = max(criterion - best.criterion, 0) / max(least, _SCALE_AN_ENTRY * differs.sum())
        doubt = np.maximum(doubt, differs * expit(-lead))
    return np.abs(q - doubt)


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
    if search.choose_population() and not rounds:
        search.settle()
        search.improve()
    return End(criterion_of(search), search)


def criterion_of(search: Search) -> float:
    """Return what whole matrices are compared by: BIC, with a uniform prior on their share of ones.

    The fixed price of an entry would favour a sparse Q over a true one that is dense.
    """
    ones, price = search.q.sum(), (search.q * search.prices.entry).sum()
    log_prior = betaln(1 + ones, 1 + search.q.size - ones)
    return search.assessed().criterion - price - 2 * log_prior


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

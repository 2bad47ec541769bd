"""The default learner: searches from several starts, then jumps from the best of their ends."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from itertools import cycle, islice
from operator import attrgetter
from statistics import mode
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import betaln, expit

from ...zoo.models.diagnosis.rules import from_bits, to_bits
from ...zoo.runtime.cores import in_threads
from ...zoo.runtime.errors import whole_number
from .listed import MOST_LISTED
from .rows import MOST_ADDED, attributes
from .search import FINAL_DRAWS, Learned, Search, bic_prices
from .smooth import smooth_start
from .starts import components, correlations, machine, matched, parts, resampled

_FIRST_ROUNDS = 2
_AGREEING = 0.03  # of a Q's ones: two ends that differ in fewer entries are the same maximum
_WORTH_A_JUMP = 10.0  # in the criterion; less may be Monte Carlo error
_MOST_JUMPS = 10
_SCALE_AN_ENTRY = 1.5
_PATIENCE = 2  # failed jumps in a row; twice as many where profiles are listed
Start = Callable[[np.ndarray, int, Generator], np.ndarray]  # from responses and a size, to a Q
_SCORE = attrgetter("score")
_ALONE = (
    "No second start ended at this Q-matrix, so another may fit as well or better, and its "
    "confidence is too high. Try more `starts`, or fewer attributes."
)


def learn(
    y: np.ndarray,
    size: int,
    given: np.ndarray | None,
    rng: Generator,
    *,
    rule: str | None = None,
    starts: int = 5,
) -> Learned:
    starts, seen = whole_number("starts", starts, 1, 1000), list[tuple[float, np.ndarray]]()
    prices = bic_prices(y, np.zeros((y.shape[1], size)), rule)
    smooth = [partial(smooth_start, is_product=p) for p in (False, True) if 1 < size <= MOST_LISTED]
    makers: list[Start] = [] if given is None else [lambda *_: given]
    kinds: Iterator[Start] = cycle([components, *smooth, parts, machine, resampled, parts])
    makers += islice(kinds, starts - len(makers))

    def begin(task: tuple[Start, Generator]) -> Search:
        make, child = task
        form = "one association" if make in smooth else "free"
        return _run(Search(y, make(y, size, child), prices, child, form), _FIRST_ROUNDS)

    def race(makers: list[Start], kept: int) -> list[Search]:
        """Run each start for a few rounds, and the `kept` best to their ends."""
        tasks = list(zip(makers, rng.spawn(len(makers)), strict=True))
        ends = sorted(in_threads(begin, tasks), key=_SCORE)
        settled = sorted(in_threads(_run, ends[:kept]), key=_SCORE)
        seen.extend((end.score, end.q) for end in ends)
        return settled

    best, *others = race(makers, max(2, starts // 2))
    agreed = any(_same(best.q, other.q) for other in others)
    patience = min(_PATIENCE * (1 + best.population.exact), size * (size - 1) // 2)
    failures = min(_PATIENCE, patience) if agreed and _has_own_item(best.q).all() else 0
    origins: list[np.ndarray] = []
    for _ in range(_MOST_JUMPS):
        if failures == patience:
            break
        makers = [partial(lambda q, *_: q, q) for q in _jumps(best, failures)]
        makers += islice(kinds, starts > 1 and not agreed)  # a fresh start, until the best recurs
        tries, origins = sum(_same(best.q, q) for q in origins), [*origins, best.q]
        (end,) = race([*makers, *_rejoined(best, tries)], 1)
        better = end.score < best.score - _WORTH_A_JUMP
        agreed = not better and (agreed or _same(best.q, end.q))
        best, failures = min(best, end, key=_SCORE), 0 if better else failures + 1

    if ((lean := best.without_slight()) != best.q).any():
        (other := Search(y, lean, prices, rng)).improve(fully=True)
        if not _run(other).population.exact or other.criterion() < best.criterion():
            best = other
    if best.population.exact:
        _add_weak_entries(best)
    support, (loglik, count) = _support(best, seen), best.population.fit(best.items)
    count += sum(item.n_parameters for item in best.items)
    return Learned(best.q, support, loglik, count, best.classify, (_ALONE,) * (not agreed))


def _add_weak_entries(search: Search) -> None:
    """Waive the price of entries that add several parameters, as BIC keeps false ones out.

    A row's price of an entry is above that in `score_of`, so the best whole Q may have more.
    """
    (lenient := copy(search)).prices = search.prices._replace(entry=0 * search.prices.entry)
    for j, (item, *_) in enumerate(lenient.choices(FINAL_DRAWS)):
        if item.row != (old := search.items[j]).row and item.n_parameters > old.n_parameters + 1:
            search.items[j], search.prices.entry[j, attributes(item.row & ~old.row)] = item, 0
    search.improve()


def _support(best: Search, seen: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """Return the support for a 1 in each entry, after a last search with more draws.

    An entry is as doubtful as the rows near its own make it, or as the best other end that has it
    otherwise. The more two ends differ, the more their criteria depend on its approximations, so
    the less their difference counts.
    """
    choices = best.choices(FINAL_DRAWS)
    best.items = [choice.item for choice in choices]
    best.improve()
    q, least = best.q, 2 if best.population.exact else 2 * _WORTH_A_JUMP
    doubt = np.abs(q - np.array([choice.inclusion for choice in choices]))
    for score, other in seen:
        differs = other[:, matched(other, q)] != q
        lead = max(score - best.score, 0) / max(least, _SCALE_AN_ENTRY * differs.sum())
        doubt = np.maximum(doubt, differs * expit(-lead))
    return np.abs(q - doubt)


def _has_own_item(q: np.ndarray) -> np.ndarray:
    """Without an item of its own, an attribute can be redrawn in ways that all starts prefer."""
    return q[q.sum(axis=1) == 1].any(axis=0)


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return (one[:, matched(one, other)] != other).sum() <= _AGREEING * one.sum()


def _run(search: Search, *rounds: int) -> Search:
    search.settle(*rounds)
    search.improve()
    if search.choose_population() and not rounds:
        search.settle()
        search.improve()
    search.score = score_of(search)
    return search


def score_of(search: Search) -> float:
    """Return what whole matrices are compared by: BIC, with a uniform prior on their share of ones.

    The fixed price of an entry would favour a sparse Q over a true one that is dense.
    """
    ones, price = search.q.sum(), (search.q * search.prices.entry).sum()
    log_prior = betaln(1 + ones, 1 + search.q.size - ones)
    return search.criterion() - price - 2 * log_prior


def _rejoined(search: Search, rank: int) -> list[Start]:
    """Join an attribute that has no item of its own with one that shares its items, both ways.

    At first all items must follow the commonest rule, as others would bend back to the same end.
    """
    q, rules = search.q, [item.rule for item in search.items if item.row.bit_count() > 1]
    shared = q.T @ q / np.sqrt(np.outer(*[q.sum(axis=0) + 1] * 2))
    shared = np.triu(shared * ~np.outer(*[_has_own_item(q)] * 2), 1)

    def start(pair: tuple[int, int], y: np.ndarray, _: int, rng: Generator) -> np.ndarray:
        prices = search.prices._replace(rules=(mode(rules),))
        (plain := Search(y, _joined(q, *pair), prices, rng, "one association")).settle(
            _FIRST_ROUNDS
        )
        return plain.q

    return [partial(start, pair) for pair in _both_ways(shared, rank) if shared[*sorted(pair)]]


def _both_ways(closeness: np.ndarray, rank: int) -> list[Any]:
    pair = np.unravel_index(np.argsort(-closeness, axis=None, kind="stable")[rank], closeness.shape)
    return [pair, pair[::-1]]


def _joined(q: np.ndarray, one: int, other: int) -> np.ndarray:
    """Return Q with the `other` attribute added to the items that need `one`."""
    return q | np.outer(q[:, one] & (q.sum(axis=1) < MOST_ADDED), np.arange(q.shape[1]) == other)


def _jumps(search: Search, rank: int) -> Iterator[np.ndarray]:
    """Changes of a whole column, which no change of one row leads to. `rank` picks later ones."""
    q, size = search.q, search.size
    profile, weight = search.population.particles(search.items, 4)
    has = to_bits(profile[np.arange(len(profile)), weight.argmax(axis=1)], size)

    # An attribute may stand for the conjunction of two. It then goes closely with one of them.
    together = np.triu(np.abs(correlations(has)), 1)
    yield from (_joined(q, *pair) for pair in _both_ways(together, rank))

    # Or one attribute may be all but idle, while the items' correlations call for another.
    fitted, work = np.empty(search.y.shape), np.zeros(size)
    for j, item in enumerate(search.items):
        needed = attributes(item.row)
        fitted[:, j] = item.success[pattern := from_bits(has[:, needed])]
        for place, k in enumerate(needed):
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

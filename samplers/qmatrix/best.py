"""The default learner: searches from several starts, then jumps from the best of their ends."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from itertools import cycle, islice
from operator import attrgetter

import numpy as np
from numpy.random import Generator
from scipy.special import betaln, expit

from ...zoo.models.diagnosis.rules import TWO_LEVEL, from_bits, to_bits
from ...zoo.runtime.cores import in_threads
from ...zoo.runtime.errors import whole_number
from .listed import MOST_LISTED
from .rows import MOST_ADDED, attributes
from .search import ENTRY_PRICE, FINAL_DRAWS, Learned, Search, bic_prices
from .smooth import smooth_start
from .starts import components, correlations, machine, matched, parts, resampled

_FIRST_ROUNDS = 2
_AGREEING = 0.03  # of a Q's ones: two ends that differ in fewer entries are the same maximum
_WORTH_A_JUMP = 10.0  # in the criterion; less may be Monte Carlo error
_SETTLED = 1.0  # the same where profiles are listed; less may be unfinished EM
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
    exact, is_new = best.population.exact, True
    patience = min(_PATIENCE * (1 + exact), size * (size - 1) // 2)
    failures = max(patience - exact, 0) if agreed and _has_own_item(best.q).all() else 0
    for _ in range(_MOST_JUMPS):
        if failures == patience:
            break
        moved = [*_jumps(best, failures), *_widened(best, 0 if is_new else failures, rng)]
        makers = [partial(lambda q, *_: q, q) for q in moved]
        makers += islice(kinds, starts > 1 and not agreed)  # a fresh start, until the best recurs
        (end,) = race(makers, 1)
        is_new = end.score < best.score - (_SETTLED if exact else _WORTH_A_JUMP)
        agreed = _same(best.q, end.q) or (agreed and not is_new)
        best, failures = min(best, end, key=_SCORE), 0 if is_new else failures + 1

    if ((lean := best.without_slight()) != best.q).any():
        (other := Search(y, lean, prices, rng)).improve(fully=True)
        if _run(other).score < best.score or not exact:
            best = other
    best = _descend(best) if exact else best
    support, (loglik, count) = _support(best, seen), best.population.fit(best.items)
    count += sum(item.design.shape[1] for item in best.items)
    return Learned(best.q, support, loglik, count, best.classify, (_ALONE,) * (not agreed))


def _descend(search: Search) -> Search:
    """Refit with each promising change of one row, and keep those that lower the score."""
    search.improve(fully=True)
    search.score, last = score_of(search), np.inf
    while search.score < last - _SETTLED:
        last = search.score
        for j, choice in enumerate(search.choices(FINAL_DRAWS)):
            for item in choice.rivals:
                (trial := copy(search)).population = copy(search.population)
                trial.items = [*search.items[:j], item, *search.items[j + 1 :]]
                trial.improve()
                trial.score = score_of(trial)
                search = min(search, trial, key=_SCORE)
    return search


def _support(best: Search, seen: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """Return the support for a 1 in each entry. Sampled rows get a last search, with more draws.

    An entry is as doubtful as the rows near its own make it, or as the best other end that has it
    otherwise. The more two ends differ, the more their criteria depend on its approximations, so
    the less their difference counts.
    """
    choices = best.choices(FINAL_DRAWS)
    if not best.population.exact:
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
    if search.population.exact:  # rows pay the slope of the prior in `score_of`
        odds = ((1 - search.q).sum() + 0.5) / (search.q.sum() + 0.5)
        entry = np.full(search.q.shape, 2 * np.log(max(odds, 1)))
        search.prices = search.prices._replace(entry=entry, slight=ENTRY_PRICE)
    search.settle(*rounds)
    search.improve()
    if search.choose_population() and not rounds:
        search.settle()
        search.improve()
    search.score = score_of(search)
    return search


def score_of(search: Search) -> float:
    """Return what whole matrices are compared by: BIC, with a uniform prior on their share of ones.

    The fixed price of an entry would favour a sparse Q over a true one that is dense. Where
    profiles are listed, only a slight entry pays it, as most false ones are slight.
    """
    ones, price = search.q.sum(), (search.q * search.prices.entry).sum()
    log_prior = betaln(1 + ones, 1 + search.q.size - ones)
    return search.criterion() - price - 2 * log_prior


def _widened(search: Search, rank: int, rng: Generator) -> list[np.ndarray]:
    """Add each attribute in turn to all items, let them drop it, and return the new Q-matrices.

    Under DINA and DINO, an attribute can merge with another that nearly implies it, and no change
    of one row separates them. All items take one rule here, as freer ones would merge them again.
    A `rank` above 0 tries only the attributes with no item of their own, and gives them one.
    """
    rules = [item.rule for item in search.items if item.row.bit_count() > 1]
    if not search.population.exact or 2 * sum(map(rules.count, TWO_LEVEL)) < max(len(rules), 1):
        return []
    prices = search.prices._replace(rules=(max(TWO_LEVEL, key=rules.count),))

    def end(k: int) -> np.ndarray:
        (q := search.q)[search.q.sum(axis=1) < MOST_ADDED, k] = 1
        q[np.flatnonzero(search.q[:, k])[rank - 1 : rank]] = np.arange(search.size) == k
        (plain := Search(search.y, q, prices, rng, "one association")).settle(_FIRST_ROUNDS)
        return plain.q

    tried = np.flatnonzero(~_has_own_item(search.q) | (rank == 0))
    return [q for q in in_threads(end, tried.tolist()) if (q != search.q).any()]


def _jumps(search: Search, rank: int) -> Iterator[np.ndarray]:
    """Changes of a whole column, which no change of one row leads to. `rank` picks later ones."""
    q, size = search.q, search.size
    profile, weight = search.population.particles(search.items, 4)
    has = to_bits(profile[np.arange(len(profile)), weight.argmax(axis=1)], size)

    # An attribute may stand for the conjunction of two. It then goes closely with one of them.
    together = np.triu(np.abs(correlations(has)), 1)
    pair = np.unravel_index(np.argsort(-together, axis=None, kind="stable")[rank], together.shape)
    for one, other in (pair, pair[::-1]):
        yield q | np.outer(q[:, one] & (q.sum(axis=1) < MOST_ADDED), np.arange(size) == other)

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

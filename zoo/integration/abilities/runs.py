"""The probabilities of a *run* of responses, with their first and second derivatives.

A run's responses are all of one kernel, and each has a term of its own. A long test needs few
nodes, so there a run is some consecutive responses of one person, at one point of ability.
Otherwise it is one response, repeated at all of a person's nodes.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...items.curves import Curves
from ...items.kernels import between, range_of
from ...runtime.arithmetic import exp, total_of
from ...runtime.compiled import cached_kernel, leaf, part
from .laplace import SOFTMAX, WITH_ASYMPTOTES, prepare

LONGEST_RUN = 256  # its arrays then stay in the processor's first cache


class Outcomes(NamedTuple):
    """What does not depend on ability, with a column for each category of each item.

    For a cumulative item, `fixed` has the two cuts as `between` takes them, the derivative of the
    log gap, and the two values of `range_of`. For a softmax item it has each category's cut and
    score, less those of the response.
    """

    curves: Curves
    slope: np.ndarray  # by axis
    fixed: np.ndarray
    log_gap: np.ndarray
    is_softmax: np.ndarray  # by item


class Run(NamedTuple):
    """Work space, with one column a response.

    Derivatives are of the log probability: first by the term, then by each part of the item's shape
    (see `Curves`), for as many as `first` has rows.
    """

    outcome: np.ndarray
    code: np.ndarray
    slope: np.ndarray
    fixed: np.ndarray
    term: np.ndarray
    prob: np.ndarray  # without its `log_gap`
    parts: np.ndarray  # the three values of `between`, or each category's odds against the response
    first: np.ndarray
    second: np.ndarray  # the lower triangle, with its sign reversed


@cached_kernel
def outcomes_of(curves: Curves) -> Outcomes:
    items = prepare(curves, np.zeros(0, np.int64), np.int64(0))
    (n_items, width), n_axes = items.upper.shape, curves.slope.shape[1]
    is_plain = width == 2 and not curves.asymptote.shape[1]  # the last three rows are then known
    rows = max(2 if is_plain else 5, 2 * curves.score.shape[1])
    slope, fixed = np.empty((n_axes, n_items * width)), np.zeros((rows, n_items * width))
    log_gap, is_softmax = np.empty(n_items * width), np.empty(n_items, np.bool_)
    for item in range(n_items):
        is_softmax[item] = items.kernel[item] == SOFTMAX
        for code in range(width):
            at = item * width + code
            log_gap[at] = items.log_gap[item, code]
            for d in range(n_axes):
                slope[d, at] = curves.slope[item, d]
            if is_softmax[item]:
                for k in range(width):
                    fixed[2 * k, at] = curves.cut[item, k] - curves.cut[item, code]
                    fixed[2 * k + 1, at] = curves.score[item, k] - curves.score[item, code]
                continue
            fixed[0, at], fixed[1, at] = items.upper[item, code], items.lower[item, code]
            if rows > 2:
                fixed[2, at] = np.expm1(-log_gap[at])
            if items.kernel[item] == WITH_ASYMPTOTES:
                fixed[3, at], fixed[4, at] = range_of(curves, item, code)
            elif rows > 4:
                fixed[4, at] = 1
    return Outcomes(curves, slope, fixed, log_gap, is_softmax)


@part
def empty_run(items: Outcomes, n_shapes: int, size: int) -> Run:
    return Run(
        np.zeros(size, np.uint64),
        np.zeros(size),
        np.zeros((len(items.slope), size)),
        np.zeros((max(5, len(items.fixed)), size)),
        np.zeros(size),
        np.zeros(size),
        np.zeros((max(4, items.curves.score.shape[1]), size)),
        np.zeros((1 + n_shapes, size)),
        np.zeros((1 + n_shapes, 1 + n_shapes, size)),
    )


@leaf
def _take(source: np.ndarray, at: np.ndarray, size: int, target: np.ndarray) -> None:
    for c in range(uint64(size)):
        target[c] = source[at[c]]


@leaf
def gather(items: Outcomes, cells: Cells, start: int, stop: int, run: Run) -> tuple[int, bool]:
    """Fill in the run that begins at cell `start`. Return its length, and whether it is softmax."""
    item, code, size = cells.item[start:stop], cells.code[start:stop], 1
    most, width = min(stop - start, LONGEST_RUN), items.curves.cut.shape[1] - 1
    if not items.curves.score.shape[1]:
        size = most
    while size < most and items.is_softmax[item[size]] == items.is_softmax[item[0]]:
        size += 1
    outcome, as_float = run.outcome, run.code
    for c in range(uint64(size)):
        outcome[c], as_float[c] = item[c] * width + code[c], code[c]
    for d in range(len(items.slope)):
        _take(items.slope[d], outcome, size, run.slope[d])
    for row in range(len(items.fixed)):
        _take(items.fixed[row], outcome, size, run.fixed[row])
    return size, items.is_softmax[item[0]]


@leaf
def log_gaps(items: Outcomes, run: Run, size: int) -> float:
    """Return the part of a run's log probability that does not depend on ability."""
    if items.curves.cut.shape[1] == 3:
        return 0.0
    _take(items.log_gap, run.outcome, size, run.term)
    return total_of(run.term[:size])


@leaf
def fill_probability(
    curves: Curves, run: Run, size: int, is_softmax: bool, ability: np.ndarray
) -> None:
    """Fill `term`, `prob` and `parts` for a run of `size` responses."""
    term, prob, fixed, parts, n = run.term, run.prob, run.fixed, run.parts, uint64(size)
    for c in range(n):
        term[c] = 0
    for d in range(len(ability)):
        slope, value = run.slope[d], ability[d]
        for c in range(n):
            term[c] += slope[c] * value
    if is_softmax:
        for c in range(n):
            prob[c] = 0
        for k in range(curves.score.shape[1]):
            odds, cut, score = parts[k], fixed[2 * k], fixed[2 * k + 1]
            for c in range(n):
                odds[c] = exp(cut[c] + score[c] * term[c])
                prob[c] += odds[c]
        for c in range(n):
            prob[c] = 1 / prob[c]
    else:
        factor, upper, lower, floor, span = parts[3], fixed[0], fixed[1], fixed[3], fixed[4]
        passing, exceeding, density = parts[0], parts[1], parts[2]
        density = density if curves.asymptote.shape[1] else prob
        for c in range(n):
            factor[c] = exp(-term[c])
        for c in range(n):
            passing[c], exceeding[c], density[c] = between(factor[c], upper[c], lower[c])
        for c in range(n if curves.asymptote.shape[1] else uint64(0)):
            prob[c] = floor[c] + span[c] * density[c]


@leaf
def log_product(prob: np.ndarray) -> float:
    """Return the sum of the logs of some probabilities, with few logarithms."""
    total, product, quarter = 0.0, 1.0, uint64(len(prob) // 4)
    for c in range(uint64(4) * quarter, uint64(len(prob))):
        product *= prob[c]
    a, b, d = prob[quarter:], prob[uint64(2) * quarter :], prob[uint64(3) * quarter :]
    for c in range(quarter):
        if product < 1e-60:
            total, product = total + np.log(product), 1.0
        product *= (prob[c] * a[c]) * (b[c] * d[c])
    return total + np.log(product)


@leaf
def fill_derivatives(curves: Curves, run: Run, size: int, is_softmax: bool, n_shapes: int) -> None:
    """Fill `first` and `second` for the term and `n_shapes` more, after `fill_probability`."""
    if is_softmax:
        _of_softmax(run, uint64(size), curves.score.shape[1], curves.asymptote.shape[1], n_shapes)
        return
    n_cuts = curves.cut.shape[1] - 2
    _of_cuts(run, uint64(size), min(n_cuts, n_shapes))
    if curves.asymptote.shape[1]:
        n_shapes = min(n_cuts + curves.asymptote.shape[1], n_shapes)
        _through_asymptotes(run, uint64(size), n_cuts, n_shapes)


@leaf
def _of_cuts(run: Run, n: int, n_cuts: int) -> None:
    """Differentiate log expit(u) + log expit(-l) + log(1 - exp(l - u)), for the logits u and l."""
    passing, exceeding, by_gap, code = run.parts[0], run.parts[1], run.fixed[2], run.code
    first, second = run.first[0], run.second[0, 0]
    for c in range(n):
        first[c] = 1 - passing[c] - exceeding[c]
        second[c] = passing[c] * (1 - passing[c]) + exceeding[c] * (1 - exceeding[c])
    for k in range(1, n_cuts + 1):
        first, with_term, twice, place = run.first[k], run.second[k, 0], run.second[k, k], float(k)
        for c in range(n):
            sign = 1.0 * (code[c] == place) - 1.0 * (code[c] == place - 1)
            beyond = 1 - passing[c] if sign > 0 else exceeding[c]
            first[c] = sign * (beyond + by_gap[c])
            with_term[c] = sign * sign * beyond * (1 - beyond)
        for c in range(n):
            is_side = (code[c] == place) | (code[c] == place - 1)
            twice[c] = with_term[c] + is_side * by_gap[c] * (1 + by_gap[c])
        with_last = run.second[k, k - 1]
        for c in range(n if k > 1 else uint64(0)):
            with_last[c] = -by_gap[c] * (1 + by_gap[c]) * (code[c] == place - 1)


@leaf
def _through_asymptotes(run: Run, n: int, n_cuts: int, n_shapes: int) -> None:
    """Turn the derivatives of log p into those of log(floor + span p), and add the asymptotes'.

    Such an item has one cut. An item that has no asymptotes is left as it is.
    """
    density, share, prob, code = run.parts[2], run.parts[3], run.prob, run.code
    for c in range(n):
        share[c] = run.fixed[4, c] * density[c] / prob[c]
    for a in range(n_cuts + 1, n_shapes + 1):
        first, sign = run.first[a], 1.0 if a == n_cuts + 1 else -1.0  # guessing, or the ceiling
        for c in range(n):
            first[c] = sign * (1.0 * ((code[c] > 0) == (sign > 0)) - density[c]) / prob[c]
        for b in range(a + 1):
            second, other = run.second[a, b], run.first[b]
            for c in range(n):
                plain = share[c] * first[c] + sign * density[c] / prob[c]
                second[c] = other[c] * (first[c] if b > n_cuts else plain)
    for a in range(min(n_shapes, 1), -1, -1):
        first = run.first[a]
        for b in range(a + 1):
            second, other = run.second[a, b], run.first[b]
            for c in range(n):
                second[c] = share[c] * (second[c] - (1 - share[c]) * first[c] * other[c])
        for c in range(n):
            first[c] *= share[c]


@leaf
def _of_softmax(run: Run, n: int, n_categories: int, n_asymptotes: int, n_shapes: int) -> None:
    """A first derivative is the response's logit's less its mean over the categories, and minus a
    second one is the covariance of two such."""
    prob, term, by_term, variance = run.prob, run.term, run.first[0], run.second[0, 0]
    for c in range(n):
        by_term[c] = variance[c] = 0
    for k in range(n_categories):
        chance, score = run.parts[k], run.fixed[2 * k + 1]
        for c in range(n):
            chance[c] *= prob[c]
            by_term[c] -= chance[c] * score[c]
            variance[c] += chance[c] * score[c] ** 2
    for c in range(n):
        variance[c] -= by_term[c] ** 2
    first_score = n_categories + n_asymptotes
    for a in range(1, n_shapes + 1):
        if n_categories <= a < first_score:
            continue
        is_score = a >= first_score
        k = a - first_score * is_score
        chance, score = run.parts[k], run.fixed[2 * k + 1]
        first, second = run.first[a], run.second[a, 0]
        for c in range(n):
            times, residual = term[c] if is_score else 1.0, (run.code[c] == k) - chance[c]
            first[c] = times * residual
            second[c] = times * chance[c] * (score[c] + by_term[c]) - is_score * residual
        for b in range(1, a + 1):
            if n_categories <= b < first_score:
                continue
            m, second = b - first_score * (b >= first_score), run.second[a, b]
            for c in range(n):
                times = (term[c] if is_score else 1.0) * (term[c] if b >= first_score else 1.0)
                second[c] = times * chance[c] * ((k == m) - run.parts[m, c])

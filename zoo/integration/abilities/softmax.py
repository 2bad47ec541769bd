"""A softmax item's part in a person's posterior, its gradient and its information.

With x_k the derivative of category k's logit by a parameter, a response's score is its own x less
the mean of x over the categories.
"""

import numpy as np
from numba import uint64

from ...items.curves import Curves
from ...runtime.arithmetic import dot, exp, total_of
from ...runtime.compiled import leaf


@leaf
def fill_probability(
    curves: Curves, item: int, code: int, term: np.ndarray, prob: np.ndarray
) -> None:
    """Fill `prob` with the probability of the response `code` at each node's `term`."""
    for q in range(uint64(len(prob))):
        prob[q] = 0
    for k in range(curves.score.shape[1]):
        if curves.cut[item, k] > -np.inf:
            level, rise = _against(curves, item, k, code)
            for q in range(uint64(len(prob))):
                prob[q] += exp(level + rise * term[q])
    for q in range(uint64(len(prob))):
        prob[q] = 1 / prob[q]


@leaf
def _against(curves: Curves, item: int, k: int, code: int) -> tuple[float, float]:
    """Return the intercept and the slope on the term of category `k`'s logit against `code`."""
    cut, score = curves.cut, curves.score
    return cut[item, k] - cut[item, code], score[item, k] - score[item, code]


@leaf
def fill_categories(
    curves: Curves, item: int, code: int, term: np.ndarray, prob: np.ndarray, each: np.ndarray
) -> None:
    """Fill the rows of `each` with the categories' probabilities, from the response's `prob`.

    Its last row gets the response's score less the mean one, which is the derivative by the term.
    """
    by_term = each[-1]
    for q in range(uint64(len(prob))):
        by_term[q] = 0
    for k in range(curves.score.shape[1]):
        (level, rise), category = _against(curves, item, k, code), each[k]
        for q in range(uint64(len(prob))):
            category[q] = prob[q] * exp(level + rise * term[q])
            by_term[q] -= rise * category[q]


@leaf
def add_scores(
    item: int,
    code: int,
    times: float,
    term: np.ndarray,
    mass: np.ndarray,
    each: np.ndarray,
    by: Curves,
) -> None:
    """Add a response's gradient by its item's cuts and scores. This uses up the rows of `each`."""
    for k in range(len(each) - 1):
        by_logit = each[k, : len(mass)]
        for q in range(uint64(len(mass))):
            by_logit[q] = times * mass[q] * ((k == code) - by_logit[q])
        by.cut[item, k] += total_of(by_logit)
        by.score[item, k] += dot(by_logit, term)


@leaf
def differentiate(
    curves: Curves,
    item: int,
    code: int,
    k: int,
    on_score: bool,
    term: np.ndarray,
    each: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Put in `scratch` a response's score for one parameter, and minus its derivative by the term.

    The parameter is the term itself if `k` is -1, and else category `k`'s cut or score.
    """
    score, weight, by_term = scratch[0], scratch[1], each[-1]
    for q in range(uint64(len(term))):
        score[q], weight[q] = by_term[q], 0.0
    for other in range(curves.score.shape[1] if k < 0 else 0):
        rise, category = _against(curves, item, other, code)[1], each[other]
        for q in range(uint64(len(term))):
            weight[q] += category[q] * (rise + by_term[q]) ** 2
    if k >= 0:
        rise, category = _against(curves, item, k, code)[1], each[k]
        for q in range(uint64(len(term))):
            score[q], weight[q] = (k == code) - category[q], category[q] * (rise + by_term[q])
        for q in range(uint64(len(term) * on_score)):
            score[q], weight[q] = term[q] * score[q], term[q] * weight[q] - score[q]


@leaf
def between_categories(
    k: int, other: int, power: int, term: np.ndarray, mass: np.ndarray, each: np.ndarray
) -> float:
    """Return the complete information between two categories' parameters; `power` are scores."""
    total = 0.0
    for q in range(uint64(len(mass))):
        times = mass[q] * (term[q] if power else 1.0) * (term[q] if power > 1 else 1.0)
        total += times * each[k, q] * ((k == other) - each[other, q])
    return total

"""The pieces of the two kernels (see `curves`) that compiled loops are built from."""

import numpy as np

from ..runtime.arithmetic import exp
from ..runtime.compiled import leaf, part
from .curves import Curves


@leaf
def is_softmax(curves: Curves, item: int) -> bool:
    found = False
    for k in range(curves.score.shape[1]):
        found |= curves.score[item, k] != 0
    return found


@leaf
def has_asymptotes(curves: Curves, item: int) -> bool:
    """Whether an item is binary and cumulative, in a test where such items have asymptotes."""
    is_binary = curves.asymptote.shape[1] > 0 and curves.cut[item, 2] == -np.inf
    return is_binary and not is_softmax(curves, item)


@leaf
def range_of(curves: Curves, item: int, code: int) -> tuple[float, float]:
    """Return a and b, such that asymptotes turn a response's probability p into a + b p."""
    guessing = curves.asymptote[item, 0]
    ceiling = curves.asymptote[item, 1] if curves.asymptote.shape[1] > 1 else 1.0
    return guessing if code else 1 - ceiling, ceiling - guessing


@leaf
def between(factor: float, upper: float, lower: float) -> tuple[float, float, float]:
    """Return expit(u), expit(l) and expit(u) * expit(-l), for the logits u and l of two cuts.

    The arguments are exp(-term), exp(-upper cut) and exp(lower cut), so the last two are 0 for an
    infinite cut. The probability between the cuts is the third value times 1 - exp(l - u), which
    does not depend on the ability.
    """
    above, below = 1 + factor * upper, factor + lower
    inverse = 1 / (above * below)
    return below * inverse, lower * above * inverse, factor * inverse


@leaf
def rises(passing: float, span: float) -> tuple[float, float, float]:
    """Return the derivatives of a 1's probability by its logit, guessing value and ceiling."""
    return span * passing * (1 - passing), 1 - passing, passing


@leaf
def odds(curves: Curves, item: int, k: int, code: int, term: float) -> float:
    """Return how much likelier category `k` of a softmax item is than category `code`."""
    score, cut = curves.score, curves.cut
    return exp(cut[item, k] - cut[item, code] + (score[item, k] - score[item, code]) * term)


@leaf
def softmax(curves: Curves, item: int, code: int, term: float) -> tuple[float, float, float]:
    """Return a response's probability, and the first and minus the second derivative of its log."""
    total = mean = square = 0.0
    for k in range(curves.score.shape[1]):
        ratio, gap = (
            odds(curves, item, k, code, term),
            curves.score[item, k] - curves.score[item, code],
        )
        total, mean, square = total + ratio, mean + ratio * gap, square + ratio * gap * gap
    return 1 / total, -mean / total, max(square / total - (mean / total) ** 2, 0.0)


@part
def zeros_like(curves: Curves) -> Curves:
    """Return curves of zeros, to add up a gradient in."""
    slope, cut, asymptote, score = curves
    return Curves(
        np.zeros(slope.shape), np.zeros(cut.shape), np.zeros(asymptote.shape), np.zeros(score.shape)
    )

"""The probability of a response between two cuts, for loops that must vectorise.

With u and l the logits of the cuts above and below, it is

    expit(u) * expit(-l) * (1 - exp(l - u)),

where the last factor does not depend on the ability.
"""

from ..runtime.compiled import leaf


@leaf
def between(factor: float, upper: float, lower: float) -> tuple[float, float, float]:
    """expit(u), expit(l) and expit(u) * expit(-l), from exp(-term), exp(-upper cut) and
    exp(lower cut). An infinite cut gives 0 for the last two arguments."""
    above, below = 1 + factor * upper, factor + lower
    inverse = 1 / (above * below)
    return below * inverse, lower * above * inverse, factor * inverse

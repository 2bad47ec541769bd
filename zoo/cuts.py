"""The probability of a response between two cuts, for loops that must vectorise.

With u and l the logits of the cuts above and below, it is

    expit(u) * expit(-l) * (1 - exp(l - u)),

where the last factor does not depend on the ability.
"""

from math import factorial

from .compiled import leaf

# Past this, a response's probability is below exp(-150) for any cuts that a method allows.
LARGEST_TERM = 250.0
_TAYLOR = tuple(1 / (factorial(k) * 1024**k) for k in range(12, -1, -1))


@leaf
def exp(x: float) -> float:
    """exp(x) to 1e-12, as the 1024th power of a Taylor series; level past `LARGEST_TERM`."""
    x, value = max(min(x, LARGEST_TERM), -LARGEST_TERM), 0.0
    for coefficient in _TAYLOR:
        value = value * x + coefficient
    for _ in range(10):
        value *= value
    return value


@leaf
def between(factor: float, upper: float, lower: float) -> tuple[float, float, float]:
    """expit(u), expit(l) and expit(u) * expit(-l), from exp(-term), exp(-upper cut) and
    exp(lower cut). An infinite cut gives 0 for the last two arguments."""
    above, below = 1 + factor * upper, factor + lower
    inverse = 1 / (above * below)
    return below * inverse, lower * above * inverse, factor * inverse

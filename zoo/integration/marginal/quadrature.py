"""Rules for integrating over a standard normal ability.

The nodes are evenly spaced. For a smooth integrand that rule's error falls exponentially as the
spacing shrinks, and unlike Gauss-Hermite it spends no nodes in the far tails.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

MAX_NODES = 4096
MAX_LEVEL = 6


class Rule(NamedTuple):
    node: np.ndarray
    log_weight: np.ndarray


def rule_for(information: float, level: float = 0) -> Rule:
    """Return a rule for a test with at most this Fisher information; each level is
    finer and wider."""
    reach = 6.0 + level
    return _even_rule(_size(2 * reach, 1 + information, level), reach)


def rule_between(low: float, high: float, precision: float, level: float) -> Rule:
    """Return even nodes with equal weights, for posteriors of at most this precision."""
    size = _size(high - low, precision, level)
    return Rule(np.linspace(low, high, size), np.zeros(size))


def _size(width: float, precision: float, level: float) -> int:
    # A normal curve is integrated to 2 exp(-2 pi^2 sd^2 / spacing^2): at level 0, 2e-6.
    spacing = 1.2 / np.sqrt(precision) / 1.4**level
    # The kernel's vector loops leave no remainder on a multiple of 8.
    return 8 * int(np.ceil(np.fmin(width / spacing + 1, MAX_NODES) / 8))


@lru_cache(maxsize=256)
def _even_rule(size: int, reach: float) -> Rule:
    node = np.linspace(-reach, reach, size)
    return Rule(node, -(node**2) / 2 - np.log(np.exp(-(node**2) / 2).sum()))

"""How the kernels for several factors read a custom item: from tables over its term.

The tables' knots are evenly spaced around the item's location, which is minus its first cut.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from ..runtime.compiled import leaf

_REACH = 20.0  # past it a table goes on as a line, as the logs of logistic tails do
_STEP = 1e-3  # of central differences
KNOTS = [np.linspace(-_REACH, _REACH, size) for size in (1281, 321, 161)]  # by order of derivative


class Tabulated(NamedTuple):
    """The arrays of `Curves`, and the tables. An item's *values* are those of `CustomCurves`."""

    slope: Any
    cut: Any
    asymptote: Any
    score: Any
    is_custom: Any  # by item
    log_prob: Any  # items x categories x knots
    first: Any  # its derivatives, with a second dimension for the values; or with none of them
    second: Any  # minus its second derivatives, with two such dimensions

    def contiguous(self) -> Tabulated:
        return Tabulated(*(np.require(array, requirements=["C", "W"]) for array in self))


@leaf
def look_up(table: np.ndarray, x: float) -> float:
    """Return the cubic through the four knots that are nearest to `x`."""
    place = (x / _REACH + 1) * ((len(table) - 1) / 2)
    k = int(place) if 1 < place < len(table) - 3 else 1 if place <= 1 else len(table) - 3
    a, b, c, d, t = table[k - 1], table[k], table[k + 1], table[k + 2], min(max(place - k, 0), 1)
    cubic = t * (t - 1) / 6 * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d))
    return b + (place - k) * (c - b) + cubic


# Without custom items `tables` is None, and these compile to nothing.


@leaf
def fill(values: np.ndarray, tables: Any, index: Any, term: np.ndarray, shift: float) -> None:
    """Look up one of the tables at each node's `term`."""
    if tables is not None:
        table = tables[index]
        for q in range(uint64(len(values))):
            values[q] = look_up(table, term[q] + shift)


@leaf
def custom_response(tables: Any, item: int, code: int, x: float) -> tuple[float, float, float]:
    """Return a response's probability, and the first and minus the second derivative of its log."""
    if tables is None:
        return 0.0, 0.0, 0.0
    table = tables[item, code]
    low, middle, high = look_up(table, x - _STEP), look_up(table, x), look_up(table, x + _STEP)
    return np.exp(middle), (high - low) / (2 * _STEP), max(2 * middle - low - high, 0) / _STEP**2

"""From a privacy budget to the size of the noise.

The total is public, so neighbouring tables differ by one person's move from one cell to another.
Two cells change, and a release costs twice what one cell does.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from math import expm1, inf, log, nextafter, sqrt
from numbers import Real
from typing import Any, NamedTuple

from ...runtime.errors import InputError
from .noise import Gaussian

_RANGE = 1e-4, 1000.0
_MARGIN = 1 + 1e-9  # for rounding in the sum that gives delta


class Budget(NamedTuple):
    epsilon: float  # of the whole release
    delta: float
    cell_epsilon: float | None
    scale: float  # of the noise, or McClure and Reiter's weight


def calibrated(mechanism: str, total: int, epsilon: Any, cell_epsilon: Any, delta: Any) -> Budget:
    if (epsilon is None) == (cell_epsilon is None):
        raise InputError(
            "Give either `epsilon`, the guarantee for the whole release, or `cell_epsilon`, the "
            "budget of each cell."
        )
    if cell_epsilon is None:
        epsilon = _within("epsilon", epsilon, *_RANGE)
    else:
        cell_epsilon = _within("cell_epsilon", cell_epsilon, _RANGE[0] / 2, _RANGE[1] / 2)
    if mechanism.endswith("gaussian"):
        if not (isinstance(delta, Real) and 1e-100 <= float(delta) < 1):
            raise InputError(
                f"A Gaussian mechanism needs a `delta` between 1e-100 and 1; got {delta!r}."
            )
        return _gaussian(epsilon, cell_epsilon, float(delta))
    if delta is not None and not (isinstance(delta, Real) and delta == 0):
        raise InputError(f"Only the Gaussian mechanisms take a `delta`; {mechanism!r} has none.")
    cell = cell_epsilon or epsilon / 2
    if mechanism == "mcclure-reiter":
        return Budget(2 * cell, 0.0, cell, 1 / expm1(cell / total))
    scale = 1 / cell
    if Fraction(scale) * Fraction(cell) < 1:  # rounding must not weaken the guarantee
        scale = nextafter(scale, inf)
    return Budget(2 * cell, 0.0, cell, scale)


@lru_cache(64)
def _gaussian(epsilon: float | None, cell_epsilon: float | None, delta: float) -> Budget:
    if epsilon is not None:
        scale = _least(lambda scale: Gaussian(scale).delta(epsilon) * _MARGIN <= delta)
        return Budget(epsilon, delta, None, scale)
    assert cell_epsilon is not None
    if cell_epsilon >= 1:
        raise InputError(
            "The Gaussian formula for a cell holds only for a `cell_epsilon` under 1. Give "
            "`epsilon` instead."
        )
    noise = Gaussian(sqrt(2 * log(1.25 / delta)) / cell_epsilon)
    spent = _least(lambda epsilon: noise.delta(epsilon) * _MARGIN <= delta)
    return Budget(spent, delta, cell_epsilon, noise.scale)


def _least(suffices: Callable[[float], bool]) -> float:
    """Return the least value that suffices; a root finder might end on the other side."""
    low, high = 0.0, 2.0**-20
    while not suffices(high):
        low, high = high, 2 * high
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def _within(name: str, value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"`{name}` must be a number from {least:g} to {most:g}; got {value!r}.")
    return float(value)

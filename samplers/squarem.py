"""An EM algorithm, sped up by squared extrapolation: SQUAREM (Varadhan and Roland, 2008).

A *state* is a named tuple of arrays, whose method `parameters` returns them as one vector.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

_ROUNDING = 1e-12


class Cycle(NamedTuple):
    start: Any
    value: float  # of the objective at `start`
    end: Any
    leap: float = 0.0  # the length of the extrapolation that gave `start`, if one did


class Pace(NamedTuple):
    """The limit on a leap's length. It grows when a leap reaches it, and shrinks if one fails."""

    first: float
    least: float
    growth: float
    shrinkage: float


def squarem(
    cycle: Callable[[Any], tuple[float, Any]],
    state: Any,
    allowed: Callable[[Any, Any], Any],
    pace: Pace,
    may_overshoot: bool = False,
) -> Iterator[Cycle]:
    """Run two plain cycles and then one from a leap, without end. After each, yield the last kept.

    `cycle` returns the objective at a state, and the next state. ``allowed(ahead, last)`` brings a
    leap from `last` within the model's limits. A leap that lowers the objective is dropped. If a
    plain cycle `may_overshoot`, as Newton's steps do, one that lowers the objective is halved.
    """
    trail, longest, kept = [state], pace.first, Cycle(state, -np.inf, state)
    while True:
        start, leap = trail[-1], 0.0
        if len(trail) == 3:
            one, two, three = (earlier.parameters() for earlier in trail)
            ratio = np.linalg.norm(two - one) / (np.linalg.norm(three - 2 * two + one) + 1e-300)
            leap = min(max(float(ratio), 1.0), longest)
            arrays = zip(*trail, strict=True)
            ahead = (a + leap * (2 * (b - a) + leap * (c - 2 * b + a)) for a, b, c in arrays)
            start = allowed(start._make(ahead), start)
        value, end = cycle(start)
        if leap and not value >= kept.value:
            trail, longest = [kept.end], max(leap / pace.shrinkage, pace.least)
        elif may_overshoot and not value >= kept.value - _ROUNDING * abs(kept.value):
            trail = [start._make((a + b) / 2 for a, b in zip(kept.start, start, strict=True))]
        else:
            trail, kept = [end] if leap else [*trail, end], Cycle(start, value, end, leap)
            longest *= pace.growth if leap == longest else 1
        yield kept

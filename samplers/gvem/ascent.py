"""Run the cycles of an EM algorithm to convergence.

A state is a named tuple of arrays, with the methods `parameters` and `short_of_the_ends`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..squarem import leap, leap_length

TOLERANCE = 1e-6  # converged when a plain cycle moves no parameter further
ROUGH_TOLERANCE = 1e-4
MAX_ITERATIONS = 10_000

_SLOWEST = 1000.0
_ROUNDING = 1e-12


class Climb(NamedTuple):
    state: Any
    history: list[float]  # of the bound, plus the log priors and less the lasso's penalty
    bound: float
    iterations: int
    converged: bool


class Ascent(ABC):
    @abstractmethod
    def bound(self, state: Any) -> float: ...

    @abstractmethod
    def penalty(self, state: Any) -> float:
        """Return what the objective adds to the bound."""

    @abstractmethod
    def cycle(self, state: Any) -> tuple[float, Any]:
        """Return the objective after the E-step, and the state after the M-step."""

    def climb(
        self,
        state: Any,
        most: int,
        tolerance: float = TOLERANCE,
        advance: Callable[[], None] = lambda: None,
    ) -> Climb:
        """Full cycles, sped up by SQUAREM (Varadhan and Roland, 2008).

        A leap is kept only if the objective is higher after it, so that never falls. A cycle of
        Newton's steps can overshoot too, and is then halved.
        """
        history: list[float] = []
        trail, longest, slowest, converged, count = [state], 4.0, 1.0, False, 0
        valued = state  # the state that the last of `history` belongs to
        while count < most and not converged:
            advance()
            count += 1
            if len(trail) < 3:
                value, state = self.cycle(trail[-1])
                if history and not value >= history[-1] - _ROUNDING * abs(history[-1]):
                    pairs = zip(valued, trail[-1], strict=True)
                    trail = [state := state._make((one + other) / 2 for one, other in pairs)]
                    continue
                valued = trail[-1]
                change = np.abs(state.parameters() - trail[-1].parameters()).max()
                history.append(value)
                trail.append(state)
                # A long leap shows that cycles cover only a small part of the way that is left.
                converged = bool(change * max(slowest / 10, 1) < tolerance) and count > 1
                continue
            length = leap_length([earlier.parameters() for earlier in trail], longest)
            ahead = state._make(leap(arrays, length) for arrays in zip(*trail, strict=True))
            ahead = ahead.short_of_the_ends(trail[-1])
            value, landed = self.cycle(ahead)
            if value >= history[-1]:
                history.append(value)
                valued = ahead
                state, longest = landed, longest * (4 if length == longest else 1)
                slowest = min(max(slowest, length), _SLOWEST)
            else:
                longest = max(length / 2, 1.0)
            trail = [state]
        bound = self.bound(state)
        return Climb(state, [*history, bound + self.penalty(state)], bound, count, converged)

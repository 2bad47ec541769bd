"""Run GVEM's cycles to convergence."""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..squarem import Pace, squarem

TOLERANCE = 1e-6  # converged when a plain cycle moves no parameter further
ROUGH_TOLERANCE = 1e-4
MAX_ITERATIONS = 10_000

_PACE = Pace(first=4, least=1, growth=4, shrinkage=2)
_SLOWEST = 1000.0


class Climb(NamedTuple):
    state: Any
    history: list[float]  # of the bound, plus the log priors and less the lasso's penalty
    bound: float
    iterations: int
    converged: bool


class Ascent:
    """An objective that cycles of an E-step and an M-step raise."""

    expected: Callable[..., Any]  # of a state: the new moments, the bound, and the M-step's sums
    penalty: Callable[..., float]  # of a state: what the objective adds to the bound
    cycle: Callable[..., tuple[float, Any]]  # as `squarem` takes these two
    allowed: Callable[..., Any]

    def bound(self, state: Any) -> float:
        return float(self.expected(state)[1])

    def climb(
        self, state: Any, most: int, tolerance: float = TOLERANCE, advance: Callable = lambda: None
    ) -> Climb:
        """Run at most `most` cycles on all persons. The objective never falls."""
        history, slowest, converged = list[float](), 10.0, False
        cycles = squarem(self.cycle, state, self.allowed, _PACE, may_overshoot=True)
        for start, value, end, leap in islice(cycles, most):
            advance()
            history.append(value)
            # A long leap shows that cycles cover only a small part of the way that is left.
            slowest = min(max(slowest, leap), _SLOWEST)
            change = np.inf if leap else np.abs(end.parameters() - start.parameters()).max()
            if converged := bool(change * slowest / 10 < tolerance) and len(history) > 1:
                break
        bound = self.bound(end)
        return Climb(end, [*history, bound + self.penalty(end)], bound, len(history), converged)

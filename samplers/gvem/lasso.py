"""The lasso's path over the slopes (Cho, 2020, Algorithms 3 and 4)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .ascent import ROUGH_TOLERANCE, Climb
from .cycle import Objective
from .state import State

STEPS = 40

_INFORMATION = 0.1  # about what a response tells of a slope
_STEEPEST_CUT = 2.0
_MOST_CYCLES = 2000


class Step(NamedTuple):
    strength: float  # the paper's lambda
    slope: np.ndarray  # under the penalty
    bound: float  # of the same pattern, refitted without it
    converged: bool


def path(
    objective: Objective,
    start: State,
    allowed: np.ndarray,
    certain: np.ndarray,
    power: float,
    cost: float,
) -> Iterator[Step]:
    """From weak penalties to strong ones, on the slopes that are `allowed` but not `certain`.

    Each slope's penalty is divided by its unpenalised size to this `power`; 0 is the plain lasso.
    `cost` is the most that a criterion charges for a parameter.
    """

    def climb(state: State, threshold: np.ndarray) -> Climb:
        penalised = Objective(objective.persons, objective.rules._replace(threshold=threshold))
        kept = np.pad(threshold < np.inf, ((0, 0), (0, 1)), constant_values=True)
        state = state._replace(coefficient=state.coefficient * kept)
        return penalised.climb(state, _MOST_CYCLES, ROUGH_TOLERANCE)

    state = climb(start, np.where(allowed, 0, np.inf)).state
    weight = np.where(allowed, ~certain / np.maximum(np.abs(state.slope), 1e-8) ** power, np.inf)
    answers = (objective.persons.weight @ np.abs(objective.persons.sign)).mean()
    refits: dict[bytes, tuple[float, bool]] = {}
    # At each strength, slopes of about the size `cut` reach zero.
    for cut in np.geomspace(0.5 / np.sqrt(answers), _STEEPEST_CUT, STEPS):
        strength = float(_INFORMATION * answers * cut ** (1 + power))
        found = climb(state, strength * weight)
        state, pattern = found.state, (found.state.slope != 0) | certain
        if pattern.tobytes() not in refits:
            refit = climb(state, np.where(pattern, 0, np.inf))
            refits[pattern.tobytes()] = refit.bound, refit.converged
        bound, converged = refits[pattern.tobytes()]
        yield Step(strength, state.slope.copy(), bound, converged and found.converged)
        # Stop where dropping all the slopes could not make up for the bound that has been lost.
        lost = max(found for found, _ in refits.values()) - bound
        if (pattern == certain).all() or 2 * lost > cost * (allowed & ~certain).sum():
            return

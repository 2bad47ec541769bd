"""The lasso's path over the slopes (Cho, 2020, Algorithms 3 and 4)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .ascent import MAX_ITERATIONS, Climb
from .cycle import Batches, Objective
from .state import State

STEPS = 40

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
    batches: Batches | None = None,
) -> Iterator[Step]:
    """From weak penalties to strong ones, on the slopes that are `allowed` but not `certain`.

    Each slope's penalty is divided by its unpenalised size to this `power`; 0 is the plain lasso.
    `cost` is the most that a criterion charges for a parameter.
    """
    most = MAX_ITERATIONS if batches else _MOST_CYCLES
    batches = batches and batches._replace(settled=3 * batches.settled)

    def climb(state: State, threshold: np.ndarray) -> Climb:
        kept = np.pad(threshold < np.inf, ((0, 0), (0, 1)), constant_values=True)
        state = state._replace(coefficient=state.coefficient * kept)
        return objective.under(threshold).run(state, most, objective.rough_tolerance, batches)

    state = climb(start, np.where(allowed, 0, np.inf)).state
    weight = np.where(allowed, ~certain / np.maximum(np.abs(state.slope), 1e-8) ** power, np.inf)
    answers, information = objective.answers(), objective.information(state)
    refits: dict[bytes, tuple[float, bool]] = {}
    # At each strength, slopes of about the size `cut` reach zero.
    for cut in np.geomspace(0.5 / np.sqrt(answers), _STEEPEST_CUT, STEPS):
        strength = float(information * answers * cut ** (1 + power))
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

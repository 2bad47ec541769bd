"""The lasso's path over the slopes (Cho, 2020, Algorithms 3 and 4)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...posteriors.information_criteria import costs
from ..lasso_path import STEPS, Path
from .ascent import MAX_ITERATIONS, Climb
from .batches import Batches
from .cycle import Objective
from .state import State

_STEEPEST_CUT = 2.0
_MOST_CYCLES = 2000
_BINARY_INFORMATION = 0.1  # about what a response tells of a slope


def follow(
    objective: Objective,
    start: State,
    allowed: np.ndarray,
    certain: np.ndarray,
    power: float,
    batches: Batches,
    advance: Callable[[], None],
) -> tuple[Path, np.ndarray, list[bool]]:
    """Go from weak penalties to strong ones, on the slopes that are `allowed` but not `certain`.

    Each slope's penalty is divided by its unpenalised size to this `power`; 0 is the plain lasso.
    With the path come each step's penalised slopes, and whether its fits converged.
    """
    most, cost = MAX_ITERATIONS if batches.size else _MOST_CYCLES, costs(objective.model.data)
    batches = batches._replace(settled=3 * batches.settled, most=most)

    def climb(state: State, threshold: np.ndarray) -> Climb:
        kept = np.pad(threshold < np.inf, ((0, 0), (0, 1)), constant_values=True)
        state = state._replace(coefficient=state.coefficient * kept)
        return batches.climb(objective.under(threshold), state, objective.rough_tolerance)

    def refit(state: State, pattern: np.ndarray) -> Climb:
        return climb(state, np.where(pattern, 0, np.inf))._replace(state=None)

    state = climb(start, np.where(allowed, 0, np.inf)).state
    weight = np.where(allowed, ~certain / np.maximum(np.abs(state.slope), 1e-8) ** power, np.inf)
    answers = (objective.weight @ (objective.codes >= 0)).mean()
    information = _BINARY_INFORMATION * answers
    if not objective.has_true_bounds:  # half of what responses tell of their term, as that is
        information = objective.expected(state)[3][:, -1].mean() / 2
    path, slopes, converged = Path("bound"), [], []
    # At each strength, slopes of about the size `cut` reach zero.
    for cut in np.geomspace(0.5 / np.sqrt(answers), _STEEPEST_CUT, STEPS):
        advance()
        strength = float(information * cut ** (1 + power))
        found = climb(state, strength * weight)
        state, pattern = found.state, (found.state.slope != 0) | certain
        bound = path.add(strength, pattern, partial(refit, state, pattern))
        slopes.append(state.slope)
        converged.append(found.converged and path.refits[-1].converged)
        # Stop where dropping all the slopes could not make up for the bound that has been lost.
        lost = max(earlier.bound for earlier in path.refits) - bound
        if (pattern == certain).all() or 2 * lost > max(cost.values()) * (allowed & ~certain).sum():
            break
    return path, np.array(slopes), converged

"""One transition of the fiducial chain, and its PyTensor Op."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from ...zoo.compiled import KernelOp, kernel, part
from .abilities import recentre, rescale, update_abilities
from .density import Active, Terms, activate, cells_of, empty_terms, evaluate, none_active
from .geometry import Lines, end_vertex, find_corners, uniform_vertex
from .items import update_items
from .state import Design, State

# The rates that gave the most effective draws, on simulated and on real questionnaires.
_ITEM_ACCEPTANCE, _ABILITY_ACCEPTANCE = 0.7, 0.87
_ANGLES = 0.02, 2.6


@part
def _draw_lines(design: Design, state: State, active: Active, terms: Terms, item: int) -> Lines:
    """Draw an item's logistic variates between their cuts; an active cell's lies on its cut."""
    first, stop = cells_of(design, item)
    residual, ability = np.empty(stop - first), np.empty(stop - first)
    for cell in range(first, stop):
        z = state.ability[design.person[cell]]
        low, high = terms.exceeding[cell], terms.passing[cell]
        level = low + np.random.random() * (high - low)
        drawn = np.log(level / (1 - level)) - state.slope[item] * z
        upper, lower = state.cut[active.upper[cell]], state.cut[active.lower[cell]]
        residual[cell - first] = (drawn if drawn > lower else lower) if drawn < upper else upper
        ability[cell - first] = z
    starts = design.first_cell[design.first_cut[item] : design.first_cut[item + 1]]
    return Lines(residual, ability, starts - starts[0], state.slope[item], design.bound.item())


@part
def _sweep(design: Design, state: State, active: Active, sweeps: int) -> tuple[Terms, np.ndarray]:
    """Move with the logistic variates integrated out; return each proposal's acceptance rate."""
    terms, trial = empty_terms(len(design.person)), empty_terms(len(design.person))
    evaluate(design, active, state.slope, state.cut, state.ability, terms)
    accepted = np.zeros(len(state.angle))
    recentre(design, state, active, terms, trial)
    for _ in range(sweeps):
        accepted[-1] += update_abilities(design, state, active, terms, trial)
        rescale(design, state, active)
        update_items(design, state, active, terms, trial, accepted)
    return terms, accepted / sweeps


@kernel
def _transition(
    first_cut: np.ndarray,
    first_cell: np.ndarray,
    person: np.ndarray,
    bound: np.ndarray,
    slope: np.ndarray,
    cut: np.ndarray,
    ability: np.ndarray,
    touching: np.ndarray,
    angle: np.ndarray,
    sweeps: np.ndarray,
    learning_rate: np.ndarray,
    seed: np.ndarray,
) -> tuple[Any, ...]:
    np.random.seed(seed.item())
    design = Design(first_cut, first_cell, person, bound)
    state = State(slope.copy(), cut.copy(), ability.copy(), touching.copy(), angle.copy())
    active = none_active(design)
    for item in range(len(slope)):
        activate(design, active, item, touching[:, first_cut[item] : first_cut[item + 1]])
    terms, accepted = _sweep(design, state, active, sweeps.item())
    for k in range(len(angle)):
        target = _ITEM_ACCEPTANCE if k < len(slope) else _ABILITY_ACCEPTANCE
        tuned = angle[k] * np.exp(learning_rate.item() * (accepted[k] - target))
        state.angle[k] = max(min(tuned, _ANGLES[1]), _ANGLES[0])

    drawn_slope, drawn_cut = np.empty(len(slope)), np.empty(len(cut))
    for item in range(len(slope)):
        first, stop = first_cut[item], first_cut[item + 1]
        lines = _draw_lines(design, state, active, terms, item)
        corners, ends = find_corners(lines)
        drawn_slope[item] = uniform_vertex(lines, corners, drawn_cut[first:stop])
        state.slope[item], cells = end_vertex(lines, ends, state.cut[first:stop])
        for k in range(stop - first):
            state.touching[0, first + k], state.touching[1, first + k] = cells[0, k], cells[1, k]
    slope, cut, ability, touching, angle = state
    return slope, cut, ability, touching, angle, drawn_slope, drawn_cut, accepted


class Transition(KernelOp):
    """(*design, *state, sweeps, learning rate, seed) -> *state, a draw, acceptance rates.

    The draw is the slopes and the cuts of a uniformly chosen vertex. Taking a seed keeps the Op a
    pure function; passing Numba a generator would also cost more than the transition.
    """

    run = staticmethod(_transition)

    def make_node(self, *inputs: Any) -> Apply:
        state = inputs[len(Design._fields) :][: len(State._fields)]
        outputs = [variable.type() for variable in state]
        return Apply(self, list(inputs), [*outputs, pt.dvector(), pt.dvector(), pt.dvector()])

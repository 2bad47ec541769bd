"""One transition of the fiducial chain, and its PyTensor Op."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from ...zoo.runtime.compiled import KernelOp, cached_kernel, part
from .abilities import update_abilities
from .correlations import update_directions
from .density import active_in, cells_of, empty_terms, evaluate, score_and_weight
from .frame import recentre, reshape, swing, turn
from .items import update_items
from .lines import Polytope
from .state import NOBODY, Design, State
from .vertices import Vertex, choose_vertices

# The rates that gave the most effective draws, on simulated and on real questionnaires.
_ITEM_ACCEPTANCE, _ABILITY_ACCEPTANCE = 0.7, 0.8
_ANGLES = 0.02, 2.6
_SWEEPS_A_SHIFT, _SWEEPS_A_SWING = 6, 2


@part
def _draw_polytope(design: Design, state: State, room: Any, item: int) -> Polytope:
    """Draw an item's logistic variates between their cuts; an active cell's lies on its cut."""
    cut_above, cut_below, passing, exceeding = room  # by cell, from `Active` and `Terms`
    (first, stop), first_slope = cells_of(design, item), design.first_slope[item]
    slope = state.slope[first_slope : design.first_slope[item + 1]].copy()
    residual = np.empty(np.int64(stop - first))
    ability = np.empty((len(slope), len(residual)))
    for cell in range(first, stop):
        low, high = exceeding[cell], passing[cell]
        level = low + np.random.random() * (high - low)
        drawn = np.log(level / (1 - level))
        for m in range(len(slope)):
            z = state.ability[design.factor[first_slope + m], design.person[cell]]
            ability[m, cell - first], drawn = z, drawn - slope[m] * z
        upper, lower = state.cut[cut_above[cell]], state.cut[cut_below[cell]]
        residual[cell - first] = (drawn if drawn > lower else lower) if drawn < upper else upper
    starts = design.first_cell[design.first_cut[item] : design.first_cut[item + 1]]
    return Polytope(residual, ability, starts - starts[0], slope, design.bound.item())


@cached_kernel
def _renew(*arrays: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move every item to a new vertex, given (*design, *state, *room, whether to count vertices).

    Returns a draw's slopes and cuts, and which items had too many vertices to count.
    """
    design, state, room = Design(*arrays[:6]), State(*arrays[6:15]), arrays[15:19]
    count_all = arrays[19].item()
    slope, cut, touch = state.slope.copy(), state.cut.copy(), state.touch.copy()
    too_large = np.zeros(len(design.first_slope) - 1, np.bool_)
    for item in range(len(too_large)):
        slopes = slice(design.first_slope[item], design.first_slope[item + 1])
        cuts = slice(design.first_cut[item], design.first_cut[item + 1])
        cells = slice(design.first_cell[cuts.start], design.first_cell[cuts.stop])
        polytope, pin = _draw_polytope(design, state, room, item), state.pin[slopes]
        extreme = Vertex(state.slope[slopes], state.cut[cuts], state.touch[cells])
        drawn = Vertex(slope[slopes], cut[cuts], touch[cells])
        if not choose_vertices(polytope, extreme, pin, state.multiplier[slopes], drawn, count_all):
            too_large[item], count_all = True, False
        for row in range(len(pin)):
            for k in range(2):
                if pin[row, k] != NOBODY:
                    pin[row, k] = design.person[cells.start + pin[row, k]]
    return slope, cut, too_large


def _sweeper(several: bool) -> Any:
    """Make the kernel for one factor or for `several`, so that each compiles only its own moves."""

    @cached_kernel
    def sweep(*arrays: Any) -> tuple[np.ndarray, ...]:
        """Move the state in place, with the logistic variates integrated out.

        Takes the inputs of `Transition`, and returns (*room, each proposal's acceptance rate).
        """
        design, state = Design(*arrays[:6]), State(*arrays[6:15])
        sweeps, learning_rate, _, correlated, seed = arrays[15:]
        np.random.seed(seed.item())
        active = active_in(design, state, correlated.item())
        terms, trial = empty_terms(len(design.person)), empty_terms(len(design.person))
        evaluate(design, active, state.slope, state.cut, state.ability, terms)
        accepted = np.zeros(len(state.angle))
        for number in range(sweeps.item()):
            if number % _SWEEPS_A_SHIFT == 0:
                recentre(design, state, active, terms, trial)
                if several:
                    turn(design, state, active, terms, trial)
            accepted[-1] += update_abilities(design, state, active, terms, trial, several)
            if several and active.correlated:
                update_directions(state)
                if number % _SWEEPS_A_SWING == 0:
                    swing(design, state, active, terms, trial)
            reshape(design, state, active, several)
            update_items(design, state, active, terms, trial, accepted)
        share = learning_rate.item() ** 1.5 / 2
        for cell in range(np.uint64(len(state.weight))):
            _, _, weight_u, weight_l = score_and_weight(terms, cell)
            state.weight[cell] += share * (weight_u + weight_l - state.weight[cell])
        for k in range(len(accepted)):
            accepted[k] /= sweeps.item()
            target = _ITEM_ACCEPTANCE if k + 1 < len(accepted) else _ABILITY_ACCEPTANCE
            tuned = state.angle[k] * np.exp(learning_rate.item() * (accepted[k] - target))
            state.angle[k] = max(min(tuned, _ANGLES[1]), _ANGLES[0])
        return active.upper, active.lower, terms.passing, terms.exceeding, accepted

    return sweep


_sweep_one_factor, _sweep_several_factors = _sweeper(False), _sweeper(True)


class Transition(KernelOp):
    """(*design, *state, sweeps, learning rate, whether to count vertices, whether the factors
    correlate, seed) -> *state, acceptance rates, a draw's slopes and cuts, the items whose
    polytopes are too large.

    Taking a seed keeps the Op a pure function; passing Numba a generator would also cost more than
    the transition.
    """

    @staticmethod
    def run(*arrays: Any) -> tuple[np.ndarray, ...]:
        """Call two kernels. They share the thread's random numbers, which the first one seeds."""
        design, state = arrays[:6], State(*(array.copy() for array in arrays[6:15]))
        sweep = _sweep_one_factor if len(state.ability) == 1 else _sweep_several_factors
        *room, accepted = sweep(*design, *state, *arrays[15:])
        return (*state, accepted, *_renew(*design, *state, *room, arrays[17]))

    def make_node(self, *inputs: Any) -> Apply:
        state = inputs[len(Design._fields) :][: len(State._fields)]
        rest = [pt.dvector(), pt.dvector(), pt.dvector(), pt.vector(dtype="bool")]
        return Apply(self, list(inputs), [*(variable.type() for variable in state), *rest])

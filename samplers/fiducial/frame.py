"""Move all abilities at once, together with the item parameters that they trade off against."""

import numpy as np

from ...zoo.runtime.arithmetic import dot
from ...zoo.runtime.compiled import leaf, part
from .density import Active, Terms, evaluate, keep, log_gaps, log_pins, log_ratio
from .small import assign
from .state import Design, Point, State


@part
def _copy(state: State) -> Point:
    return Point(state.slope.copy(), state.cut.copy(), state.ability.copy())


@leaf
def _slope_on(design: Design, item: int, factor: int) -> int:
    for s in range(design.first_slope[item], design.first_slope[item + 1]):
        if design.factor[s] == factor:
            return s
    return -1


@leaf
def _accept(design: Design, state: State, active: Active, new: Point, change: float) -> bool:
    """Metropolis-Hastings, where `change` is the log ratio of all but the pins."""
    for s in range(len(new.slope)):
        if abs(new.slope[s]) > design.bound.item() or (
            active.on_box[s] and new.slope[s] != state.slope[s]
        ):
            return False
    for item in range(len(design.first_slope) - 1):
        change += log_pins(design, state, active, item, new.ability)
        change -= log_pins(design, state, active, item, state.ability)
    if not -np.random.standard_exponential() < change:
        return False
    assign(state.slope, new.slope)
    assign(state.cut, new.cut)
    for factor in range(len(new.ability)):
        assign(state.ability[factor], new.ability[factor])
    return True


@part
def _accept_changed(
    design: Design, state: State, active: Active, new: Point, terms: Terms, trial: Terms
) -> None:
    """For a move that changes some logits, and whose other terms cancel."""
    evaluate(design, active, new.slope, new.cut, new.ability, trial)
    everyone = np.uint64(0), np.uint64(len(design.person))
    change = log_ratio(trial, terms, *everyone)
    for item in range(len(design.first_slope) - 1):
        change += log_gaps(design, active, item, new.cut) - log_gaps(
            design, active, item, state.cut
        )
    if _accept(design, state, active, new, change):
        keep(trial, terms, *everyone)


@part
def reshape(design: Design, state: State, active: Active) -> None:
    """Stretch each factor, and shear it along those that have all its items, changing no logit.

    Each step is drawn from the abilities' own law.
    """
    for a in range(len(state.ability)):
        for b in range(len(state.ability)):
            if active.shared[a, b] < active.shared[a, a]:
                continue
            new, one, other = _copy(state), state.ability[a], state.ability[b]
            squares, own, added = dot(other, other), 1.0, 0.0
            if a == b:
                own = np.sqrt(np.random.chisquare(len(one)) / squares)
            else:
                added = (np.random.standard_normal() * np.sqrt(squares) - dot(one, other)) / squares
            for person in range(len(one)):
                new.ability[a, person] = own * one[person] + added * other[person]
            for item in range(len(design.first_slope) - 1):
                s = _slope_on(design, item, a)
                if s >= 0:
                    new.slope[_slope_on(design, item, b)] -= added * state.slope[s]
                    new.slope[s] /= own
            _accept(design, state, active, new, -active.shared[a, a] * np.log(own))


@part
def turn(design: Design, state: State, active: Active, terms: Terms, trial: Terms) -> None:
    """Rotate pairs of factors with the slopes of the items that load on both."""
    for a in range(len(state.ability)):
        for b in range(a):
            if not active.shared[a, b]:
                continue
            alone = active.shared[a, a] + active.shared[b, b] - 2 * active.shared[a, b]
            spread = np.exp(2 * np.random.random()) / np.sqrt(alone * state.ability.shape[1])
            new, angle = _copy(state), spread * np.random.standard_normal()
            cos, sin = np.cos(angle), np.sin(angle)
            for person in range(state.ability.shape[1]):
                x, y = state.ability[a, person], state.ability[b, person]
                new.ability[a, person], new.ability[b, person] = (
                    cos * x + sin * y,
                    cos * y - sin * x,
                )
            for item in range(len(design.first_slope) - 1):
                s, t = _slope_on(design, item, a), _slope_on(design, item, b)
                if s >= 0 and t >= 0:
                    x, y = state.slope[s], state.slope[t]
                    new.slope[s], new.slope[t] = cos * x + sin * y, cos * y - sin * x
            _accept_changed(design, state, active, new, terms, trial)


@part
def recentre(design: Design, state: State, active: Active, terms: Terms, trial: Terms) -> None:
    """Shift the abilities and offset the intercepts, which changes only the phantoms' logits."""
    new, (n_factors, n_persons) = _copy(state), state.ability.shape
    shift = np.empty(n_factors)
    for factor in range(n_factors):
        mean = state.ability[factor].sum() / n_persons
        shift[factor] = np.random.standard_normal() / np.sqrt(n_persons) - mean
        for person in range(n_persons):
            new.ability[factor, person] += shift[factor]
    for item in range(len(design.first_slope) - 1):
        first, last = design.first_cut[item], design.first_cut[item + 1] - 1
        if active.tied[first] or active.tied[last - 1]:
            return  # an intercept is on the box
        for s in range(design.first_slope[item], design.first_slope[item + 1]):
            for c in range(first + 1, last):
                new.cut[c] -= state.slope[s] * shift[design.factor[s]]
    _accept_changed(design, state, active, new, terms, trial)

"""Move all abilities at once, together with the item parameters that they trade off against."""

import numpy as np

from ...zoo.runtime.arithmetic import dot
from ...zoo.runtime.compiled import inlined, leaf, part
from .correlations import inverse_of, log_normal, nudge, products_of
from .density import Active, Terms, evaluate, keep, log_gaps, log_pins, log_ratio
from .small import assign, multiply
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


@part
def _for_correlations(state: State, active: Active, new: Point) -> float:
    """Return what correlated factors add to the log ratio of a move made for independent ones."""
    if not active.correlated:
        return 0.0
    change = products_of(new.ability) - products_of(state.ability)
    return np.trace(change) / 2 + log_normal(state.direction, change, 0)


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
    design: Design,
    state: State,
    active: Active,
    new: Point,
    terms: Terms,
    trial: Terms,
    change: float,
) -> bool:
    """For a move that changes some logits, where `change` is the log ratio of its other terms."""
    evaluate(design, active, new.slope, new.cut, new.ability, trial)
    everyone = np.uint64(0), np.uint64(len(design.person))
    change += log_ratio(trial, terms, *everyone)
    for item in range(len(design.first_slope) - 1):
        before = log_gaps(design, active, item, state.cut)
        change += log_gaps(design, active, item, new.cut) - before
    if not _accept(design, state, active, new, change):
        return False
    keep(trial, terms, *everyone)
    return True


@inlined
def reshape(design: Design, state: State, active: Active, several: bool) -> None:
    """Stretch each factor, and shear it along those that have all its items, changing no logit.

    Each step is drawn from the abilities' distribution.
    """
    for a in range(len(state.ability)):
        for b in range(len(state.ability)):
            if active.shared[a, b] < active.shared[a, a]:
                continue
            new, one, other = _copy(state), state.ability[a], state.ability[b]
            squares, scale, added = dot(other, other), 1.0, 0.0
            if a == b:
                scale = np.sqrt(np.random.chisquare(len(one)) / squares)
            else:
                added = (np.random.standard_normal() * np.sqrt(squares) - dot(one, other)) / squares
            for person in range(len(one)):
                new.ability[a, person] = scale * one[person] + added * other[person]
            for item in range(len(design.first_slope) - 1):
                s = _slope_on(design, item, a)
                if s >= 0:
                    new.slope[_slope_on(design, item, b)] -= added * state.slope[s]
                    new.slope[s] /= scale
            change = -active.shared[a, a] * np.log(scale)
            if several:
                change += _for_correlations(state, active, new)
            _accept(design, state, active, new, change)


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
                new.ability[a, person] = cos * x + sin * y
                new.ability[b, person] = cos * y - sin * x
            for item in range(len(design.first_slope) - 1):
                s, t = _slope_on(design, item, a), _slope_on(design, item, b)
                if s >= 0 and t >= 0:
                    x, y = state.slope[s], state.slope[t]
                    new.slope[s], new.slope[t] = cos * x + sin * y, cos * y - sin * x
            change = _for_correlations(state, active, new)
            _accept_changed(design, state, active, new, terms, trial, change)


@part
def swing(design: Design, state: State, active: Active, terms: Terms, trial: Terms) -> None:
    """Move each factor's direction, and its abilities with it, holding the variates behind them.

    Given the abilities, a correlation near 1 can hardly move. This move does not slow down there.
    """
    for a in range(len(state.direction)):
        new, row = _copy(state), state.direction[a : a + 1].copy()
        nudge(row[0], np.exp(np.random.uniform(-1, 1)) / np.sqrt(state.ability.size))
        weights = multiply(row, inverse_of(state.direction)[0])
        assign(new.ability[a], multiply(weights, state.ability)[0])
        if _accept_changed(design, state, active, new, terms, trial, 0.0):
            assign(state.direction[a], row[0])


@inlined
def recentre(design: Design, state: State, active: Active, terms: Terms, trial: Terms) -> None:
    """Shift the abilities and offset the intercepts, which changes only the phantoms' logits."""
    new, (n_factors, n_persons) = _copy(state), state.ability.shape
    shift, noise = np.empty(n_factors), np.empty(n_factors)
    for axis in range(n_factors):
        noise[axis] = np.random.standard_normal()
    for factor in range(n_factors):
        mean = state.ability[factor].sum() / n_persons
        shift[factor] = dot(state.direction[factor], noise) / np.sqrt(n_persons) - mean
        for person in range(n_persons):
            new.ability[factor, person] += shift[factor]
    for item in range(len(design.first_slope) - 1):
        first, last = design.first_cut[item], design.first_cut[item + 1] - 1
        if active.tied[first] or active.tied[last - 1]:
            return  # an intercept is on the box
        for s in range(design.first_slope[item], design.first_slope[item + 1]):
            for c in range(first + 1, last):
                new.cut[c] -= state.slope[s] * shift[design.factor[s]]
    _accept_changed(design, state, active, new, terms, trial, 0.0)

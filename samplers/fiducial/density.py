"""The density of the chain's state, given which constraints are active (Liu, 2015, lemma 1).

A cell contributes its category's probability. An active cell contributes the logistic density at
the cut that it touches instead, which is expit(u) * expit(-l) with u = l. An item's pins contribute
a Jacobian, and the chance that its vertex is the extreme one.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.items.kernels import between
from ...zoo.runtime.arithmetic import exp
from ...zoo.runtime.compiled import leaf, part
from .small import eliminate
from .state import ABOVE, BELOW, NOBODY, Design, State


class Active(NamedTuple):
    upper: np.ndarray  # per cell: the cut of u
    lower: np.ndarray  # per cell: the cut of l
    inactive: np.ndarray  # per cut: how many cells below it are not active
    tied: np.ndarray  # per cut: whether it equals the next one
    on_box: np.ndarray  # per slope
    pinning: np.ndarray  # per person
    shared: np.ndarray  # factors x factors: how many items load on both
    normals: np.ndarray  # work space for an item's pins
    correlated: bool  # whether the factors are


class Terms(NamedTuple):
    """Per cell."""

    passing: np.ndarray  # expit(u)
    exceeding: np.ndarray  # expit(l)
    density: np.ndarray  # expit(u) * expit(-l)


@part
def empty_terms(n_cells: int) -> Terms:
    return Terms(np.empty(n_cells), np.empty(n_cells), np.empty(n_cells))


@part
def active_in(design: Design, state: State, correlated: bool) -> Active:
    n_cells, n_cuts = len(design.person), len(state.cut)
    n_factors, n_persons = state.ability.shape
    active = Active(
        np.empty(n_cells, np.uint32),
        np.empty(n_cells, np.uint32),
        np.zeros(n_cuts, np.int64),
        np.zeros(n_cuts, np.bool_),
        np.zeros(len(state.slope), np.bool_),
        np.zeros(n_persons, np.bool_),
        np.zeros((n_factors, n_factors), np.int64),
        np.empty((n_factors, n_factors)),
        correlated,
    )
    for cut in range(n_cuts):
        for cell in range(design.first_cell[cut], design.first_cell[cut + 1]):
            touch = state.touch[cell]
            active.upper[cell] = cut + (touch == BELOW)
            active.lower[cell] = cut + 1 - (touch & ABOVE)
            active.inactive[cut] += touch == 0
            active.tied[cut] |= touch == ABOVE | BELOW
    for item in range(len(design.first_slope) - 1):
        first, stop = design.first_slope[item], design.first_slope[item + 1]
        for s in range(first, stop):
            if state.pin[s, 2]:
                active.on_box[first + abs(state.pin[s, 2]) - 1] = True
            for person in state.pin[s, :2]:
                if person != NOBODY:
                    active.pinning[person] = True
            for t in range(first, stop):
                active.shared[design.factor[s], design.factor[t]] += 1
    return active


@leaf
def cells_of(design: Design, item: int) -> tuple[np.uint64, np.uint64]:
    """An item's range of cells; unsigned, which spares Numba a check in every access."""
    first, stop = design.first_cut[item], design.first_cut[item + 1]
    return np.uint64(design.first_cell[first]), np.uint64(design.first_cell[stop])


@part
def evaluate(
    design: Design,
    active: Active,
    slope: np.ndarray,
    cut: np.ndarray,
    ability: np.ndarray,
    terms: Terms,
) -> None:
    odds = np.empty((2, len(cut)))
    for c in range(len(cut)):
        odds[0, c], odds[1, c] = np.exp(-cut[c]), np.exp(cut[c])
    passing, exceeding, density = terms
    for item in range(len(design.first_slope) - 1):
        (first, stop), s = cells_of(design, item), design.first_slope[item]
        z, times = ability[design.factor[s]], slope[s]
        for cell in range(first, stop):
            density[cell] = times * z[design.person[cell]]
            passing[cell] = odds[0, active.upper[cell]]
            exceeding[cell] = odds[1, active.lower[cell]]
        for t in range(s + 1, design.first_slope[item + 1]):
            z, times = ability[design.factor[t]], slope[t]
            for cell in range(first, stop):
                density[cell] += times * z[design.person[cell]]
    # No look-ups and no calls, so that this loop vectorises.
    for cell in range(len(density)):
        found = between(exp(-density[cell]), passing[cell], exceeding[cell])
        passing[cell], exceeding[cell], density[cell] = found


@leaf
def log_ratio(new: Terms, old: Terms, first: np.uint64, stop: np.uint64) -> float:
    """Return the change in the log density of a range of cells, with one logarithm for many."""
    total = 0.0
    while first < stop:
        ratio, end = 1.0, min(first + np.uint64(64), stop)
        for cell in range(first, end):
            ratio *= new.density[cell] / old.density[cell]
        total, first = total + np.log(ratio), end
    return total


@leaf
def log_gaps(design: Design, active: Active, item: int, cut: np.ndarray) -> float:
    """Return the factors 1 - exp(l - u) of an item; minus infinity if its cuts are out of order."""
    total = 0.0
    for c in range(design.first_cut[item], design.first_cut[item + 1] - 1):
        if not active.tied[c]:
            if not cut[c] > cut[c + 1]:
                return -np.inf
            total += active.inactive[c] * np.log(-np.expm1(cut[c + 1] - cut[c]))
    return total


@leaf
def log_pins(design: Design, state: State, active: Active, item: int, ability: np.ndarray) -> float:
    """With N the pins' normals, the vertex is extreme in the direction c = N' multiplier.

    |det N| is the Jacobian of lemma 1. Holding the multipliers while N moves keeps the vertex
    extreme, at the price of |det N| again and the density 1 / |c|^slopes of a uniform direction.
    """
    first, size = design.first_slope[item], design.first_slope[item + 1] - design.first_slope[item]
    normals, length = active.normals[:size, :size], 0.0
    for m in range(size):
        z, direction = ability[design.factor[first + m]], 0.0
        for row in range(size):
            plus, minus = state.pin[first + row, 0], state.pin[first + row, 1]
            face = state.pin[first + row, 2]
            normals[row, m] = z[plus] if plus != NOBODY else 0
            normals[row, m] -= z[minus] if minus != NOBODY else 0
            normals[row, m] += (face == m + 1) - (face == -m - 1)
            direction += state.multiplier[first + row] * normals[row, m]
        length += direction**2
    return 2 * np.log(eliminate(normals)) - size * np.log(length) / 2


@leaf
def keep(new: Terms, old: Terms, first: np.uint64, stop: np.uint64) -> None:
    for cell in range(first, stop):
        old.passing[cell] = new.passing[cell]
        old.exceeding[cell] = new.exceeding[cell]
        old.density[cell] = new.density[cell]


@leaf
def score_and_weight(terms: Terms, cell: np.uint64) -> tuple[float, float, float, float]:
    """Return the first and minus the second derivative of a cell's log density, by u and by l."""
    passing, exceeding = terms.passing[cell], terms.exceeding[cell]
    return 1 - passing, -exceeding, passing * (1 - passing), exceeding * (1 - exceeding)

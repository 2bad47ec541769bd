"""The density of the chain's state, given which constraints are active (Liu, 2015, lemma 1).

With u and l the logits of the cuts above and below a cell, the cell contributes

    expit(u) * expit(-l) * (1 - exp(l - u)).

An active cell contributes the logistic density at the cut that it touches instead: the first two
factors, with u = l. One cut of an item is a *pin*, touched from both sides (a phantom, from its
one side). It fixes the slope and contributes the Jacobian |z - z'| of the two persons (a phantom
has z' = 0). An item with no pin has its slope on the box.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from ...zoo.compiled import leaf, part
from .geometry import BOTTOM, TOP
from .state import NOBODY, Design

# Past this, a cell's probability is below exp(-150) within any allowed box.
_LARGEST_TERM = 250.0
_TAYLOR = tuple(1 / (factorial(k) * 1024**k) for k in range(12, -1, -1))


class Active(NamedTuple):
    upper: np.ndarray  # per cell: the cut of u
    lower: np.ndarray  # per cell: the cut of l
    inactive: np.ndarray  # per cut: how many cells below it are not active
    tied: np.ndarray  # per cut: whether it equals the next one
    pin: np.ndarray  # items x 2: the persons at the pin, or NOBODY


class Terms(NamedTuple):
    """Per cell."""

    passing: np.ndarray  # expit(u)
    exceeding: np.ndarray  # expit(l)
    density: np.ndarray  # expit(u) * expit(-l)


@part
def empty_terms(n_cells: int) -> Terms:
    return Terms(np.empty(n_cells), np.empty(n_cells), np.empty(n_cells))


@part
def none_active(design: Design) -> Active:
    n_cells, n_cuts = len(design.person), len(design.first_cell) - 1
    upper, lower = np.empty(n_cells, np.uint32), np.empty(n_cells, np.uint32)
    inactive = np.empty(n_cuts, np.int64)
    for cut in range(n_cuts):
        first, stop = design.first_cell[cut], design.first_cell[cut + 1]
        upper[first:stop], lower[first:stop], inactive[cut] = cut, cut + 1, stop - first
    pin = np.full((len(design.first_cut) - 1, 2), NOBODY, np.int64)
    return Active(upper, lower, inactive, np.zeros(n_cuts, np.bool_), pin)


@leaf
def activate(design: Design, active: Active, item: int, touching: np.ndarray) -> None:
    """Record an item's active cells, as `end_vertex` gives them."""
    first_cut, n_cuts = design.first_cut[item], touching.shape[1]
    offset = design.first_cell[first_cut]
    for k in range(n_cuts):
        cut, below, above = first_cut + k, touching[TOP, k], touching[BOTTOM, k]
        if below != NOBODY:
            active.upper[offset + below] = active.lower[offset + below] = cut
            active.inactive[cut] -= 1
        if above != NOBODY and above == touching[TOP, k - 1]:
            active.tied[cut - 1] = True
        elif above != NOBODY:
            active.upper[offset + above] = active.lower[offset + above] = cut
            active.inactive[cut - 1] -= 1
        if (below != NOBODY or k == n_cuts - 1) and (above != NOBODY or k == 0):
            active.pin[item, 0] = design.person[offset + max(below, above)]
            if 0 < k < n_cuts - 1:
                active.pin[item, 1] = design.person[offset + above]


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
    odds = np.exp(-cut)
    passing, exceeding, density = terms
    for item in range(len(slope)):
        first, stop = cells_of(design, item)
        for cell in range(first, stop):
            density[cell] = slope[item] * ability[design.person[cell]]
            passing[cell] = odds[active.upper[cell]]
            exceeding[cell] = odds[active.lower[cell]]
    # No look-ups and no calls, so that this loop vectorises.
    for cell in range(len(density)):
        factor = _exp(-max(min(density[cell], _LARGEST_TERM), -_LARGEST_TERM))
        upper_odds, lower_odds = factor * passing[cell], factor * exceeding[cell]
        inverse = 1 / ((1 + upper_odds) * (1 + lower_odds))
        passing[cell] = (1 + lower_odds) * inverse
        exceeding[cell] = (1 + upper_odds) * inverse
        density[cell] = lower_odds * inverse


@leaf
def _exp(x: float) -> float:
    """exp(x) to 1e-12 for |x| <= 250, as the 1024th power of a Taylor series."""
    value = 0.0
    for coefficient in _TAYLOR:
        value = value * x + coefficient
    for _ in range(10):
        value *= value
    return value


@leaf
def log_ratio(new: Terms, old: Terms, first: np.uint64, stop: np.uint64) -> float:
    """The change in the log density of a range of cells, with one logarithm for many."""
    total = 0.0
    while first < stop:
        ratio, end = 1.0, min(first + np.uint64(64), stop)
        for cell in range(first, end):
            ratio *= new.density[cell] / old.density[cell]
        total, first = total + np.log(ratio), end
    return total


@leaf
def log_gaps(design: Design, active: Active, item: int, cut: np.ndarray) -> float:
    """The factors 1 - exp(l - u) of an item; minus infinity if its cuts are out of order."""
    total = 0.0
    for c in range(design.first_cut[item], design.first_cut[item + 1] - 1):
        if not active.tied[c]:
            if not cut[c] > cut[c + 1]:
                return -np.inf
            total += active.inactive[c] * np.log(-np.expm1(cut[c + 1] - cut[c]))
    return total


@leaf
def jacobian(active: Active, item: int, ability: np.ndarray) -> float:
    first, second = active.pin[item, 0], active.pin[item, 1]
    if first == NOBODY:
        return 1.0
    return abs(ability[first] - (0.0 if second == NOBODY else ability[second]))


@leaf
def keep(new: Terms, old: Terms, first: np.uint64, stop: np.uint64) -> None:
    for cell in range(first, stop):
        old.passing[cell] = new.passing[cell]
        old.exceeding[cell] = new.exceeding[cell]
        old.density[cell] = new.density[cell]


@leaf
def score_and_weight(terms: Terms, cell: np.uint64) -> tuple[float, float, float, float]:
    """The first and minus the second derivative of a cell's log density, by u and by l."""
    passing, exceeding = terms.passing[cell], terms.exceeding[cell]
    return 1 - passing, -exceeding, passing * (1 - passing), exceeding * (1 - exceeding)

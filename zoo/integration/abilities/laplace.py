"""Where each person's abilities lie: the mode of their posterior, and its curvature there."""

from typing import NamedTuple

import numpy as np

from ...data.responses import Cells
from ...items.cumulative import between
from ...items.curves import Curves
from ...runtime.arithmetic import LARGEST_TERM, exp
from ...runtime.compiled import cached_kernel, leaf, part

_GAIN = 1e-8
_MOST_STEPS = 100


class Items(NamedTuple):
    """Curves as kernels read them. Inner axes come first."""

    slope: np.ndarray
    upper: np.ndarray  # items x categories: exp(-cut above)
    lower: np.ndarray  # exp(cut below)
    log_gap: np.ndarray  # log(1 - upper * lower)
    floor: np.ndarray  # items x 2: the probability that the asymptotes alone give to each category
    n_asymptotes: int
    bundle: np.ndarray  # each item's inner axis, or the number of inner axes if it has none
    n_inner: int


class Frame(NamedTuple):
    """A rule's node x stands for the abilities ``centre + root @ x``. One row a person."""

    centre: np.ndarray
    root: np.ndarray  # upper triangular, but for a turn of its outer columns
    log_volume: np.ndarray


@cached_kernel
def flattened(curves: Curves, excess: np.ndarray) -> Curves:
    """Divide each item's logits by its `excess` of steepness, smoothly from where that nears 1."""
    slope, cut = curves.slope.copy(), curves.cut.copy()
    for item in range(len(excess)):
        for values in (slope[item], cut[item]):
            for k in range(len(values)):
                values[k] /= (1 + excess[item] ** 4) ** 0.25
    return Curves(slope, cut, curves.asymptote)


@part
def prepare(curves: Curves, bundle: np.ndarray, n_inner: int) -> Items:
    shape = len(curves.cut), curves.cut.shape[1] - 1
    upper, lower, log_gap = np.empty(shape), np.empty(shape), np.empty(shape)
    floor, n_asymptotes = np.zeros((shape[0], 2)), curves.asymptote.shape[1]
    for item in range(shape[0]):
        if n_asymptotes:
            floor[item, 1] = curves.asymptote[item, 0]
            floor[item, 0] = 1 - curves.asymptote[item, 1] if n_asymptotes > 1 else 0.0
        for k in range(shape[1]):
            above, below = curves.cut[item, k], curves.cut[item, k + 1]
            upper[item, k], lower[item, k] = exp(-above), exp(below)
            log_gap[item, k] = np.log(-np.expm1(below - above)) if above > below else -np.inf
    return Items(curves.slope, upper, lower, log_gap, floor, n_asymptotes, bundle, n_inner)


@leaf
def range_of(items: Items, item: int, code: int) -> tuple[float, float]:
    """A response has the first of these as its probability, plus the second times its density."""
    if not items.n_asymptotes:
        return 0.0, 1.0
    return items.floor[item, code], 1 - items.floor[item, 0] - items.floor[item, 1]


@leaf
def term_at(items: Items, item: int, ability: np.ndarray) -> float:
    term = 0.0
    for d in range(len(ability)):
        term += items.slope[item, d] * ability[d]
    return term


@leaf
def _expand(
    items: Items, cells: Cells, person: int, z: np.ndarray, pull: np.ndarray, bend: np.ndarray
) -> float:
    """The log posterior at `z`; fills its gradient, and its curvature's lower triangle."""
    value, product = 0.0, 1.0
    for d in range(len(z)):
        value -= z[d] ** 2 / 2
        pull[d] = -z[d]
        for e in range(d + 1):
            bend[d, e] = d == e
    for cell in range(cells.start[person], cells.start[person + 1]):
        item, code = cells.item[cell], cells.code[cell]
        passing, exceeding, density = between(
            np.exp(-max(min(term_at(items, item, z), LARGEST_TERM), -LARGEST_TERM)),
            items.upper[item, code],
            items.lower[item, code],
        )
        score = 1 - passing - exceeding
        weight = passing * (1 - passing) + exceeding * (1 - exceeding)
        if items.n_asymptotes:
            floor, span = range_of(items, item, code)
            density = floor + span * density
            share = 1 - floor / density
            # A lucky guess bends the log posterior up, which would leave no frame.
            weight = max(share * (weight - (1 - share) * score**2), 0.0)
            score *= share
        product *= density
        if product < 1e-100:
            value, product = value + np.log(product), 1.0
        for d in range(len(z)):
            slope = items.slope[item, d]
            if slope:
                pull[d] += slope * score
                for e in range(d + 1):
                    bend[d, e] += weight * slope * items.slope[item, e]
    return value + np.log(product)


@leaf
def _inverse_root(bend: np.ndarray, root: np.ndarray) -> float:
    """Fill the upper triangular `root` so that root @ root.T inverts `bend`; return its log
    determinant. This is Gram-Schmidt in the metric of `bend`."""
    size, determinant = len(bend), 1.0
    for column in range(size):
        rest = bend[column, column]
        for d in range(size):
            root[d, column] = d == column
        for earlier in range(column):
            overlap = 0.0
            for d in range(earlier + 1):
                overlap += bend[column, d] * root[d, earlier]
            rest -= overlap**2
            for d in range(earlier + 1):
                root[d, column] -= overlap * root[d, earlier]
        for d in range(column + 1):
            root[d, column] /= np.sqrt(rest)
        determinant *= root[column, column]
    return np.log(determinant)


@part
def settle(
    items: Items, cells: Cells, person: int, centre: np.ndarray, root: np.ndarray, enough: float
) -> float:
    """Move `centre` to the mode by Newton's method, fill `root`, and return the log volume."""
    size = len(centre)
    pull, step, bend = np.empty(size), np.zeros(size), np.empty((size, size))
    best, log_volume = -np.inf, np.nan
    for _ in range(_MOST_STEPS):
        value = _expand(items, cells, person, centre, pull, bend)
        if value < best - 1e-9:
            for d in range(size):
                step[d] /= 2
                centre[d] -= step[d]
            continue
        best, log_volume, gain = value, _inverse_root(bend, root), 0.0
        step[:] = 0
        for column in range(size):
            along = 0.0
            for d in range(size):
                along += root[d, column] * pull[d]
            gain += along**2
            for d in range(size):
                step[d] += root[d, column] * along
        if not gain > enough:
            break
        for d in range(size):
            centre[d] += step[d]
    return log_volume


@cached_kernel
def frame_of(curves: Curves, cells: Cells) -> Frame:
    items = prepare(curves, np.zeros(0, np.int64), np.int64(0))
    n_persons, size = len(cells.start) - 1, items.slope.shape[1]
    frame = Frame(
        np.zeros((n_persons, size)), np.empty((n_persons, size, size)), np.empty(n_persons)
    )
    for i in range(n_persons):
        frame.log_volume[i] = settle(items, cells, i, frame.centre[i], frame.root[i], _GAIN)
    return frame

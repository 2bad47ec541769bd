"""Where each person's abilities lie: the mode of their posterior, and its curvature there."""

from typing import Any, NamedTuple

import numpy as np

from ...data.responses import Cells
from ...items.curves import Curves
from ...items.interpolation import custom_response
from ...items.kernels import between, has_asymptotes, is_softmax, range_of, softmax
from ...runtime.arithmetic import exp
from ...runtime.compiled import cached_kernel, leaf, part

PLAIN_CUTS, WITH_ASYMPTOTES, SOFTMAX, CUSTOM = range(4)

_GAIN = 1e-8
_MOST_STEPS = 100


class KernelItems(NamedTuple):
    """Curves, with what kernels would else work out for each response. Inner axes are first."""

    curves: Curves
    upper: np.ndarray  # items x categories: exp(-cut above)
    lower: np.ndarray  # exp(cut below)
    log_gap: np.ndarray  # log(1 - upper * lower)
    kernel: np.ndarray  # by item: PLAIN_CUTS, WITH_ASYMPTOTES, SOFTMAX or CUSTOM
    bundle: np.ndarray  # each item's inner axis, or the number of inner axes if it has none
    n_inner: int
    log_prob: Any  # these three are the tables of `Tabulated` curves, or None
    first: Any
    second: Any


class Frame(NamedTuple):
    """A rule's node x stands for the abilities ``centre + root @ x``. One row a person."""

    centre: np.ndarray
    root: np.ndarray  # upper triangular, but for a turn of its outer columns
    log_volume: np.ndarray
    mean: np.ndarray  # of the person's prior


@cached_kernel
def flattened(curves: Curves, excess: np.ndarray) -> Curves:
    """Divide each item's logits by its `excess` of steepness, smoothly from where that nears 1."""
    slope, cut = curves.slope.copy(), curves.cut.copy()
    for item in range(len(excess)):
        for values in (slope[item], cut[item]):
            for k in range(len(values)):
                values[k] /= (1 + excess[item] ** 4) ** 0.25
    return Curves(slope, cut, curves.asymptote, curves.score)


@part
def prepare(given: Any, bundle: np.ndarray, n_inner: int) -> KernelItems:
    """Take `Curves`, or `Tabulated` ones."""
    curves = Curves(given.slope, given.cut, given.asymptote, given.score)
    is_custom = getattr(given, "is_custom", np.zeros(len(curves.cut), np.bool_))
    shape = len(curves.cut), curves.cut.shape[1] - 1
    upper, lower, log_gap = np.empty(shape), np.empty(shape), np.empty(shape)
    kernel = np.empty(shape[0], np.int64)
    for item in range(shape[0]):
        kernel[item] = SOFTMAX if is_softmax(curves, item) else has_asymptotes(curves, item)
        for k in range(shape[1]):
            above, below = curves.cut[item, k], curves.cut[item, k + 1]
            upper[item, k], lower[item, k] = exp(-above), exp(below)
            log_gap[item, k] = np.log(-np.expm1(below - above)) if above > below else -np.inf
            if kernel[item] == SOFTMAX:
                log_gap[item, k] = 0.0 if above > -np.inf else above
        kernel[item] = CUSTOM if is_custom[item] else kernel[item]
    derivatives = getattr(given, "first", None), getattr(given, "second", None)
    tables = (getattr(given, "log_prob", None), *derivatives)
    return KernelItems(curves, upper, lower, log_gap, kernel, bundle, n_inner, *tables)


@leaf
def response(items: KernelItems, item: int, code: int, term: float) -> tuple[float, float, float]:
    """Return a response's probability, but for its `log_gap`, and two derivatives of its log.

    They are the first by the term, and minus the second, which is kept from being negative.
    """
    if items.kernel[item] == SOFTMAX:
        return softmax(items.curves, item, code, term)
    if items.kernel[item] == CUSTOM:
        return custom_response(items.log_prob, item, code, term + items.curves.cut[item, 0])
    passing, exceeding, prob = between(exp(-term), items.upper[item, code], items.lower[item, code])
    score = 1 - passing - exceeding
    weight = passing * (1 - passing) + exceeding * (1 - exceeding)
    if items.kernel[item] == PLAIN_CUTS:
        return prob, score, weight
    floor, span = range_of(items.curves, item, code)
    prob = floor + span * prob
    share = 1 - floor / prob
    # A lucky guess bends the log posterior up, which would leave no frame.
    return prob, score * share, max(share * (weight - (1 - share) * score**2), 0.0)


@leaf
def term_at(items: KernelItems, item: int, ability: np.ndarray) -> float:
    term = 0.0
    for d in range(len(ability)):
        term += items.curves.slope[item, d] * ability[d]
    return term


@leaf
def _expand(
    items: KernelItems,
    cells: Cells,
    person: int,
    z: np.ndarray,
    mean: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> float:
    """Return the log posterior at `z`; fill in its gradient and its curvature's lower triangle."""
    value, product = 0.0, 1.0
    for d in range(len(z)):
        value -= (z[d] - mean[d]) ** 2 / 2
        gradient[d] = mean[d] - z[d]
        for e in range(d + 1):
            curvature[d, e] = d == e
    for cell in range(cells.start[person], cells.start[person + 1]):
        item, code = cells.item[cell], cells.code[cell]
        density, score, weight = response(items, item, code, term_at(items, item, z))
        product *= density
        if product < 1e-100:
            value, product = value + np.log(product), 1.0
        for d in range(len(z)):
            slope = items.curves.slope[item, d]
            if slope:
                gradient[d] += slope * score
                for e in range(d + 1):
                    curvature[d, e] += weight * slope * items.curves.slope[item, e]
    return value + np.log(product)


@leaf
def newton_step(root: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> float:
    """Fill `step` with ``root @ root.T @ gradient``; return its squared length on the axes."""
    gain = 0.0
    for d in range(len(step)):
        step[d] = 0
    for column in range(len(step)):
        along = 0.0
        for d in range(len(step)):
            along += root[d, column] * gradient[d]
        gain += along**2
        for d in range(len(step)):
            step[d] += root[d, column] * along
    return gain


@leaf
def inverse_root(curvature: np.ndarray, root: np.ndarray) -> float:
    """Fill the upper triangular `root` so that root @ root.T inverts `curvature`; return its log
    determinant. This is Gram-Schmidt in the metric of `curvature`."""
    size, determinant = len(curvature), 1.0
    for column in range(size):
        rest = curvature[column, column]
        for d in range(size):
            root[d, column] = d == column
        for earlier in range(column):
            overlap = 0.0
            for d in range(earlier + 1):
                overlap += curvature[column, d] * root[d, earlier]
            rest -= overlap**2
            for d in range(earlier + 1):
                root[d, column] -= overlap * root[d, earlier]
        for d in range(column + 1):
            root[d, column] /= np.sqrt(rest)
        determinant *= root[column, column]
    return np.log(determinant)


@part
def settle(
    items: KernelItems,
    cells: Cells,
    person: int,
    centre: np.ndarray,
    root: np.ndarray,
    mean: np.ndarray,
    enough: float,
) -> float:
    """Move `centre` to the mode by Newton's method, fill `root`, and return the log volume."""
    size = len(centre)
    gradient, step, curvature = np.empty(size), np.zeros(size), np.empty((size, size))
    best, log_volume = -np.inf, np.nan
    for _ in range(_MOST_STEPS):
        value = _expand(items, cells, person, centre, mean, gradient, curvature)
        if value < best - 1e-9:
            for d in range(size):
                step[d] /= 2
                centre[d] -= step[d]
            continue
        best, log_volume = value, inverse_root(curvature, root)
        if not newton_step(root, gradient, step) > enough:
            break
        for d in range(size):
            centre[d] += step[d]
    return log_volume


def frame_of(curves: Curves, cells: Cells, mean: np.ndarray | None = None) -> Frame:
    """Return the persons' frames. `mean` is persons x axes, and by default zero."""
    shape = len(cells.start) - 1, curves.slope.shape[1]
    return frame_around(curves, cells, np.zeros(shape) if mean is None else mean)


@cached_kernel
def frame_around(curves: Curves, cells: Cells, mean: np.ndarray) -> Frame:
    items, (n_persons, size) = prepare(curves, np.zeros(0, np.int64), np.int64(0)), mean.shape
    frame = Frame(mean.copy(), np.empty((n_persons, size, size)), np.empty(n_persons), mean)
    for i in range(n_persons):
        frame.log_volume[i] = settle(
            items, cells, i, frame.centre[i], frame.root[i], mean[i], _GAIN
        )
    return frame

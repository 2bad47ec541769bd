"""Products with the persons' terms (see `kernel`), which are polynomials x local x cells.

*Steps* are vectors x items x local parameters.
"""

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_kernel, leaf


@leaf
def _project(
    terms: np.ndarray, cells: Cells, i: int, step: np.ndarray, spare: np.ndarray, found: np.ndarray
) -> None:
    """Fill `found` with the products of person `i`'s terms and one step."""
    first, stop = cells.start[i], cells.start[i + 1]
    item, picked = cells.item[first:stop], spare[: stop - first]
    for r in range(len(terms)):
        found[r] = 0
    for k in range(terms.shape[1]):
        for c in range(uint64(len(item))):
            picked[c] = step[uint64(item[c]), k]
        for r in range(len(terms)):
            found[r] += dot(picked, terms[r, k, first:stop])


@cached_kernel
def projected(terms: np.ndarray, cells: Cells, steps: np.ndarray) -> np.ndarray:
    """Return the vectors x persons x polynomials products of the terms and the steps."""
    found, spare = (
        np.empty((len(steps), len(cells.start) - 1, len(terms))),
        np.empty(steps.shape[1]),
    )
    for i in range(len(cells.start) - 1):
        for v in range(len(steps)):
            _project(terms, cells, i, steps[v], spare, found[v, i])
    return found


@cached_kernel
def times_missing(terms: np.ndarray, cells: Cells, steps: np.ndarray) -> np.ndarray:
    """Multiply the steps by the missing information, which is the sum of the terms' squares."""
    found, spare, along = np.zeros(steps.shape), np.empty(steps.shape[1]), np.empty(len(terms))
    for i in range(len(cells.start) - 1):
        first, stop = cells.start[i], cells.start[i + 1]
        item = cells.item[first:stop]
        for v in range(len(steps)):
            _project(terms, cells, i, steps[v], spare, along)
            total = found[v]
            for k in range(terms.shape[1]):
                for c in range(uint64(len(item))):
                    spare[c] = 0
                for r in range(len(terms)):
                    own, times = terms[r, k, first:stop], along[r]
                    for c in range(uint64(len(item))):
                        spare[c] += times * own[c]
                for c in range(uint64(len(item))):
                    total[uint64(item[c]), k] += spare[c]
    return found


@cached_kernel
def own_variance(terms: np.ndarray, cells: Cells, blocks: np.ndarray) -> np.ndarray:
    """Return the persons x polynomials x polynomials covariances of `projected`, for a step that is
    independent between items and has the items x local x local covariances `blocks`."""
    found = np.zeros((len(cells.start) - 1, len(terms), len(terms)))
    for i in range(len(found)):
        for r in range(len(terms)):
            for s in range(r + 1):
                total = 0.0
                for k in range(terms.shape[1]):
                    for m in range(terms.shape[1]):
                        one, other = terms[r, k], terms[s, m]
                        for c in range(uint64(cells.start[i]), uint64(cells.start[i + 1])):
                            total += one[c] * other[c] * blocks[uint64(cells.item[c]), k, m]
                found[i, r, s] = found[i, s, r] = total
    return found

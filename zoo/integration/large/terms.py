"""Products with the persons' terms (see `kernel`), which are polynomials x local x cells."""

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_kernel


@cached_kernel
def times_missing(
    terms: np.ndarray,
    cells: Cells,
    steps: np.ndarray,
    weight: np.ndarray,
    along: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """Multiply vectors x items x local steps by the missing information of the `chosen` persons.

    `along`, which is (persons x polynomials) x vectors, has the steps' products with the priors'
    terms. Their products with the items' are added to it.
    """
    found, spare = np.zeros(steps.shape), np.empty(steps.shape[1])
    for i in chosen:
        first, stop = cells.start[i], cells.start[i + 1]
        item, picked = cells.item[first:stop], spare[: stop - first]
        for v in range(len(steps)):
            step, total, row = steps[v], found[v], uint64(i * len(terms))
            for k in range(terms.shape[1]):
                for c in range(uint64(len(item))):
                    picked[c] = step[uint64(item[c]), k]
                for r in range(len(terms)):
                    along[row + uint64(r), v] += dot(picked, terms[r, k, first:stop])
            for k in range(terms.shape[1]):
                for c in range(uint64(len(item))):
                    spare[c] = 0
                for r in range(len(terms)):
                    term, times = terms[r, k, first:stop], weight[i] * along[row + uint64(r), v]
                    for c in range(uint64(len(item))):
                        spare[c] += times * term[c]
                for c in range(uint64(len(item))):
                    total[uint64(item[c]), k] += spare[c]
    return found


@cached_kernel
def variance_within(terms: np.ndarray, cells: Cells, blocks: np.ndarray) -> np.ndarray:
    """Return the persons x polynomials x polynomials covariances of the terms' products with a
    step that is independent between items, whose items x local x local covariances are `blocks`.
    """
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

"""Products of a sparse matrix's rows with a dense square one, without forming a larger array.

Full rows go to BLAS in chunks. Sparse rows go pair by pair, for a band of the square matrix at a
time, so that the band stays in the processor's cache.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import uint64
from scipy.linalg.blas import dtrmm

from ..runtime.compiled import cached_kernel

_DENSE = 0.15  # from this share of cells, BLAS is the faster
_CHUNK_VALUES = 2**17
_FEWEST_ROWS = 512
_BAND_VALUES = 2**19


@cached_kernel
def _pairs(
    rows: tuple[Any, ...], square: np.ndarray, by_row: np.ndarray, most: int, gather: bool
) -> None:
    """Add each row's upper pairs, times `by_row`, to `square`; or gather them into `by_row`."""
    start, column, value = rows
    cursor, band = start[:-1].copy(), max(1, most // len(square))
    for stop in range(band, len(square) + band, band):
        for i in range(len(cursor)):
            first, end = cursor[i], uint64(start[i + 1])
            while first < start[i + 1] and column[first] < stop:
                line, entry = square[column[first]], value[first]
                if gather:
                    total = -line[column[first]] * entry / 2
                    for cell in range(uint64(first), end):
                        total += line[uint64(column[cell])] * value[cell]
                    by_row[i] += 2 * entry * total
                else:
                    entry *= by_row[i]
                    for cell in range(uint64(first), end):
                        line[uint64(column[cell])] += entry * value[cell]
                first += 1
            cursor[i] = first


def gram(matrix: Any, scale: np.ndarray) -> np.ndarray:
    """Return ``matrix.T @ diag(scale) @ matrix``; only its upper triangle is to be read."""
    square = np.zeros((matrix.shape[1],) * 2)
    if _is_dense(matrix):
        for span, rows in _chunks(matrix):
            rows *= np.sqrt(scale[span, None])
            square += rows.T @ rows
    else:
        _pairs((matrix.indptr, matrix.indices, matrix.data), square, scale, _BAND_VALUES, False)
    return square


def quadratic_forms(matrix: Any, square: np.ndarray) -> np.ndarray:
    """Return the diagonal of ``matrix @ square @ matrix.T``, for a symmetric `square`."""
    forms = np.zeros(matrix.shape[0])
    if _is_dense(matrix):
        for span, rows in _chunks(matrix):
            half = dtrmm(2.0, square.T, rows.T, lower=True).T
            forms[span] = np.vecdot(half, rows) - np.square(rows, out=rows) @ np.diag(square)
    else:
        _pairs((matrix.indptr, matrix.indices, matrix.data), square, forms, _BAND_VALUES, True)
    return forms


def _is_dense(matrix: Any) -> bool:
    return matrix.nnz > _DENSE * matrix.shape[0] * matrix.shape[1]


def _chunks(matrix: Any) -> Iterator[tuple[slice, np.ndarray]]:
    size = max(_FEWEST_ROWS, _CHUNK_VALUES // matrix.shape[1])
    for first in range(0, matrix.shape[0], size):
        yield slice(first, first + size), matrix[first : first + size].toarray()

"""Products of a sparse matrix's rows with a dense square one, without forming a larger array.

Full rows go to BLAS in chunks. Sparse rows go pair by pair, for a band of the square matrix at a
time, so that the band stays in the processor's cache.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import uint64
from scipy.linalg.blas import dtrmm

from ...runtime.compiled import cached_kernel

_DENSE = 0.15  # from this share of cells, BLAS is the faster
_CHUNK_VALUES = 2**17
_FEWEST_ROWS = 512
_BAND_VALUES = 2**19


@cached_kernel
def _pairs(
    rows: tuple[Any, ...], square: np.ndarray, by_row: np.ndarray, band: int, gather: bool
) -> None:
    """Add each row's upper pairs, times `by_row`, to `square`; or gather them into `by_row`."""
    start, column, value = rows
    cursor = start[:-1].copy()
    for stop in range(band, len(square) + band, band):
        for i in range(len(cursor)):
            first, end = cursor[i], uint64(start[i + 1])
            while first < start[i + 1] and column[first] < stop:
                line, own = square[column[first]], value[first]
                if gather:
                    total = -line[column[first]] * own / 2
                    for cell in range(uint64(first), end):
                        total += line[uint64(column[cell])] * value[cell]
                    by_row[i] += 2 * own * total
                else:
                    own *= by_row[i]
                    for cell in range(uint64(first), end):
                        line[uint64(column[cell])] += own * value[cell]
                first += 1
            cursor[i] = first


@cached_kernel
def _entries(
    rows: tuple[Any, ...], square: np.ndarray, row: np.ndarray, other: np.ndarray
) -> np.ndarray:
    start, column, value = rows
    found = np.zeros(len(row))
    for k in range(len(row)):
        line, total = square[other[k]], 0.0
        for cell in range(uint64(start[row[k]]), uint64(start[row[k] + 1])):
            total += line[uint64(column[cell])] * value[cell]
        found[k] = total
    return found


def gram(matrix: Any, scale: np.ndarray) -> np.ndarray:
    """Return ``matrix.T @ diag(scale) @ matrix``; only its upper triangle is to be read."""
    square = np.zeros((matrix.shape[1],) * 2)
    if _is_dense(matrix):
        for span, rows in _chunks(matrix):
            rows *= np.sqrt(scale[span, None])
            square += rows.T @ rows
    else:
        _pairs(_arrays(matrix), square, scale, max(1, _BAND_VALUES // len(square)), False)
    return square


def quadratic_forms(matrix: Any, square: np.ndarray) -> np.ndarray:
    """Return the diagonal of ``matrix @ square @ matrix.T``, for a symmetric `square`."""
    forms = np.zeros(matrix.shape[0])
    if _is_dense(matrix):
        for span, rows in _chunks(matrix):
            half = dtrmm(2.0, square.T, rows.T, lower=True).T
            forms[span] = np.vecdot(half, rows) - np.square(rows, out=rows) @ np.diag(square)
    else:
        _pairs(_arrays(matrix), square, forms, max(1, _BAND_VALUES // len(square)), True)
    return forms


def entries(matrix: Any, square: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Return some entries of ``matrix @ square``, for a symmetric `square`."""
    return _entries(_arrays(matrix), square, row.astype(np.int64), column.astype(np.int64))


def _arrays(matrix: Any) -> tuple[np.ndarray, ...]:
    return matrix.indptr, matrix.indices, matrix.data


def _is_dense(matrix: Any) -> bool:
    return matrix.nnz > _DENSE * matrix.shape[0] * matrix.shape[1]


def _chunks(matrix: Any) -> Iterator[tuple[slice, np.ndarray]]:
    size = max(_FEWEST_ROWS, _CHUNK_VALUES // matrix.shape[1])
    for first in range(0, matrix.shape[0], size):
        yield slice(first, first + size), matrix[first : first + size].toarray()

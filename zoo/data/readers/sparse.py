"""SciPy's sparse matrices, in which a stored entry is a response, even if it is 0."""

import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from ..responses import MAX_DENSE_CELLS, Responses
from .assembly import assemble, wanted_items
from .files import Source
from .limits import MAX_ITEMS, MAX_PERSONS, by_library
from .options import Reader
from .table import Column, Rows

_HOW = (
    "Build it from triplets, as in coo_array((responses, (persons, items))), which keeps the "
    "zeros; or code the responses as 1 and 2."
)


def is_sparse(source: Any) -> bool:
    if isinstance(source, Source):
        return Path(source).suffix.lower() == ".npz"
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source)


def read_sparse(source: Any, reader: Reader) -> Responses:
    reader.allow_only({"transpose"}, "a sparse matrix", is_table=False)
    matrix = _load(source) if isinstance(source, Source) else source
    matrix = _by_item(matrix.T if reader.transpose else matrix)
    spans = {f"item{j}": slice(*ends) for j, ends in enumerate(pairwise(matrix.indptr), 1)}
    columns = []
    for item, span in wanted_items(spans, reader).items():
        column = Column.of(item, matrix.data[span], Rows("row", matrix.indices[span]))
        columns.append(replace(column, persons=column.rows.labels, turn=span.start))
    reader.note(
        "Read the stored entries of a sparse matrix as responses, and the others as missing."
    )
    data = assemble(columns, pd.RangeIndex(matrix.shape[0]), reader)
    given = zip(data.categories.values(), data.counts, strict=True)
    if {scale[code] for scale, counts in given for code in np.flatnonzero(counts)} == {1}:
        raise InputError(f"The sparse matrix stores only ones, so a 0 looks like a gap. {_HOW}")
    return data


def _load(source: Source) -> Any:
    from scipy.sparse import load_npz

    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}.")
    advice = "It is not a matrix that scipy.sparse.save_npz wrote, or is damaged."
    with by_library("a sparse matrix", advice), path.open("rb") as file:
        if hasattr(matrix := load_npz(file), "check_format"):
            matrix.check_format()
    return matrix


def _by_item(matrix: Any) -> Any:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError("A sparse matrix must have two dimensions, and hold real numbers.")
    limits = {"rows": MAX_PERSONS, "columns": MAX_ITEMS, "stored entries": MAX_DENSE_CELLS}
    for (noun, limit), size in zip(limits.items(), (*matrix.shape, matrix.nnz), strict=True):
        if not 0 < size <= limit:
            raise InputError(f"The sparse matrix has {size:,} {noun}; it needs 1 to {limit:,}.")
    if matrix.format in ("bsr", "dia"):
        raise InputError(f"The format {matrix.format!r} does not tell a 0 from a gap. {_HOW}")
    columns = matrix.tocsc(copy=True)
    columns.sum_duplicates()
    if columns.nnz < matrix.nnz:
        triplets = pd.DataFrame(np.transpose(matrix.tocoo().coords))
        row, column = triplets[triplets.duplicated()].iloc[0]
        raise InputError(
            f"The sparse matrix stores row {row} of item{column + 1} twice. Keep one response for "
            "each person and item."
        )
    return columns

"""Tables from data frames, arrays and nested lists."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from .limits import check_table_size
from .table import Column, Rows, Table
from .values import as_text
from .vocabulary import is_item_column

# The names that pandas and readr give to a column whose header was empty.
_PLACEHOLDER = re.compile(r"Unnamed: 0|\.\.\.1")


def memory_table(source: Any, wanted: Collection[str | None]) -> Table:
    """Return the table of a source in memory. Index levels named in `wanted` count as columns."""
    if not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if _is_records(source):
        try:
            source = pd.DataFrame(source)
        except (TypeError, ValueError) as error:
            raise InputError(f"The data do not form a table: {error}.") from error
    if isinstance(source, pd.DataFrame):
        return frame_table(source, wanted)
    if isinstance(source, list | tuple):
        source = _nested_array(source)
    if not hasattr(source, "__array__"):
        raise InputError(
            f"Responses cannot be read from {type(source).__name__!r}. "
            "Give a path, a DataFrame or an array."
        )
    array = source if isinstance(source, np.ma.MaskedArray) else np.asarray(source)
    if array.ndim != 2:
        raise InputError(
            f"The data have shape {array.shape}, but responses need two dimensions: "
            "a row for each person and a column for each item."
        )
    _check_shape(*array.shape)
    names = [f"item{j + 1}" for j in range(array.shape[1])]
    frame = pd.DataFrame(array, columns=names, copy=False)
    return replace(frame_table(frame), index=None, numbered=True)


def frame_table(
    frame: pd.DataFrame, wanted: Collection[str | None] = (), rows: Rows | None = None
) -> Table:
    """Return a frame's table. A file's `rows` take the place of the index."""
    _check_shape(*frame.shape)
    index, has_labels = frame.index, rows is None
    positions = Rows("position", pd.RangeIndex(len(index)))
    rows = rows or (Rows("row", index) if index.is_unique else positions)
    columns = []
    for label, cells in frame.items():
        name = "_".join(filter(None, map(as_text, label if isinstance(label, tuple) else [label])))
        columns.append(_column("" if _PLACEHOLDER.fullmatch(name) else name, cells, rows))
    names = {column.name for column in columns}
    stacked = any(is_item_column(str(name)) for name in [*index.names, *names])  # long data
    for level, name in enumerate(index.names):
        if name is not None and (stacked or as_text(name) in wanted) and as_text(name) not in names:
            columns.append(_column(as_text(name), index.get_level_values(level), rows))
    return Table(columns, rows, index if has_labels else None)


def _is_records(source: Any) -> bool:
    if isinstance(source, np.ndarray):
        return source.dtype.names is not None
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(row, Mapping) for row in source)
    return isinstance(source, Mapping)


def _nested_array(rows: list[Any] | tuple[Any, ...]) -> np.ndarray:
    widths = [len(row) if pd.api.types.is_list_like(row) else 1 for row in rows]
    _check_shape(len(rows), max(widths, default=0))
    for number, width in enumerate(widths):
        if width != widths[0]:
            raise InputError(
                f"Row {number} has length {width}, but row 0 has length {widths[0]}. "
                "Write a missing response as None."
            )
    # NumPy drops the masks of rows that it stacks.
    plain = [row.tolist() if isinstance(row, np.ma.MaskedArray) else row for row in rows]
    return np.array(plain, dtype=object)


def _check_shape(n_rows: int, n_columns: int) -> None:
    if not n_rows or not n_columns:
        raise InputError(f"The data are empty: {n_rows} rows by {n_columns} columns.")
    check_table_size(n_rows, n_columns)


def _column(name: str, series: pd.Series | pd.Index, rows: Rows) -> Column:
    cells = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
    if isinstance(cells, pd.Categorical) and cells.ordered:
        return Column(name, np.asarray(cells.categories), cells.codes, rows, ordered=True)
    if isinstance(cells.dtype, np.dtype) and not cells.dtype.isnative:
        cells = cells.astype(cells.dtype.newbyteorder("="))
    try:
        return Column.of(name, cells, rows)
    except (TypeError, NotImplementedError):  # cells such as lists, which only pass as text
        return Column.of(name, np.array([str(cell) for cell in cells], dtype=object), rows)

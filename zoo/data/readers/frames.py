"""Tables from data frames, arrays and nested lists."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from .limits import check_table_size
from .table import EMPTY, Column, Rows, Table, compact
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
    return _array_table(_as_array(source))


def frame_table(frame: pd.DataFrame, wanted: Collection[str | None] = ()) -> Table:
    _check_shape(*frame.shape)
    index = frame.index
    rows = Rows("row", index) if index.is_unique else Rows("position", pd.RangeIndex(len(index)))
    columns = [_column(_column_name(name), _array(cells), rows) for name, cells in frame.items()]
    names = {column.name for column in columns}
    stacked = any(is_item_column(str(name)) for name in [*index.names, *names])  # long data
    for level, name in enumerate(index.names):
        if name is not None and (stacked or as_text(name) in wanted) and as_text(name) not in names:
            columns.append(_column(as_text(name), index.get_level_values(level).array, rows))
    return Table(columns, rows, index)


def _array(cells: pd.Series) -> Any:
    return cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.array


def _is_records(source: Any) -> bool:
    if isinstance(source, np.ndarray):
        return source.dtype.names is not None
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(row, Mapping) for row in source)
    return isinstance(source, Mapping)


def _as_array(source: Any) -> np.ndarray:
    if isinstance(source, list | tuple):
        return _nested_array(source)
    if not hasattr(source, "__array__"):
        raise InputError(
            f"Responses cannot be read from {type(source).__name__!r}. "
            "Give a path, a DataFrame or an array."
        )
    return source if isinstance(source, np.ma.MaskedArray) else np.asarray(source)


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


def _array_table(array: np.ndarray) -> Table:
    if array.ndim != 2:
        raise InputError(
            f"The data have shape {array.shape}, but responses need two dimensions: "
            "a row for each person and a column for each item."
        )
    _check_shape(*array.shape)
    rows = Rows("row", pd.RangeIndex(len(array)))
    cells, mask = np.asarray(array), np.ma.getmask(array)
    columns = []
    for j in range(array.shape[1]):
        column = _column(f"item{j + 1}", cells[:, j], rows)
        if isinstance(mask, np.ndarray):
            at, levels = compact(np.where(mask[:, j], EMPTY, column.at), column.levels)
            column = replace(column, at=at, levels=levels)
        columns.append(column)
    return Table(columns, rows, numbered=True)


def _check_shape(n_rows: int, n_columns: int) -> None:
    if not n_rows or not n_columns:
        raise InputError(f"The data are empty: {n_rows} rows by {n_columns} columns.")
    check_table_size(n_rows, n_columns)


def _column_name(label: Any) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    name = "_".join(filter(None, map(as_text, parts)))
    return "" if _PLACEHOLDER.fullmatch(name) else name


def _column(name: str, cells: Any, rows: Rows) -> Column:
    if isinstance(cells, pd.Categorical) and cells.ordered:
        return Column(name, np.asarray(cells.categories), cells.codes, rows, ordered=True)
    if isinstance(cells.dtype, np.dtype) and not cells.dtype.isnative:
        cells = cells.astype(cells.dtype.newbyteorder("="))
    try:
        return Column.of(name, cells, rows)
    except (TypeError, NotImplementedError):  # cells such as lists, which only pass as text
        return Column.of(name, np.array([str(cell) for cell in cells], dtype=object), rows)

"""Files that hold data frames: Parquet, and R's .rds and .rda."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from .extras import needs_extra
from .frames import frame_table, memory_table
from .limits import check_table_size
from .log import Log
from .table import Table, unknown_name
from .workbooks import SeveralTablesError

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
R_SUFFIXES = (".rds", ".rda", ".rdata")


def parquet_table(path: Path) -> Table:
    with needs_extra("Parquet", "parquet"):
        import pyarrow
        from pyarrow import parquet
    try:
        file = parquet.ParquetFile(path)
        check_table_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"The file cannot be read as Parquet ({error}).") from error
    return frame_table(frame, frame.index.names)


def r_table(path: Path, name: str | None, encoding: str | None, log: Log) -> Table:
    """Return the data frame or matrix in an R file; `name` chooses among several."""
    found = _r_objects(path, encoding)
    tables = dict(_tables_in(found, ""))
    if name is not None and name not in tables:
        raise unknown_name(name, "sheet", list(tables), "table")
    if not tables:
        raise InputError("The file holds no data frame or matrix.")
    if name is None and len(tables) > 1:
        raise SeveralTablesError(list(tables))
    name = next(iter(tables)) if name is None else name
    if name:
        log.note(f"Read the table {name!r}.")
    return _as_table(tables[name])


def _r_objects(path: Path, encoding: str | None) -> Any:
    with needs_extra(path.suffix, "r-files"):
        import rdata
    try:
        read = rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes such as tibbles, whose data it keeps
            return read(path, default_encoding=encoding or "utf-8")
    except Exception as error:  # the parser lets through whatever a damaged file causes
        raise InputError(
            f"The file cannot be read as {path.suffix} ({error or type(error).__name__}). Check "
            "that it is whole, or write it from R as CSV."
        ) from error


def _tables_in(value: Any, name: str) -> list[tuple[str, Any]]:
    """Return the tables in an R object by name; those in a list are called ``list$name``."""
    if isinstance(value, dict):
        prefix = f"{name}$" if name else ""
        return [pair for key, part in value.items() for pair in _tables_in(part, f"{prefix}{key}")]
    return [(name, value)] if getattr(value, "ndim", 0) == 2 else []


def _as_table(value: Any) -> Table:
    if isinstance(value, np.ndarray):
        return memory_table(value, ())
    frame = value if isinstance(value, pd.DataFrame) else value.to_pandas()
    is_numbered = isinstance(frame.columns, pd.RangeIndex)
    if is_numbered:  # a matrix with only row names
        frame = frame.rename(columns=lambda place: f"item{place + 1}")
    return replace(frame_table(frame), numbered=is_numbered)

"""Opening a file and handing it to the reader of its format."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import InputError
from .decoding import decode
from .delimited import text_grid
from .grid import Grid
from .layout import grid_table
from .limits import MAX_FILE_BYTES
from .log import Log
from .options import FileOptions
from .stats_files import STATS_READERS, stats_table
from .table import Table
from .workbooks import WORKBOOK_SIGNATURES, sheet_grid


def file_table(source: str | os.PathLike[str], options: FileOptions, log: Log) -> Table:
    cells = file_cells(source, options, log)
    return cells if isinstance(cells, Table) else grid_table(cells, options.header, log)


def file_cells(source: str | os.PathLike[str], options: FileOptions, log: Log) -> Grid | Table:
    """A table where the format names its columns, and otherwise the bare cells."""
    path = Path(os.path.expanduser(source))
    data = contents(path)
    if path.suffix.lower() in STATS_READERS:
        options.allow_only({"encoding"}, "an SPSS, Stata or SAS file")
        return stats_table(path, options.encoding, log)
    # Exports often bear the wrong suffix, such as .xls for tab-separated text.
    if data.startswith(WORKBOOK_SIGNATURES):
        options.allow_only({"header", "sheet"}, "a workbook")
        return sheet_grid(data, options.sheet, log)
    options.allow_only({"header", "encoding", "delimiter"}, "a text file")
    return text_grid(decode(data, options.encoding, log), options.delimiter, log)


def contents(path: Path) -> bytes:
    shown = repr(str(path))
    try:
        if path.is_dir():
            raise InputError(f"{shown} is a folder. Name a file in it.")
        too_large = path.stat().st_size > MAX_FILE_BYTES
        data = b"" if too_large else path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {shown}.") from None
    except OSError as error:
        raise InputError(f"{shown} cannot be read: {error.strerror}.") from error
    if too_large:
        raise InputError(
            f"{shown} is past the limit of {MAX_FILE_BYTES:,} bytes. "
            "Save only the columns that you need, or pass a DataFrame."
        )
    if not data:
        raise InputError(f"{shown} is empty.")
    return data

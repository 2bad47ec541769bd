"""Opening a file and handing it to the reader of its format."""

from __future__ import annotations

import os
import re
from functools import partial
from pathlib import Path

from ...runtime.errors import InputError, listing
from .decoding import decode
from .delimited import text_grid
from .frame_files import PARQUET_SUFFIXES, R_SUFFIXES, parquet_table, r_table
from .grid import Grid
from .json_files import is_json, json_table
from .layout import grid_table
from .limits import MAX_FILE_BYTES
from .log import Log
from .options import FileOptions, Options
from .positions import positioned_table
from .stats_files import STATS_READERS, stats_table
from .table import Table
from .workbooks import SeveralTablesError, Suits, is_workbook, may_hold_responses, sheet_grid


def file_table(
    source: str | os.PathLike[str],
    options: FileOptions,
    log: Log,
    suits: Suits | None = None,
    reading: Options | None = None,
) -> Table:
    """Return a file's table. Of several sheets, the only one that `suits` is read.

    A file of responses comes with the options for `reading` them.
    """
    cells = _opened(source, options, log, suits, reading)
    if isinstance(cells, str) and options.delimiter is None:
        cells = positioned_table(cells, options, log) or cells
    if isinstance(cells, str):
        cells = text_grid(cells, options.delimiter, log)
    return cells if isinstance(cells, Table) else grid_table(cells, options.header, log)


def file_cells(
    source: str | os.PathLike[str], options: FileOptions, log: Log, suits: Suits | None = None
) -> Grid | Table:
    """Return a table where the format names its columns, and otherwise the bare cells."""
    cells = _opened(source, options, log, suits, None)
    return text_grid(cells, options.delimiter, log) if isinstance(cells, str) else cells


def split_sheet(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Return a file's path, and the sheet that follows it, as in ``book.xlsx#items``."""
    text = os.path.expanduser(source)
    for mark in () if os.path.exists(text) else re.finditer("#", text):
        if os.path.isfile(text[: mark.start()]):
            return Path(text[: mark.start()]), text[mark.end() :]
    return Path(text), None


def _opened(
    source: str | os.PathLike[str],
    options: FileOptions,
    log: Log,
    suits: Suits | None,
    reading: Options | None,
) -> Grid | Table | str:
    """Return a file's table or cells, or its text if that has yet to be cut into cells."""
    path, sheet = split_sheet(source)
    options = options._replace(sheet=sheet or options.sheet)
    data, suffix = contents(path), path.suffix.lower()
    if suffix in STATS_READERS:
        options.allow_only({"encoding"}, "an SPSS, Stata or SAS file")
        return stats_table(path, options.encoding, reading, log)
    if suffix in PARQUET_SUFFIXES:
        options.allow_only((), "a Parquet file")
        return parquet_table(path)
    try:
        if suffix in R_SUFFIXES:
            options.allow_only({"sheet", "encoding"}, "an R file")
            return r_table(path, options.sheet, options.encoding, log)
        if is_workbook(data, suffix):
            options.allow_only({"header", "sheet"}, "a workbook")
            suits = partial(may_hold_responses, reading) if reading else suits
            return sheet_grid(data, options.sheet, suits, log)
    except SeveralTablesError as error:
        names = error.args[0]
        raise InputError(
            f"The file holds several tables: {listing(names)}. Name one after the file's name, "
            f"as in '{path}#{names[-1]}'{', or in the `sheet` option' * bool(reading)}."
        ) from None
    options.allow_only({"header", "encoding", "delimiter", "columns"}, "a text file")
    text = _without_fence(decode(data, options.encoding, log))
    if options.columns:
        options.allow_only({"header", "encoding", "columns"}, "a file that is read by `columns`")
    elif options.delimiter is None and is_json(text):
        options.allow_only({"encoding"}, "JSON")
        return json_table(text, (reading and reading.long) or ())
    return text


def _without_fence(text: str) -> str:
    """Blank the marks around text that was copied from Markdown, and keep the lines' numbers."""
    opening = re.match(r"\s*```\w*", text)
    if opening and text.rstrip().endswith("\n```"):
        return "\n" * opening.group().count("\n") + text.rstrip()[opening.end() : -3]
    return text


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

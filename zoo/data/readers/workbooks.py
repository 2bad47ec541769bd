"""Reading one sheet of a workbook."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from .grid import Grid, grid_of
from .limits import check_table_size
from .log import Log
from .options import Options
from .sheet_xml import inspect_sheets
from .table import EMPTY, Rows, unknown_name
from .values import as_text, tidy

Suits = Callable[[Grid], bool]  # whether a sheet may be the table that is wanted

_HEADER_ROWS = 50
_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class SeveralTablesError(Exception):
    """A file has several tables that could be meant. The argument lists their names."""


def is_workbook(data: bytes, suffix: str) -> bool:
    """Exports often bear the wrong suffix, such as .xls for text, which has no run of zeros."""
    return zipfile.is_zipfile(io.BytesIO(data)) or (suffix in _SUFFIXES and bytes(3) in data)


def sheet_grid(data: bytes, name: str | None, suits: Suits | None, log: Log) -> Grid:
    """Return the sheet of this `name`, or else the only one that can be meant."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            inspect_sheets(data, log)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = _tables(book) if name is None else [_named(book, name)]
        grids = {sheet.name: _grid(sheet) for sheet in sheets}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(
            f"The file cannot be read as a workbook ({error}). It may be damaged, protected by a "
            "password, or an archive that must be unpacked."
        ) from error
    titles = [title for title in grids if len(grids) > 1 and suits and suits(grids[title])]
    if len(titles := titles or list(grids)) > 1:
        raise SeveralTablesError(titles)
    if name is None and len(book.sheet_names) > 1:
        log.note(f"Read the sheet {titles[0]!r}, the only one that holds a suitable table.")
    return grids[titles[0]]


def may_hold_responses(reading: Options, grid: Grid) -> bool:
    """Whether a sheet has the columns that the options name, and values that repeat in one."""
    named = {reading.person, reading.group, *(reading.long or ())} - {None}
    items = {item for item in reading.items or () if "*" not in item and not reading.long}
    tops = (set(grid.row(row)) for row in np.flatnonzero(grid.filled())[:_HEADER_ROWS])
    is_headed = any(named <= top and len(items & top) >= min(2, len(items)) for top in tops)
    return is_headed and any(
        pd.Index(cells[cells != EMPTY]).has_duplicates for cells in grid.cells.T
    )


def _grid(sheet: Any) -> Grid:
    if sheet.end is None:
        raise InputError(f"The sheet {sheet.name!r} is empty.")
    check_table_size(sheet.end[0] + 1, sheet.end[1] + 1)
    rows, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []
    fields, texts = pd.factorize(np.array([as_text(cell) for row in rows for cell in row], object))
    widths = np.array(list(map(len, rows)))
    grid = grid_of(texts, fields, widths, Rows("row", np.arange(1, len(rows) + 1)))
    return grid._replace(merged=tuple((first[0] + 1, first[1]) for first, _ in merged))


def _named(book: Any, name: str) -> Any:
    names = {tidy(title): title for title in book.sheet_names}
    if tidy(name) not in names:
        raise unknown_name(name, "sheet", list(names), "sheet")
    return book.get_sheet_by_name(names[tidy(name)])


def _tables(book: Any) -> list[Any]:
    """Return the sheets that hold a table. A cover sheet with a few lines of text does not."""
    from python_calamine import SheetVisibleEnum

    # Add-ins keep their settings in very hidden sheets, which the user cannot even unhide.
    shown = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.VeryHidden]
    used = [sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.end is not None]
    if not used:
        raise InputError("The workbook is empty.")
    return [sheet for sheet in used if sheet.height > 1 and sheet.width > 1] or used

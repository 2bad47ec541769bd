"""Reading a workbook's sheets by Calamine, and what it does not tell from an xlsx file's XML."""

import io
import re
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from .limits import MAX_FILE_BYTES, MAX_SHEET_CELLS, by_library, check_limit, check_table_size
from .options import Reader
from .table import EMPTY, Grid, Rows, grid_of, unknown_name
from .values import as_text, tidy

_HEADER_ROWS = 50
_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_DAMAGED = "It may be damaged, protected by a password, or an archive that must be unpacked."

# Some programs put a prefix before every tag, as in <x:c>, and a cell need not name its place.
_PREFIX = re.compile(rb"<(/?)\w+:(?=\w)")
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml", re.IGNORECASE)
_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_FILLED = re.compile(rb'<c (?:[^>]* )?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_PLACE = re.compile(rb'\br="([A-Z]+\d+)"')
_FORMULA = rb"\s*<f\b[^>]*(?:/>|(?<!/)>[^<]*</f>)\s*"
_NO_VALUE = re.compile(
    rb'<c\b(?=([^>]*))(?:[^>]* t="e"'  # an error
    rb"|[^>]*>" + _FORMULA + rb"</c>"  # a formula with no value
    rb'|(?![^>]* t="str")[^>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)\s*</c>)"  # or no number
)


def is_workbook(data: bytes, suffix: str) -> bool:
    """Exports often bear the wrong suffix, such as .xls for text, which has no run of zeros."""
    return zipfile.is_zipfile(io.BytesIO(data)) or (suffix in _SUFFIXES and bytes(3) in data)


def sheet_grids(
    data: bytes, reader: Reader, suits: Callable[[Grid], bool] | None
) -> dict[str, Grid]:
    """Return the sheet that `sheet` names, or else those that can be meant."""
    from python_calamine import CalamineWorkbook

    with by_library("a workbook", _DAMAGED):
        if zipfile.is_zipfile(io.BytesIO(data)):
            _inspect_xml(data, reader)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {sheet.name: _grid(sheet) for sheet in _sheets(book, reader.sheet)}
    if suits and len(grids) > 1:
        grids = {title: grid for title, grid in grids.items() if suits(grid)} or grids
    if reader.sheet is None and len(book.sheet_names) > 1:
        reader.note(f"Read the sheet {listing(grids)}, the only one that holds a suitable table.")
    return grids


def may_hold_responses(reader: Reader, grid: Grid) -> bool:
    """Whether a sheet has the columns that the options name, and values that repeat in one."""
    named = {reader.person, reader.group, *(reader.long or ())} - {None}
    items = {item for item in reader.items or () if "*" not in item and not reader.long}
    tops = (set(grid.row(row)) for row in np.flatnonzero(grid.filled)[:_HEADER_ROWS])
    is_headed = any(named <= top and len(items & top) >= min(2, len(items)) for top in tops)
    repeats = (pd.Index(cells[cells != EMPTY]).has_duplicates for cells in grid.cells.T)
    return is_headed and any(repeats)


def _grid(sheet: Any) -> Grid:
    if sheet.end is None:
        raise InputError(f"The sheet {sheet.name!r} is empty.")
    check_table_size(sheet.end[0] + 1, sheet.end[1] + 1)
    rows, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []
    fields, texts = pd.factorize(np.array([as_text(cell) for row in rows for cell in row], object))
    widths = np.array(list(map(len, rows)))
    grid = grid_of(texts, fields, widths, Rows("row", np.arange(1, len(rows) + 1)))
    return grid._replace(merged=tuple((first[0] + 1, first[1]) for first, _ in merged))


def _sheets(book: Any, name: str | None) -> list[Any]:
    """Return the named sheet, or those that hold a table. A cover sheet of a few lines does not."""
    from python_calamine import SheetVisibleEnum

    if name is not None:
        if tidy(name) not in (titles := {tidy(title): title for title in book.sheet_names}):
            raise unknown_name(name, "sheet", titles, "sheet")
        return [book.get_sheet_by_name(titles[tidy(name)])]
    # Add-ins keep their settings in very hidden sheets, which the user cannot even unhide.
    shown = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.VeryHidden]
    used = [sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.end is not None]
    if not used:
        raise InputError("The workbook is empty.")
    return [sheet for sheet in used if sheet.height > 1 and sheet.width > 1] or used


def _inspect_xml(data: bytes, reader: Reader) -> None:
    """Refuse a sheet that is too large to load, and warn of cells that would pass for empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [p for p in archive.infolist() if _SHEET.fullmatch(p.filename)]
        size = sum(part.file_size for part in parts)
        check_limit("The unpacked workbook", size, MAX_FILE_BYTES, "bytes", "Save it as CSV.")
        for xml in map(archive.read, parts):
            xml = _PREFIX.sub(rb"<\1", xml) if b":sheetData" in xml else xml
            _check_extent(xml)
            if found := _NO_VALUE.search(xml):
                place = _PLACE.search(found[1])
                where = f", first in cell {place[1].decode()}" if place else ""
                reader.warn(
                    "A sheet has errors such as #DIV/0!, or formulas that were never calculated"
                    f"{where}. Any among the responses were read as missing."
                )


def _check_extent(xml: bytes) -> None:
    """Refuse a far-off cell, as Calamine allocates the whole rectangle up to it."""
    declared = _DIMENSION.search(xml)
    if declared and _column_number(declared[1]) * int(declared[2]) <= MAX_SHEET_CELLS:
        return
    height, letters = 0, {b"A"}  # the declared range also counts cells that are only formatted
    for cell in _FILLED.finditer(xml):
        height = max(height, int(cell[2]))
        letters.add(cell[1])
    last = max(letters, key=_column_number)
    what = f"A sheet that reaches column {last.decode()} and row {height}"
    advice = "Clear any stray cells, or save the table as CSV."
    check_limit(what, _column_number(last) * height, MAX_SHEET_CELLS, "cells", advice)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))

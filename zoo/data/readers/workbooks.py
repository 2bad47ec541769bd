"""Reading one sheet of a workbook."""

from __future__ import annotations

import io
import zipfile
import zlib
from typing import Any

from ...runtime.errors import InputError, listing
from .grid import Grid, collect
from .limits import check_table_size
from .log import Log
from .sheet_xml import inspect_sheets
from .table import unknown_name
from .values import as_text, tidy

_ZIP = b"PK\x03\x04"
WORKBOOK_SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls


def sheet_grid(data: bytes, name: str | None, log: Log) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            inspect_sheets(data, log)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _only_table(book, log) if name is None else _named(book, name)
        if sheet.end is None:
            raise InputError(f"The sheet {sheet.name!r} is empty.")
        check_table_size(sheet.end[0] + 1, sheet.end[1] + 1)
        rows, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(
            f"The file cannot be read as a workbook ({error}). It may be damaged, protected by a "
            "password, or an archive that must be unpacked."
        ) from error
    grid = collect(enumerate((list(map(as_text, row)) for row in rows), start=1), "row")
    return grid._replace(merged=tuple((first[0] + 1, first[1]) for first, _ in merged))


def _named(book: Any, name: str) -> Any:
    names = {tidy(title): title for title in book.sheet_names}
    if name not in names:
        raise unknown_name(name, "sheet", list(names), "sheet")
    return book.get_sheet_by_name(names[name])


def _only_table(book: Any, log: Log) -> Any:
    """Return the one sheet that holds a table. A cover sheet with a few lines of text does not."""
    from python_calamine import SheetVisibleEnum

    # Add-ins keep their settings in very hidden sheets, which the user cannot even unhide.
    shown = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.VeryHidden]
    sheets = [book.get_sheet_by_name(name) for name in shown]
    used = [sheet for sheet in sheets if sheet.end is not None]
    tables = [sheet for sheet in used if sheet.height > 1 and sheet.width > 1] or used
    if not tables:
        raise InputError("The workbook is empty.")
    if len(tables) > 1:
        raise InputError(
            f"The workbook has more than one sheet with a table: "
            f"{listing(sheet.name for sheet in tables)}. Name one in the `sheet` option."
        )
    if len(sheets) > 1:
        log.note(f"Read the sheet {tables[0].name!r}, the only one that holds a table.")
    return tables[0]

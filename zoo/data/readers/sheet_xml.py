"""What calamine does not tell about an xlsx file, found in the XML of its sheets."""

from __future__ import annotations

import io
import re
import zipfile

from ...runtime.errors import InputError
from .limits import MAX_FILE_BYTES, MAX_SHEET_CELLS
from .log import Log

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


def inspect_sheets(data: bytes, log: Log) -> None:
    """Refuse a sheet that is too large to load, and warn of cells that would pass for empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [p for p in archive.infolist() if _SHEET.fullmatch(p.filename)]
        if sum(part.file_size for part in parts) > MAX_FILE_BYTES:
            raise InputError(
                f"Unpacked, the workbook is past the limit of {MAX_FILE_BYTES:,} bytes. "
                "Save the sheet as CSV."
            )
        for xml in map(archive.read, parts):
            xml = _PREFIX.sub(rb"<\1", xml) if b":sheetData" in xml else xml
            _check_extent(xml)
            if found := _NO_VALUE.search(xml):
                place = _PLACE.search(found[1])
                where = f", first in cell {place[1].decode()}" if place else ""
                log.warn(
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
    if _column_number(last) * height > MAX_SHEET_CELLS:
        raise InputError(
            f"A sheet reaches column {last.decode()} and row {height}, past the limit of "
            f"{MAX_SHEET_CELLS:,} cells. Clear any stray cells, or save the table as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))

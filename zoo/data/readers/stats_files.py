"""Reading SPSS, Stata and SAS files, as their numeric codes."""

from __future__ import annotations

import codecs
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...runtime.errors import InputError, listing
from .extras import needs_extra
from .frames import frame_table
from .limits import check_table_size
from .log import Log, counted
from .table import Rows, Table
from .values import parse

STATS_READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def stats_table(path: Path, encoding: str | None, log: Log) -> Table:
    frame, meta = _read(path, encoding)
    _blank_declared_missing(frame, meta.missing_ranges, log)
    rows = Rows("row", pd.RangeIndex(1, len(frame) + 1))
    columns = []
    for name, column in zip(frame, frame_table(frame).columns, strict=True):
        labels = meta.variable_value_labels.get(name, {})
        by_value = {parse(value): str(label) for value, label in labels.items()}
        columns.append(replace(column, rows=rows, value_labels=by_value))
    return Table(columns, rows)


def _read(path: Path, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    with needs_extra(path.suffix, "stats-files"):
        import pyreadstat
    reader = STATS_READERS[path.suffix.lower()]
    read = getattr(pyreadstat, reader)
    settings: dict[str, Any] = {"disable_datetime_conversion": True}  # 9999999 is no date
    if encoding and reader == "read_por":
        raise InputError("The `encoding` option does not apply to a portable SPSS file.")
    if encoding:
        settings["encoding"] = _iconv_name(encoding)
    if reader == "read_sav":
        settings["user_missing"] = True  # kept at first, so that they can be counted
    try:
        size = read(str(path), metadataonly=True, **settings)[1]
        check_table_size(size.number_rows or 0, size.number_columns)
        return read(str(path), **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, TypeError) as error:
        raise InputError(
            f"The file cannot be read as {path.suffix} ({error}). Check that it is whole and of "
            "that format, and check the `encoding` option."
        ) from error


def _iconv_name(encoding: str) -> str:
    """Return the name by which pyreadstat knows one of Python's encodings."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    name = re.sub(r"^iso8859", "iso-8859", re.sub(r"^cp(?=125\d)", "windows-", name))
    others = {
        "mac-roman": "macintosh",
        "utf-8-sig": "utf-8",
        "euc_jp": "euc-jp",
        "euc_kr": "euc-kr",
    }
    return others.get(name, name).upper()


def _blank_declared_missing(frame: pd.DataFrame, ranges: dict[str, Any], log: Log) -> None:
    blanked = {}
    for name, spans in ranges.items():
        before = frame[name].count()
        for span in spans:
            frame[name] = frame[name].mask(frame[name].between(span["lo"], span["hi"]))
        if lost := int(before - frame[name].count()):
            blanked[name] = lost
    if blanked:
        log.note(
            f"Read as missing {counted(sum(blanked.values()), 'cell')} with codes that the file "
            f"declares missing, in {listing(blanked)}."
        )

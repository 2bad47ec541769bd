"""Reading SPSS, Stata and SAS files, as their numeric codes."""

from __future__ import annotations

import codecs
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..responses import Label
from .extras import needs_extra
from .frames import frame_table
from .limits import check_table_size
from .log import Log, counted
from .options import Options, PerItem
from .table import Rows, Table
from .values import folded, parse

STATS_READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def stats_table(path: Path, encoding: str | None, reading: Options | None, log: Log) -> Table:
    frame, meta = _read(path, encoding)
    if path.suffix.lower() == ".xpt":
        _restore_letters(frame, meta, path.read_bytes())
    _blank_declared_missing(frame, meta, reading, log)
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
    if reader not in ("read_por", "read_xport"):
        settings["user_missing"] = True  # kept at first, as an option may give them a meaning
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


def _restore_letters(frame: pd.DataFrame, meta: Any, data: bytes) -> None:
    """Restore SAS's .A to .Z and ._, which pyreadstat drops from a transport file.

    After an 80-byte heading come records of equal length, and a missing number's first byte is its
    letter.
    """
    widths = [meta.variable_storage_width[name] for name in frame]
    start = data.index(b"HEADER RECORD*******OBS") + 80
    for name, offset in zip(frame, np.cumsum([start, *widths]), strict=False):
        first = np.frombuffer(data[offset :: sum(widths)][: len(frame)], "S1")
        if (is_letter := frame[name].isna().to_numpy() & (first >= b"A")).any():
            letters = first[is_letter].astype(str)
            frame[name] = frame[name].astype(object)
            frame.loc[is_letter, name], meta.missing_user_values[name] = letters, set(letters)


def _blank_declared_missing(
    frame: pd.DataFrame, meta: Any, reading: Options | None, log: Log
) -> None:
    """Empty the cells that the file declares missing, unless the options name their codes."""
    blanked = {}
    for name in frame:
        letters, spans = meta.missing_user_values.get(name, ()), meta.missing_ranges.get(name, ())
        if not (letters or spans):
            continue
        named, cells = _named_codes(reading, name, frame.columns) if reading else set(), frame[name]
        dotted = {letter: f".{letter}" for letter in letters if folded(letter) not in named}
        cells = cells.replace(dotted) if dotted else cells
        declared = [*dotted.values()]
        for span in spans:
            declared.extend(cells[cells.between(span["lo"], span["hi"])].unique())
        is_lost = cells.isin([code for code in declared if folded(parse(code)) not in named])
        frame[name] = cells.mask(is_lost)
        if is_lost.any():
            blanked[name] = int(is_lost.sum())
    if blanked:
        log.note(
            f"Read as missing {counted(sum(blanked.values()), 'cell')} with codes that the file "
            f"declares missing, in {listing(blanked)}."
        )


def _named_codes(reading: Options, name: str, columns: pd.Index) -> set[Label]:
    """Return the codes that the options give a meaning in a column of responses."""
    if folded(name) in map(folded, reading._replace(long=None).column_names()):
        return set()
    given = [reading.missing, reading.omitted, reading.not_reached, reading.categories]
    scores = {item: tuple(own) for item, own in reading.scores.items() if item}
    given.append(PerItem(tuple(reading.scores.get(None, ())), scores))
    # In long or transposed data, a column holds the responses to many items.
    is_item = any(name in own.by_item for own in given)
    items = [name] if is_item else {name}.union(*(own.by_item.keys() - columns for own in given))
    return {folded(code) for own in given for item in items for code in own.of(item)}

"""Files that hold data frames: Parquet, R's, and SPSS's, Stata's and SAS's as numeric codes."""

import codecs
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from ..coding import Label, PerItem
from .frames import frame_table, memory_table
from .limits import by_library, check_table_size
from .options import Reader
from .table import Rows, Table, unknown_name
from .values import folded, parse

_PYREADSTAT = {f".{name}": f"read_{name}" for name in ("sav", "por", "dta", "sas7bdat")}
_PYREADSTAT |= {".zsav": "read_sav", ".xpt": "read_xport"}
_WHOLE = "Check that it is whole and of that format"


def _parquet_tables(path: Path, reader: Reader) -> dict[str, Table]:
    reader.allow_only((), "a Parquet file")
    with by_library("Parquet", f"{_WHOLE}.", "parquet"):
        from pyarrow import parquet

        file = parquet.ParquetFile(path)
        check_table_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    return {"": frame_table(frame, frame.index.names)}


def _r_tables(path: Path, reader: Reader) -> dict[str, Table]:
    """Return the data frame or matrix that `sheet` names in an R file, or else all of them."""
    reader.allow_only({"sheet", "encoding"}, "an R file")
    with by_library(path.suffix, f"{_WHOLE}, or write it from R as CSV.", "r-files"):
        import rdata

        read = rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda
        with warnings.catch_warnings(action="ignore"):  # about tibbles, whose data it keeps
            tables = dict(_tables_in(read(path, default_encoding=reader.encoding or "utf-8"), ""))
    if reader.sheet is not None and reader.sheet not in tables:
        raise unknown_name(reader.sheet, "sheet", tables, "table")
    if not tables:
        raise InputError("The file holds no data frame or matrix.")
    if (names := [name for name in tables if reader.sheet in (None, name)])[0]:
        reader.note(f"Read the table {names[0]!r}.")
    return {name: _r_table(tables[name]) for name in names}


def _tables_in(value: Any, name: str) -> list[tuple[str, Any]]:
    """Return the tables in an R object by name; those in a list are called ``list$name``."""
    if isinstance(value, dict):
        prefix = f"{name}$" if name else ""
        return [pair for key, part in value.items() for pair in _tables_in(part, f"{prefix}{key}")]
    return [(name, value)] if getattr(value, "ndim", 0) == 2 else []


def _r_table(value: Any) -> Table:
    if isinstance(value, np.ndarray):
        return memory_table(value, ())
    frame = value if isinstance(value, pd.DataFrame) else value.to_pandas()
    is_numbered = isinstance(frame.columns, pd.RangeIndex)
    if is_numbered:  # a matrix with only row names
        frame = frame.rename(columns=lambda place: f"item{place + 1}")
    return replace(frame_table(frame), numbered=is_numbered)


def _stats_tables(path: Path, reader: Reader) -> dict[str, Table]:
    reader.allow_only({"encoding"}, "an SPSS, Stata or SAS file")
    function = _PYREADSTAT[path.suffix.lower()]
    settings: dict[str, Any] = {"disable_datetime_conversion": True}  # 9999999 is no date
    if reader.encoding and function == "read_por":
        raise InputError("The `encoding` option does not apply to a portable SPSS file.")
    if function not in ("read_por", "read_xport"):
        settings["user_missing"] = True  # kept at first, as an option may give them a meaning
    with by_library(path.suffix, f"{_WHOLE}, and check the `encoding` option.", "stats-files"):
        import pyreadstat

        settings |= {"encoding": _iconv_name(reader.encoding)} if reader.encoding else {}
        size = getattr(pyreadstat, function)(str(path), metadataonly=True, **settings)[1]
        check_table_size(size.number_rows or 0, size.number_columns)
        frame, meta = getattr(pyreadstat, function)(str(path), **settings)
    if function == "read_xport":
        _restore_letters(frame, meta, path.read_bytes())
    _blank_declared_missing(frame, meta, reader)
    table = frame_table(frame, rows=Rows("row", pd.RangeIndex(1, len(frame) + 1)))
    for name, column in zip(frame, table.columns, strict=True):
        labels = meta.variable_value_labels.get(name, {})
        column.value_labels = {parse(value): str(label) for value, label in labels.items()}
    return {"": table}


def _iconv_name(encoding: str) -> str:
    """Return the name by which pyreadstat knows one of Python's encodings."""
    with suppress(LookupError):
        encoding = codecs.lookup(encoding).name.removesuffix("-sig").replace("euc_", "euc-")
    name = re.sub(r"^iso8859", "iso-8859", re.sub(r"^cp(?=125\d)", "windows-", encoding))
    return name.replace("mac-roman", "macintosh").upper()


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


def _blank_declared_missing(frame: pd.DataFrame, meta: Any, reader: Reader) -> None:
    """Empty the cells that the file declares missing, unless the options name their codes."""
    blanked = {}
    for name in frame:
        letters, spans = meta.missing_user_values.get(name, ()), meta.missing_ranges.get(name, ())
        if not (letters or spans):
            continue
        named, cells = _named_codes(reader, name, frame.columns), frame[name]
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
        reader.note(
            f"Read as missing {counted(sum(blanked.values()), 'cell')} with codes that the file "
            f"declares missing, in {listing(blanked)}."
        )


def _named_codes(reader: Reader, name: str, columns: pd.Index) -> set[Label]:
    """Return the codes that the options give a meaning in a column of responses."""
    if folded(name) in map(folded, reader.person_columns()):
        return set()
    given = [reader.missing, reader.omitted, reader.not_reached, reader.categories]
    scores = {item: tuple(codes) for item, codes in reader.scores.items() if item}
    given.append(PerItem(tuple(reader.scores.get(None, ())), scores))
    # In long or transposed data, a column holds the responses to many items.
    is_item = any(name in option.by_item for option in given)
    items = [name] if is_item else {name}.union(*(o.by_item.keys() - columns for o in given))
    return {folded(code) for o in given for item in items for code in o.of(item)}


# By suffix: what returns a file's tables by name.
FRAME_READERS = dict.fromkeys(_PYREADSTAT, _stats_tables)
FRAME_READERS |= dict.fromkeys([".parquet", ".parq", ".pq"], _parquet_tables)
FRAME_READERS |= dict.fromkeys([".rds", ".rda", ".rdata"], _r_tables)

"""Opening a file, decoding it if it is text, and handing it to the reader of its format."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...runtime.errors import InputError, listing, warn
from .delimited import text_grid
from .frame_files import FRAME_READERS
from .json_files import JSON_START, json_table
from .layout import grid_table
from .limits import MAX_FILE_BYTES, check_limit
from .options import Reader
from .positions import positioned_table
from .table import Grid, Table
from .workbooks import is_workbook, sheet_grids

Source = str | os.PathLike
Suits = Callable[[Grid], bool]  # whether a sheet may be the table that is wanted
# With more code pages to choose from, Western files are misread: digits drown the evidence.
_NARROW = ["cp1252"]
_WIDE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # whose digits have zero bytes
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_ACCENTED = re.compile(r"[^\0-\x7f]")
_SAMPLE = 65_536


def file_table(source: Source, reader: Reader, suits: Suits) -> Table:
    """Return a file's table. Of several sheets, the only one that `suits` is read."""
    cells = file_cells(source, reader, suits, may_be_fixed=True)
    return cells if isinstance(cells, Table) else grid_table(cells, reader)


def side_table(source: Source, name: str, suits: Suits, sheet: str | None = None) -> Table:
    """Return the table of a file about items, such as a bank. Warnings start with its `name`."""
    reader = replace(Reader.of(sheet=sheet), items=())  # its names need no confirming
    table = file_table(source, reader, suits).without_blank_rows(reader.note)
    for message in filter(reader.notes.get, reader.notes):
        warn(f"In {name}: {message}")
    return table


def file_cells(
    source: Source, reader: Reader, suits: Suits | None = None, may_be_fixed: bool = False
) -> Grid | Table:
    """Return a table where the format names its columns, and otherwise the bare cells."""
    path, sheet = split_sheet(source)
    reader = replace(reader, sheet=sheet or reader.sheet)
    data, suffix = contents(path), path.suffix.lower()
    if suffix in FRAME_READERS:
        return _only_one(FRAME_READERS[suffix](path, reader), path)
    if is_workbook(data, suffix):
        reader.allow_only({"header", "sheet"}, "a workbook")
        return _only_one(sheet_grids(data, reader, suits), path)
    reader.allow_only({"header", "encoding", "delimiter", "columns"}, "a text file")
    text = _decoded(data, reader)
    if reader.columns:
        reader.allow_only({"header", "encoding", "columns"}, "a file that is read by `columns`")
    elif reader.delimiter is None and JSON_START.match(text):
        reader.allow_only({"encoding"}, "JSON")
        return json_table(text, reader.long or ())
    fixed = positioned_table(text, reader) if may_be_fixed and not reader.delimiter else None
    return fixed or text_grid(text, reader)


def _only_one(tables: Mapping[str, Grid | Table], path: Path) -> Grid | Table:
    if len(names := list(tables)) > 1:
        raise InputError(
            f"The file holds several tables: {listing(names)}. Name one after the file's name, as "
            f"in '{path}#{names[-1]}'; responses and banks also take the `sheet` option."
        )
    return tables[names[0]]


def split_sheet(source: Source) -> tuple[Path, str | None]:
    """Return a file's path, and the sheet that follows it, as in ``book.xlsx#items``."""
    text = os.path.expanduser(source)
    for mark in () if os.path.exists(text) else re.finditer("#", text):
        if os.path.isfile(text[: mark.start()]):
            return Path(text[: mark.start()]), text[mark.end() :]
    return Path(text), None


def contents(path: Path) -> bytes:
    shown = repr(str(path))
    try:
        if path.is_dir():
            raise InputError(f"{shown} is a folder. Name a file in it.")
        advice = "Save only the columns that you need, or pass a DataFrame."
        check_limit(shown, path.stat().st_size, MAX_FILE_BYTES, "bytes", advice)
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {shown}.") from None
    except OSError as error:
        raise InputError(f"{shown} cannot be read: {error.strerror}.") from error
    if not data:
        raise InputError(f"{shown} is empty.")
    return data


def _decoded(data: bytes, reader: Reader) -> str:
    """Return the text of a file, in the encoding given or in one of the usual ones."""
    text = _decode_as(data, reader.encoding) if reader.encoding else _detected(data, reader)
    if text is None or len(_CONTROL.findall(text, 0, _SAMPLE)) > 1:
        raise InputError(
            "The file is not text in UTF-8, UTF-16 or Windows' Western code page; save it as "
            "UTF-8, or name its `encoding`, such as 'cp1251'. A workbook or an SPSS, Stata, SAS, R "
            "or Parquet file needs its usual suffix, and a compressed file must be unpacked."
        )
    if (place := text.find("\x00")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"Line {line} holds a NUL character; the file may be damaged.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z
    # Blank the marks around text that was copied from Markdown, and keep the lines' numbers.
    if (opening := re.match(r"\s*```\w*", text)) and text.rstrip().endswith("\n```"):
        return "\n" * opening.group().count("\n") + text.rstrip()[opening.end() : -3]
    return text


def _detected(data: bytes, reader: Reader) -> str | None:
    is_wide = b"\0" in data[:_SAMPLE]
    with suppress(UnicodeDecodeError):  # the detector takes some short UTF-8 names for cp1252
        if not is_wide:
            return data.decode()
    from charset_normalizer import from_bytes

    # At its usual threshold, the detector takes a header such as "N°1;N°2" for garbled text.
    best = from_bytes(data, cp_isolation=_WIDE if is_wide else _NARROW, threshold=1).best()
    if best is not None and not is_wide and (found := _ACCENTED.search(str(best))):
        around = str(best)[max(found.start() - 20, 0) : found.end() + 20]
        name = next(cell for cell in re.split(r"[,;\t\r\n]", around) if not cell.isascii())
        reader.warn(
            f"The file is not UTF-8 and was read as cp1252, which gives {name!r}. If that is "
            "wrong, save it as UTF-8 or name its `encoding`."
        )
    return None if best is None else str(best)


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(
            f"The `encoding` option names {encoding!r}, which is not a known text encoding. "
            "Usual ones are 'utf-8', 'utf-16' and 'cp1252'."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} is not valid {encoding}. Name the file's encoding in the `encoding` "
            "option, or save it again as UTF-8."
        ) from error

"""Splitting text into fields."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ...runtime.errors import InputError
from .grid import Grid, Record, collect, grid_of
from .log import Log
from .plain import is_plain, plain_batches

# On a tie the comma loses, as it may be a decimal mark.
_DELIMITERS = "\t;|,"
_SPACE = " "
_SEP_LINE = re.compile(r'"?sep=([^\r\n])"?[ ,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_LINES = 200


class _BadQuoteError(InputError):
    """A quote that does not enclose a whole field."""


def text_grid(text: str, delimiter: str | None, log: Log) -> Grid:
    if declared := _SEP_LINE.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    data = text.encode(errors="replace")
    delimiter = delimiter or _detect(data)
    aligned = delimiter != _SPACE
    if aligned and is_plain(data, delimiter):
        return grid_of(plain_batches(data, delimiter), "line")
    try:
        grid = collect(_records(_lines(data), delimiter, strict=True), "line", aligned)
    except _BadQuoteError:
        grid = collect(_records(_lines(data), delimiter, strict=False), "line", aligned)
    if b'"' in data:
        _check_for_swallowed_lines(grid, delimiter, log)
    return grid


def _lines(data: bytes) -> Iterator[str]:
    # str.splitlines would also break at characters that free text can hold, such as U+2028.
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=None)


def _fields(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == _SPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _records(lines: Iterable[str], delimiter: str, strict: bool) -> Iterator[Record]:
    """Yield each record. Unless `strict`, text may follow a closing quote within its line."""
    reader = _fields(lines, delimiter, strict)
    line = 1
    try:
        for fields in reader:
            last = reader.line_num  # type: ignore[attr-defined]
            if not strict and (last > line or any("\n" in field for field in fields)):
                raise _bad_quote(line)
            yield line, fields
            line = last + 1
    except csv.Error as error:
        raise _bad_quote(line) from error


def _bad_quote(line: int) -> InputError:
    return _BadQuoteError(
        f"Line {line} cannot be split into cells: a quote is not closed properly, or a cell is "
        "far too long. Correct the line, or check the `delimiter` option."
    )


def _detect(data: bytes) -> str:
    """Return the delimiter that cuts the most lines into the same number of fields."""
    sample = list(islice(filter(str.strip, _lines(data)), _SAMPLE_LINES))
    present = [mark for mark in _DELIMITERS if any(mark in line for line in sample)]
    scores = {mark: _agreement(sample, mark) for mark in present}
    best = max(scores, key=scores.__getitem__, default=",")
    if 2 * sum(best in line for line in sample) > len(sample):
        return best
    by_spaces = _agreement(sample, _SPACE)
    return _SPACE if by_spaces > max(scores.get(best, 0), len(sample) / 2) else best


def _agreement(lines: list[str], delimiter: str) -> int:
    widths: Counter[int] = Counter()
    with suppress(csv.Error):  # reported with its line when the file is read
        widths.update(len(fields) for fields in _fields(lines, delimiter) if len(fields) > 1)
    return max(widths.values(), default=0)


def _check_for_swallowed_lines(grid: Grid, delimiter: str, log: Log) -> None:
    """Point out two stray quotes, which make one valid cell of all the persons between them."""
    enough = max(grid.cells.shape[1] - 1, 1)
    for position, text in enumerate(grid.texts):
        if "\n" in text and text.count(delimiter) >= enough:
            row = int(np.argmax((grid.cells == position).any(axis=1)))
            log.warn(
                f"A quoted cell on {grid.rows.name(row)} runs over several lines that look like "
                "rows of data. If they are, remove the stray quote."
            )
            return

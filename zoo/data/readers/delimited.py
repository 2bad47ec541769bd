"""Splitting text into fields."""

import csv
import io
import re
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import count, islice

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from .grid import Grid, grid_of
from .log import Log
from .table import Rows, narrow

# On a tie the comma loses, as it may be a decimal mark.
_DELIMITERS = "\t;|,"
_SPACE = " "
_SEP_LINE = re.compile(r'"?sep=([^\r\n])"?[ ,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_LINES = 200
_CHUNK_FIELDS, _MANY_TEXTS = 2**19, 2000
_END, _UNUSED = "\x01", "\x02"  # control characters, which decoded text does not hold


def text_grid(text: str, delimiter: str | None, log: Log) -> Grid:
    if declared := _SEP_LINE.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n") + "\n"
    delimiter = delimiter or _detect(text)
    codes, texts = _fields(text, delimiter)
    is_end = codes == codes[-1]
    ends = np.flatnonzero(is_end)
    lines = np.arange(1, len(ends) + 1)
    texts[codes[-1]] = ""
    if '"' in text:  # quoted cells get their delimiters and line breaks back
        texts = [own.replace("\n", delimiter) for own in texts]
        texts = [own.replace(f"{delimiter}{_END}{delimiter}", "\n") for own in texts]
        breaks = np.flatnonzero(np.array(["\n" in own for own in texts])[codes])
        extra = np.cumsum([0, *(texts[code].count("\n") for code in codes[breaks])])
        lines[1:] += extra[np.searchsorted(breaks, ends[:-1])]
    widths = np.diff(ends, prepend=-1) - 1
    grid = grid_of(texts, codes[~is_end], widths, Rows("line", lines), delimiter != _SPACE)
    _check_for_swallowed_lines(grid, delimiter, log)
    return grid


def _fields(text: str, delimiter: str) -> tuple[np.ndarray, list[str]]:
    """Return all fields as positions among their distinct texts, with `_END` after each line's.

    pandas reads them as one column. In a table it would pad short lines and refuse long ones.
    `_END` also keeps it from taking the texts for numbers.
    """
    spaced = text.replace("\t", _SPACE) if delimiter == _SPACE else text
    column = spaced.replace("\n", f"{delimiter}{_END}{delimiter}").replace(delimiter, "\n")
    place: defaultdict[str, int] = defaultdict(count().__next__)
    parts = []
    try:
        chunks = pd.read_csv(
            io.BytesIO(f"field\n{column}".encode(errors="replace")),
            sep=_UNUSED,
            dtype="category",
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=delimiter == _SPACE,
            chunksize=_CHUNK_FIELDS,
            low_memory=False,
        )
        for chunk in chunks:
            fields = chunk["field"].array
            places = np.array([place[own] for own in fields.categories.tolist()])
            parts.append(narrow(places, len(place))[fields.codes])
            if len(places) > _MANY_TEXTS:  # each chunk sorts its own, so fewer chunks are quicker
                chunks.chunksize = 8 * _CHUNK_FIELDS
    except pd.errors.ParserError:
        line = text.count("\n", 0, text.rfind('"')) + 1
        raise InputError(
            f"Line {line} cannot be split into cells, as a quote is not closed. Correct the line, "
            "or check the `delimiter` option."
        ) from None
    return np.concatenate(parts), list(place)


def _detect(text: str) -> str:
    """Return the delimiter that cuts the most lines into the same number of fields."""
    sample = list(islice(filter(str.strip, io.StringIO(text[: 2**22])), _SAMPLE_LINES))
    present = [mark for mark in _DELIMITERS if any(mark in line for line in sample)]
    scores = {mark: _agreement(sample, mark) for mark in present}
    best = max(scores, key=scores.__getitem__, default=",")
    if 2 * sum(best in line for line in sample) > len(sample):
        return best
    by_spaces = _agreement(sample, _SPACE)
    return _SPACE if by_spaces > max(scores.get(best, 0), len(sample) / 2) else best


def _agreement(lines: list[str], delimiter: str) -> int:
    widths: Counter[int] = Counter()
    lines = [line.replace("\t", " ").strip() for line in lines] if delimiter == _SPACE else lines
    with suppress(csv.Error):  # a cell that is too long for this reader
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        widths.update(len(fields) for fields in rows if len(fields) > 1)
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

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
from .options import Reader
from .table import Grid, Rows, grid_of, narrow

# On a tie the comma loses, as it may be a decimal mark.
_DELIMITERS = "\t;|,"
_SPACE = " "
_SEP_LINE = re.compile(r'"?sep=([^\r\n])"?[ ,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_LINES = 200
_CHUNK_FIELDS = 2**21  # each chunk sorts its distinct texts, so small ones are slow
_END, _UNUSED = "\x01\x01", "\x02"  # control characters, which decoded text does not hold
_CHARACTERS = [chr(byte).strip() for byte in range(128)]


def text_grid(text: str, reader: Reader) -> Grid:
    delimiter = reader.delimiter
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
        texts = [cell.replace("\n", delimiter) for cell in texts]
        texts = [cell.replace(f"{delimiter}{_END}{delimiter}", "\n") for cell in texts]
        breaks = np.flatnonzero(np.array(["\n" in cell for cell in texts])[codes])
        extra = np.cumsum([0, *(texts[code].count("\n") for code in codes[breaks])])
        lines[1:] += extra[np.searchsorted(breaks, ends[:-1])]
    widths = np.diff(ends, prepend=-1) - 1
    grid = grid_of(texts, codes[~is_end], widths, Rows("line", lines), delimiter != _SPACE)
    _check_for_swallowed_lines(grid, delimiter, reader)
    return grid


def _fields(text: str, delimiter: str) -> tuple[np.ndarray, list[str]]:
    """Return all fields as positions among their distinct texts, with `_END` after each line's.

    Most responses are one character, whose byte serves as its position, so that pandas is left
    with the longer fields. That needs every delimiter to end a field, which one in quotes does not.
    """
    spaced = text.replace("\t", _SPACE) if delimiter == _SPACE else text
    column = spaced.replace("\n", f"{delimiter}{_END}{delimiter}").replace(delimiter, "\n")
    data = np.frombuffer(b"\n\n" + column.encode(errors="replace") + b"\n", np.uint8)
    is_text, quotes = data != ord("\n"), np.flatnonzero(data == ord('"'))
    is_quoted = len(quotes) % 2 or not np.logical_and.reduceat(is_text, quotes)[::2].all()
    if is_quoted or delimiter == _SPACE:
        return _by_pandas(data[2:-1], text, delimiter)
    is_pair = is_text[:-1] & is_text[1:]
    # At the end of each field stands its one byte, or 0 for a longer field; 255 stands elsewhere.
    marks = data[1:-2] * ~is_pair[:-2] | is_text[2:-1] * np.uint8(255)
    last_bytes = np.frombuffer(marks.tobytes().translate(None, b"\xff"), np.uint8)
    longer = data[2:-1][is_pair[:-2] | is_pair[1:-1] | is_pair[2:]]
    places, texts = _by_pandas(longer, text, delimiter)
    codes = narrow(last_bytes, len(_CHARACTERS) + len(texts))
    codes[last_bytes == 0] = places.astype(codes.dtype) + len(_CHARACTERS)
    return codes, _CHARACTERS + texts


def _by_pandas(column: np.ndarray, text: str, delimiter: str) -> tuple[np.ndarray, list[str]]:
    """Read fields as one column. In a table, pandas would pad short lines and refuse long ones.

    `_END` also keeps it from taking the texts for numbers.
    """
    place: defaultdict[str, int] = defaultdict(count().__next__)
    parts = []
    try:
        chunks = pd.read_csv(
            io.BytesIO(b"field\n" + column.tobytes()),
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
            places = np.array(list(map(place.__getitem__, fields.categories.tolist())))
            parts.append(narrow(places, len(place))[fields.codes])
    except pd.errors.ParserError:
        line = text.count("\n", 0, text.rfind('"')) + 1
        raise InputError(
            f"Line {line} cannot be split into cells, as a quote is not closed. Correct the line, "
            "or check the `delimiter` option."
        ) from None
    return np.concatenate(parts), list(place)


def _detect(text: str) -> str:
    """Return the delimiter that cuts the most lines into the same number of fields."""
    lines = (line[0] for line in re.finditer(".*\n?", text[: 2**22]))
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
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


def _check_for_swallowed_lines(grid: Grid, delimiter: str, reader: Reader) -> None:
    """Point out two stray quotes, which make one valid cell of all the persons between them."""
    enough = max(grid.cells.shape[1] - 1, 1)
    for position, text in enumerate(grid.texts):
        if "\n" in text and text.count(delimiter) >= enough:
            row = int(np.argmax((grid.cells == position).any(axis=1)))
            reader.warn(
                f"A quoted cell on {grid.rows.name(row)} runs over several lines that look like "
                "rows of data. If they are, remove the stray quote."
            )
            return

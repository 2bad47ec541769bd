"""Splitting text that has no quotes, several times as fast as the `csv` module does.

Nearly all fields of a file of responses are a few bytes long. Each is read as one whole number, so
that only the different ones ever become Python strings.
"""

from collections.abc import Iterator
from operator import length_hint

import numpy as np
import pandas as pd

from .grid import Batch

_CHUNK_BYTES, _MOST_BYTES = 2**18, 2**22
_MANY_TEXTS = 2000
_MASKS = np.array([256**size - 1 for size in range(8)], np.int64)  # keep a field's first bytes


def is_plain(data: bytes, delimiter: str) -> bool:
    """Whether only the delimiter and line ends divide the fields of some UTF-8 text."""
    is_simple = len(delimiter) == 1 and delimiter.isascii() and delimiter not in '"\r\n'
    return is_simple and b'"' not in data and b"\0" not in data


def plain_batches(data: bytes, delimiter: str) -> Iterator[Batch]:
    """Yield the records of text that `is_plain`."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    first, line, size = 0, 1, _CHUNK_BYTES
    while first < len(data):
        stop = data.find(b"\n", first + size) + 1 or len(data)
        batch = _batch(data[first:stop].removesuffix(b"\n") + b"\n", ord(delimiter), line)
        first, line = stop, line + len(batch.lines)
        if length_hint(batch.texts) > _MANY_TEXTS:  # as decimals are; in more text, more repeat
            size = min(4 * size, _MOST_BYTES)
        yield batch


def _batch(chunk: bytes, delimiter: int, line: int) -> Batch:
    """Return the records of whole lines, of which the first has the number `line`."""
    letters = np.frombuffer(chunk, np.uint8)
    ends = np.flatnonzero((letters == delimiter) | (letters == ord("\n")))
    starts, lasts = np.append(0, ends[:-1] + 1), np.flatnonzero(letters[ends] == ord("\n"))
    widths = np.diff(lasts, prepend=-1)
    is_blank = (widths == 1) & (starts[lasts] == ends[lasts])  # such a line has no field
    if is_blank.any():
        starts, ends = np.delete(starts, lasts[is_blank]), np.delete(ends, lasts[is_blank])
    words = np.ndarray(len(chunk), "<i8", chunk + bytes(7), strides=(1,))  # from each byte on
    sizes = ends - starts
    keys = words[starts] & _MASKS[np.minimum(sizes, 7)]
    long = np.flatnonzero(sizes > 7)
    keys[long] = -1 - long
    cells, different = pd.factorize(keys, size_hint=_MANY_TEXTS)  # a small table stays in cache
    place = np.empty(len(different), np.intp)
    place[cells] = np.arange(len(cells))
    spans = zip(starts[place].tolist(), ends[place].tolist(), strict=True)
    texts = [chunk[start:end].decode() for start, end in spans]
    return Batch(range(line, line + len(widths)), (widths - is_blank).tolist(), texts, cells)

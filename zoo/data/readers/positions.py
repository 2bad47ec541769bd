"""Responses that stand side by side, one character each: fixed-width files, and strings in cells.

Text is held here as a lines x positions array of code points, padded with spaces.
"""

import re
from collections import Counter
from dataclasses import replace
from string import ascii_uppercase, digits

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from . import vocabulary
from .limits import MAX_POSITIONS, check_limit, check_table_size
from .options import RESPONSES, Field, Reader
from .table import Column, Rows, Table, narrow
from .values import tidy

_BLANK = ord(" ")
_SAMPLE_LINES = 500
_MOST_SYMBOLS = 12
_SYMBOLS = re.compile(r"[0-9A-Z.*?_ a-hx-]+")
_LAYOUT = str.maketrans(digits + ascii_uppercase, "0" * 10 + "A" * 26)
_WORD = re.compile(r"[^\W\d_]{2}")
_HOW = "Give the positions in the `columns` option, counted from 1, as in 'id=1-4,responses=5-12'."


def positioned_table(text: str, reader: Reader) -> Table | None:
    """Return the table of a fixed-width text, or None if the text is of another kind."""
    sample = _lines(text[: 2**20])[:_SAMPLE_LINES]
    fields = reader.columns or _find_fields([line for _, line in _without_prose(sample, reader)])
    if not fields:
        return None
    lines = _without_prose(filled := _lines(text), reader)
    if not lines:
        raise InputError("The file has no lines of data.")
    if aside := sorted(set(filled) - set(lines)):
        reader.note(
            f"Set aside {counted(len(aside), 'line')} of text, from line {aside[0][0]} "
            f"({aside[0][1][:40]!r}).",
            is_warning=aside[-1] > lines[0],
        )
    rows, texts = Rows("line", np.array([n for n, _ in lines])), [line for _, line in lines]
    matrix = _matrix(texts)
    _check_reach(matrix, fields, rows, reader)
    columns, count = [], 0
    for field in fields:
        if field.name == RESPONSES:
            items = _items(matrix[:, field.start : field.stop], field.width, count, rows)
            columns += items
            count += len(items)
        else:
            cells = [tidy(line[field.start : field.stop]) or None for line in texts]
            columns.append(Column.of(field.name, np.array(cells, dtype=object), rows))
    if not count:
        return Table(columns, rows)
    spans = ", ".join(_span(field) for field in fields if field.name == RESPONSES)
    reader.note(
        f"Read positions {spans} of each line as {counted(count, 'response')}, named item1, item2 "
        "and so on." + " The `columns` option gives others." * (not reader.columns)
    )
    others = tuple(field.name for field in fields if field.name not in (RESPONSES, ""))
    if others and not reader.columns:
        reader.warn(f"Set aside {listing(others)}. The `columns` option can name them.")
    return Table(columns, rows, numbered=True, not_items=others)


def _lines(text: str) -> list[tuple[int, str]]:
    lines = re.sub("\r\r*\n", "\n", text).replace("\r", "\n").split("\n")
    return [(number, line) for number, line in enumerate(map(str.rstrip, lines), 1) if line]


def _without_prose(lines: list[tuple[int, str]], reader: Reader) -> list[tuple[int, str]]:
    """Return the numbered lines without a header, and without titles and remarks at the ends."""
    if reader.header is False:
        return lines
    if reader.header is not None:
        return lines[1:] if reader.header is True else [x for x in lines if x[0] > reader.header]
    middle = [line for _, line in lines[len(lines) // 4 :][: min(len(lines) // 2 + 1, 200)]]
    symbols = {symbol for line in middle for symbol in line.split()[-1]}
    shortest = min([3, *(len(line.split()[-1]) for line in middle)])
    layouts = {line.translate(_LAYOUT) for line in middle if any(map(str.isdigit, line))}

    def is_prose(line: str) -> bool:
        if line.translate(_LAYOUT) in layouts:  # a person, perhaps with codes that few others have
            return False
        end = line.split()[-1]
        unusual = sum(not symbol.isdigit() for symbol in set(end) - symbols) > 1
        is_long = len(line) > max(map(len, middle))
        return bool(_WORD.search(line)) and (unusual or is_long or len(end) < shortest)

    first, stop = 0, len(lines)
    while first < stop and is_prose(lines[first][1]):
        first += 1
    while first < stop and is_prose(lines[stop - 1][1]):
        stop -= 1
    return lines[first:stop]


def _matrix(lines: list[str]) -> np.ndarray:
    width = max(map(len, lines))
    what, advice = f"A text of {len(lines):,} lines", "Split the file, or save it as CSV."
    check_limit(what, len(lines) * width, MAX_POSITIONS, "positions", advice)
    points = np.array(lines, dtype=f"U{width}").view(np.uint32).reshape(len(lines), width)
    points[points == 0] = _BLANK
    return points


def _items(points: np.ndarray, width: int, before: int, rows: Rows) -> list[Column]:
    """Return a column for each `width` positions, numbered on from the items `before` them."""
    check_table_size(len(points), before + points.shape[1] // width)
    cells = points if width == 1 else np.ascontiguousarray(points).view(f"U{width}")
    columns = []
    for number, one in enumerate(cells.T, before + 1):
        at, found = pd.factorize(np.ascontiguousarray(one))
        texts = [(chr(x) if width == 1 else x).strip() or None for x in found]
        merged, levels = pd.factorize(np.array(texts, object))
        columns.append(Column(f"item{number}", levels, narrow(merged, len(levels))[at], rows))
    return columns


def _span(field: Field) -> str:
    return f"{field.start + 1}-{field.stop}"


def _check_reach(matrix: np.ndarray, fields: tuple[Field, ...], rows: Rows, reader: Reader) -> None:
    """Refuse lines that do not fit the fields, and point out those that end early."""
    if (tabs := (matrix == ord("\t")).any(axis=1)).any():
        raise InputError(
            f"There is a tab on {rows.first(tabs)}, so its positions are not known. "
            "Replace tabs by spaces."
        )
    if (stop := max(field.stop for field in fields)) > matrix.shape[1]:
        raise InputError(
            f"The `columns` option reaches position {stop:,}, but the longest line has "
            f"{matrix.shape[1]:,} characters."
        )
    used = np.zeros(matrix.shape[1], dtype=bool)
    for field in fields:
        used[field.start : field.stop] = True
    if not reader.columns and (outside := (matrix[:, ~used] != _BLANK).any(axis=1)).any():
        raise InputError(f"The text on {rows.first(outside)} is out of line. {_HOW}")
    places = [p for f in fields if f.name == RESPONSES for p in range(f.start, f.stop)]
    blank = matrix[:, places] == _BLANK
    # Where a space never marks a gap inside a line, a short line has more likely lost a character.
    if blank.size and blank[:, -1].any() and not (blank[:, :-1] & ~blank[:, 1:]).any():
        reader.warn(
            f"Found {counted(int(blank[:, -1].sum()), 'line')} that end early "
            f"({listing(rows.labels[blank[:, -1]], most=5)}). The responses at the end were read "
            "as missing; check that none was left out earlier in the line."
        )


def _find_fields(lines: list[str]) -> tuple[Field, ...]:
    """Return the fields of lines that hold a string of responses, and nothing for other lines."""
    if len(lines) < 2 or len(lines) * max(map(len, lines)) > 2**24:
        return ()
    words = [line.split() for line in lines]
    single_spaced = all(" ".join(row) == line for row, line in zip(words, lines, strict=True))
    if single_spaced and min(map(len, words)) > 1 and len({len(row[0]) for row in words}) > 1:
        return ()  # the labels' lengths differ, so spaces part the cells
    matrix = _matrix(lines)
    edges = np.flatnonzero(np.diff((matrix != _BLANK).any(axis=0), prepend=False, append=False))
    spans = [Field(RESPONSES, start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
    blocks = {span: matrix[:, span.start : span.stop] for span in spans}
    strings = [span for span in spans if _is_packed(blocks[span], 3 if len(spans) == 1 else 4)]
    n_narrow = sum(span.stop - span.start <= 2 for span in spans)
    if not strings or n_narrow >= max(3, max(span.stop - span.start for span in strings) / 2):
        return ()
    main = min(strings, key=lambda s: (len(_usual_symbols(blocks[s])), s.start - s.stop))
    symbols = _usual_symbols(blocks[main])
    if odd := _odd_positions(blocks[main], symbols):
        raise InputError(
            f"Positions {_span(main)} seem to hold one response each, but position "
            f"{main.start + odd[0] + 1} is unlike the others, and may belong to a label. {_HOW}"
        )
    alike = [span for span in spans if not _odd_positions(blocks[span], symbols)]
    for span in alike:
        if span not in strings and not (len(alike) > 2 and span == spans[-1]):
            raise InputError(f"It is not clear whether positions {_span(span)} are items. {_HOW}")
    return tuple(
        span if span in alike else span._replace(name=f"positions {_span(span)}" * bool(place))
        for place, span in enumerate(spans)
    )


def _is_packed(block: np.ndarray, narrowest: int) -> bool:
    """Whether lines x positions characters are runs of responses, and not words or numbers."""
    n_lines, width = block.shape
    texts = np.ascontiguousarray(block).view(f"U{width}").ravel().tolist()
    words = " ".join(texts).split()
    if width < narrowest or not words or not _SYMBOLS.fullmatch("".join(texts)):
        return False
    decimals = sum(bool(re.fullmatch(r"-?\d*\.\d+", word)) for word in words)
    return (
        sum(map(len, words)) >= min(width - 1, 3.5) * len(words)
        and 2 * decimals < len(words)
        and len(set(texts)) > min(n_lines // 2, 8, 2 ** (width - 1))
        and len(_usual_symbols(block)) <= _MOST_SYMBOLS
    )


def _usual_symbols(block: np.ndarray) -> list[int]:
    """Return the characters that many positions hold, judged on the half away from any label."""
    half = block[:, block.shape[1] // 2 :]
    users = Counter(symbol for position in half.T for symbol in np.unique(position).tolist())
    return [s for s, count in users.items() if 3 * count > half.shape[1] and s != _BLANK]


def _odd_positions(block: np.ndarray, symbols: list[int]) -> list[int]:
    """Return the positions that hold other characters than responses do, or that count lines."""
    strangers = (~np.isin(block, [*symbols, _BLANK, *map(ord, ".*?_-")])).sum(axis=0)
    odd = np.flatnonzero(strangers > min(max(2, 0.3 * len(block)), len(block) - 1)).tolist()
    for width in range(2, min(block.shape[1], 12) + 1) if len(block) >= 20 else ():
        steps = np.diff(block[:, :width].astype(float) @ 10.0 ** np.arange(width)[::-1])
        if (steps == 1).mean() > 0.7 and len(np.unique(block[:, width - 1])) >= 10:
            return odd or [width - 1]
    return odd


def with_strings_split(table: Table, reader: Reader) -> Table:
    """Return the table with a column for each response, if one column holds them all as text."""
    few_valued = sum(len(column.levels) <= _MOST_SYMBOLS for column in table.columns)
    for place, column in enumerate(table.columns):
        is_named = vocabulary.is_response_column(column.name.removesuffix("s"))
        if (few_valued > 3 and not is_named) or column.levels.dtype.kind not in "OU":
            continue
        sample = column.levels[:_SAMPLE_LINES]
        if len(sample) < 2 or not all(isinstance(text, str) and text for text in sample):
            continue
        block = _matrix(list(sample))
        symbols = _usual_symbols(block)
        if not _is_packed(block, 4) or len(symbols) > 9 or _odd_positions(block, symbols):
            continue
        is_label = column.name in reader.person_columns() or vocabulary.is_id(column.name)
        if is_label or block.shape[1] < len(table.columns) * (not is_named):
            continue
        items = _split(column, symbols)
        reader.note(
            f"Read each character of {column.name!r} as a response, and named the items item1 to "
            f"item{len(items)}."
        )
        others = [c for c in table.columns if c is not column]
        if table.numbered:  # their names were only positions too
            others = [replace(c, name=f"column {j + 1}" * bool(j)) for j, c in enumerate(others)]
        columns = [*others[:place], *items, *others[place:]]
        not_items = tuple(c.name for c in others if c.name)
        return replace(table, columns=columns, numbered=True, not_items=not_items)
    return table


def _split(column: Column, symbols: list[int]) -> list[Column]:
    texts = [str(level) for level in column.levels]
    width = Counter(map(len, texts)).most_common(1)[0][0]
    if len(column.name) == width and set(map(ord, column.name)) <= set(symbols):
        raise InputError(f"The header {column.name!r} looks like responses. Give header=False.")
    for level, text in enumerate(texts):
        if len(text) != width:
            raise InputError(
                f"The responses in {column.name!r} on {column.first_row(level)} have {len(text)} "
                f"characters, where most have {width}. Write a missing response as a full stop, "
                "and keep leading zeros."
            )
    check_table_size(len(column.at), width)
    return _items(_matrix([*texts, " " * width])[column.at], 1, 0, column.rows)

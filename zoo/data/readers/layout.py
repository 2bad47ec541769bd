"""Finding the table in a grid: its header, its last row and its columns."""

import re
from collections import Counter

import numpy as np

from ...runtime.errors import InputError, listing
from .grid import Grid
from .header import FILLERS, find_header, repeats_header
from .log import Log, counted
from .table import EMPTY, Column, Table, compact
from .values import is_missing_mark, parse

_SUMMARY = re.compile(
    r"((overall|grand|group|class|item|column) )?"
    r"(totals?|sums?|means?|averages?|median|sd|variance)"
    r"( \(\d+\))?:?|points possible|max(imum)?\.? (points|scores?|marks?)",
    re.IGNORECASE,
)


def grid_table(grid: Grid, header: int | bool | None, log: Log) -> Table:
    top = _header_row(grid, header)
    if top is None:
        body = grid.take(slice(int(np.argmax(grid.widths > 0)), None))
        if header is None:
            log.guess_names(
                "The file seems to have no header, so its columns are named item1, item2 and so "
                "on. The `header` option settles this."
            )
    else:
        if above := int(np.count_nonzero(grid.filled[:top])):
            log.note(
                f"Took {grid.rows.name(top)} as the header and set aside "
                f"{counted(above, grid.rows.noun)} above it."
            )
        if header is None and not any(text and parse(text) == text for text in grid.row(top)):
            log.guess_names(
                f"Took the numbers on {grid.rows.name(top)} as the columns' names. The `header` "
                "option settles this."
            )
        start = _first_data_row(grid, top)
        body = grid.take(slice(start, None))
    body = _without_filler(_without_footer(body, log), log)
    if not len(body.cells):
        raise InputError(
            "The file has a header but no rows of data. If it has no header, say so in the "
            "`header` option."
        )
    used = (body.cells != EMPTY).any(axis=0)
    descriptions, reach = [""] * len(used), int(np.flatnonzero(used)[-1]) + 1
    if top is None:  # an empty column inside the table is an item that nobody answered
        names = [f"item{j + 1}" if j < reach else "" for j in range(len(used))]
        width = int(np.bincount(body.widths).argmax())
    else:
        names, width = _names(grid, top, body)
        names, descriptions = _with_other_headers(grid, names, top, start, used, log)
    _check_widths(body, width, reach, log)
    _warn_of_merged_cells(body, names, log)
    columns = [
        Column(name, *compact(body.cells[:, j], body.texts), body.rows, description=descriptions[j])
        for j, name in enumerate(names)
        if name or used[j]
    ]
    return Table(columns, body.rows, blank=body.filled == 0, numbered=top is None)


def _header_row(grid: Grid, header: int | bool | None) -> int | None:
    if header is None:
        return find_header(grid)
    if header is False:
        return None
    filled = grid.filled > 0
    rows = np.flatnonzero(filled if header is True else filled & (grid.rows.labels == header))
    if not len(rows):
        raise InputError(
            f"The `header` option names {grid.rows.noun} {header}, which is empty or past the end."
        )
    return int(rows[0])


def _first_data_row(grid: Grid, top: int) -> int:
    row = top + 1
    while row < min(top + 3, len(grid.cells)) and (
        repeats_header(grid, row) or _is_summary(grid, row, next(filter(None, grid.row(row)), ""))
    ):
        row += 1
    return row


def _with_other_headers(
    grid: Grid, names: list[str], top: int, start: int, used: np.ndarray, log: Log
) -> tuple[list[str], list[str]]:
    """Return the columns' names and descriptions, given the rows around the header at `top`."""
    below = grid.row(top + 1) if start > top + 1 else [""] * len(names)
    # A heading that spans several columns leaves the others to be named by the row under it.
    spans = any(used[j] and below[j] and not names[j] for j in range(1, len(names)))
    for row in range(top + 1 + spans, start):
        log.warn(f"Set aside {grid.rows.name(row)}, which describes the columns.")
    if spans:
        log.note(f"Took the names from {grid.rows.name(top)} and {grid.rows.name(top + 1)}.")
        return _from_two_rows(names, below, log), below
    named = list(filter(None, names))
    if top and len(set(named)) < len(named) and grid.filled[top - 1] > 1:
        joined = _from_two_rows(grid.row(top - 1), names, log)
        return [joined[0] * bool(names[0]), *joined[1:]], below
    return names, below


def _warn_of_merged_cells(body: Grid, names: list[str], log: Log) -> None:
    inside = [
        (row, j) for row, j in body.merged if body.rows.labels[0] <= row <= body.rows.labels[-1]
    ]
    if inside:
        row, column = min(inside)
        log.warn(
            f"The sheet has merged cells among its data, first on row {row} under "
            f"{names[min(column, len(names) - 1)]!r}. Only the first cell of each has the value, "
            "and the others were read as missing. Unmerge and fill them if that is wrong."
        )


def _without_footer(body: Grid, log: Log) -> Grid:
    used = np.flatnonzero(body.filled)
    end = len(body.cells)
    for position in range(len(used) - 1, 0, -1):
        row = int(used[position])
        texts = [text for text in body.row(row) if text]
        if _is_summary(body, row, texts[0]) or (position == len(used) - 1 and _sums_up(body, row)):
            end = row
        elif len(texts) == 1 and _is_remark(texts[0]) and body.cells.shape[1] > 1:
            # A lone name in a full row is a person without responses, unless it stands apart.
            if body.widths[row] == 1 or used[position - 1] < row - 1:
                end = row
        else:
            break
    if end < len(body.cells):
        log.warn(
            f"Set aside the summary or remarks below the table, from {body.rows.name(end)} "
            f"({next(filter(None, body.row(end)))[:40]!r})."
        )
    return body.take(slice(end))


def _is_summary(body: Grid, row: int, start: str) -> bool:
    if not _SUMMARY.fullmatch(start):
        return False
    # "Average" is also a rating and "SD" a state, but those occur more than once.
    return np.count_nonzero(body.cells == body.cells[row, body.row(row).index(start)]) == 1


def _sums_up(body: Grid, row: int) -> bool:
    """Whether a last row holds the means or the totals of the columns, whatever it is called."""
    matches = numbers = 0
    for j, value in enumerate(map(parse, body.row(row)[:100])):
        if isinstance(value, str):
            continue
        numbers += 1
        if row < 10 or (body.cells[:row, j] == body.cells[row, j]).any():
            continue
        levels, counts = np.unique(body.cells[:row, j], return_counts=True)
        if len(levels) > row / 3 + 8:  # too many for an item, even if some are marks for missing
            continue
        above = [(v, n) for v, n in zip(map(parse, body.texts[levels]), counts, strict=True)]
        above = [(v, n) for v, n in above if not isinstance(v, str)]
        if 0 < len(above) <= row / 3:
            total, count = sum(float(v) * n for v, n in above), sum(n for _, n in above)
            matches += abs(value - total) < 0.051 or abs(value - total / count) < 0.051
    return matches >= max(3, numbers / 2)


def _is_remark(text: str) -> bool:
    return isinstance(parse(text), str) and not is_missing_mark(text) and len(text.split()) > 1


def _without_filler(body: Grid, log: Log) -> Grid:
    """Drop blank lines, and the empty rows that spreadsheets leave after the last person."""
    used = np.flatnonzero(body.filled)
    keep = body.widths > 0
    keep[used[-1] + 1 if len(used) else 0 :] = False
    if keep.all():
        return body
    log.note(
        f"Set aside {counted(int((~keep).sum()), body.rows.noun)} with nothing in any cell, "
        f"the first at {body.rows.name(int(np.argmin(keep)))}."
    )
    return body.take(keep)


def _names(grid: Grid, top: int, body: Grid) -> tuple[list[str], int]:
    """Return the column names, and the number of fields that a row should have."""
    names, width = grid.row(top), int(grid.widths[top])
    # R's write.table leaves out the header of the row names.
    if (body.widths == width + 1).all() and (body.cells[:, width] != EMPTY).any():
        row_names = body.cells[:, 0]
        if len(np.unique(row_names)) == len(row_names):
            return ["", *names[:-1]], width + 1
    return names, width


def _check_widths(body: Grid, width: int, reach: int, log: Log) -> None:
    """Check the rows against the `width` of the header, and the `reach` of the filled cells."""
    beyond = (body.cells[:, width:] != EMPTY).any(axis=1)
    short = (body.widths < min(width, reach)) & (body.filled > 0)
    wrong = beyond if body.aligned else beyond | short
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"There are {body.widths[row]} cells on {body.rows.name(row)}, but the table has "
            f"{counted(width, 'column')}. Correct the line, or check the `delimiter` and `header` "
            "options. A file with fixed positions needs the `columns` option."
        )
    if short.any():
        log.warn(
            f"Found {counted(int(short.sum()), 'line')} with fewer than {width} cells "
            f"({listing(body.rows.labels[short], most=5)}). The cells at the end were read as "
            "missing; check that none was left out earlier in the line."
        )


def _from_two_rows(upper: list[str], lower: list[str], log: Log) -> list[str]:
    """Return the `lower` names. One that repeats gets the heading that spans it in front."""
    lower = ["" if name.casefold() in FILLERS else name for name in lower]
    counts = Counter(lower)
    spanning = [""]
    for heading in upper:
        spanning.append(heading or spanning[-1])
    names = [
        f"{heading} - {name}" if name and counts[name] > 1 and heading else name or above
        for name, above, heading in zip(lower, upper, spanning[1:], strict=True)
    ]
    if joined := [new for new, old in zip(names, lower, strict=True) if old and new != old]:
        log.note(f"Told repeated names apart by the row above them: {listing(joined, most=4)}.")
    return names

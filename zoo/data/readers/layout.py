"""Finding the table in a grid: its header, its last row and its columns."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np

from ...runtime.errors import InputError, counted, listing
from ..responses import Label
from .options import Reader
from .table import EMPTY, Column, Grid, Table, compact
from .values import is_missing_mark, parse, truth

_SUMMARY = re.compile(
    r"((overall|grand|group|class|item|column) )?"
    r"(totals?|sums?|means?|averages?|median|sd|variance)"
    r"( \(\d+\))?:?|points possible|max(imum)?\.? (points|scores?|marks?)",
    re.IGNORECASE,
)
# What SurveyMonkey writes under a question that has no parts.
_FILLERS = ("response", "open-ended response")
_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 100


def grid_table(grid: Grid, reader: Reader) -> Table:
    top = _header_row(grid, header := reader.header)
    if top is None:
        body = grid.take(slice(int(np.argmax(grid.widths > 0)), None))
        if header is None:
            reader.guess_names(
                "The file seems to have no header, so its columns are named item1, item2 and so "
                "on. The `header` option settles this."
            )
    else:
        if above := int(np.count_nonzero(grid.filled[:top])):
            reader.note(
                f"Took {grid.rows.name(top)} as the header and set aside "
                f"{counted(above, grid.rows.noun)} above it."
            )
        if header is None and not any(text and parse(text) == text for text in grid.row(top)):
            reader.guess_names(
                f"Took the numbers on {grid.rows.name(top)} as the columns' names. The `header` "
                "option settles this."
            )
        start, limit = top + 1, min(top + 3, len(grid.cells))
        while start < limit and (_repeats_header(grid, start) or _is_summary(grid, start)):
            start += 1
        body = grid.take(slice(start, None))
    body = _without_filler(_without_footer(body, reader), reader)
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
        names, descriptions = _with_other_headers(grid, names, top, start, used, reader)
    _check_widths(body, width, reach, reader)
    _warn_of_merged_cells(body, names, reader)
    columns = [
        Column(name, *compact(body.cells[:, j], body.texts), body.rows, description=descriptions[j])
        for j, name in enumerate(names)
        if name or used[j]
    ]
    return Table(columns, body.rows, blank=body.filled == 0, numbered=top is None)


def _header_row(grid: Grid, header: int | bool | None) -> int | None:
    if header is None:
        return _find_header(grid)
    if header is False:
        return None
    filled = grid.filled > 0
    rows = np.flatnonzero(filled if header is True else filled & (grid.rows.labels == header))
    if not len(rows):
        raise InputError(
            f"The `header` option names {grid.rows.noun} {header}, which is empty or past the end."
        )
    return int(rows[0])


def _with_other_headers(
    grid: Grid, names: list[str], top: int, start: int, used: np.ndarray, reader: Reader
) -> tuple[list[str], list[str]]:
    """Return the columns' names and descriptions, given the rows around the header at `top`."""
    below = grid.row(top + 1) if start > top + 1 else [""] * len(names)
    # A heading that spans several columns leaves the others to be named by the row under it.
    spans = any(used[j] and below[j] and not names[j] for j in range(1, len(names)))
    for row in range(top + 1 + spans, start):
        reader.warn(f"Set aside {grid.rows.name(row)}, which describes the columns.")
    if spans:
        reader.note(f"Took the names from {grid.rows.name(top)} and {grid.rows.name(top + 1)}.")
        return _from_two_rows(names, below, reader), below
    named = list(filter(None, names))
    if top and len(set(named)) < len(named) and grid.filled[top - 1] > 1:
        joined = _from_two_rows(grid.row(top - 1), names, reader)
        return [joined[0] * bool(names[0]), *joined[1:]], below
    return names, below


def _warn_of_merged_cells(body: Grid, names: list[str], reader: Reader) -> None:
    first, last = body.rows.labels[[0, -1]]
    for row, column in sorted(cell for cell in body.merged if first <= cell[0] <= last)[:1]:
        reader.warn(
            f"The sheet has merged cells among its data, first on row {row} under "
            f"{names[min(column, len(names) - 1)]!r}. Only the first cell of each has the value, "
            "and the others were read as missing. Unmerge and fill them if that is wrong."
        )


def _without_footer(body: Grid, reader: Reader) -> Grid:
    used = np.flatnonzero(body.filled)
    end = len(body.cells)
    for position in range(len(used) - 1, 0, -1):
        row = int(used[position])
        texts = [text for text in body.row(row) if text]
        if _is_summary(body, row) or (position == len(used) - 1 and _sums_up(body, row)):
            end = row
        elif len(texts) == 1 and len(texts[0].split()) > 1 and body.cells.shape[1] > 1:
            # A lone name in a full row is a person without responses, unless it stands apart.
            if body.widths[row] == 1 or used[position - 1] < row - 1:
                end = row
        else:
            break
    if end < len(body.cells):
        reader.warn(
            f"Set aside the summary or remarks below the table, from {body.rows.name(end)} "
            f"({next(filter(None, body.row(end)))[:40]!r})."
        )
    return body.take(slice(end))


def _is_summary(body: Grid, row: int) -> bool:
    if not _SUMMARY.fullmatch(start := next(filter(None, body.row(row)), "")):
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


def _without_filler(body: Grid, reader: Reader) -> Grid:
    """Drop blank lines, and the empty rows that spreadsheets leave after the last person."""
    used = np.flatnonzero(body.filled)
    keep = body.widths > 0
    keep[used[-1] + 1 if len(used) else 0 :] = False
    if keep.all():
        return body
    reader.note(
        f"Set aside {counted(int((~keep).sum()), body.rows.noun)} with nothing in any cell, "
        f"the first at {body.rows.first(~keep)}."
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


def _check_widths(body: Grid, width: int, reach: int, reader: Reader) -> None:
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
        reader.warn(
            f"Found {counted(int(short.sum()), 'line')} with fewer than {width} cells "
            f"({listing(body.rows.labels[short], most=5)}). The cells at the end were read as "
            "missing; check that none was left out earlier in the line."
        )


def _from_two_rows(upper: list[str], lower: list[str], reader: Reader) -> list[str]:
    """Return the `lower` names. One that repeats gets the heading that spans it in front."""
    lower = ["" if name.casefold() in _FILLERS else name for name in lower]
    counts = Counter(lower)
    spanning: Iterable[str] = accumulate(upper, lambda last, heading: heading or last)
    names = [
        f"{heading} - {name}" if name and counts[name] > 1 and heading else name or above
        for name, above, heading in zip(lower, upper, spanning, strict=True)
    ]
    if joined := [new for new, old in zip(names, lower, strict=True) if old and new != old]:
        reader.note(f"Told repeated names apart by the row above them: {listing(joined, most=4)}.")
    return names


def _find_header(grid: Grid) -> int | None:
    """Return the row that names the columns, or None if the data start at once."""
    filled = grid.filled
    used = np.flatnonzero(filled)
    sample = filled[used[:_SAMPLE_ROWS]]
    # Between spaces every word of a title is a field, so the longest row proves nothing.
    full = int(sample.max() if grid.aligned else np.bincount(sample).argmax())
    rows = (int(row) for row in used if not _is_title(grid, int(row), int(filled[row]), full))
    first = next(rows)
    if _is_header(grid, first):
        return first
    # The rows that passed for titles must then be persons with a name and few responses.
    above = used[used < first]
    for j in {j for row in above for j, text in enumerate(grid.row(row)) if _is_word(parse(text))}:
        if (below := _Below(grid, above[-1], j)).is_numeric or not below.values:
            raise _undecided(grid, first)
    return None


def _repeats_header(grid: Grid, row: int) -> bool:
    """Whether a row below the header describes the columns again, as survey tools do."""
    cells = [(j, parse(text)) for j, text in enumerate(grid.row(row)) if text]
    if len(cells) < 2 or not all(_is_word(value) for _, value in cells):
        return False
    # Skipping a line allows for a third header.
    below, enough = {j: _Below(grid, row + 1, j) for j, _ in cells}, max(2, len(cells) / 2)
    over_numbers = [value for j, value in cells if below[j].is_numeric]
    if len(over_numbers) >= enough and len({value for _, value in cells}) == len(cells):
        return True
    # Where the texts repeat, or the responses are words too, nobody below may give such answers.
    given = {value for j, _ in cells[:_SAMPLE_COLUMNS] for value in below[j].values}
    novel = [value for j, value in cells if below[j].is_scale and value not in given]
    is_varied = len(set(novel)) > 1 or any(str(value).casefold() in _FILLERS for value in novel)
    return len(novel) >= enough and is_varied


class _Below:
    """A sample of one column's values under a row."""

    def __init__(self, grid: Grid, row: int, column: int) -> None:
        texts = grid.texts[grid.cells[row + 1 : row + 1 + _SAMPLE_ROWS, column]]
        self.values = values = Counter[Label]()
        for text, count in Counter(texts.tolist()).items():
            if not is_missing_mark(text):
                values[parse(text)] += count
        self.is_numeric = 2 * sum(values[v] for v in values if _is_word(v)) < values.total()
        self.is_unique = 1 < len(values) == values.total()
        # Few enough values, often enough, to be responses.
        self.is_scale = values.total() >= max(10, 3 * len(values))


def _is_word(value: Label) -> bool:
    return isinstance(value, str) and not is_missing_mark(value) and truth(value) is None


def _is_title(grid: Grid, row: int, filled: int, full: int) -> bool:
    """Whether a row is text that does not have the shape of the table, `full` cells wide."""
    if filled == full:
        return False
    texts = grid.row(row)
    start = next(filter(None, texts))
    if start.startswith("#") and len(start) > 1 and not is_missing_mark(start):
        return True
    if filled == full - 1 and (not texts[0] or (filled > 1 and not grid.aligned)):
        return False  # a header that leaves the row names unnamed
    misfit = filled <= full / 2 or grid.widths[row] < full - 1 or not grid.aligned
    return bool(misfit) and any(_is_word(parse(text)) for text in texts)


def _is_header(grid: Grid, row: int) -> bool:
    values = [parse(text) for text in grid.row(row)[:_SAMPLE_COLUMNS]]
    below = [_Below(grid, row, j) for j in range(len(values))]
    words = {j: value for j, value in enumerate(values) if _is_word(value)}
    numbers = {j: value for j, value in enumerate(values) if not isinstance(value, str)}
    answers = len(numbers) + sum(truth(value) is not None for value in values)
    over_numbers = {j for j in words if below[j].is_numeric}
    recurring = {j for j in words.keys() - over_numbers if words[j] in below[j].values}
    # A word over a column of ids is as likely to be one more id.
    novel = {j for j in words.keys() - recurring if not below[j].is_unique}
    if len({words[j] for j in over_numbers | novel}) > answers + len(recurring):
        return True
    if not answers:
        return bool(words) and not recurring
    if len(numbers) < answers or not all(a < b for a, b in pairwise(numbers.values())):
        return False
    # Rising numbers may be item numbers or a person's responses.
    counting = all(b - a == 1 for a, b in pairwise(numbers.values()))
    corner = over_numbers or not grid.row(row)[0]
    if corner and len(numbers) > 1 and 0 not in numbers and below[0].is_unique:
        return True  # over a column of ids or row names
    columns = [j for j in numbers if not below[j].is_unique]
    seen = {value for j in columns for value in below[j].values}
    unseen = sum(numbers[j] not in seen for j in columns)
    unlike_data = unseen > 1 and (counting or unseen == len(columns))
    if unlike_data and len(grid.cells) - row > 10:
        return True
    from_start = counting and len(numbers) > 2 and min(numbers.values()) in (0, 1)
    if unlike_data or over_numbers or from_start:
        raise _undecided(grid, row)
    return False


def _undecided(grid: Grid, row: int) -> InputError:
    shown = ", ".join(grid.row(row)[:6])
    return InputError(
        f"It is not clear whether {grid.rows.name(row)} ({shown}) holds names or responses. In the "
        f"`header` option, give the header's {grid.rows.noun} number, or False if there is none; "
        "or give the columns names that are not numbers."
    )

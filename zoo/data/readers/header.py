"""Telling a header from a title above it and from the data below it."""

from collections import Counter
from itertools import pairwise

import numpy as np

from ...runtime.errors import InputError
from ..responses import Label
from .grid import Grid
from .values import is_missing_mark, parse, truth

# What SurveyMonkey writes under a question that has no parts.
FILLERS = ("response", "open-ended response")
_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 100


def find_header(grid: Grid) -> int | None:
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
    above = used[used < first]
    if len(above) and not _are_labels(grid, above):
        raise _undecided(grid, first)
    return None


def repeats_header(grid: Grid, row: int) -> bool:
    """Whether a row below the header describes the columns again, as survey tools do."""
    cells = [(j, parse(text)) for j, text in enumerate(grid.row(row)) if text]
    if len(cells) < 2 or not all(_is_word(value) for _, value in cells):
        return False
    # Skipping a line allows for a third header.
    below, enough = _Below(grid, row + 1), max(2, len(cells) / 2)
    over_numbers = [value for j, value in cells if below.is_numeric(j)]
    if len(over_numbers) >= enough and len({value for _, value in cells}) == len(cells):
        return True
    # Where the texts repeat, or the responses are words too, nobody below may give such answers.
    given = {value for j, _ in cells[:_SAMPLE_COLUMNS] for value in below.counts(j)}
    novel = [value for j, value in cells if below.is_scale(j) and value not in given]
    is_varied = len(set(novel)) > 1 or any(str(value).casefold() in FILLERS for value in novel)
    return len(novel) >= enough and is_varied


class _Below:
    """A sample of the values under a row, by column."""

    def __init__(self, grid: Grid, row: int) -> None:
        self._texts = grid.texts
        self._cells = grid.cells[row + 1 : row + 1 + _SAMPLE_ROWS]
        self._counts: dict[int, Counter[Label]] = {}

    def counts(self, column: int) -> Counter[Label]:
        if column not in self._counts:
            found = self._counts[column] = Counter()
            for text, count in Counter(self._texts[self._cells[:, column]].tolist()).items():
                if not is_missing_mark(text):
                    found[parse(text)] += count
        return self._counts[column]

    def is_numeric(self, column: int) -> bool:
        counts = self.counts(column)
        words = sum(count for value, count in counts.items() if _is_word(value))
        return 2 * words < sum(counts.values())

    def is_scale(self, column: int) -> bool:
        """Whether a column has few enough values, often enough, to hold responses."""
        counts = self.counts(column)
        return 0 < 3 * len(counts) <= counts.total() and counts.total() >= 10

    def is_unique(self, column: int) -> bool:
        counts = self.counts(column)
        return len(counts) > 1 and len(counts) == sum(counts.values())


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


def _are_labels(grid: Grid, rows: np.ndarray) -> bool:
    """Whether rows that passed for titles are persons who have a name and few responses."""
    below = _Below(grid, int(rows[-1]))
    words = {j for row in rows for j, text in enumerate(grid.row(row)) if _is_word(parse(text))}
    return all(below.counts(j) and not below.is_numeric(j) for j in words)


def _is_header(grid: Grid, row: int) -> bool:
    below = _Below(grid, row)
    values = [parse(text) for text in grid.row(row)[:_SAMPLE_COLUMNS]]
    words = {j: value for j, value in enumerate(values) if _is_word(value)}
    numbers = {j: value for j, value in enumerate(values) if not isinstance(value, str)}
    answers = len(numbers) + sum(truth(value) is not None for value in values)
    over_numbers = {j for j in words if below.is_numeric(j)}
    recurring = {j for j in words.keys() - over_numbers if words[j] in below.counts(j)}
    # A word over a column of ids is as likely to be one more id.
    novel = {j for j in words.keys() - recurring if not below.is_unique(j)}
    if len({words[j] for j in over_numbers | novel}) > answers + len(recurring):
        return True
    if not answers:
        return bool(words) and not recurring
    if len(numbers) < answers or not all(a < b for a, b in pairwise(numbers.values())):
        return False
    return _numbers_are_names(grid, row, numbers, bool(over_numbers))


def _numbers_are_names(grid: Grid, row: int, numbers: dict[int, float], named: bool) -> bool:
    """Decide on a row of rising numbers, which may be item numbers or a person's responses."""
    below = _Below(grid, row)
    counting = all(b - a == 1 for a, b in pairwise(numbers.values()))
    corner = named or not grid.row(row)[0]
    if corner and len(numbers) > 1 and 0 not in numbers and below.is_unique(0):
        return True  # over a column of ids or row names
    columns = [j for j in numbers if not below.is_unique(j)]
    seen = {value for j in columns for value in below.counts(j)}
    novel = sum(numbers[j] not in seen for j in columns)
    unlike_data = novel > 1 and (counting or novel == len(columns))
    if unlike_data and len(grid.cells) - row > 10:
        return True
    if unlike_data or named or (counting and len(numbers) > 2 and min(numbers.values()) in (0, 1)):
        raise _undecided(grid, row)
    return False


def _undecided(grid: Grid, row: int) -> InputError:
    shown = ", ".join(grid.row(row)[:6])
    return InputError(
        f"It is not clear whether {grid.rows.name(row)} ({shown}) holds names or responses. In the "
        f"`header` option, give the header's {grid.rows.noun} number, or False if there is none; "
        "or give the columns names that are not numbers."
    )

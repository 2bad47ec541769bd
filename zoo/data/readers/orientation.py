"""What a row of a table is: a person, an item, a response, or one of several occasions."""

import re
from collections.abc import Collection
from itertools import combinations

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from . import vocabulary
from .limits import check_table_size
from .options import Reader
from .table import EMPTY, Column, Rows, Table, compact, stacked
from .values import as_text, is_missing_mark, truth

_FEW_ITEMS = 4  # long data read as wide yields the response, the item number and little else
_SAMPLE_ROWS = 50_000
_MANY_REPEATS = 20  # any item could tell fewer apart by chance
_MOST_CANDIDATES = 12
_HOW = (
    "Name the item and response columns in the `long` option, and the persons in the `person` "
    "option; or, if each row is a person, name the items in the `items` option."
)
_ITEM_LABEL = re.compile(r"(q|i|it|item|question)[\W_]*\d+[a-z]?", re.IGNORECASE)
_FEWEST_COLUMNS = 30  # for the shape alone to raise a doubt


class NoPersonColumnError(InputError):
    """Long data have no known column of persons, and so may be the responses of one person."""

    def __init__(self, table: Table, pair: tuple[str, str]) -> None:
        super().__init__(
            f"Long data, with items in {pair[0]!r} and responses in {pair[1]!r}, need a column of "
            f"persons. Name it in the `person` option; the columns are {listing(table.by_name)}."
        )
        self.pair = pair


def long_columns(table: Table, reader: Reader) -> tuple[str, str, str] | None:
    """Return long data's columns of persons, items and responses; None for wide data."""
    if table.long:
        if reader.long is not None:
            raise InputError(
                "The `long` option does not apply to records that hold their responses."
            )
        return reader.person or table.long[0], *table.long[1:]
    if reader.long is False:
        return None
    if reader.long is not None:
        return _person(table, reader, reader.long), *reader.long
    others = (*reader.exclude, *reader.person_columns())
    names = [name for name in table.by_name if name not in others]
    items = list(filter(vocabulary.is_item_column, names))
    responses = list(filter(vocabulary.is_response_column, names))
    if not items or not responses:
        return None
    if reader.items is not None and set(reader.items) <= set(names) - {*responses}:
        return None
    if len(items) > 1 or len(responses) > 1:
        raise InputError(
            f"The data seem to be long, with items in {listing(items)} and responses in "
            f"{listing(responses)}. {_HOW}"
        )
    reader.note(f"Read as long data, with items in {items[0]!r} and responses in {responses[0]!r}.")
    pair = items[0], responses[0]
    return _person(table, reader, pair), *pair


def _person(table: Table, reader: Reader, pair: tuple[str, str]) -> str:
    if reader.person is not None:
        return reader.person
    names = [name for name in table.by_name if name not in (*pair, reader.group)]
    # A column that numbers the rows would make a person of every response.
    names = [n for n in filter(vocabulary.is_person, names) if table.by_name[n].has_repeats]
    if len(names) != 1:
        error = NoPersonColumnError(table, pair)
        raise InputError(error) if names else error
    reader.note(f"Took the persons from {names[0]!r}.")
    return names[0]


def refuse_hidden_long(columns: list[Column], n_items: int, on_repeats: str) -> None:
    """Refuse long data under unfamiliar names: two columns whose pairs do not repeat."""
    names_items = any(vocabulary.is_item_column(column.name) for column in columns)
    if (n_items > _FEW_ITEMS and not names_items) or len(columns) < 3:
        return
    keys = [c for c in columns[:30] if 1 < len(c.levels) <= 0.75 * c.counts.sum()]
    for first, second in combinations(keys, 2):
        if _are_crossed(first, second):
            raise InputError(
                f"The data seem to be long, with one row for each pair of {first.name!r} and "
                f"{second.name!r}. {_HOW} {on_repeats}".rstrip()
            )


def _are_crossed(first: Column, second: Column) -> bool:
    a, b = (column.at[:_SAMPLE_ROWS].astype(np.int64) + 1 for column in (first, second))
    repeats = len(a) - len(pd.unique(a * (len(second.levels) + 1) + b))
    if repeats > 0.02 * len(a):
        return False
    names = first.name, second.name
    if any(vocabulary.is_person(name) or vocabulary.is_item_column(name) for name in names):
        return True
    # The number of repeats that two unrelated columns would show.
    shares = [((np.bincount(at) / len(at)) ** 2).sum() for at in (a, b)]
    by_chance = len(a) ** 2 / 2 * shares[0] * shares[1]
    return bool(by_chance > 10 * (repeats + 1))


def explanation(table: Table, keys: list[Column], used: Collection[str] = ()) -> str:
    """Return advice that names the one or two columns which tell rows with equal `keys` apart.

    It is empty if there are none. The columns that are `used` otherwise do not count.
    """

    def repeats(*others: Column) -> int:
        return int(pd.DataFrame(dict(enumerate(c.at for c in (*keys, *others)))).duplicated().sum())

    others = [c for c in table.columns if c.name and c not in keys and c.name not in used]
    # Row numbers and response times tell all rows apart, and explain nothing.
    others = [c for c in others if 1 < len(c.levels) <= max(2, len(c.at) / 2)]
    named = [c for c in others if vocabulary.is_occasion(c.name)]
    others = sorted(others, key=lambda c: (c not in named, len(c.levels)))
    singles = [(c,) for c in (others if repeats() >= _MANY_REPEATS else named)[:_MOST_CANDIDATES]]
    for found in [*singles, *combinations(named[:_MOST_CANDIDATES], 2)]:
        if not repeats(*found):
            names = listing(column.name for column in found)
            return (
                f"The repeats are explained by {names}, as by a survey's wave or by facets such as "
                "the rater. This version has no `wave` or `facets` option, so keep the rows of one "
                f"value of {names}; or join that value to each person's label, which treats the "
                "repeats as unrelated persons."
            )
    return ""


def transposed(table: Table, reader: Reader) -> Table:
    """Return the table with its rows as columns. The first column of that holds the persons."""
    table = table.without_blank_rows(lambda _: None)
    names, naming = _row_names(table)
    persons = [column for column in table.columns if column is not naming]
    # Columns of the items' text or topic are no persons.
    texts = set(filter(_is_text, persons))
    texts = texts if 4 * len(texts) < len(persons) else set()
    about = [c for c in persons if c in texts or vocabulary.describes_items(c.name)]
    if about := [column for column in about if not vocabulary.is_key_label(column.name)]:
        reader.warn(f"Set aside {listing(c.name for c in about)}, which describe the items.")
    persons = [column for column in persons if column not in about]
    if not persons:
        raise InputError("The table has no column of responses to transpose.")
    check_table_size(len(persons), len(names))
    whole = stacked(persons, table.rows)
    cells, levels = whole.at.reshape(len(persons), -1), whole.levels
    labels = np.array([column.name for column in persons], dtype=object)
    rows = Rows("column", np.arange(1, len(labels) + 1) if table.numbered else labels)
    columns = [Column(name, *compact(cells[:, j], levels), rows) for j, name in enumerate(names)]
    reader.note("Transposed the table: its rows are the items, and its columns the persons.")
    if not table.numbered:
        columns.insert(0, Column.of("", labels, rows))
    is_numbered = names[0] == "item1" and naming is None and table.index is None
    return Table(columns, rows, numbered=is_numbered)


def _row_names(table: Table) -> tuple[list[str], Column | None]:
    """Return the items' names, and the column that holds them if one does."""
    headed = [column for column in table.columns if vocabulary.is_item_column(column.name)]
    column = (headed or table.columns)[0]
    if headed or _holds_names(column):
        if (gaps := column.at == EMPTY).any():
            row = column.rows.first(gaps)
            raise InputError(f"The item on {row} has no name. Name it, or remove the row.")
        return [as_text(level) for level in column.levels[column.at]], column
    if table.index is not None and not isinstance(table.index, pd.RangeIndex):
        return [as_text(label) for label in table.index], None
    return [f"item{number + 1}" for number in range(len(column.at))], None


def _holds_names(column: Column) -> bool:
    is_headed = not column.name or vocabulary.is_id(column.name)
    is_worded = _is_text(column) and max(map(len, map(str, column.values))) > 1
    return len(column.levels) > 0.8 * len(column.at) and (is_headed or is_worded)


def _is_text(column: Column) -> bool:
    words = [v for v in column.values if isinstance(v, str) and truth(v) is None]
    return 2 * sum(not is_missing_mark(word) for word in words) > len(column.values)


def items_in_rows(table: Table, items: list[str], persons: pd.Index, reader: Reader) -> str:
    """Return a remark if the table's labels or shape suggest that it is the wrong way round."""
    if reader.transpose is not None or reader.items is not None:
        return ""
    first, n_rows = table.columns[0], len(persons)
    labels = (persons if first.name in items else first.levels)[:200]
    are_items = all(_ITEM_LABEL.fullmatch(str(label)) for label in labels)
    is_headed = vocabulary.is_item_column(first.name) and len(first.levels) == n_rows
    is_wide = len(items) >= max(_FEWEST_COLUMNS, 2 * n_rows + 1)
    return (
        f"Took the {n_rows:,} rows as persons and {len(items):,} columns as items. If the rows are "
        "the items, set the `transpose` option; transpose=False confirms this reading."
    ) * (is_wide or (n_rows > 2 and len(labels) > 2 and (are_items or is_headed)))

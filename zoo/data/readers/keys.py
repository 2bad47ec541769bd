"""Answer keys: from an option, from a file of their own, or from a row among the responses."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from .files import Source, file_cells, split_sheet
from .limits import MAX_ITEMS
from .options import Key, Reader
from .table import EMPTY, Column, Grid, Table, unknown_name
from .values import as_text, is_missing_mark, parse
from .vocabulary import KEY_WORD, is_item_column, is_key_column, is_key_label

_PATH = re.compile(r"[/\\].*[a-z]{2}|\.[a-z]{2,}\w*$", re.IGNORECASE)
_FORMS = (
    "Give a mapping from item to answer, a list or a string with one answer an item, or a file "
    "with the columns item and key."
)


def read_key(given: Any) -> Key | Literal[False] | None:
    """Return each item's answers as text: by name in a dict, or by position in a list."""
    if given is None or given is False:
        return given
    key = _parsed(given)
    if len(key) > MAX_ITEMS:
        raise InputError(f"The key has {len(key):,} items, past the limit of {MAX_ITEMS:,}.")
    if not any(key.values() if isinstance(key, dict) else key):
        raise InputError(f"The `key` option holds no answers. {_FORMS}")
    return key


def _parsed(given: Any) -> Key:
    if isinstance(given, str):
        is_path = _PATH.search(given) and "=" not in given
        if not (is_path or os.path.isfile(split_sheet(given)[0])):
            return _from_text(given)
    if isinstance(given, Source):
        return _from_file(given)
    if isinstance(given, pd.DataFrame):
        is_labelled = not isinstance(given.index, pd.RangeIndex) and len(given) > 1
        frame = given.reset_index() if is_labelled else given
        return _from_rows([frame.columns, *frame.itertuples(index=False)])
    is_named = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    if is_named or isinstance(given, Mapping):
        return _by_item(given.items())
    if isinstance(given, set | frozenset | bytes) or not pd.api.types.is_list_like(given):
        raise InputError(f"The `key` option cannot be {given!r}. {_FORMS}")
    return [_answers(answers) for answers in given]


def _text(cell: Any) -> str:
    return "" if is_missing_mark(parse(cell)) else as_text(cell)


def _answers(given: Any) -> tuple[str, ...]:
    cells = given if pd.api.types.is_list_like(given) else [given]
    return tuple(sorted(set(filter(None, map(_text, cells)))))


def _by_item(pairs: Iterable[tuple[Any, Any]]) -> dict[str, tuple[str, ...]]:
    """Return each item's answers. An item that is listed twice has both."""
    key: dict[str, tuple[str, ...]] = {}
    for item, answers in pairs:
        key[as_text(item)] = _answers([*key.get(as_text(item), ()), *_answers(answers)])
    return key


def _from_text(text: str) -> Key:
    """Read "BDAC", "BDACC ABDAC", "B D A|C", "B,D,A" or "q1=B,q2=D"."""
    has_commas = bool(re.search("[,;]", text))
    words = re.split("[,;]", text) if has_commas else text.split()
    if words and all("=" in word for word in words):
        return _by_item(word.rpartition("=")[::2] for word in words)
    if not has_commas and "|" not in text and all(len(word) > 3 for word in words[:-1]):
        words = list("".join(words))
    return [_answers(word) for word in words]


def _from_file(path: Source) -> Key:
    try:
        cells = file_cells(path, Reader(), lambda grid: any(map(is_key_label, grid.texts)))
    except InputError as error:
        raise InputError(f"The key cannot be read. {error}") from error
    if isinstance(cells, Grid):
        return _from_rows(cells.texts[cells.cells[: 2 * MAX_ITEMS]].tolist())
    columns = [[c.name, *c.by_row(c.levels, "", object)] for c in cells.columns]
    return _from_rows(zip(*columns, strict=True))


def _from_rows(table: Iterable[Iterable[Any]]) -> Key:
    """Read a table with a row for each item, a column for each item, or only the answers."""
    rows = [list(map(_text, row)) for row in table]
    used = [j for j in range(len(rows[0])) if any(row[j] for row in rows)]
    rows = [[row[j] for j in used] for row in rows if any(row)]
    for top, row in enumerate(rows[:-1]):
        answers = [j for j, name in enumerate(row) if is_key_column(name)]
        naming = [j for j, name in enumerate(row) if is_item_column(name)] or [0]
        # A word such as "key" may head a column, or be one more item's answer.
        is_heading = naming != [0] or len(rows) - top > 2 or len(row) == 2
        if answers and naming[0] not in answers and is_heading:
            body = [row for row in rows[top + 1 :] if row[naming[0]]]
            return _by_item((row[naming[0]], [row[j] for j in answers]) for row in body)
    if len(used) > 1:  # titles and remarks have one cell
        rows = [row for row in rows if sum(map(bool, row)) > 1]
    if len(used) <= 1 or len(rows) == 1:
        cells = [cell for row in rows for cell in row]
        cells = cells[1:] if cells and is_key_column(cells[0]) else cells
        return _from_text(cells[0]) if len(cells) == 1 else [_answers(cell) for cell in cells]
    if len(rows) == 2 and len(used) > 2:
        pairs = zip(*rows, strict=True)
        return _by_item(pair for pair in pairs if pair[0] and not is_key_label(pair[1]))
    if len(used) == 2 and rows:
        has_header = len(rows[0][1]) > max(3, *(len(row[1]) for row in rows[1:]))
        return _by_item((item, answer) for item, answer in rows[has_header:])
    raise InputError(f"It is not clear which column of the key holds the answers. {_FORMS}")


def name_key(
    reader: Reader, items: list[str], every_item: Callable[[], list[str]], known: list[str]
) -> None:
    """Make the key one that names its items.

    A key by position may cover the chosen `items`, or `every_item` that the source has. A key by
    name must name only `known` columns, unless the user chose some of them.
    """
    if isinstance(key := reader.key, dict):
        reader.key = key = _spelt_as(key, known)
        unknown = [name for name in key if name not in known]
        if unknown == [str(number + 1) for number in range(len(key))]:
            key = list(key.values())  # it only numbers them
        elif unknown and not (reader.items or reader.of_form):
            raise unknown_name(unknown[0], "key", known, "item")
    if not isinstance(key, list):
        return
    if reader.of_form:
        raise InputError("Forms differ in their items, so their `key` must name each item.")
    if len(key) != len(names := items if len(key) == len(items) else every_item()):
        raise InputError(
            f"The key has {len(key):,} answers for {len(items):,} items ({listing(items)}). Give "
            "one for each, name the items in the key, or choose them with `items` or `exclude`."
        )
    reader.key = dict(zip(names, key, strict=True))


def _spelt_as(key: dict[str, Any], known: list[str]) -> dict[str, Any]:
    """Return the key with the data's own names, where those differ only in their case."""
    uses = Counter(name.casefold() for name in [*key, *known])
    spelt = {name.casefold(): name for name in known if name not in key}
    spelt = {folded: name for folded, name in spelt.items() if uses[folded] == 2}
    return {spelt.get(name.casefold(), name): answers for name, answers in key.items()}


def key_rows(table: Table, reader: Reader, person: str | None) -> np.ndarray:
    """Return the rows that are labelled as a key, as in "KEY" or "Correct answers"."""
    if reader.key is False:
        return np.empty(0, dtype=int)
    # Among a few new persons, an item's answers are as distinct as labels.
    columns = [c for c in table.columns if not (reader.of_fit and reader.categories.of(c.name))]
    if table.index is not None and not isinstance(table.index, pd.RangeIndex | pd.MultiIndex):
        columns.append(Column.of("", table.index.array, table.rows))
    texts = [column for column in columns if column.levels.dtype.kind in "OU"]
    labels = [c for c in texts if c.name == person or len(c.levels) > 0.8 * c.counts.sum()]
    found = {
        int(row)
        for column in labels
        if KEY_WORD.search(str(column.levels.tolist()).lower())  # a quick first look
        for level, label in enumerate(column.levels)
        if isinstance(label, str) and is_key_label(label)
        for row in np.flatnonzero(column.at == level)
        if not _is_surname(column, int(row), labels)
    }
    return np.array(sorted(found), dtype=int)


def _is_surname(column: Column, row: int, labels: list[Column]) -> bool:
    """Whether "Key" is a person, who then has another name too or stands among other names."""
    if as_text(column.levels[column.at[row]]).casefold() != "key":
        return False
    others = [as_text(c.levels[c.at[row]]) for c in labels if c.at[row] != EMPTY]
    if any(len(text) > 2 and text.isalpha() and text.casefold() != "key" for text in others):
        return True
    among_names = 2 * sum(str(label).isalpha() for label in column.levels) > len(column.levels)
    return among_names and 0 < row < len(column.at) - 1


def take_key(reader: Reader, pairs: Iterable[tuple[Any, Any]], where: str) -> None:
    """Use the key that the data hold, as `pairs` of an item and its answer, unless one is given."""
    if reader.key and reader.key_from == "option":
        reader.note(f"Set aside {where}, which is labelled as a key. The `key` option was used.")
    else:
        reader.note(
            f"Took {where} as the key, and not as a person; key=False would keep it as one."
        )
        reader.key, reader.key_from = _by_item(pairs), "row"

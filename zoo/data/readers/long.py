"""Reading responses that come one to a row. No persons x items table is ever formed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from ..responses import Responses, positions_by
from .assembly import assemble, wanted_items, with_person_columns
from .background import read_background
from .keys import key_rows, take_key
from .labels import distinct_labels, first_repeat, group_labels, warn_of_case, with_a_group
from .limits import MAX_ITEMS, check_limit
from .options import Reader
from .orientation import NoPersonColumnError, explanation
from .table import EMPTY, Column, Rows, Table, stacked
from .values import as_text

_KEEP_ONE = "Keep one row for each person and item, or check the `person` and `long` options."


def read_long(table: Table, names: tuple[str, ...], reader: Reader) -> Responses:
    """Read a table whose columns of persons, items and responses have these `names`."""
    if len({*names, reader.group}) < 4:
        raise InputError("The `person`, `group` and `long` options must name different columns.")
    table = with_a_group(_without_key(table.without_blank_rows(reader.note), names, reader), reader)
    person, item, response = map(table.column, names, ("person", "long", "long"))
    owner, persons = distinct_labels(person, "person")
    item_of, labels = distinct_labels(item, "item")
    warn_of_case(labels, "items", reader)
    advice = "Check the `long` option, or use fewer items."
    check_limit(f"The column {item.name!r}", len(labels), MAX_ITEMS, "items", advice)
    if reader.frequency:
        raise InputError("Long data have a label for each person, so they take no `frequency`.")
    used = (*names, *reader.person_columns())
    if rest := [c.name or "(unnamed)" for c in table.columns if c.name not in used]:
        reader.note(f"Columns not used: {listing(rest)}.")
    reader.exclude = tuple(name for name in reader.exclude if name not in rest)
    reader.offered.extend(rest)
    rows_of = wanted_items(positions_by(item_of, list(map(str, labels))), reader)
    for name, rows in rows_of.items():
        if len(pd.unique(owner[rows])) < len(rows):
            first, second = rows[list(first_repeat(owner[rows]))]
            raise InputError(
                f"Person {str(persons[owner[first]])!r} has item {name!r} on both "
                f"{table.rows.name(first)} and {table.rows.name(second)}. "
                f"{explanation(table, [person, item], names) or _KEEP_ONE}"
            )
    turns = {name: turn for turn, name in enumerate(reader.inherited.order)}
    columns = [
        replace(response.take(at), name=i, persons=owner[at], turn=turns.get(i, at + len(turns)))
        for i, at in rows_of.items()
    ]
    groups, background = group_labels(table, reader), read_background(table, reader)
    data = replace(assemble(columns, persons, reader), groups=groups, background=background)
    return with_person_columns(data, owner, table.rows)


def _without_key(table: Table, names: tuple[str, ...], reader: Reader) -> Table:
    """Take out the rows of a person who is labelled as a key, and use them as the key."""
    person, items, answers = map(table.column, names, ("person", "long", "long"))
    rows = key_rows(Table([person], table.rows), reader, person.name)
    if not 0 < len(rows) < len(person.at):
        return table
    keyed = rows[(items.at[rows] != EMPTY) & (answers.at[rows] != EMPTY)]
    pairs = zip(items.levels[items.at[keyed]], answers.levels[answers.at[keyed]], strict=True)
    take_key(reader, pairs, f"the rows of {as_text(person.levels[person.at[rows[0]]])!r}")
    return table.take(np.setdiff1d(np.arange(len(person.at)), rows))


def read_person_files(
    sources: dict[str, Any],
    load: Callable[[Any, Reader], Table],
    pair: tuple[str, str],
    reader: Reader,
) -> Responses:
    """Read each source as one person, as when language models take one benchmark.

    `pair` names the columns of items and of responses.
    """
    wanted, parts = dict.fromkeys(pair, "long") | reader.person_columns(), []
    for name, source in sources.items():
        with reader.about(f"In {name!r}") as part:
            table = load(source, part).without_blank_rows(part.note)
            parts.append([table.column(column, option) for column, option in wanted.items()])
            if (items := parts[-1][0]).has_repeats:
                why = explanation(table, [items], pair)
                raise InputError(f"{NoPersonColumnError(table, pair)} {why}".rstrip())
    names, each = np.array(list(sources), dtype=object), [columns[0].rows for columns in parts]
    owner = np.repeat(np.arange(len(names)), [len(rows.labels) for rows in each])
    rows = Rows(each[0].noun, np.concatenate([rows.labels for rows in each]), names[owner])
    columns = [stacked(same, rows) for same in zip(*parts, strict=True)]
    reader.note(f"Took {counted(len(names), 'file')} as one person each, named by the file.")
    table = Table([Column("(file)", names, owner, rows), *columns], rows)
    return read_long(table, ("(file)", *pair), reader)

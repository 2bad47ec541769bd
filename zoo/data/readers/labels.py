"""The labels of persons, groups and the items of long data, and the names of columns."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from .options import Reader
from .orientation import explanation
from .table import Column, Table
from .values import as_text, is_missing_mark, parse

# Leading zeros make a label text: 007 and 7 may be two persons.
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})([.,]0{1,2})?")
_ALSO_NAMES = ("Na", "Nan", "Null")


def distinct_labels(column: Column, role: str) -> tuple[np.ndarray, pd.Index]:
    """Return each row's position among the labels, which are in order of first appearance."""
    labels, absent = _level_labels(column.levels)
    option = ", or leave such persons out with the `drop_ungrouped` option" * (role == "group")
    if (gaps := np.append(absent, True)[column.at]).any():
        row = int(np.argmax(gaps))
        cell = column.by_row(map(as_text, column.levels), "", object)[row]
        raise InputError(
            f"The {role} column {column.name!r} has no label on {column.rows.name(row)}"
            f"{f', only {cell!r}, which means missing' if cell else ''}. "
            f"Fill it in{option or ', or remove the row'}."
        )
    merged, distinct = pd.factorize(labels)
    positions, used = pd.factorize(merged[column.at])
    return positions, pd.Index(distinct[used])


def _level_labels(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the levels as int64 if all are whole numbers, else as text; and which are gaps."""
    if levels.dtype.kind in "iuf" and (np.abs(levels) < 2**63).all() and not (levels % 1).any():
        return levels.astype(np.int64), np.zeros(len(levels), dtype=bool)
    cells = pd.Index(levels).astype(str) if levels.dtype.kind in "mM" else levels
    texts = [as_text(cell) for cell in cells]
    absent = np.array([is_missing_mark(t) and t not in _ALSO_NAMES for t in texts], dtype=bool)
    wholes = [_WHOLE.fullmatch(text) for text in texts]
    if all(wholes):
        return np.array([int(whole[1]) for whole in wholes if whole], dtype=np.int64), absent
    return np.array(texts, dtype=object), absent


def person_labels(column: Column, table: Table | None = None) -> pd.Index:
    """Return the labels of a wide table's person column."""
    positions, labels = distinct_labels(column, "person")
    if len(labels) < len(positions):
        first, second = first_repeat(positions)
        advice = (table and explanation(table, [column])) or "Give each row its own label."
        raise InputError(
            f"The person {str(labels[positions[first]])!r} is on both {column.rows.name(first)} "
            f"and {column.rows.name(second)}. {advice} If each row is one response, name the "
            "item and response columns in the `long` option."
        )
    return labels


def first_repeat(keys: np.ndarray) -> tuple[int, int]:
    """Return the two earliest rows that share a key."""
    second = int(np.argmax(pd.Index(keys).duplicated()))
    return int(np.argmax(keys == keys[second])), second


def row_labels(column: Column) -> pd.Index | None:
    """Return a column's values as person labels, if every row has one of its own."""
    try:
        return person_labels(column)
    except InputError:
        return None


def index_labels(table: Table, reader: Reader) -> pd.Index:
    """Return a data frame's index if it can label the persons, else their positions."""
    index, positions = table.index, pd.RangeIndex(len(table.rows.labels))
    if index is None or index.equals(positions):
        return positions
    if isinstance(index, pd.MultiIndex):
        index = pd.Index(["_".join(map(as_text, parts)) for parts in index])
    labels = row_labels(Column.of("index", index.array, table.rows))
    if labels is None:
        reader.note("The index has repeats or gaps, so the persons are numbered from 0.")
    return positions if labels is None else labels


def with_a_group(table: Table, reader: Reader) -> Table:
    """Return the table without the rows that have no group, if the user asked for that."""
    if not reader.drop_ungrouped or reader.group is None:
        return table
    column = table.column(reader.group, "group")
    codes = reader.missing.of(column.name)
    absent = _level_labels(column.levels)[1] | np.array([v in codes for v in column.values], bool)
    gaps = np.append(absent, True)[column.at]
    if gaps.all():
        raise InputError(f"The group column {column.name!r} has no label on any row.")
    if gaps.any():
        rows = counted(int(gaps.sum()), "row")
        reader.note(f"Left out {rows} with no group, the first at {table.rows.first(gaps)}.")
    # The others keep the numbers that they had, so that results can be matched to the input.
    index = pd.RangeIndex(len(gaps)) if table.index is None else table.index
    return replace(table, index=index).take(np.flatnonzero(~gaps))


def group_labels(table: Table, reader: Reader) -> pd.Index | None:
    """Return each row's group, if there are groups."""
    if reader.group is None:
        return None
    column = table.column(reader.group, "group")
    positions, labels = distinct_labels(column, "group")
    codes = reader.missing.of(column.name)
    if coded := [label for label in labels if parse(label) in codes]:
        reader.warn(
            f"Took {listing(coded)} in {column.name!r} as a group, though it is a missing code. "
            "The `drop_ungrouped` option leaves out the persons whose group is not known."
        )
    warn_of_case(labels, "groups", reader)
    return labels.take(positions)


def warn_of_case(labels: pd.Index, noun: str, reader: Reader) -> None:
    """Warn of labels that differ only in their case, their letters' width or a full stop."""
    plain = labels.astype(str).str.normalize("NFKC").str.casefold().str.removesuffix(".")
    if len(alike := labels[plain.duplicated(keep=False)]):
        reader.warn(f"Took {listing(alike)} as different {noun}, though they are nearly the same.")


def with_names_as(table: Table, reader: Reader) -> Table:
    """Give columns the options' spelling, where that differs only in case and means one column.

    Items that the user names are matched exactly, as results go by their names.
    """
    others = {*reader.person_columns(), *(reader.long or ())}
    wanted = {*others, *(reader.items or ())}
    loose = wanted if reader.of_fit else others
    spelt = {name.casefold(): name for name in loose if name not in table.by_name}
    uses = Counter(column.name.casefold() for column in table.columns)
    free = [name for name in table.by_name if name not in wanted and uses[name.casefold()] == 1]
    names = {name: spelt[name.casefold()] for name in free if name.casefold() in spelt}
    if not names:
        return table
    reader.note(f"Took {listing(names)} for {listing(names.values())}.")
    columns = [replace(c, name=names.get(c.name, c.name)) for c in table.columns]
    return replace(table, columns=columns)


def with_unique_names(table: Table, reader: Reader) -> Table:
    """Number the columns that share a name. None keeps it, so an option cannot pick one by luck."""
    if not (repeated := [name for name, count in table.uses.items() if count > 1]):
        return table
    taken, numbers, columns = set(table.by_name), dict.fromkeys(repeated, 0), []
    for column in table.columns:
        name = column.name
        while column.name in numbers and name in taken:
            numbers[column.name] += 1
            name = f"{column.name}_{numbers[column.name]}"
        taken.add(name)
        columns.append(replace(column, name=name))
    reader.note(
        f"Numbered the columns that share a name: {listing(repeated)}, as in '{repeated[0]}_1'."
    )
    return replace(table, columns=columns)

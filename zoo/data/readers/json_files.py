"""JSON and JSON Lines: a record for each person, as py-irt writes, or for each response."""

import io
import json
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from . import vocabulary
from .frames import frame_table, memory_table
from .limits import MAX_JSON_CHARACTERS, check_limit, check_table_size
from .table import Column, Rows, Table

JSON_START = re.compile(r'(\s*(//|#).*\n)*\s*(\{\s*"|\[\s*[{\[])')  # comments are then refused


def json_table(text: str, long: Collection[str] = ()) -> Table:
    """Return the table of a text that holds one JSON value, or one on each line.

    Records with a field that `long` names are one response each, whatever else they hold.
    """
    advice = "Save it as Parquet or CSV, with the columns person, item and response."
    check_limit("The JSON", len(text), MAX_JSON_CHARACTERS, "characters", advice)
    values, lines = _values(text)
    rows = Rows("line", np.array(lines))
    if len(values) == 1 and isinstance(values[0], list):
        values = values[0]
        rows = Rows("record", np.arange(1, len(values) + 1))
    elif len(values) == 1 and all(isinstance(part, dict | list) for part in values[0].values()):
        return memory_table(values[0], ())  # its columns by name, as pandas writes them
    if all(isinstance(value, list) for value in values):
        return memory_table(values, ())
    for row, record in enumerate(values):
        if not isinstance(record, dict):
            raise InputError(f"The JSON on {rows.name(row)} is not an object like the others.")
    if any(not isinstance(values[0].get(name, {}), dict) for name in long):
        plain = [{n: v for n, v in r.items() if not isinstance(v, dict | list)} for r in values]
        return _flat_table(plain, rows)
    nested = {name for record in values for name, v in record.items() if isinstance(v, dict)}
    named = [name for name in nested if vocabulary.is_response_column(name.removesuffix("s"))]
    if len(holders := named or sorted(nested)) > 1:
        raise InputError(
            f"The records hold objects under {listing(holders)}. Call the one with the responses "
            "'responses'."
        )
    return _long_table(values, holders[0], rows) if holders else _flat_table(values, rows)


def _values(text: str) -> tuple[list[Any], list[int]]:
    """Return the text's one value, or that of each line, and the numbers of those lines."""
    parts = {n: line.rstrip() for n, line in enumerate(io.StringIO(text, None), 1) if line.strip()}
    first, *others = parts.values()
    # In one value over several lines, the first line is not complete.
    if not (others and first.endswith(("}", "]")) and others[0].lstrip()[0] in "{["):
        parts = {1: text}
    decoder, values = json.JSONDecoder(object_pairs_hook=_without_repeats), []
    for line, part in parts.items():
        try:
            values.append(decoder.decode(part))
        except InputError as error:
            raise InputError(f"The JSON from line {line} {error}") from None
        except (ValueError, RecursionError) as error:
            why = getattr(error, "msg", "it is nested too deeply, or holds too long a number")
            line += getattr(error, "lineno", 1) - 1
            raise InputError(f"Line {line} is not valid JSON: {why}.") from None
    return values, list(parts)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):  # Python would keep the last in silence
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"has {name!r} twice in one object. Keep one.")
    return record


def _flat_table(records: list[dict[str, Any]], rows: Rows) -> Table:
    """Return a row for each record. A list of responses becomes item1, item2 and so on."""
    flat: list[dict[str, Any]] = []
    for record in records:
        flat.append({})
        for name, value in record.items():
            if isinstance(value, list) and vocabulary.is_response_column(name.removesuffix("s")):
                flat[-1] |= {f"item{number + 1}": cell for number, cell in enumerate(value)}
            else:
                flat[-1][name] = value
    check_table_size(len(flat), len({name for record in flat for name in record}))
    return frame_table(pd.DataFrame(flat, dtype=object), rows=rows)


def _long_table(records: list[dict[str, Any]], holder: str, rows: Rows) -> Table:
    """Return a row for each response in the records' objects under `holder`."""
    for row, record in enumerate(records):
        if not isinstance(record.get(holder), dict):
            raise InputError(f"The record on {rows.name(row)} has no object under {holder!r}.")
    first_item = next((item for record in records for item in record[holder]), None)
    if first_item is None:
        raise InputError(f"Every record's {holder!r} is empty.")
    answers = [record.pop(holder) or {first_item: None} for record in records]  # nobody is lost
    owner = np.repeat(np.arange(len(records)), [len(given) for given in answers])
    about = _flat_table(records, rows).columns if any(records) else []
    labels = [column.name for column in about if vocabulary.is_person(column.name)]
    labels += [c.name for c in about if len(c.levels) == len(records) == c.counts.sum()]
    if not labels:
        labels, about = ["record"], [*about, Column.of("record", np.arange(len(records)), rows)]
    cells = {
        f"{holder} (item)": [item for given in answers for item in given],
        holder: [cell for given in answers for cell in given.values()],
    }
    pair = frame_table(pd.DataFrame(cells, dtype=object), rows=rows.take(owner))
    columns = [*(column.take(owner) for column in about), *pair.columns]
    return Table(columns, pair.rows, long=(labels[0], pair.columns[0].name, pair.columns[1].name))

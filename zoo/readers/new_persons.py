"""Reading the responses of new persons on the items and categories of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, listing, warn
from ..responses import Cells, Responses
from .options import file_options, table_options
from .read import group_column, read_with

_TABLE = ("person", "missing", "long")
_FILE = ("header", "sheet", "encoding", "delimiter")


def read_new_persons(
    source: Any, fitted: Responses, reading: dict[str, Any], grouped: bool = False
) -> Responses:
    """Match items by name and responses by label. An item that `source` lacks is missing."""
    known = (*_TABLE, *["group"] * grouped, *_FILE)
    if unknown := sorted(reading.keys() - set(known)):
        raise InputError(
            f"There is no option {listing(unknown)} for new persons; their file is read with "
            f"{listing(known)}, and the fit's own items and categories."
        )
    person, missing, long = map(reading.get, _TABLE)
    group = group_column(source, reading.get("group")) if grouped else None
    options = table_options(fitted.items, person, group, missing, fitted.categories, long)
    file = file_options(*map(reading.get, _FILE))
    data = read_with(source, options._replace(of_fit=True), file)
    if absent := [item for item in fitted.items if item not in data.items]:
        warn(f"The new data lack the items {listing(absent, most=30)}, which count as missing.")
    position = np.array([fitted.items.index(item) for item in data.items], dtype=np.int32)
    cells = Cells(data._cells.start, position[data._cells.item], data._cells.code)
    return replace(data, _cells=cells, items=fitted.items, categories=fitted.categories)


def refuse_unchosen(data: Responses, fitted: Responses) -> None:
    cells = data._cells
    for cell in np.flatnonzero(fitted.counts[cells.item, cells.code] == 0)[:1]:
        item = fitted.items[cells.item[cell]]
        raise InputError(
            f"Person {str(data.persons[cells.persons()[cell]])!r} chose category "
            f"{fitted.categories[item][cells.code[cell]]!r} of {item!r}, which nobody chose in the "
            "fitted data, so it has no probability. Recode it, or refit with these persons."
        )

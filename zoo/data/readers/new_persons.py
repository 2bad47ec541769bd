"""Reading the responses of new persons on the items and categories of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.errors import InputError, listing, warn
from ..background import Roles
from ..responses import Cells, Responses
from .keys import read_key
from .options import PerItem, file_options, table_options
from .read import group_column, read_with

_TABLE = ("person", "missing", "long", "omitted", "not_reached", "transpose")
_GROUPS = ("group", "drop_ungrouped")
_FILE = ("header", "sheet", "encoding", "delimiter", "columns")


def read_new_persons(
    source: Any,
    fitted: Responses,
    reading: dict[str, Any],
    grouped: bool = False,
    covariates: tuple[str, ...] = (),
    is_partial: bool = False,
) -> Responses:
    """Match items by name and responses by label. An item that `source` lacks is missing,
    with a warning unless it `is_partial`.

    The persons need a group if the fit is `grouped`, and they need its `covariates`.
    """
    known = (*_TABLE, *_GROUPS * grouped, "key", *_FILE)
    if unknown := sorted(reading.keys() - set(known)):
        raise InputError(
            f"There is no option {listing(unknown)} for new persons; their file is read with "
            f"{listing(known)}, and the fit's own items and categories."
        )
    given = {name: reading[name] for name in (*_TABLE, *_GROUPS) if name in reading}
    if grouped:
        given["group"] = group_column(source, reading.get("group"))
    # Raw answers are scored as the fit's own were, unless the user says otherwise.
    inherits = fitted._answers is not None and not isinstance(source, Responses)
    codes = fitted._answers.codes if fitted._answers and inherits else {}
    options = table_options(fitted.items, **given)
    options = options._replace(
        categories=PerItem((), fitted.categories), key=read_key(reading.get("key")), of_fit=True
    )
    if not isinstance(source, Responses):
        options = options._replace(roles=Roles(covariates))
    for name in codes.keys() - given.keys():
        options = options._replace(**{name: getattr(table_options(**{name: codes[name]}), name)})
    if inherits and options.key is None and fitted.key:
        key = {item: tuple(map(str, answers)) for item, answers in fitted.key.items()}
        options = options._replace(key=key, key_is_inherited=True)
    data = read_with(source, options, file_options(*map(reading.get, _FILE)))
    place, present = {item: j for j, item in enumerate(fitted.items)}, {*data.items}
    if (absent := [item for item in fitted.items if item not in present]) and not is_partial:
        warn(f"The new data lack the items {listing(absent, most=30)}, which count as missing.")
    position = np.array([place[item] for item in data.items], dtype=np.int32)
    cells = Cells(data._cells.start, position[data._cells.item], data._cells.code)
    return replace(data, _cells=cells, items=fitted.items, categories=fitted.categories)


def refuse_unchosen(data: Responses, possible: np.ndarray) -> None:
    """Refuse a response that is not among the items x categories that a fit makes `possible`."""
    cells = data._cells
    for cell in np.flatnonzero(~possible[cells.item, cells.code])[:1]:
        item = data.items[cells.item[cell]]
        raise InputError(
            f"Person {str(data.persons[cells.persons()[cell]])!r} chose category "
            f"{data.categories[item][cells.code[cell]]!r} of {item!r}, which nobody chose in the "
            "fitted data, so it has no probability. Recode it, or refit with these persons."
        )

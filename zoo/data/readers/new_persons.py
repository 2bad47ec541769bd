"""Reading the responses of new persons by the items, categories and `Coding` of a fit."""

import os
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing, warn
from ..background import Roles
from ..coding import NO_ANSWER, Coding, PerItem
from ..responses import Cells, Responses
from .forms import name_of_file
from .keys import read_key
from .options import FILE_OPTIONS, Reader
from .read import read_with
from .recoding import with_raw_options
from .values import folded

_TABLE = ("person", "missing", "long", "omitted", "not_reached", "scores", "transpose")
_GROUPS = ("group", "drop_ungrouped")


def read_new_persons(
    source: Any,
    fitted: Responses,
    reading: dict[str, Any],
    labels: Collection[Any] = (),
    covariates: tuple[str, ...] = (),
    is_partial: bool = False,
    needs_covariates: bool = True,
) -> Responses:
    """Match items by name and responses by label. An item that `source` lacks is missing,
    with a warning unless it `is_partial`.

    If the fit has `labels` of groups, any groups are read too; a file's name may be one, as among
    forms. The persons must have all of its `covariates`, or none unless it `needs_covariates`.
    """
    grouped = len(labels) > 0
    known = (*_TABLE, *_GROUPS * grouped, "key", *FILE_OPTIONS)
    if unknown := sorted(reading.keys() - set(known)):
        raise InputError(
            f"There is no option {listing(unknown)} for new persons; their file is read with "
            f"{listing(known)}, and the fit's own items and categories."
        )
    given = {name: value for name, value in reading.items() if value is not None}
    key = read_key(given.pop("key", None))
    reader = replace(Reader.of(of_fit=True, items=fitted.items, **given), key=key)
    if not isinstance(source, Responses):
        reader.roles, reader.needs_covariates = Roles(covariates), needs_covariates
        reader.text = tuple(n for n in covariates if fitted.covariates[n].dtype.kind != "f")
        reader.group_names = (fitted.coding.group or "group", "group") * grouped
    _inherit(reader, fitted, source, given)
    data = read_with(source, reader)
    name = name_of_file(source) if isinstance(source, str | os.PathLike) else None
    if data.groups is None and name in {*map(str, labels)}:
        data = replace(data, groups=pd.Index([name] * len(data.persons)))
    data = with_raw_options(data, fitted.coding.unscored, fitted.categories)
    place, present = {item: j for j, item in enumerate(fitted.items)}, {*data.items}
    if (absent := [item for item in fitted.items if item not in present]) and not is_partial:
        warn(f"The new data lack the items {listing(absent, most=30)}, which count as missing.")
    position = np.array([place[item] for item in data.items], dtype=np.int32)
    cells = Cells(data.cells.start, position[data.cells.item], data.cells.code)
    if background := data.background:  # responses that were read already may lack the fit's codes
        codes = {name: list(c) for name, c in fitted.coding.missing.by_item.items()}
        background = background._replace(table=background.table.mask(background.table.isin(codes)))
    return replace(
        data, cells=cells, items=fitted.items, categories=fitted.categories, background=background
    )


def _inherit(reader: Reader, fitted: Responses, source: Any, given: Collection[str]) -> None:
    """Complete the options that the user has `given` with the fit's coding."""
    coding, items = fitted.coding, fitted.items
    if isinstance(source, Responses) and source.coding.is_scored:
        coding = Coding(missing=coding.missing, unscored=coding.unscored)
    taken = {name: getattr(reader, name) for name in NO_ANSWER if name in given}
    fits = {name: _without(getattr(coding, name), taken, items) for name in NO_ANSWER}
    missing, reader.omitted, reader.not_reached = (fits | taken).values()
    reader.missing = PerItem.union([(missing, items), (fits["missing"], items)])
    # A not-reached code that is given here goes by these persons' own order of items.
    reader.inherited = replace(coding, order=()) if "not_reached" in given else coding
    if reader.key is None and coding.key:
        reader.key = {item: tuple(map(str, answers)) for item, answers in coding.key.items()}
        reader.key_from = "fit"
    if "scores" not in given:
        reader.scores = dict(coding.scores.items())
    is_keyed = reader.key or (isinstance(source, Responses) and source.key)
    binary = dict.fromkeys(coding.unscored if is_keyed else (), (0, 1))
    reader.categories = PerItem((), fitted.categories | binary)


def _without(codes: PerItem, taken: dict[str, PerItem], items: tuple[str, ...]) -> PerItem:
    """Return a fit's codes without those that the user has given a meaning."""
    if not (any(codes) and taken):
        return codes
    kept = {}
    for name in dict.fromkeys([*items, *codes.by_item]):
        used = {folded(code) for option in taken.values() for code in option.of(name)}
        kept[name] = tuple(code for code in codes.of(name) if folded(code) not in used)
    return PerItem((), {name: left for name, left in kept.items() if left})


def refuse_unchosen(data: Responses, possible: np.ndarray) -> None:
    """Refuse a response that is not among the items x categories that a fit makes `possible`."""
    cells = data.cells
    for cell in np.flatnonzero(~possible[cells.item, cells.code])[:1]:
        item = data.items[cells.item[cell]]
        raise InputError(
            f"Person {str(data.persons[cells.persons()[cell]])!r} chose category "
            f"{data.categories[item][cells.code[cell]]!r} of {item!r}, which nobody chose in the "
            "fitted data, so it has no probability. Recode it, or refit with these persons."
        )

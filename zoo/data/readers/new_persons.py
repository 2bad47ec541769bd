"""Reading the responses of new persons by the items, categories and `Coding` of a fit."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing, warn
from ..background import Roles
from ..coding import NO_ANSWER, Coding, PerItem
from ..raw_options import with_raw_options
from ..responses import Cells, Responses
from .forms import name_of_file
from .keys import read_key
from .options import Options, file_options, table_options
from .read import read_with
from .values import folded

_TABLE = ("person", "missing", "long", "omitted", "not_reached", "scores", "transpose")
_GROUPS = ("group", "drop_ungrouped")
_FILE = ("header", "sheet", "encoding", "delimiter", "columns")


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
    known = (*_TABLE, *_GROUPS * grouped, "key", *_FILE)
    if unknown := sorted(reading.keys() - set(known)):
        raise InputError(
            f"There is no option {listing(unknown)} for new persons; their file is read with "
            f"{listing(known)}, and the fit's own items and categories."
        )
    given = {name: reading[name] for name in (*_TABLE, *_GROUPS) if reading.get(name) is not None}
    drops = given.pop("drop_ungrouped", False)  # which the fit's own group column allows too
    options = table_options(fitted.items, **given)._replace(drop_ungrouped=bool(drops))
    options = options._replace(key=read_key(reading.get("key")), of_fit=True)
    if not isinstance(source, Responses):
        text = tuple(name for name in covariates if fitted.covariates[name].dtype.kind != "f")
        groups = (fitted.coding.group or "group", "group") * grouped
        options = options._replace(roles=Roles(covariates), text=text, group_names=groups)
        options = options._replace(needs_covariates=needs_covariates)
    options = _inheriting(options, fitted, source, {*given})
    data = read_with(source, options, file_options(*map(reading.get, _FILE)))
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
        codes = {name: list(own) for name, own in fitted.coding.missing.by_item.items()}
        background = background._replace(table=background.table.mask(background.table.isin(codes)))
    return replace(
        data, cells=cells, items=fitted.items, categories=fitted.categories, background=background
    )


def _inheriting(options: Options, fitted: Responses, source: Any, given: set[str]) -> Options:
    """Complete the options that the user has `given` with the fit's coding."""
    coding, items = fitted.coding, fitted.items
    if isinstance(source, Responses) and source.coding.is_scored:
        coding = Coding(missing=coding.missing, unscored=coding.unscored)
    taken = {name: getattr(options, name) for name in NO_ANSWER if name in given}
    inherited = {name: _without(getattr(coding, name), taken, items) for name in NO_ANSWER}
    codes: dict[str, Any] = inherited | taken
    codes["missing"] = PerItem.union([(codes["missing"], items), (inherited["missing"], items)])
    options = options._replace(**codes, inherited=coding)
    if options.key is None and coding.key:
        key = {item: tuple(map(str, answers)) for item, answers in coding.key.items()}
        options = options._replace(key=key, key_is_inherited=True)
    if "scores" not in given:
        options = options._replace(scores=dict(coding.scores.items()))
    if "not_reached" in given:  # these persons' own order of items is meant
        options = options._replace(inherited=replace(coding, order=()))
    is_keyed = options.key or (isinstance(source, Responses) and source.key)
    binary = dict.fromkeys(coding.unscored if is_keyed else (), (0, 1))
    return options._replace(categories=PerItem((), fitted.categories | binary))


def _without(codes: PerItem, taken: dict[str, PerItem], items: tuple[str, ...]) -> PerItem:
    """Return a fit's codes without those that the user has given a meaning."""
    if not (any(codes) and taken):
        return codes
    kept = {}
    for name in dict.fromkeys([*items, *codes.by_item]):
        used = {folded(code) for own in taken.values() for code in own.of(name)}
        kept[name] = tuple(code for code in codes.of(name) if folded(code) not in used)
    return PerItem((), {name: own for name, own in kept.items() if own})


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

"""Several test forms, each read on its own and then joined by item name."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..answers import Answers
from ..background import Background
from ..coding import Coding
from ..responses import MAX_CATEGORIES, Cells, Responses
from .assembly import excluded_among, wanted_items
from .background import by_person
from .files import split_sheet
from .keys import by_name
from .labels import first_repeat, warn_of_case
from .log import Log, counted
from .long import rows_of_items
from .options import Options, Scale
from .origins import refuse_two_origins
from .sparse import is_sparse
from .values import as_text

_PATH = str | os.PathLike


def forms_in(source: Any) -> dict[str, Any] | None:
    """Return the forms by name, if `source` is a list or a mapping of files and tables."""
    if not isinstance(source, list | tuple | Mapping) or is_sparse(source) or not source:
        return None
    forms = list(source.values() if isinstance(source, Mapping) else source)
    if not all(isinstance(f, _PATH | pd.DataFrame | Responses) or is_sparse(f) for f in forms):
        return None
    if isinstance(source, Mapping):
        names = list(map(as_text, source))
    else:
        names = [
            name_of_file(f) if isinstance(f, _PATH) else f"form{k + 1}" for k, f in enumerate(forms)
        ]
        if len(set(names)) < len(names):
            names = [
                str(f) if isinstance(f, _PATH) else n for n, f in zip(names, forms, strict=True)
            ]
    if len(set(names)) < len(names):
        raise InputError(f"A file is given twice among {listing(names)}.")
    return dict(zip(names, forms, strict=True))


def name_of_file(source: Any) -> str:
    path, sheet = split_sheet(source)
    return sheet or path.stem


def read_forms(
    sources: dict[str, Any],
    read: Callable[[Any, Options, Log], Responses],
    options: Options,
    log: Log,
) -> Responses:
    forms = {}
    for name, source in sources.items():
        with log.about(f"In the form {name!r}") as own:
            forms[name] = read(source, options._replace(of_form=True), own)
    excluded_among(log.names, options, "column", Log())
    if isinstance(options.key, dict):
        by_name(options, [], list, log.names)
    persons, rows = _persons(forms, options, log)
    pieces: dict[str, list[tuple[np.ndarray, np.ndarray, Scale]]] = {}
    for form, row in zip(forms.values(), rows, strict=True):
        owner = row[form.cells.persons()]
        for item, at in rows_of_items(form.cells.item, list(form.items)).items():
            piece = owner[at], form.cells.code[at], form.categories[item]
            pieces.setdefault(item, []).append(piece)
    items = options.items and tuple(item for item in options.items if item not in options.exclude)
    pieces = wanted_items(pieces, options._replace(items=items, exclude=(), key=None), log)[0]
    warn_of_case(pd.Index(list(pieces)), "items", log)
    _warn_of_codings(pieces, log)
    by_place = [name for name, form in forms.items() if _is_numbered(form.items)]
    if len(by_place) > 1 and not options.of_fit:
        log.warn(
            f"The forms {listing(by_place)} each number their items from the start, and items of "
            "the same name were taken as one. If the names are only positions, rename them."
        )
    common = [item for item, found in pieces.items() if len(found) > 1]
    log.note(
        f"Joined the forms {listing(forms)} by item name, with "
        f"{counted(len(common), 'common item')}{': ' * bool(common)}{listing(common)}."
    )
    joined = [_joined(item, found, persons) for item, found in pieces.items()]
    owners, codes, scales = map(list, zip(*joined, strict=True))
    cells = Cells.from_items(owners, codes, len(persons))
    groups = _groups(forms, rows, persons)
    categories = dict(zip(pieces, scales, strict=True))
    scored = [
        (f.raw_answers, row) for f, row in zip(forms.values(), rows, strict=True) if f.raw_answers
    ]
    coding = Coding.joined([(form.coding, form.items) for form in forms.values()])
    keyed = [item for item in coding.key if item in categories and item not in coding.unscored]
    data = Responses(cells, tuple(pieces), persons, categories, groups, coding=coding)
    refuse_two_origins(data, {"the form": _form_names(forms, rows, persons)}, options.categories)
    return replace(
        data,
        raw_answers=Answers.joined(scored, keyed).of_items(categories) if scored else None,
        background=_background(forms, rows, persons),
    )


def _background(
    forms: dict[str, Responses], rows: list[np.ndarray], persons: pd.Index
) -> Background | None:
    """Join the forms' covariates and weights, which all forms must have alike."""
    found = [form.background for form in forms.values() if form.background]
    if not found:
        return None
    if len(found) < len(forms) or len({own.roles for own in found}) > 1:
        raise InputError("The forms must all have the same covariates, weights and design.")
    table = pd.concat([own.table for own in found], ignore_index=True)
    for name in {name for own in found for name in own.table.select_dtypes(exclude="number")}:
        table[name] = table[name].map(as_text, na_action="ignore")
    return by_person(Background(table, found[0].roles), np.concatenate(rows), persons)


def _is_numbered(items: tuple[str, ...]) -> bool:
    """Whether the items are named as pandas and R name the columns of an array."""
    found = re.fullmatch(r"(\D*)0*([01])", items[0])
    return found is not None and all(
        re.fullmatch(rf"\D*0*{number}", item) and item.startswith(found[1])
        for number, item in enumerate(items, start=int(found[2]))
    )


def _warn_of_codings(pieces: dict[str, list[tuple[Any, Any, Scale]]], log: Log) -> None:
    scales = {
        item: {scale for *_, scale in found if len(scale) > 1} for item, found in pieces.items()
    }
    if odd := [
        i for i, own in scales.items() if len(set().union(*own)) > max(map(len, own), default=0)
    ]:
        values = " and ".join(sorted(map(str, scales[odd[0]])))
        log.warn(
            f"The forms may code {listing(odd)} differently: {odd[0]!r} has {values}. Each value "
            "was taken as a category of its own."
        )


def _persons(
    forms: dict[str, Responses], options: Options, log: Log
) -> tuple[pd.Index, list[np.ndarray]]:
    """Return the labels, and each form's persons as positions among them."""
    labels = _end_to_end([form.persons for form in forms.values()])
    sizes = [len(form.persons) for form in forms.values()]
    if not labels.is_unique and options.person is None:
        labels = pd.Index(np.repeat(list(forms), sizes)) + ":" + labels.astype(str)
        unlabelled = all(
            form.persons.equals(pd.RangeIndex(len(form.persons))) for form in forms.values()
        )
        (log.note if unlabelled else log.warn)(
            "Took each form's rows as different persons, labelled form:person. If a label means "
            "the same person in every form, name its column in the `person` option."
        )
    position, persons = pd.factorize(labels)
    if repeated := int((np.bincount(position) > 1).sum()):
        log.warn(f"Took {counted(repeated, 'label')} in several forms as the same person in each.")
    return persons, np.split(position, np.cumsum(sizes)[:-1])


def _end_to_end(labels: list[pd.Index]) -> pd.Index:
    if any(index.dtype.kind != "i" for index in labels):
        labels = [index.astype(str) for index in labels]
    return pd.Index(np.concatenate(labels))


def _joined(
    item: str, pieces: list[tuple[np.ndarray, np.ndarray, Scale]], persons: pd.Index
) -> tuple[np.ndarray, np.ndarray, Scale]:
    owners, codes, scales = zip(*pieces, strict=True)
    owner, scale = np.concatenate(owners), max(scales, key=len)
    if len(pd.unique(owner)) < len(owner):
        raise InputError(
            f"Person {str(persons[owner[first_repeat(owner)[0]]])!r} has the item {item!r} in two "
            "forms. If the forms only number their persons alike, leave out the `person` option."
        )
    if not any(isinstance(label, str) for own in scales for label in own):
        scale = tuple(sorted(set().union(*scales), reverse=scale[0] > scale[-1]))
    if len(scale) > MAX_CATEGORIES or any(
        own != tuple(label for label in scale if label in own) for own in scales
    ):
        raise InputError(
            f"The forms give the item {item!r} categories that do not fit together. List them all, "
            "lowest first, in the `categories` option."
        )
    places = [np.array(list(map(scale.index, own)), dtype=np.int8) for own in scales]
    return owner, np.concatenate(list(map(np.take, places, codes))), scale


def _form_names(forms: dict[str, Responses], rows: list[np.ndarray], persons: pd.Index) -> pd.Index:
    """Return each person's form, or several as in "A+B"."""
    names = np.full(len(persons), "", dtype=object)
    for name, row in zip(forms, rows, strict=True):
        names[row] += np.where(names[row] == "", name, f"+{name}")
    return pd.Index(names)


def _groups(forms: dict[str, Responses], rows: list[np.ndarray], persons: pd.Index) -> pd.Index:
    """Return the forms' own groups if all have them, and otherwise the forms' names."""
    own = [form.groups for form in forms.values() if form.groups is not None]
    if len(own) < len(forms):
        return _form_names(forms, rows, persons)
    labels, owner = _end_to_end(own), np.concatenate(rows)
    groups = labels.take(np.unique(owner, return_index=True)[1])
    for person in owner[groups.take(owner) != labels][:1]:
        raise InputError(f"Person {str(persons[person])!r} is in different groups in two forms.")
    return groups

"""Several test forms, each read on its own and then joined by item name."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from ..answers import Answers
from ..background import Background
from ..coding import Coding, Scale
from ..responses import MAX_CATEGORIES, Cells, Responses
from .assembly import excluded_among, wanted_items, with_person_columns
from .files import Source, split_sheet
from .keys import name_key
from .labels import first_repeat, warn_of_case
from .options import Reader
from .scale_ends import refuse_two_origins
from .sparse import is_sparse
from .table import Rows
from .values import as_text

Forms = dict[str, Responses]
Piece = tuple[np.ndarray, np.ndarray, Scale]  # an item in one form: persons, codes and categories


def forms_in(source: Any) -> dict[str, Any] | None:
    """Return the forms by name, if `source` is a list or a mapping of files and tables."""
    if not isinstance(source, list | tuple | Mapping) or is_sparse(source) or not source:
        return None
    forms = list(source.values() if isinstance(source, Mapping) else source)
    if not all(isinstance(f, Source | pd.DataFrame | Responses) or is_sparse(f) for f in forms):
        return None
    for name in (name_of_file, str):  # files of the same name go by their paths
        names = [name(f) if isinstance(f, Source) else f"form{k}" for k, f in enumerate(forms, 1)]
        names = list(map(as_text, source)) if isinstance(source, Mapping) else names
        if len(set(names)) == len(names):
            return dict(zip(names, forms, strict=True))
    raise InputError(f"A file is given twice among {listing(names)}.")


def name_of_file(source: Any) -> str:
    path, sheet = split_sheet(source)
    return sheet or path.stem


def read_forms(
    sources: dict[str, Any], read: Callable[[Any, Reader], Responses], reader: Reader
) -> Responses:
    forms = {}
    for name, source in sources.items():
        with reader.about(f"In the form {name!r}") as part:
            forms[name] = read(source, replace(part, of_form=True))
    excluded_among(reader.offered, replace(reader, notes={}, offered=[]), "column")
    if isinstance(reader.key, dict):
        name_key(reader, [], list, reader.offered)
    persons, rows, taken = _persons(forms, reader)
    pieces: dict[str, list[Piece]] = {}
    for form, row in zip(forms.values(), rows, strict=True):
        for item, (takers, given) in form.by_item().items():
            pieces.setdefault(item, []).append((row[takers], given, form.categories[item]))
    items = reader.items and tuple(item for item in reader.items if item not in reader.exclude)
    pieces = wanted_items(pieces, replace(reader, items=items, exclude=(), key=None))
    warn_of_case(pd.Index(list(pieces)), "items", reader)
    _warn_of_codings(pieces, reader)
    by_place = [name for name, form in forms.items() if _is_numbered(form.items)]
    if len(by_place) > 1 and not reader.of_fit:
        reader.warn(
            f"The forms {listing(by_place)} each number their items from the start, and items of "
            "the same name were taken as one. If the names are only positions, rename them."
        )
    common = [item for item, found in pieces.items() if len(found) > 1]
    reader.note(
        f"Joined the forms {listing(forms)} by item name, with "
        f"{counted(len(common), 'common item')}{': ' * bool(common)}{listing(common)}."
    )
    joined = {item: _joined(item, found, persons) for item, found in pieces.items()}
    cells = Cells.from_items((piece[:2] for piece in joined.values()), len(persons))
    categories = {item: scale for item, (*_, scale) in joined.items()}
    coding = Coding.joined([(form.coding, form.items) for form in forms.values()])
    keyed = [item for item in coding.key if item in categories and item not in coding.unscored]
    raw = [(f.raw_answers, at) for f, at in zip(forms.values(), rows, strict=True) if f.raw_answers]
    answers = Answers.joined(raw, keyed).of_items(categories) if raw else None
    data = Responses(cells, tuple(pieces), persons, categories, raw_answers=answers, coding=coding)
    refuse_two_origins(data, {"the form": taken}, reader.categories)
    # The forms are the groups, unless all of them have groups of their own.
    owner, stated = np.concatenate(rows), [f.groups for f in forms.values() if f.groups is not None]
    groups = _end_to_end(stated) if len(stated) == len(forms) else taken.take(owner)
    if len(stated) == len(forms) and min(map(len, pieces.values())) < len(forms):
        data = replace(data, forms=taken)
    where = Rows("a row of the form", np.repeat(list(forms), list(map(len, rows))))
    data = replace(data, groups=groups, background=_background(list(forms.values())))
    return with_person_columns(data, owner, where)


def _background(forms: list[Responses]) -> Background | None:
    """Stack the forms' covariates and weights, which all forms must have alike."""
    if not (found := [form.background for form in forms if form.background]):
        return None
    if len(found) < len(forms) or len({part.roles for part in found}) > 1:
        raise InputError("The forms must all have the same covariates, weights and design.")
    table = pd.concat([part.table for part in found], ignore_index=True)
    for name in {name for part in found for name in part.table.select_dtypes(exclude="number")}:
        table[name] = table[name].map(as_text, na_action="ignore")
    return Background(table, found[0].roles)


def _is_numbered(items: tuple[str, ...]) -> bool:
    """Whether the items are named as pandas and R name the columns of an array."""
    found = re.fullmatch(r"(\D*)0*([01])", items[0])
    return found is not None and all(
        re.fullmatch(rf"\D*0*{number}", item) and item.startswith(found[1])
        for number, item in enumerate(items, start=int(found[2]))
    )


def _warn_of_codings(pieces: dict[str, list[Piece]], reader: Reader) -> None:
    scales = {item: {s for *_, s in found if len(s) > 1} for item, found in pieces.items()}
    if odd := [i for i, s in scales.items() if len(set().union(*s)) > max(map(len, s), default=0)]:
        values = " and ".join(sorted(map(str, scales[odd[0]])))
        reader.warn(
            f"The forms may code {listing(odd)} differently: {odd[0]!r} has {values}. Each value "
            "was taken as a category of its own."
        )


def _persons(forms: Forms, reader: Reader) -> tuple[pd.Index, list[np.ndarray], pd.Index]:
    """Return the labels, each form's positions among them, and each person's form or "A+B"."""
    labels = _end_to_end([form.persons for form in forms.values()])
    sizes = [len(form.persons) for form in forms.values()]
    if not labels.is_unique and reader.person is None:
        labels = pd.Index(np.repeat(list(forms), sizes)) + ":" + labels.astype(str)
        numbered = [f.persons.equals(pd.RangeIndex(len(f.persons))) for f in forms.values()]
        (reader.note if all(numbered) else reader.warn)(
            "Took each form's rows as different persons, labelled form:person. If a label means "
            "the same person in every form, name its column in the `person` option."
        )
    position, persons = pd.factorize(labels)
    if repeated := int((np.bincount(position) > 1).sum()):
        reader.warn(
            f"Took {counted(repeated, 'label')} in several forms as the same person in each."
        )
    rows, taken = np.split(position, np.cumsum(sizes)[:-1]), np.full(len(persons), "", object)
    for name, row in zip(forms, rows, strict=True):
        taken[row] += np.where(taken[row] == "", name, f"+{name}")
    return persons, rows, pd.Index(taken)


def _end_to_end(labels: list[pd.Index]) -> pd.Index:
    if any(index.dtype.kind != "i" for index in labels):
        labels = [index.astype(str) for index in labels]
    return pd.Index(np.concatenate(labels))


def _joined(item: str, pieces: list[Piece], persons: pd.Index) -> Piece:
    owners, codes, scales = zip(*pieces, strict=True)
    owner, scale = np.concatenate(owners), max(scales, key=len)
    if len(pd.unique(owner)) < len(owner):
        raise InputError(
            f"Person {str(persons[owner[first_repeat(owner)[0]]])!r} has the item {item!r} in two "
            "forms. If the forms only number their persons alike, leave out the `person` option."
        )
    if not any(isinstance(label, str) for s in scales for label in s):
        scale = tuple(sorted(set().union(*scales), reverse=scale[0] > scale[-1]))
    if len(scale) > MAX_CATEGORIES or any(
        part != tuple(label for label in scale if label in part) for part in scales
    ):
        raise InputError(
            f"The forms give the item {item!r} categories that do not fit together. List them all, "
            "lowest first, in the `categories` option."
        )
    places = [np.array(list(map(scale.index, part)), dtype=np.int8) for part in scales]
    return owner, np.concatenate(list(map(np.take, places, codes))), scale

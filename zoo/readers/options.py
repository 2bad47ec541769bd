"""The options of `read_responses`, checked and brought to one form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ..errors import InputError, listing
from ..responses import MAX_CATEGORIES, Label
from .table import unknown_name
from .values import as_text, folded, parse

Scale = tuple[Label, ...]


class PerItem(NamedTuple):
    """Values that an option gives for all items, or item by item."""

    common: Scale
    by_item: dict[str, Scale]

    def of(self, item: str) -> Scale:
        return self.by_item.get(item, self.common)


class Options(NamedTuple):
    """What the user said about the table."""

    items: tuple[str, ...] | None
    person: str | None
    group: str | None
    missing: PerItem
    categories: PerItem
    long: tuple[str, str] | Literal[False] | None
    of_fit: bool = False  # the items and categories are a fit's, and the table may lack some
    of_form: bool = False  # the names are checked once all the forms are joined

    def among(self, known: Collection[str], noun: str) -> Options:
        """Check the names against the table's, and keep the fit's or test's items that it has."""
        options = self
        if (self.of_fit or self.of_form) and self.items:
            items = tuple(item for item in self.items if item in known)
            if not items:
                raise InputError(
                    f"The data have none of the {'fitted ' * self.of_fit}items "
                    f"({listing(self.items)}); their {noun}s are {listing(known)}."
                )
            categories = PerItem((), {item: self.categories.of(item) for item in items})
            options = self._replace(items=items, categories=categories)
        if not self.of_form:
            options._check_mappings(known, noun)
        return options

    def _check_mappings(self, known: Collection[str], noun: str) -> None:
        """Refuse a misspelt key, which would leave its item's codes as they are."""
        for option, given in (("missing", self.missing), ("categories", self.categories)):
            for name in given.by_item:
                if name not in known:
                    raise unknown_name(name, option, list(known), noun)


class FileOptions(NamedTuple):
    """What the user said about the file."""

    header: int | bool | None
    sheet: str | None
    encoding: str | None
    delimiter: str | None

    def allow_only(self, allowed: Collection[str], source: str) -> None:
        """Refuse an option that would have no effect on this kind of source."""
        for option, value in self._asdict().items():
            if value is not None and option not in allowed:
                raise InputError(f"The `{option}` option does not apply to {source}.")


def table_options(
    items: Any, person: Any, group: Any, missing: Any, categories: Any, long: Any
) -> Options:
    options = Options(
        None if items is None else _items(items),
        _name(person, "person"),
        _name(group, "group"),
        _per_item(missing, _codes),
        _per_item(categories, _categories),
        _long(long),
    )
    for item in ["", *options.missing.by_item, *options.categories.by_item]:
        codes = set(map(folded, options.missing.of(item)))
        for label in options.categories.of(item):
            if folded(label) in codes:
                raise InputError(
                    f"{label!r} is in both the `missing` and the `categories` option. "
                    "Take it out of one."
                )
    return options


def file_options(header: Any, sheet: Any, encoding: Any, delimiter: Any) -> FileOptions:
    return FileOptions(
        _header(header), _name(sheet, "sheet"), _name(encoding, "encoding"), _delimiter(delimiter)
    )


def _listed(given: Any) -> list[Any]:
    if isinstance(given, np.ndarray):
        return list(np.atleast_1d(given))
    return list(given) if _is_collection(given) else [given]


def _is_collection(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes)


def _ordered(given: Any, option: str) -> list[Any]:
    if isinstance(given, set | frozenset):
        raise InputError(f"The `{option}` option needs a list, as a set has no order.")
    return _listed(given)


def _refuse_repeats(values: Iterable[Label], option: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"The `{option}` option holds {value!r} more than once.")


def _name(given: Any, option: str) -> str | None:
    if given is None:
        return None
    names = _listed(given)
    if len(names) != 1:
        raise InputError(f"The `{option}` option takes one name, not {len(names):,} values.")
    return as_text(names[0])


def _items(given: Any) -> tuple[str, ...]:
    names = tuple(map(as_text, _ordered(given, "items")))
    if not names:
        raise InputError("The `items` option is empty. Name the items, or leave it out.")
    _refuse_repeats(names, "items")
    return names


def _per_item(given: Any, read: Callable[[Any], Scale]) -> PerItem:
    if given is None:
        return PerItem((), {})
    if isinstance(given, Mapping):
        return PerItem((), {as_text(item): read(values) for item, values in given.items()})
    return PerItem(read(given), {})


def _labels(values: list[Any], option: str) -> Scale:
    if any(map(_is_collection, values)):
        raise InputError(
            f"The `{option}` option takes one list of values, or a mapping from item to list."
        )
    return tuple(map(parse, values))


def _codes(given: Any) -> Scale:
    return tuple(code for code in _labels(_listed(given), "missing") if code != "")


def _categories(given: Any) -> Scale:
    if not _is_collection(given):
        raise InputError(
            f"The `categories` option takes a list of every category, lowest first, not {given!r}."
        )
    labels = _labels(_ordered(given, "categories"), "categories")
    if not 1 <= len(labels) <= MAX_CATEGORIES:
        raise InputError(
            f"The `categories` option lists {len(labels):,} categories; "
            f"an item needs at least one and can have {MAX_CATEGORIES}."
        )
    if "" in labels:
        raise InputError("The `categories` option holds an empty value, which means missing.")
    _refuse_repeats(labels, "categories")
    return labels


def _long(given: Any) -> tuple[str, str] | Literal[False] | None:
    if given is None or given is False:
        return given
    names = [as_text(name) for name in _ordered(given, "long")]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(
            "The `long` option takes two names: the column of items and the column of responses."
        )
    return names[0], names[1]


def _header(given: Any) -> int | bool | None:
    if given is None or isinstance(given, bool):
        return given
    line = parse(given)
    if not isinstance(line, int) or line < 1:
        raise InputError(
            "The `header` option takes the header's line, counted from 1, or False for a file "
            f"without one, not {given!r}."
        )
    return line


def _delimiter(given: Any) -> str | None:
    if given is None:
        return None
    spelt = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
    character = spelt.get(given, given) if isinstance(given, str) else ""
    if len(character) != 1 or character in '"\r\n':
        raise InputError(
            f"The `delimiter` option takes one character, 'tab' or 'space', not {given!r}."
        )
    return character

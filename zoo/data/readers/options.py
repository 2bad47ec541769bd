"""The options of `read_responses`, checked and brought to one form."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ...runtime.errors import InputError, listing
from ..background import Roles
from ..coding import NO_ANSWER, Coding, Label, PerItem as PerItem, Scale as Scale
from ..responses import MAX_CATEGORIES
from .table import unknown_name
from .values import as_text, folded, parse

# Each item's right answers as text, by name or by position. False says that there is no key.
Key = dict[str, tuple[str, ...]] | list[tuple[str, ...]] | Literal[False] | None

RESPONSES = "responses"  # the field of a fixed-width line that is cut into items
_SPAN = r"(\d{1,9})(?:\s*[-:]\s*(\d{1,9}))?(?:\s*\(a([1-9])\))?"


class Options(NamedTuple):
    """What the user said about the table."""

    items: tuple[str, ...] | None
    person: str | None
    group: str | None
    missing: PerItem
    categories: PerItem
    long: tuple[str, str] | Literal[False] | None
    exclude: tuple[str, ...] = ()
    key: Key = None
    omitted: PerItem = PerItem()
    not_reached: PerItem = PerItem()
    scores: dict[str | None, dict[Label, Label]] = {}  # noqa: RUF012 (by item, or None for all)
    reverse: tuple[str, ...] = ()
    transpose: bool | None = None
    drop_ungrouped: bool = False
    roles: Roles = Roles()
    frequency: bool | None = None  # whether the weights count persons
    text_is_sorted: bool = False  # text levels need no order of their own
    key_is_found: bool = False  # in a row of the data
    key_is_inherited: bool = False  # from the fit whose new persons these are
    of_fit: bool = False  # the items and categories are a fit's, and the table may lack some
    of_form: bool = False  # the names are checked once all the forms are joined
    inherited: Coding = Coding()  # that fit's; the table may lack some of the columns that it names
    text: tuple[str, ...] = ()  # the covariates that were labels in that fit
    group_names: tuple[str, ...] = ()  # what the column of that fit's groups may be called
    needs_covariates: bool = True  # a bank's may all be absent

    def with_columns_among(self, known: Collection[str]) -> Options:
        """Return new persons' options with the fit's group and covariates, if those are `known`."""
        group = self.group or next((name for name in self.group_names if name in known), None)
        has_any = self.needs_covariates or any(name in known for name in self.roles.covariates)
        lacking = [name for name in self.roles.covariates if name not in known]
        if self.of_fit and has_any and lacking:
            raise InputError(f"The new persons lack {listing(lacking)}, which the population uses.")
        return self._replace(group=group, roles=self.roles if has_any else Roles())

    @property
    def scores_answers(self) -> bool:
        """Whether some raw values are to be replaced by scores."""
        return bool(self.key or self.scores or any(self.omitted) or any(self.not_reached))

    def ambiguous_codes(self, item: str) -> set[Label]:
        """Return an item's not-reached codes that also mean omitted, not given or a score of 0."""
        is_keyed = isinstance(self.key, dict) and self.key.get(item)
        others = {*map(folded, self.omitted.of(item)), "", *(() if is_keyed else [0])}
        return set(map(folded, self.not_reached.of(item))) & others

    def scores_for(self, item: str) -> dict[Label, Label]:
        """Return the score of each of an item's codes, if it has such codes."""
        return self.scores.get(item) or self.scores.get(None, {})

    def column_names(self) -> set[str]:
        """Return the columns that the options name, other than items."""
        return {
            *filter(None, (self.person, self.group, *(self.long or ()))),
            *self.roles.by_option(),
        }

    def naming_columns(self) -> list[str]:
        """Return those of the options in use that only a table of named columns can have."""
        given = [name for name in ("person", "group", "long") if getattr(self, name) is not None]
        return [*given, *self.roles.by_option().values()]

    def for_judging(self) -> Options:
        """Return the options with all codes for no answer as missing, to see items' own values."""
        if not (any(self.omitted) or any(self.not_reached)):
            return self

        def codes(item: str) -> Scale:
            late = (code for code in self.not_reached.of(item) if code != 0)  # 0 is also a score
            return (*self.missing.of(item), *self.omitted.of(item), *late)

        named = [*self.missing.by_item, *self.omitted.by_item, *self.not_reached.by_item]
        return self._replace(missing=PerItem(codes(""), {item: codes(item) for item in named}))

    def among(self, known: Collection[str], noun: str) -> Options:
        """Check the names against the table's, and keep the fit's or test's items that it has."""
        options = self
        if self.items and not self.of_fit:
            options = self._replace(items=_expanded(self.items, known))
        if (self.of_fit or self.of_form) and options.items:
            items = tuple(item for item in options.items if item in known)
            if not items:
                raise InputError(
                    f"The data have none of the {'fitted ' * self.of_fit}items "
                    f"({listing(options.items)}); their {noun}s are {listing(known)}."
                )
            categories = PerItem((), {item: self.categories.of(item) for item in items})
            options = self._replace(items=items, categories=categories)
        if not self.of_form:
            optional = {*(self.items or ()), *self.inherited.columns()} if self.of_fit else set()
            options._check_mappings(known, noun, optional)
        return options

    def _check_mappings(self, known: Collection[str], noun: str, optional: set[str]) -> None:
        """Refuse a misspelt key, which would leave its item's codes as they are."""
        named = {option: getattr(self, option).by_item for option in (*NO_ANSWER, "categories")}
        optional = {*optional, *self._replace(long=None).column_names()}
        for option, names in (named | {"scores": self.scores}).items():
            for name in names:
                if name is not None and name not in known and name not in optional:
                    raise unknown_name(name, option, list(known), noun)


def _expanded(names: tuple[str, ...], known: Collection[str]) -> tuple[str, ...]:
    """Return `names` with each pattern replaced by the known names that match it, if any do.

    A pattern is a name that is not known, in which each ``*`` stands for any text.
    """
    found: list[str] = []
    for name in names:
        matches = []
        if "*" in name and name not in known:
            pattern = re.sub(r"[\[?]", r"[\g<0>]", name)  # no other character is special
            matches = [other for other in known if fnmatchcase(other, pattern)]
        found += matches or [name]
    return tuple(dict.fromkeys(found))


class Field(NamedTuple):
    """The characters ``start:stop`` of each line of a fixed-width file."""

    name: str
    start: int
    stop: int
    width: int = 1  # of one response


class FileOptions(NamedTuple):
    """What the user said about the file."""

    header: int | bool | None
    sheet: str | None
    encoding: str | None
    delimiter: str | None
    columns: tuple[Field, ...] | None

    def allow_only(self, allowed: Collection[str], source: str) -> None:
        """Refuse an option that would have no effect on this kind of source."""
        for option, value in self._asdict().items():
            if value is not None and option not in allowed:
                raise InputError(f"The `{option}` option does not apply to {source}.")


def table_options(
    items: Any = None,
    person: Any = None,
    group: Any = None,
    missing: Any = None,
    categories: Any = None,
    long: Any = None,
    exclude: Any = None,
    omitted: Any = None,
    not_reached: Any = None,
    transpose: Any = None,
    drop_ungrouped: Any = False,
    scores: Any = None,
) -> Options:
    for option, value in (("transpose", transpose), ("drop_ungrouped", drop_ungrouped)):
        if value not in (None, True, False):
            raise InputError(f"The `{option}` option takes True or False, not {value!r}.")
    options = Options(
        None if items is None else _items(items),
        _name(person, "person"),
        _name(group, "group"),
        _per_item(missing, partial(_codes, option="missing")),
        _per_item(categories, _categories),
        _long(long),
        exclude=() if exclude is None else tuple(map(as_text, _listed(exclude))),
        omitted=_per_item(omitted, partial(_codes, option="omitted")),
        not_reached=_per_item(not_reached, partial(_codes, option="not_reached")),
        transpose=None if transpose is None else bool(transpose),
        drop_ungrouped=bool(drop_ungrouped),
        scores=_scores(scores),
    )
    if options.drop_ungrouped and options.group is None:
        raise InputError("The `drop_ungrouped` option needs the `group` option.")
    for other in ("categories", "omitted", "not_reached"):
        given = getattr(options, other)
        for item in ["", *options.missing.by_item, *given.by_item]:
            codes = set(map(folded, options.missing.of(item))) - {""}
            for label in given.of(item):
                if folded(label) in codes:
                    raise InputError(
                        f"{label!r} is in both the `missing` and the `{other}` option. "
                        "Take it out of one."
                    )
    return options


def file_options(
    header: Any = None,
    sheet: Any = None,
    encoding: Any = None,
    delimiter: Any = None,
    columns: Any = None,
) -> FileOptions:
    return FileOptions(
        _header(header),
        _name(sheet, "sheet"),
        _name(encoding, "encoding"),
        _delimiter(delimiter),
        None if columns is None else _fields(columns),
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


def names_of(given: Any, option: str, most: int | None = None) -> tuple[str, ...]:
    """Return the columns that an option names, which may be none."""
    names = () if given is None else tuple(map(as_text, _ordered(given, option)))
    if most and len(names) > most:
        raise InputError(
            f"The `{option}` option takes the name of a column{', or two' * (most > 1)}; got "
            f"{len(names):,} values."
        )
    _refuse_repeats(names, option)
    return names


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
        by_item = {as_text(item): read(values) for item, values in given.items()}
        return PerItem(by_item.pop("*", ()), by_item)
    return PerItem(read(given), {})


def _labels(values: list[Any], option: str) -> Scale:
    if any(map(_is_collection, values)):
        raise InputError(
            f"The `{option}` option takes one list of values, or a mapping from item to list."
        )
    return tuple(map(parse, values))


def _codes(given: Any, option: str) -> Scale:
    """Return codes for no answer, among which "" stands for an empty cell."""
    if option != "missing" and isinstance(given, bool):
        raise InputError(
            f"The `{option}` option takes the codes that the data use, such as 9, or '' for an "
            f"empty cell; not {given}."
        )
    return _labels(_listed(given), option)


def _scores(given: Any) -> dict[str | None, dict[Label, Label]]:
    """Return the score of each code, by item or under None for all items."""
    if given is None or given is False:
        return {}
    is_nested = isinstance(given, Mapping) and all(isinstance(v, Mapping) for v in given.values())
    by_item = {as_text(item): own for item, own in given.items()} if is_nested else {None: given}
    found: dict[str | None, dict[Label, Label]] = {}
    for item, own in by_item.items():
        if not isinstance(own, Mapping) or any(isinstance(parse(score), str) for score in own):
            raise InputError(
                "The `scores` option maps each score, a number, to its codes, as in "
                "{0: [70, 79], 1: [10, 11]}; or maps each item to such a mapping."
            )
        pairs = [(c, parse(score)) for score, codes in own.items() for c in _codes(codes, "scores")]
        _refuse_repeats((folded(code) for code, _ in pairs), "scores")
        found[item] = dict(pairs)
    return found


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


def _fields(given: Any) -> tuple[Field, ...]:
    """Read "id=1-4,responses=7-14", the same with spaces, a mapping, or the responses' span."""
    if isinstance(given, Mapping):
        pairs = [(as_text(name), _span_text(span)) for name, span in given.items()]
    elif isinstance(given, str):
        pattern = rf"(?:([^\W\d]\w*)[\s=:]+)?({_SPAN})[\s,;]*"
        found = list(re.finditer(pattern, text := given.strip()))
        whole = "".join(match[0] for match in found) == text
        # A span without a name goes on with the responses, as in "responses 7-14, 16-20".
        pairs = [(match[1] or RESPONSES, match[2]) for match in found] if whole else []
    else:
        pairs = [(RESPONSES, _span_text(given))]
    fields = []
    for name, text in pairs:
        span = re.fullmatch(_SPAN, text.strip())
        first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
        width = int(span[3] or 1) if span else 1
        if 1 <= first <= last and not (last - first + 1) % width:
            is_responses = name.casefold() in (RESPONSES, "response", "items")
            fields.append(Field(RESPONSES if is_responses else name, first - 1, last, width))
    if not fields or len(fields) < len(pairs):
        raise InputError(
            "The `columns` option takes each field's first and last position, counted from 1, as "
            "in 'id=1-4,responses=7-14' or {'id': (1, 4), 'responses': (7, 14)}, with (a2) after "
            f"responses that are two characters wide; not {given!r}."
        )
    return tuple(fields)


def _span_text(span: Any) -> str:
    if isinstance(span, range) and len(span) and span.step == 1:
        return f"{span[0]}-{span[-1]}"
    return "-".join(map(as_text, _listed(span)))

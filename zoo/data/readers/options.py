"""The options of `read_responses`, checked and brought to one form.

A new option is a field of `Reader`, and a row of `_CHECKS`.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from numbers import Real
from typing import Any, Literal, NamedTuple

from pandas.api.types import is_list_like

from ...runtime.errors import InputError, listing
from ..background import Roles
from ..coding import NO_ANSWER, Coding, Label, PerItem, Scale
from ..responses import MAX_CATEGORIES
from .table import Column, unknown_name
from .values import as_text, folded, is_missing_mark, parse

# Each item's right answers as text, by name or by position.
Key = dict[str, tuple[str, ...]] | list[tuple[str, ...]]

FILE_OPTIONS = ("header", "sheet", "encoding", "delimiter", "columns")
RESPONSES = "responses"  # the field of a fixed-width line that is cut into items
_SPAN = r"(\d{1,9})(?:\s*[-:]\s*(\d{1,9}))?(?:\s*\(a([1-9])\))?"


class Field(NamedTuple):
    """The characters ``start:stop`` of each line of a fixed-width file."""

    name: str
    start: int
    stop: int
    width: int = 1  # of one response


@dataclass
class Reader:
    """What the user said about a source, and the log of how it was read.

    The steps of reading complete the options: a pattern of items becomes their names, and a key by
    position becomes one by name.
    """

    items: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    person: str | None = None
    group: str | None = None
    drop_ungrouped: bool = False
    missing: PerItem = field(default_factory=PerItem)
    omitted: PerItem = field(default_factory=PerItem)
    not_reached: PerItem = field(default_factory=PerItem)
    categories: PerItem = field(default_factory=PerItem)
    reverse: tuple[str, ...] = ()
    key: Key | Literal[False] | None = None
    scores: dict[str | None, dict[Label, Label]] = field(default_factory=dict)  # None is all items
    transpose: bool | None = None
    long: tuple[str, str] | Literal[False] | None = None
    frequency: bool | None = None  # whether the weights count persons
    roles: Roles = field(default_factory=Roles)
    header: int | bool | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    columns: tuple[Field, ...] | None = None
    text_is_sorted: bool = False  # text levels need no order of their own
    key_from: Literal["option", "row", "fit"] = "option"
    of_form: bool = False  # the names are checked once all the forms are joined
    offered: list[str] = field(default_factory=list)  # the names that all forms have offered
    of_fit: bool = False  # the items and categories are a fit's, and the table may lack some
    inherited: Coding = field(default_factory=Coding)  # that fit's
    text: tuple[str, ...] = ()  # the covariates that were labels in that fit
    group_names: tuple[str, ...] = ()  # what the column of that fit's groups may be called
    needs_covariates: bool = True  # a bank's may all be absent
    notes: dict[str, bool] = field(default_factory=dict)  # with whether the user is warned of each

    @classmethod
    def of(cls, of_fit: bool = False, **given: Any) -> Reader:
        """Check the user's options, other than the key. None stands for the default."""
        is_sorted = isinstance(given.get("categories"), str) and given["categories"] == "sorted"
        given |= {"categories": None} if is_sorted else {}
        found = {n: _CHECKS[n](value, n) for n, value in given.items() if value is not None}
        roles = Roles(**{name: found.pop(name) for name in Roles._fields if name in found})
        reader = cls(roles=roles, text_is_sorted=is_sorted, of_fit=of_fit, **found)
        reader._refuse_conflicts()
        return reader

    def _refuse_conflicts(self) -> None:
        _, weights, jackknife, replicates, fay = self.roles
        if self.drop_ungrouped and self.group is None and not self.of_fit:
            raise InputError("The `drop_ungrouped` option needs the `group` option.")
        if self.frequency and not weights:
            raise InputError("The `frequency` option needs `weights`.")
        if replicates and (jackknife or not weights):
            raise InputError("The `replicates` option needs `weights`, and takes no `jackknife`.")
        if fay is not None and not replicates:
            raise InputError("The `fay` option needs the `replicates` option.")
        if replicates and not (fay in ("jk1", "jk2") or (isinstance(fay, Real) and 0 <= fay < 1)):
            raise InputError(
                "Replicate weights need `fay`: Fay's factor, such as PISA's 0.5; 0 for plain half "
                f"samples; or 'jk1' or 'jk2' for a jackknife's. Got {fay!r}."
            )
        for option in ("categories", "omitted", "not_reached"):
            other = getattr(self, option)
            for item in ["", *self.missing.by_item, *other.by_item]:
                codes = set(map(folded, self.missing.of(item))) - {""}
                for label in (label for label in other.of(item) if folded(label) in codes):
                    raise InputError(
                        f"{label!r} is in both the `missing` and the `{option}` option. "
                        "Take it out of one."
                    )

    def note(self, message: str, is_warning: bool = False) -> None:
        """Record for `Responses.notes` what was set aside or recoded."""
        self.notes[message] = self.notes.get(message) or is_warning

    def warn(self, message: str) -> None:
        self.note(message, True)

    def guess_names(self, message: str) -> None:
        """Report a guess at the columns' names, which naming items with them confirms."""
        self.note(message, self.items is None)

    def allow_only(self, allowed: Collection[str], source: str, is_table: bool = True) -> None:
        """Refuse the options of files that are not `allowed`, as they would have no effect on this
        kind of source; and unless it `is_table`, those that name columns."""
        options = [*FILE_OPTIONS, *(() if is_table else ("person", "group", "long"))]
        given = [option for option in options if getattr(self, option) is not None]
        if not is_table:
            given += [*self.roles.by_option().values(), *["transpose"] * bool(self.transpose)]
        for option in (option for option in given if option not in allowed):
            raise InputError(f"The `{option}` option does not apply to {source}.")

    @contextmanager
    def about(self, place: str) -> Iterator[Reader]:
        """Yield the reader of one of several files. Its notes and errors start with `place`."""
        part = replace(self, notes={})
        try:
            yield part
        except InputError as error:
            error.args = (f"{place}: {error}",)
            raise
        self.notes |= {f"{place}: {note}": is_warning for note, is_warning in part.notes.items()}

    def person_columns(self) -> dict[str, str]:
        """Return the columns that describe the persons, each with the option that names it."""
        labels = {self.person: "person", self.group: "group"}
        return {name: option for name, option in labels.items() if name} | self.roles.by_option()

    def meanings(self, column: Column, *also_missing: Label) -> list[Label | None]:
        """Return the value of each level, or None if it stands for no response."""
        codes = set(map(folded, (*self.missing.of(column.name), *also_missing)))
        declared = set(map(folded, self.categories.of(column.name)))
        codes |= {folded(value) for value in column.values if is_missing_mark(value)} - declared
        return [None if folded(value) in codes else value for value in column.values]

    def answers(self, column: Column) -> list[Label | None]:
        """Return the `meanings`, with None for the omitted and not-reached codes too."""
        late = (code for code in self.not_reached.of(column.name) if code != 0)  # 0 is also a score
        return self.meanings(column, *self.omitted.of(column.name), *late)

    def ambiguous_codes(self, item: str, is_keyed: bool) -> set[Label]:
        """Return an item's not-reached codes that also mean omitted, not given or a score of 0."""
        others = {*map(folded, self.omitted.of(item)), "", *(() if is_keyed else [0])}
        return set(map(folded, self.not_reached.of(item))) & others

    def scores_for(self, item: str) -> dict[Label, Label]:
        """Return the score of each of an item's codes, if it has such codes."""
        return self.scores.get(item) or self.scores.get(None, {})

    def match_names(self, known: Collection[str], noun: str) -> None:
        """Check the names against the table's, and keep the fit's or test's items that it has."""
        optional = {*(self.items or ()), *self.inherited.columns()} if self.of_fit else set()
        if self.items and not self.of_fit:
            self.items = _expanded(self.items, known)
        if (self.of_fit or self.of_form) and self.items:
            if not (items := tuple(item for item in self.items if item in known)):
                raise InputError(
                    f"The data have none of the {'fitted ' * self.of_fit}items "
                    f"({listing(self.items)}); their {noun}s are {listing(known)}."
                )
            self.items = items
            self.categories = PerItem((), {item: self.categories.of(item) for item in items})
        # A misspelt name in a mapping would leave its item's codes as they are.
        named = {option: getattr(self, option).by_item for option in (*NO_ANSWER, "categories")}
        allowed = {*known, *optional, *self.person_columns()}
        for option, names in () if self.of_form else (named | {"scores": self.scores}).items():
            for name in (name for name in names if name is not None and name not in allowed):
                raise unknown_name(name, option, known, noun)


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


def _listed(given: Any) -> list[Any]:
    return list(given) if is_list_like(given) else [given]


def _ordered(given: Any, option: str) -> list[Any]:
    if isinstance(given, set | frozenset):
        raise InputError(f"The `{option}` option needs a list, as a set has no order.")
    return _listed(given)


def _refuse_repeats(values: Iterable[Label], option: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"The `{option}` option holds {value!r} more than once.")


def _name(given: Any, option: str) -> str:
    if len(names := _listed(given)) != 1:
        raise InputError(f"The `{option}` option takes one name, not {len(names):,} values.")
    return as_text(names[0])


def names_of(given: Any, option: str) -> tuple[str, ...]:
    """Return the columns that an option names, which may be none."""
    names = () if given is None else tuple(map(as_text, _ordered(given, option)))
    _refuse_repeats(names, option)
    if option == "items" and not names:
        raise InputError("The `items` option is empty. Name the items, or leave it out.")
    if option == "jackknife" and len(names) > 2:
        raise InputError(
            f"The `jackknife` option takes the name of a column, or two; got {len(names):,} values."
        )
    return names


def _switch(given: Any, option: str) -> bool:
    if given not in (True, False):
        raise InputError(f"The `{option}` option takes True or False, not {given!r}.")
    return bool(given)


def _per_item(read: Callable[[Any, str], Scale], given: Any, option: str) -> PerItem:
    mapping = given if isinstance(given, Mapping) else {"*": given}
    by_item = {as_text(item): read(values, option) for item, values in mapping.items()}
    return PerItem(by_item.pop("*", ()), by_item)


def _codes(given: Any, option: str) -> Scale:
    """Return codes or labels, among which "" stands for an empty cell."""
    if option != "missing" and isinstance(given, bool):
        raise InputError(
            f"The `{option}` option takes the codes that the data use, such as 9, or '' for an "
            f"empty cell; not {given}."
        )
    if any(map(is_list_like, values := _listed(given))):
        raise InputError(
            f"The `{option}` option takes one list of values, or a mapping from item to list."
        )
    return tuple(map(parse, values))


def _scores(given: Any, option: str) -> dict[str | None, dict[Label, Label]]:
    """Return the score of each code, by item or under None for all items."""
    if given is False:
        return {}
    is_nested = isinstance(given, Mapping) and all(isinstance(v, Mapping) for v in given.values())
    by_item = {as_text(item): one for item, one in given.items()} if is_nested else {None: given}
    found: dict[str | None, dict[Label, Label]] = {}
    for item, table in by_item.items():
        if not isinstance(table, Mapping) or any(isinstance(parse(score), str) for score in table):
            raise InputError(
                "The `scores` option maps each score, a number, to its codes, as in "
                "{0: [70, 79], 1: [10, 11]}; or maps each item to such a mapping."
            )
        pairs = [(code, parse(score)) for score in table for code in _codes(table[score], option)]
        _refuse_repeats((folded(code) for code, _ in pairs), "scores")
        found[item] = dict(pairs)
    return found


def _categories(given: Any, option: str) -> Scale:
    if not is_list_like(given):
        raise InputError(
            f"The `categories` option takes a list of every category, lowest first, not {given!r}."
        )
    labels = _codes(_ordered(given, option), option)
    if not 1 <= len(labels) <= MAX_CATEGORIES:
        raise InputError(
            f"The `categories` option lists {len(labels):,} categories; "
            f"an item needs at least one and can have {MAX_CATEGORIES}."
        )
    if "" in labels:
        raise InputError("The `categories` option holds an empty value, which means missing.")
    _refuse_repeats(labels, option)
    return labels


def _long(given: Any, option: str) -> tuple[str, str] | Literal[False]:
    if given is False:
        return given
    names = [as_text(name) for name in _ordered(given, option)]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(
            "The `long` option takes two names: the column of items and the column of responses."
        )
    return names[0], names[1]


def _header(given: Any, option: str) -> int | bool:
    line = given if isinstance(given, bool) else parse(given)
    if line is not False and not (isinstance(line, int) and line >= 1):
        raise InputError(
            "The `header` option takes the header's line, counted from 1, or False for a file "
            f"without one, not {given!r}."
        )
    return line


def _delimiter(given: Any, option: str) -> str:
    spelt = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
    character = spelt.get(given, given) if isinstance(given, str) else ""
    if len(character) != 1 or character in '"\r\n':
        raise InputError(
            f"The `delimiter` option takes one character, 'tab' or 'space', not {given!r}."
        )
    return character


def _fields(given: Any, option: str) -> tuple[Field, ...]:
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
    is_range = isinstance(span, range) and len(span) and span.step == 1
    return "-".join(map(as_text, [span[0], span[-1]] if is_range else _listed(span)))


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(["person", "group", "sheet", "encoding", "weights"], _name),
    **dict.fromkeys(["items", "reverse", "covariates", "jackknife", "replicates"], names_of),
    **dict.fromkeys(["transpose", "drop_ungrouped", "frequency"], _switch),
    **dict.fromkeys(NO_ANSWER, partial(_per_item, _codes)),
    "exclude": lambda given, _: tuple(map(as_text, _listed(given))),
    "categories": partial(_per_item, _categories),
    "scores": _scores,
    "long": _long,
    "fay": lambda given, _: folded(parse(given)),
    "header": _header,
    "delimiter": _delimiter,
    "columns": _fields,
}

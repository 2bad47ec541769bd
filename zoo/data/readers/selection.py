"""Choosing the items among the columns, when the user has not named them.

A column that is probably not an item is set aside with a warning. One that is probably an item
is kept even if it cannot be coded, so that the user gets an error and not a shorter test.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

import numpy as np

from ...runtime.errors import InputError, listing
from ..responses import MAX_CATEGORIES, Label
from . import vocabulary
from .coding import meanings
from .log import Log
from .off_scale import Candidate, unlike_the_rest
from .options import Options
from .table import Column
from .values import folded, truth

_SHORT_SCALE = 12  # 0 to 10, and one more code
_HOPELESS = 2_000  # so many distinct values that they are not worth parsing
_CANVAS_QUESTION, _POINTS = re.compile(r"\d+: "), re.compile(r"\d+([.,]\d+)?([_.]\d+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d")


class _Profile(NamedTuple):
    """How often a column holds each number and each word, leaving out missing cells."""

    column: Column
    numbers: Counter[float]
    words: Counter[str]

    @property
    def scale(self) -> frozenset[Label]:
        return frozenset(self.numbers) | frozenset(self.words)


class _Typical(NamedTuple):
    """What the candidate columns are like, to judge one against the rest."""

    n_values: float
    highest: float
    scales: Counter[frozenset[Label]]
    words: Counter[str]  # the number of columns that hold each word
    stems: Counter[str]

    def is_in_series(self, column: Column) -> bool:
        """Whether a column is numbered along with others, as q3 is with q1 and q2."""
        return self.stems[_stem(column.name)] > 1


class Selection(NamedTuple):
    items: list[Column]
    aside: dict[Column, str]  # with the reason
    doubtful: dict[str, str]  # the names of those that were kept in spite of something, and what


def select_items(columns: list[Column], options: Options) -> Selection:
    options = options.for_judging()
    declared = {
        *options.categories.by_item,
        *(options.key if isinstance(options.key, dict) else ()),
        *(column.name for column in columns if _holds_score_codes(column, options)),
    }
    aside = {
        column: reason
        for column, after in zip(columns, [*columns[1:], None], strict=False)
        if column.name not in declared and (reason := _plain_reason(column, after))
    }
    profiles = [_profile(column, options) for column in columns if column not in aside]
    typical = _typical(profiles)
    for profile in profiles:
        is_declared = profile.column.name in declared
        if reason := _reason_in_values(profile, typical, options, is_declared):
            aside[profile.column] = reason
    kept = [p for p in profiles if p.column not in aside]
    named = [p for p in kept if _may_be_background(p.column) and p.column.name not in declared]
    for profile in named:
        if not _blends_in(profile, typical) or _follows_background(profile.column, columns):
            aside[profile.column] = "named like a background variable"
    if total := _sum_column([p for p in kept if p.column not in aside], options, declared):
        aside[total] = "the sum of the items"
    kept = [p for p in kept if p.column not in aside]
    doubtful = {p.column.name: "named like a background variable" for p in named if p in kept}
    judged = [_candidate(p) for p in kept if p.column.name not in declared]
    if not (options.categories.common or options.key):
        doubtful |= unlike_the_rest([candidate for candidate in judged if candidate])
    return Selection(
        [column for column in columns if column not in aside],
        {column: aside[column] for column in columns if column in aside},
        doubtful,
    )


def _holds_score_codes(column: Column, options: Options) -> bool:
    """Whether the `scores` option names a column, or lists all of its values."""
    if column.name in options.scores or not options.scores or len(column.levels) > MAX_CATEGORIES:
        return column.name in options.scores
    given = {folded(value) for value in meanings(column, options) if value is not None}
    is_plain = given and not (_plain_reason(column, None) or _may_be_background(column))
    return bool(is_plain) and given <= set(map(folded, options.scores_for(column.name)))


def _may_be_background(column: Column) -> bool:
    return any(map(vocabulary.may_be_background, (column.name, column.description)))


def _candidate(profile: _Profile) -> Candidate | None:
    """Return what tells whether a column is like the others, if its values are numbers."""
    as_numbers = [truth(word) for word in profile.words]
    if None in as_numbers or profile.column.ordered:
        return None
    values = frozenset([*profile.numbers, *(number or 0 for number in as_numbers)])
    name, responses = profile.column.name, profile.numbers.total() + profile.words.total()
    return Candidate(name, _stem(name), values, responses, worded=bool(profile.words))


def report(selection: Selection, on_repeats: str, log: Log) -> None:
    """Say what was set aside, or refuse if nothing usable is left.

    `on_repeats` explains why the persons' labels repeat, if they do.
    """
    _refuse_pattern_counts(selection)
    found = _by_reason((c.name or "(unnamed)", why) for c, why in selection.aside.items())
    if not selection.items:
        raise InputError(
            f"No column looks like an item{': ' if found else ''}{found}. Name the items in the "
            "`items` option, and give text levels their order in the `categories` option. If each "
            "character of a line is a response, give their positions in the `columns` option."
        )
    aside = f"Set aside as not items: {found}. " * bool(found)
    aside += f"{on_repeats} " * bool(on_repeats)
    kept = _by_reason(selection.doubtful.items())
    if kept:
        log.warn(f"{aside}Kept as items, but doubtful: {kept}. `items` or `exclude` settles this.")
    elif found:
        log.warn(f"{aside}The `items` option settles this.")


def _by_reason(reasons: Iterable[tuple[str, str]]) -> str:
    """List names for a message, with each reason once after the names that share it."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons:
        names.setdefault(reason, []).append(name)
    return "; ".join(f"{listing(own, most=30)} ({why})" for why, own in names.items())


def _refuse_pattern_counts(selection: Selection) -> None:
    """Refuse a table of response patterns, which without its counts is another sample."""
    tallies = [column for column in selection.items if vocabulary.is_tally(column.name)]
    others = {value for c in selection.items if c not in tallies for value in c.values}
    tallies = [column for column in tallies if not set(column.values) <= others]
    for column in tallies + [c for c in selection.aside if vocabulary.is_tally(c.name)]:
        if column.values and all(isinstance(value, int) and value >= 0 for value in column.values):
            raise InputError(
                f"The column {column.name!r} seems to count the persons who gave each pattern of "
                "responses. Name it in the `weights` option; or, if each row is one person, name "
                "the items in the `items` option."
            )


def _plain_reason(column: Column, after: Column | None) -> str | None:
    """Return why a column is not an item, whatever the others hold."""
    if not column.name:
        return "no header"
    if after and _CANVAS_QUESTION.match(column.name) and _POINTS.fullmatch(after.name):
        return "the answers whose points are in the next column"
    if (
        vocabulary.is_id(column.name)
        or vocabulary.is_id(column.description)
        or _names_persons(column)
    ):
        repeats = len(column.levels) < column.counts.sum() and vocabulary.is_person(column.name)
        return (
            "an identifier that repeats; each row was taken as a person"
            if repeats
            else "an identifier"
        )
    if _is_background(column):
        return "named like a background variable"
    if column.levels.dtype.kind in "mM":
        return "dates or times"
    return "too many different values" if len(column.levels) > _HOPELESS else None


def _is_background(column: Column) -> bool:
    """Whether a column's name, or its description in a second header, is a background one."""
    return any(map(vocabulary.is_background, (column.name, column.description)))


def _names_persons(column: Column) -> bool:
    # "Patient" is also an adjective that people rate themselves on.
    return vocabulary.is_person(column.name) and len(column.levels) == len(column.at)


def _profile(column: Column, options: Options) -> _Profile:
    profile = _Profile(column, Counter(), Counter())
    for value, count in zip(meanings(column, options), column.counts.tolist(), strict=True):
        if isinstance(value, str) and count:
            profile.words[value.casefold()] += count
        elif isinstance(value, int | float) and count:
            profile.numbers[value] += count
    return profile


def _typical(profiles: list[_Profile]) -> _Typical:
    numeric = [p.numbers for p in profiles if p.numbers.total() > p.words.total()]
    # Weights and other measurements can outnumber the items, and are no guide to them.
    numeric = [numbers for numbers in numeric if not _is_measurement(numbers)] or numeric
    short = [numbers for numbers in numeric if len(numbers) <= _SHORT_SCALE]
    numeric = short if len(short) >= 5 else numeric
    # The lower median, so that one item beside one id is still the typical column.
    sizes, tops = sorted(map(len, numeric)) or [0], [max(numbers) for numbers in numeric] or [0]
    return _Typical(
        sizes[(len(sizes) - 1) // 2],
        median(tops),
        Counter(p.scale for p in profiles),
        Counter(word for p in profiles for word in p.words),
        Counter(_stem(p.column.name) for p in profiles),
    )


def _is_measurement(numbers: Counter[float]) -> bool:
    """Whether values lie between the steps that any scale has, and are many or seldom repeat."""
    on_steps = all(round(value * 20, 6).is_integer() for value in map(float, numbers))
    rarely_repeated = len(numbers) >= 5 and len(numbers) > 0.8 * numbers.total()
    return not on_steps and (len(numbers) > _SHORT_SCALE or rarely_repeated)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _reason_in_values(
    profile: _Profile, typical: _Typical, options: Options, is_declared: bool
) -> str | None:
    column, scale = profile.column, profile.scale
    if not scale:
        return "no values"
    if is_declared:
        return None
    declared = set(map(folded, options.categories.common))
    if scale <= declared or (column.ordered and len(column.levels) <= MAX_CATEGORIES):
        return None
    if profile.numbers.total() >= profile.words.total():
        return _reason_in_numbers(profile.numbers, typical)
    if declared & set(profile.words) and len(scale) <= len(declared) + _SHORT_SCALE:
        return None
    if options.key and all(len(word) == 1 for word in profile.words):  # however few the persons
        return None
    return _reason_in_words(profile, typical)


def _reason_in_numbers(numbers: Counter[float], typical: _Typical) -> str | None:
    whole = {value: count for value, count in numbers.items() if value == int(value)}
    if len(whole) <= _SHORT_SCALE and sum(whole.values()) > numbers.total() / 2:
        enough = 4 if min(numbers) > 2 * typical.highest else 8
        if len(numbers) == numbers.total() >= enough and max(numbers) > typical.highest:
            return "a different value in every row"
        far_off = min(numbers) >= 100 and min(numbers) > 10 * typical.highest
        return "values far from those of the items" if far_off else None
    if _is_measurement(numbers):
        return "continuous values"
    if len(numbers) <= _SHORT_SCALE:
        return None
    if len(numbers) == numbers.total() and (len(numbers) > 30 or max(numbers) > 100):
        return "a different value in every row"
    too_many = len(numbers) > min(2 * typical.n_values, MAX_CATEGORIES)
    return "too many different values" if too_many else None


def _reason_in_words(profile: _Profile, typical: _Typical) -> str | None:
    words = profile.words
    if all(truth(word) is not None for word in words):
        return None
    if all(_DATE.match(word) for word in words):
        return "dates or times"
    rated = sum(count for word, count in words.items() if vocabulary.is_rating(word))
    if len(words) > _SHORT_SCALE:  # free text, or ratings in many spellings
        return None if rated > 0.9 * words.total() else "text"
    labelled_ends = profile.numbers.total() > 1 and len(words) <= 3
    shared = sum(typical.words[word] > 1 for word in words) >= max(2, len(words) / 2)
    in_series = typical.is_in_series(profile.column) and 1 < len(words) <= words.total() / 2
    return None if 2 * rated >= words.total() or labelled_ends or shared or in_series else "text"


def _blends_in(profile: _Profile, typical: _Typical) -> bool:
    """Whether a column shares a rating scale with others. Two values prove nothing."""
    scale = profile.scale
    others = typical.scales[scale] - 1
    return len(scale) > 2 and others >= max(1, (typical.scales.total() - 1) / 3)


def _follows_background(column: Column, columns: list[Column]) -> bool:
    """Whether a column stands beside one such as age; background variables come in a block."""
    position = columns.index(column)
    neighbours = columns[max(position - 1, 0) : position + 2]
    return any(map(_is_background, neighbours))


def _sum_column(profiles: list[_Profile], options: Options, declared: set[str]) -> Column | None:
    """Return the column, if any, that is the others' sum, perhaps rounded or as a percentage."""
    numeric = [p for p in profiles if p.numbers and p.numbers.total() > p.words.total()]
    if len(numeric) < 4:
        return None
    *others, top = sorted(numeric, key=lambda p: max(p.numbers))
    is_highest = max(top.numbers) > max(others[-1].numbers)
    if not is_highest or top.column.name in declared or top.numbers.total() < 10:
        return None

    def scores(column: Column) -> np.ndarray:
        values = [v if isinstance(v, int | float) else 0 for v in meanings(column, options)]
        return np.array([*values, 0], dtype=float)[column.at[:1000]]

    total, own = sum(scores(p.column) for p in others), scores(top.column)
    given = np.array([*(v is not None for v in meanings(top.column, options)), False])
    total = np.where(given[top.column.at[:1000]], total, 0)  # an unfinished attempt has no total
    factor = own.sum() / max(np.sum(total), 1e-300)
    return top.column if np.allclose(own, factor * total, 0, 0.01 * own.max()) else None

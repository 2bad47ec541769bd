"""Choosing the items among the columns, when the user has not named them.

A column that is probably not an item is set aside with a warning. One that is probably an item
is kept even if it cannot be coded, so that the user gets an error and not a shorter test.
"""

from __future__ import annotations

import re
from collections import Counter
from statistics import median
from typing import NamedTuple

import numpy as np

from ..errors import InputError, listing
from ..responses import MAX_CATEGORIES, Label
from . import vocabulary
from .coding import meanings
from .log import Log
from .options import Options
from .table import Column
from .values import folded, truth

_SHORT_SCALE = 12  # 0 to 10, and one more code
_HOPELESS = 2_000  # so many distinct values that they are not worth parsing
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
    doubtful: list[Column]  # kept in spite of their names


def select_items(columns: list[Column], options: Options) -> Selection:
    declared = options.categories.by_item
    aside = {
        column: reason
        for column in columns
        if column.name not in declared and (reason := _plain_reason(column))
    }
    profiles = [_profile(column, options) for column in columns if column not in aside]
    typical = _typical(profiles)
    for profile in profiles:
        if reason := _reason_in_values(profile, typical, options):
            aside[profile.column] = reason
    kept = [p for p in profiles if p.column not in aside]
    named = [
        p
        for p in kept
        if vocabulary.may_be_background(p.column.name) and p.column.name not in declared
    ]
    for profile in named:
        if not _blends_in(profile, typical) or _follows_background(profile.column, columns):
            aside[profile.column] = "named like a background variable"
    if total := _sum_column([p for p in kept if p.column not in aside], options):
        aside[total] = "the sum of the items"
    return Selection(
        [column for column in columns if column not in aside],
        {column: aside[column] for column in columns if column in aside},
        [p.column for p in named if p.column not in aside],
    )


def report(selection: Selection, log: Log) -> None:
    """Say what was set aside, or refuse if nothing usable is left."""
    _refuse_pattern_counts(selection)
    by_reason: dict[str, list[str]] = {}
    for column, reason in selection.aside.items():
        by_reason.setdefault(reason, []).append(column.name or "(unnamed)")
    found = "; ".join(f"{listing(names, most=30)} ({why})" for why, names in by_reason.items())
    if not selection.items:
        raise InputError(
            f"No column looks like an item{': ' if found else ''}{found}. Name the items in the "
            "`items` option, and give text levels their order in the `categories` option."
        )
    if found:
        log.warn(f"Set aside as not items: {found}. The `items` option settles this.")
    if selection.doubtful:
        log.warn(
            f"Kept as items, since they share the other items' scale: "
            f"{listing(c.name for c in selection.doubtful)}. The `items` option settles this."
        )


def _refuse_pattern_counts(selection: Selection) -> None:
    """Without its counts, a table of response patterns is a different sample."""
    tallies = [column for column in selection.items if vocabulary.is_tally(column.name)]
    others = {value for c in selection.items if c not in tallies for value in c.values}
    tallies = [column for column in tallies if not set(column.values) <= others]
    for column in tallies + [c for c in selection.aside if vocabulary.is_tally(c.name)]:
        if column.values and all(isinstance(value, int) and value >= 0 for value in column.values):
            raise InputError(
                f"The column {column.name!r} seems to count the persons who gave each pattern of "
                "responses. Repeat each row that many times; or, if each row is one person, name "
                "the items in the `items` option."
            )


def _plain_reason(column: Column) -> str | None:
    """Why a column is not an item, whatever the others hold."""
    if not column.name:
        return "no header"
    if vocabulary.is_id(column.name) or _names_persons(column):
        repeats = len(column.levels) < column.counts.sum() and vocabulary.is_person(column.name)
        return (
            "an identifier that repeats; each row was taken as a person"
            if repeats
            else "an identifier"
        )
    if vocabulary.is_background(column.name):
        return "named like a background variable"
    if column.levels.dtype.kind in "mM":
        return "dates or times"
    return "too many different values" if len(column.levels) > _HOPELESS else None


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
    # The lower median, so that one item beside one id is still the typical column.
    sizes, tops = sorted(map(len, numeric)) or [0], [max(numbers) for numbers in numeric] or [0]
    return _Typical(
        sizes[(len(sizes) - 1) // 2],
        median(tops),
        Counter(p.scale for p in profiles),
        Counter(word for p in profiles for word in p.words),
        Counter(_stem(p.column.name) for p in profiles),
    )


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _reason_in_values(profile: _Profile, typical: _Typical, options: Options) -> str | None:
    column, scale = profile.column, profile.scale
    if not scale:
        return "no values"
    if column.name in options.categories.by_item:
        return None
    declared = set(map(folded, options.categories.common))
    if scale <= declared or (column.ordered and len(column.levels) <= MAX_CATEGORIES):
        return None
    if profile.numbers.total() >= profile.words.total():
        return _reason_in_numbers(profile.numbers, typical)
    if declared & set(profile.words) and len(scale) <= len(declared) + _SHORT_SCALE:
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
    if len(whole) < len(numbers):
        on_steps = all(round(value * 20, 6).is_integer() for value in map(float, numbers))
        rarely_repeated = len(numbers) >= 5 and len(numbers) > 0.8 * numbers.total()
        if not on_steps and (len(numbers) > _SHORT_SCALE or rarely_repeated):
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
    in_series = typical.is_in_series(profile.column) and len(words) <= words.total() / 2
    return None if 2 * rated >= words.total() or labelled_ends or shared or in_series else "text"


def _blends_in(profile: _Profile, typical: _Typical) -> bool:
    """Whether a column shares a rating scale with others. Two values prove nothing."""
    scale = profile.scale
    others = typical.scales[scale] - 1
    return len(scale) > 2 and others >= max(1, (typical.scales.total() - 1) / 3)


def _follows_background(column: Column, columns: list[Column]) -> bool:
    """Background variables come in a block, so a neighbour such as age tips the balance."""
    position = columns.index(column)
    neighbours = columns[max(position - 1, 0) : position + 2]
    return any(vocabulary.is_background(other.name) for other in neighbours)


def _sum_column(profiles: list[_Profile], options: Options) -> Column | None:
    """The column, if any, that is the sum of all the others."""
    if len(profiles) < 4 or any(p.words or not p.numbers for p in profiles):
        return None
    *others, top = sorted(profiles, key=lambda p: max(p.numbers))
    if max(top.numbers) == max(others[-1].numbers) or top.column.name in options.categories.by_item:
        return None

    def scores(column: Column) -> np.ndarray:
        values = [v if isinstance(v, int | float) else 0 for v in meanings(column, options)]
        return np.array([*values, 0], dtype=float)[column.at[:1000]]

    is_sum = np.allclose(scores(top.column), sum(scores(p.column) for p in others))
    return top.column if is_sum and top.numbers.total() >= 10 else None

"""Choosing the items among the columns, when the user has not named them.

A column that is probably not an item is set aside with a warning. One that is probably an item
is kept even if it cannot be coded, so that the user gets an error and not a shorter test.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from statistics import median, median_low
from typing import NamedTuple

import numpy as np

from ...runtime.errors import InputError, listing
from ..responses import MAX_CATEGORIES
from .options import Reader
from .table import Column
from .values import folded, truth
from .vocabulary import is_background, is_id, is_person, is_rating, is_tally, may_be_background

_SHORT_SCALE = 12  # 0 to 10, and one more code
_HOPELESS = 2_000  # so many distinct values that they are not worth parsing
_FEWEST_RESPONSES = 30  # with fewer, an item can miss categories by chance
_LONGEST_SCORE = 4  # items scored from 0 up to this are usual beside binary ones
_CANVAS_QUESTION, _POINTS = re.compile(r"\d+: "), re.compile(r"\d+([.,]\d+)?([_.]\d+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d")


class _Profile:
    """How often a column holds each number and each word, leaving out missing cells."""

    def __init__(self, column: Column, reader: Reader) -> None:
        self.column, self.name = column, column.name
        self.stem = re.sub(r"\d+", "0", column.name)  # the same for a series, such as q1 to q9
        self.numbers, self.words = Counter[float](), Counter[str]()
        for value, count in zip(reader.answers(column), column.counts.tolist(), strict=True):
            if isinstance(value, str) and count:
                self.words[value.casefold()] += count
            elif isinstance(value, int | float) and count:
                self.numbers[value] += count
        self.scale = frozenset([*self.numbers, *self.words])
        self.is_numeric = self.numbers.total() > self.words.total()
        self.values = {*self.numbers, *(truth(word) or 0 for word in self.words)}  # with yes as 1
        self.span = min(self.values, default=0), max(self.values, default=0)


class _Typical:
    """What the candidate columns are like, to judge one against the rest."""

    def __init__(self, profiles: list[_Profile]) -> None:
        numeric = [p.numbers for p in profiles if p.is_numeric]
        # Weights and other measurements can outnumber the items, and are no guide to them.
        numeric = [numbers for numbers in numeric if not _is_measurement(numbers)] or numeric
        short = [numbers for numbers in numeric if len(numbers) <= _SHORT_SCALE]
        numeric = short if len(short) >= 5 else numeric
        # The lower median, so that one item beside one id is still the typical column.
        self.n_values = median_low(list(map(len, numeric)) or [0])
        self.highest = median(list(map(max, numeric)) or [0])
        self.scales = Counter(p.scale for p in profiles)
        self.words = Counter(word for p in profiles for word in p.words)  # in how many columns
        self.stems = Counter(p.stem for p in profiles)


class Selection(NamedTuple):
    items: list[Column]
    aside: dict[Column, str]  # with the reason
    doubtful: dict[str, str]  # the names of those that were kept in spite of something, and what


def select_items(columns: list[Column], reader: Reader) -> Selection:
    declared = {*reader.categories.by_item, *(reader.key if isinstance(reader.key, dict) else ())}
    declared |= {column.name for column in columns if _holds_score_codes(column, reader)}
    aside = {
        column: reason
        for column, after in zip(columns, [*columns[1:], None], strict=False)
        if column.name not in declared and (reason := _plain_reason(column, after))
    }
    profiles = [_Profile(column, reader) for column in columns if column not in aside]
    typical = _Typical(profiles)
    for profile in profiles:
        if reason := _reason_in_values(profile, typical, reader, profile.name in declared):
            aside[profile.column] = reason
    kept = [p for p in profiles if p.column not in aside]
    named = [p for p in kept if _is_called(p.column, may_be_background) and p.name not in declared]
    for profile in named:
        if not _blends_in(profile, typical, columns):
            aside[profile.column] = "named like a background variable"
    if total := _sum_column([p for p in kept if p.column not in aside], reader, declared):
        aside[total] = "the sum of the items"
    kept = [p for p in kept if p.column not in aside]
    doubtful = {p.name: "named like a background variable" for p in named if p in kept}
    if not (reader.categories.common or reader.key):
        judged = [p for p in kept if p.name not in declared and not p.column.ordered]
        doubtful |= _unlike_the_rest([p for p in judged if None not in map(truth, p.words)])
    in_order = {column: aside[column] for column in columns if column in aside}
    return Selection([p.column for p in kept], in_order, doubtful)


def _holds_score_codes(column: Column, reader: Reader) -> bool:
    """Whether the `scores` option names a column, or lists all of its values."""
    if column.name in reader.scores or not reader.scores or len(column.levels) > MAX_CATEGORIES:
        return column.name in reader.scores
    given = {folded(value) for value in reader.answers(column) if value is not None}
    is_plain = given and not (_plain_reason(column, None) or _is_called(column, may_be_background))
    return bool(is_plain) and given <= set(map(folded, reader.scores_for(column.name)))


def _is_called(column: Column, suits: Callable[[str], bool]) -> bool:
    """Whether a column's name, or its description in a second header, `suits`."""
    return suits(column.name) or suits(column.description)


def report(selection: Selection, on_repeats: str, reader: Reader) -> None:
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
        reader.warn(
            f"{aside}Kept as items, but doubtful: {kept}. `items` or `exclude` settles this."
        )
    elif found:
        reader.warn(f"{aside}The `items` option settles this.")


def _by_reason(reasons: Iterable[tuple[str, str]]) -> str:
    """List names for a message, with each reason once after the names that share it."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons:
        names.setdefault(reason, []).append(name)
    return "; ".join(f"{listing(alike, most=30)} ({why})" for why, alike in names.items())


def _refuse_pattern_counts(selection: Selection) -> None:
    """Refuse a table of response patterns, which without its counts is another sample."""
    tallies = [column for column in selection.items if is_tally(column.name)]
    others = {value for c in selection.items if c not in tallies for value in c.values}
    tallies = [column for column in tallies if not set(column.values) <= others]
    for column in tallies + [c for c in selection.aside if is_tally(c.name)]:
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
    # "Patient" is also an adjective that people rate themselves on.
    of_persons = is_person(column.name)
    if _is_called(column, is_id) or (of_persons and len(column.levels) == len(column.at)):
        repeats = " that repeats; each row was taken as a person"
        return "an identifier" + repeats * bool(of_persons and column.has_repeats)
    if _is_called(column, is_background):
        return "named like a background variable"
    if column.levels.dtype.kind in "mM":
        return "dates or times"
    return "too many different values" if len(column.levels) > _HOPELESS else None


def _is_measurement(numbers: Counter[float]) -> bool:
    """Whether values lie between the steps that any scale has, and are many or seldom repeat."""
    on_steps = all(round(value * 20, 6).is_integer() for value in map(float, numbers))
    rarely_repeated = len(numbers) >= 5 and len(numbers) > 0.8 * numbers.total()
    return not on_steps and (len(numbers) > _SHORT_SCALE or rarely_repeated)


def _reason_in_values(
    profile: _Profile, typical: _Typical, reader: Reader, is_declared: bool
) -> str | None:
    column, scale = profile.column, profile.scale
    if is_declared or not scale:
        return None if scale else "no values"
    declared = set(map(folded, reader.categories.common))
    if scale <= declared or (column.ordered and len(column.levels) <= MAX_CATEGORIES):
        return None
    if profile.numbers.total() >= profile.words.total():
        return _reason_in_numbers(profile.numbers, typical)
    if declared & set(profile.words) and len(scale) <= len(declared) + _SHORT_SCALE:
        return None
    if reader.key and all(len(word) == 1 for word in profile.words):  # however few the persons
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
    rated = sum(count for word, count in words.items() if is_rating(word))
    if len(words) > _SHORT_SCALE:  # free text, or ratings in many spellings
        return None if rated > 0.9 * words.total() else "text"
    labelled_ends = profile.numbers.total() > 1 and len(words) <= 3
    shared = sum(typical.words[word] > 1 for word in words) >= max(2, len(words) / 2)
    in_series = typical.stems[profile.stem] > 1 and 1 < len(words) <= words.total() / 2
    return None if 2 * rated >= words.total() or labelled_ends or shared or in_series else "text"


def _blends_in(profile: _Profile, typical: _Typical, columns: list[Column]) -> bool:
    """Whether a column shares a rating scale with others. Two values prove nothing.

    Background variables come in a block, so one beside a column such as age does not blend in.
    """
    position, others = columns.index(profile.column), typical.scales[profile.scale] - 1
    if any(_is_called(c, is_background) for c in columns[max(position - 1, 0) : position + 2]):
        return False
    return len(profile.scale) > 2 and others >= max(1, (typical.scales.total() - 1) / 3)


def _sum_column(profiles: list[_Profile], reader: Reader, declared: set[str]) -> Column | None:
    """Return the column, if any, that is the others' sum, perhaps rounded or as a percentage."""
    numeric = [p for p in profiles if p.is_numeric]
    if len(numeric) < 4:
        return None
    *others, top = sorted(numeric, key=lambda p: max(p.numbers))
    is_highest = max(top.numbers) > max(others[-1].numbers)
    if not is_highest or top.name in declared or top.numbers.total() < 10:
        return None

    def scores(column: Column) -> np.ndarray:
        values = [v if isinstance(v, int | float) else 0 for v in reader.answers(column)]
        return np.array([*values, 0], dtype=float)[column.at[:1000]]

    total, stated = sum(scores(p.column) for p in others), scores(top.column)
    given = np.array([*(v is not None for v in reader.answers(top.column)), False])
    total = np.where(given[top.column.at[:1000]], total, 0)  # an unfinished attempt has no total
    factor = stated.sum() / max(np.sum(total), 1e-300)
    return top.column if np.allclose(stated, factor * total, 0, 0.01 * stated.max()) else None


def _unlike_the_rest(candidates: list[_Profile]) -> dict[str, str]:
    """Return what is odd about each column that is unlike the others, such as a screener."""
    varied = [c for c in candidates if len(c.values) > 1]
    if len(candidates) < 4 or not varied:
        return {}
    (low, high), users = Counter(c.span for c in varied).most_common(1)[0]
    inside = [c for c in varied if low <= c.span[0] and c.span[1] <= high]
    if users < 3 or 2 * len(inside) <= len(varied):
        return {}
    stems, scales = Counter(c.stem for c in candidates), Counter((c.stem, c.span) for c in varied)
    usual = [c for c in varied if c.span == (low, high)]
    n_values = len(frozenset().union(*(c.values for c in usual)))
    numbered = sum(stems[c.stem] > 1 for c in usual) >= 0.8 * len(usual)
    worded = 2 * sum(bool(c.words) for c in usual) > len(usual)
    doubtful = {}
    for c in candidates:
        alone = numbered and stems[c.stem] == 1
        if scales[c.stem, c.span] >= max(3, len(candidates) / 5) and c.span != (low, high):
            continue  # a scale of its span
        if c.span == (low, high):
            # Two values prove nothing, so a name that stands out is all that there is to go by.
            if alone and n_values == 2 and len(usual) > 5 and not any(map(str.isdigit, c.name)):
                doubtful[c.name] = "not named like the others"
        elif _is_off_scale(c, low, high, n_values, alone) or (c.words and not worded):
            span = " to ".join(f"{value:g}" for value in dict.fromkeys(c.span))
            doubtful[c.name] = f"{span}, where most items have {low:g} to {high:g}"
    return doubtful


def _is_off_scale(c: _Profile, low: float, high: float, n_values: int, alone: bool) -> bool:
    """Whether a column's values do not suit items that run from `low` to `high`."""
    if c.span[0] == low == 0 and len(c.values) > 1 and (high <= 2 or not alone):
        # These are scores, whose maximum may differ by item.
        return c.span[1] > (max(high + 1, _LONGEST_SCORE) if alone else max(2 * high, 10))
    if c.span[0] < low or c.span[1] > high:
        # In a small sample, most items may lack an end of the scale that a few reach.
        further = max(low - c.span[0], c.span[1] - high)
        return alone or n_values == 2 or further > 1 or len(c.values) <= n_values / 2
    if len(c.values) == 1:
        return alone
    narrow = len(c.values) <= (n_values - 1 if alone else n_values / 2)
    return narrow and c.numbers.total() + c.words.total() >= _FEWEST_RESPONSES * (1 if alone else 3)

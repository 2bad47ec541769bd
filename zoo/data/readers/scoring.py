"""From raw answers to scores: by a key, by `scores`, and by the codes for no answer."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...runtime.errors import InputError, counted, listing
from ..answers import Answers, Choices
from ..coding import CHOICES, Coding, Label, PerItem
from .key_checks import NAME_IT, check_answers, matched_key, plain_answer, scores_among_answers
from .options import Reader
from .table import EMPTY, Column, compact
from .values import folded

_ANSWERED, _ABSENT, _OMITTED, _NOT_REACHED = range(4)
_EXAMPLE = "scores={0: [70, 79], 1: [10, 11], 2: [20, 21]}"


def scored(
    columns: list[Column], n_persons: int, reader: Reader
) -> tuple[list[Column], Coding, Answers | None]:
    """Return the columns as scores, the record of how they were scored, and what that left out."""
    key = matched_key(columns, reader)
    scores = _scores_of([column for column in columns if column.name not in key], reader)
    codes = reader.missing, reader.omitted, reader.not_reached
    coding = Coding(*codes, key=key, scores=scores, group=reader.group)
    if not coding.is_scored:
        return columns, coding, None
    states = _states(columns, n_persons, key, reader)
    answered = {name: state == _ANSWERED for name, state in states.items()}
    if key:
        check_answers([column for column in columns if column.name in key], key, answered, reader)
    # The user's missing codes, and a key's categories, were those of the raw values.
    reader.missing = _without(reader.missing, [*key, *scores])
    reader.categories = _without(reader.categories, key)
    columns = [
        _with_scores(c, scores[c.name], answered[c.name]) if c.name in scores else c
        for c in columns
    ]
    # An omission gets the lowest score that any of the items without a key has.
    unkeyed = (v for c in columns if c.name not in key for v in c.values_in(answered[c.name]))
    numbers = sorted({v for v in map(plain_answer, unkeyed) if not isinstance(v, str)})
    ends = numbers if len(numbers) > 1 else [0, 1]
    found, answers, as_scores = [], Answers({}, {}), scores_among_answers(key, reader)
    for column in columns:
        name, state, persons = column.name, states[column.name], column.persons
        if (late := state == _NOT_REACHED).any():
            answers.not_reached[name] = persons[late].astype(np.int32)
        if name not in key:
            span = sorted(scores[name].values()) if name in scores else ends
            found.append(_with_omissions(column, state, span, reader))
            continue
        given = answered[name] | ((state == _OMITTED) & (column.at != EMPTY))
        answers.choices[name] = Choices.of(persons[given], column.at[given], column.values)
        right = {*map(plain_answer, key[name]), *as_scores}
        is_right = column.by_row((plain_answer(value) in right for value in column.values), False)
        at = np.select([answered[name], state == _OMITTED], [is_right, 0], EMPTY).astype(np.int8)
        found.append(Column(name, np.arange(2), at, column.rows, ordered=True, persons=persons))
    chosen = {i: c.options for i, c in answers.choices.items() if len(c.options) <= CHOICES}
    return found, replace(coding, options=chosen), answers


def _without(option: PerItem, items: Iterable[str]) -> PerItem:
    return option._replace(by_item=option.by_item | dict.fromkeys(items, ()))


def _scores_of(columns: list[Column], reader: Reader) -> dict[str, dict[Label, Label]]:
    """Return the score of each code, for the columns that hold such codes.

    A column that holds only scores stays as it is. New persons may give either codes or scores,
    where no value could be both.
    """
    found = {}
    if not (reader.scores or reader.of_fit):
        _refuse_two_digit_codes(columns, reader)
    for column in columns:
        if not (scores := reader.scores_for(column.name)):
            continue
        given = {folded(value): value for value in reader.answers(column) if value is not None}
        known, plain = set(map(folded, scores)), set(scores.values())
        if reader.of_fit and not known & plain:
            scores = scores | {score: score for score in plain}
        elif not reader.of_fit and given.keys() <= plain - known:
            continue
        for value in (given[code] for code in given.keys() - set(map(folded, scores))):
            why = f", which has no score among {listing(scores, most=12)}. Add it to `scores`, or"
            hint = " If the data are scored already, give scores=False." * reader.of_fit
            raise column.refusal(value, f"{why} {NAME_IT}.{hint}")
        found[column.name] = scores
    if found:
        reader.note(f"Turned the codes of {counted(len(found), 'item')} into scores.")
    return found


def _with_scores(column: Column, scores: dict[Label, Label], is_answer: np.ndarray) -> Column:
    """Return the column with each answered cell at its score, and the others empty."""
    levels = sorted(set(scores.values()))
    place = {folded(code): levels.index(score) for code, score in scores.items()}
    at = column.by_row((place.get(folded(value), EMPTY) for value in column.values), EMPTY)
    at[~is_answer] = EMPTY
    return replace(column, levels=np.array(levels, object), at=at, ordered=False, value_labels={})


def _refuse_two_digit_codes(columns: list[Column], reader: Reader) -> None:
    """Refuse codes whose first digit is the score and whose 70s are wrong: they have no order."""
    tens = {
        column.name: {value // 10 for value in column.values if not isinstance(value, str)}
        for column in columns
        if not (column.ordered or reader.categories.of(column.name))
    }
    coded = [name for name, seen in tens.items() if {1, 7} <= seen <= {1, 2, 3, 7, 9}]
    if coded and not any(tens[name] & {4, 5, 6} and 1 in tens[name] for name in tens):
        raise InputError(
            f"The values of {listing(coded)} look like two-digit codes, in which 10 to 39 earn "
            f"points and the 70s are wrong. Give each score its codes, as in {_EXAMPLE}; or if "
            "they are ordered categories, list them in `categories`."
        )


def _states(
    columns: list[Column], n_persons: int, keyed: Collection[str], reader: Reader
) -> dict[str, np.ndarray]:
    """Return for each column whether each cell is answered, absent, omitted or not reached.

    A not-reached code may have a second meaning: omitted, empty, or a score of 0. It then counts
    only in the run that ends a person's test. The first of a run of omissions or zeros is the item
    that the person was working on, so it stays as it is, as in PISA and TIMSS.
    """
    states, shared, last = {}, {}, np.full(n_persons, -1)
    for column in columns:
        omitted = set(map(folded, reader.omitted.of(column.name)))
        twofold = reader.ambiguous_codes(column.name, column.name in keyed)
        late = set(map(folded, reader.not_reached.of(column.name))) - twofold
        values = [*map(folded, column.values), ""]  # an empty cell finds the last
        absent = [*(value is None for value in reader.meanings(column)), True]
        kinds = [v in late for v in values], [v in omitted for v in values], absent
        by_level = np.select(kinds, [_NOT_REACHED, _OMITTED, _ABSENT], _ANSWERED).astype(np.int8)
        states[column.name] = state = by_level[column.at]
        shared[column] = np.array([value in twofold for value in values])[column.at]
        reached = ((state == _ANSWERED) | (state == _OMITTED)) & ~shared[column]
        np.maximum.at(last, column.persons, np.where(reached, column.turn, -1))
    working_on = np.full(n_persons, never := np.iinfo(int).max)
    for column, in_run in shared.items():
        in_run &= column.turn > last[column.persons]
        is_seen = in_run & (states[column.name] != _ABSENT)
        np.minimum.at(working_on, column.persons, np.where(is_seen, column.turn, never))
    for column, in_run in shared.items():
        states[column.name][in_run & (column.turn != working_on[column.persons])] = _NOT_REACHED
    total = sum((np.bincount(state, minlength=4) for state in states.values()), np.zeros(4, int))
    if any(reader.omitted):
        reader.note(f"Gave the lowest score to {counted(total[_OMITTED], 'omitted answer')}.")
    if any(reader.not_reached):
        reader.note(
            f"Took {counted(total[_NOT_REACHED], 'answer')} as not reached: missing in a fit, and "
            "wrong in scores."
        )
    return states


def _with_omissions(
    column: Column, state: np.ndarray, span: Sequence[Label], reader: Reader
) -> Column:
    """Return an item without a key, with omissions at its lowest category or end of `span`."""
    values, at = list(column.values), np.where(state == _NOT_REACHED, EMPTY, column.at.astype(int))
    real = [value for value in reader.answers(column) if value is not None]
    scale = reader.categories.of(column.name) or real * column.ordered or span
    lowest = scale[-1 if column.name in reader.reverse else 0]
    at[state == _OMITTED] = len(values)
    levels = np.array([*values, lowest], dtype=object)
    if not column.ordered:
        levels, at = compact(at, levels)
    else:  # a code that is now unused must not stay as a category
        kept = np.array([value in real for value in levels]) | np.isin(range(len(levels)), at)
        at, levels = np.append(np.cumsum(kept) - 1, EMPTY)[at], levels[kept]
    return replace(column, levels=levels, at=at)

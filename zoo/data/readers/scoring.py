"""From raw answers to scores: by a key, and by the codes for omitted and not-reached answers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..answers import Answers, Choices
from ..coding import CHOICES, Coding, Label, PerItem
from .coding import meanings
from .key_checks import check_answers, matched_key, plain_answer, scores_among_answers
from .log import Log, counted
from .options import Options
from .score_codes import scores_of, with_scores
from .table import EMPTY, Column, compact
from .values import folded

_ANSWERED, _ABSENT, _OMITTED, _NOT_REACHED = range(4)


class Place(NamedTuple):
    """Whose a column's cells are, and how late in the test each came."""

    persons: np.ndarray
    turn: np.ndarray | int


def scored(
    columns: list[Column], places: dict[str, Place], n_persons: int, options: Options, log: Log
) -> tuple[list[Column], Options, Coding, Answers | None]:
    """Return the columns as scores, the options to code those with, the record of how they were
    scored, and what scoring left out."""
    key = matched_key(columns, options, log)
    scores = scores_of([column for column in columns if column.name not in key], options, log)
    codes = options.missing, options.omitted, options.not_reached
    coding = Coding(*codes, key=key, scores=scores, group=options.group)
    if not coding.is_scored:
        return columns, options, coding, None
    states = _states(columns, places, n_persons, options._replace(key=dict.fromkeys(key, ("",))))
    _note_states(states, options, log)
    keyed = [column for column in columns if column.name in key]
    if keyed:
        answered = {name: state == _ANSWERED for name, state in states.items()}
        check_answers(keyed, key, answered, options, log)
    # The user's missing codes, and a key's categories, were those of the raw values.
    coded = options._replace(
        missing=_without(options.missing, [*key, *scores]),
        categories=_without(options.categories, key),
    )
    columns = [
        with_scores(c, scores[c.name], states[c.name] == _ANSWERED) if c.name in scores else c
        for c in columns
    ]
    ends = _ends([c for c in columns if c.name not in key], states)
    found, answers, as_scores = [], Answers({}, {}), scores_among_answers(key, options)
    for column in columns:
        name, state, persons = column.name, states[column.name], places[column.name].persons
        if (late := state == _NOT_REACHED).any():
            answers.not_reached[name] = persons[late].astype(np.int32)
        if name not in key:
            declared = sorted(scores[name].values()) if name in scores else ends
            end = declared[-1 if name in options.reverse else 0]
            found.append(_with_omissions(column, state, end, coded))
            continue
        given = (state == _ANSWERED) | ((state == _OMITTED) & (column.at != EMPTY))
        answers.choices[name] = Choices.of(persons[given], column.at[given], column.values)
        right = {*map(plain_answer, key[name]), *as_scores}
        is_right = np.array([*(plain_answer(value) in right for value in column.values), False])
        score = np.select(
            [state == _ANSWERED, state == _OMITTED], [is_right[column.at], 0], EMPTY
        ).astype(np.int8)
        found.append(Column(name, np.arange(2), score, column.rows, ordered=True))
    chosen = {i: own.options for i, own in answers.choices.items() if len(own.options) <= CHOICES}
    return found, coded, replace(coding, options=chosen), answers


def _without(option: PerItem, items: Iterable[str]) -> PerItem:
    return option._replace(by_item=option.by_item | dict.fromkeys(items, ()))


def _states(
    columns: list[Column],
    places: dict[str, Place],
    n_persons: int,
    options: Options,
) -> dict[str, np.ndarray]:
    """Return for each column whether each cell is answered, absent, omitted or not reached.

    A not-reached code may have a second meaning: omitted, empty, or a score of 0. It then counts
    only in the run that ends a person's test. The first of a run of omissions or zeros is the item
    that the person was working on, so it stays as it is, as in PISA and TIMSS.
    """
    states, shared, last = {}, {}, np.full(n_persons, -1)
    for column in columns:
        omitted, late = (
            set(map(folded, codes.of(column.name)))
            for codes in (options.omitted, options.not_reached)
        )
        twofold = options.ambiguous_codes(column.name)
        values = [*map(folded, column.values), ""]  # an empty cell finds the last
        absent = [*(value is None for value in meanings(column, options)), True]
        kinds = (
            [value in late - twofold for value in values],
            [v in omitted for v in values],
            absent,
        )
        by_level = np.select(kinds, [_NOT_REACHED, _OMITTED, _ABSENT], _ANSWERED).astype(np.int8)
        states[column.name] = state = by_level[column.at]
        shared[column.name] = np.array([value in twofold for value in values])[column.at]
        reached = ((state == _ANSWERED) | (state == _OMITTED)) & ~shared[column.name]
        _update(np.maximum, last, places[column.name], reached)
    working_on = np.full(n_persons, np.iinfo(int).max)
    for name, state in states.items():
        shared[name] &= places[name].turn > last[places[name].persons]
        _update(np.minimum, working_on, places[name], shared[name] & (state != _ABSENT))
    for name, state in states.items():
        state[shared[name] & (places[name].turn != working_on[places[name].persons])] = _NOT_REACHED
    return states


def _update(choose: Any, by_person: np.ndarray, place: Place, cells: np.ndarray) -> None:
    """Let each person's entry be the later, or the earlier, of itself and these cells' turns."""
    persons, turn = place.persons[cells], np.broadcast_to(place.turn, cells.shape)[cells]
    by_person[persons] = choose(by_person[persons], turn)


def _note_states(states: dict[str, np.ndarray], options: Options, log: Log) -> None:
    total = sum((np.bincount(state, minlength=4) for state in states.values()), np.zeros(4, int))
    if any(options.omitted):
        log.note(f"Gave the lowest score to {counted(total[_OMITTED], 'omitted answer')}.")
    if any(options.not_reached):
        log.note(
            f"Took {counted(total[_NOT_REACHED], 'answer')} as not reached: missing in a fit, and "
            "wrong in scores."
        )


def _ends(columns: list[Column], states: dict[str, np.ndarray]) -> tuple[Label, Label]:
    """Return the lowest and the highest score that any of the items without a key has."""
    numbers = {
        value
        for column in columns
        for level in np.unique(column.at[states[column.name] == _ANSWERED])
        if not isinstance(value := plain_answer(column.values[level]), str)
    }
    return (min(numbers), max(numbers)) if len(numbers) > 1 else (0, 1)


def _with_omissions(column: Column, state: np.ndarray, end: Label, options: Options) -> Column:
    """Return an item without a key, with omissions at the `end` that will be its lowest score."""
    values, at = list(column.values), np.where(state == _NOT_REACHED, EMPTY, column.at.astype(int))
    real = [value for value in meanings(column, options.for_judging()) if value is not None]
    scale = options.categories.of(column.name) or real * column.ordered or [end]
    lowest = scale[-1 if column.name in options.reverse else 0]
    at[state == _OMITTED] = len(values)
    levels = np.array([*values, lowest], dtype=object)
    if not column.ordered:
        at, levels = compact(at, levels)
    else:  # a code that is now unused must not stay as a category
        kept = np.array([value in real for value in levels]) | np.isin(range(len(levels)), at)
        at, levels = np.append(np.cumsum(kept) - 1, EMPTY)[at], levels[kept]
    return replace(column, levels=levels, at=at)

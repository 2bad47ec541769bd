"""From raw answers to scores: by a key, and by the codes for omitted and not-reached answers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...runtime.errors import InputError, listing
from ..answers import Answers, Choices, Label
from .coding import meanings
from .log import Log, counted
from .options import Options, PerItem, Scale
from .stray_codes import Scales
from .table import EMPTY, Column, compact
from .values import folded, parse, truth

_ANSWERED, _ABSENT, _OMITTED, _NOT_REACHED = range(4)
_BETWEEN_KEYS = re.compile(r"\s+or\s+|\s*[|,;/]\s*|\s+", re.IGNORECASE)


class Place(NamedTuple):
    """Whose a column's cells are, and how late in the test each came."""

    persons: np.ndarray
    turn: np.ndarray | int


def scored(
    columns: list[Column], places: dict[str, Place], n_persons: int, options: Options, log: Log
) -> tuple[list[Column], Options, Answers | None]:
    """Return the columns as scores, the options to code those with, and what scoring left out."""
    if not (options.key or any(options.omitted) or any(options.not_reached)):
        return columns, options, None
    key = _matched_key(columns, options, log)
    states = _states(columns, places, n_persons, key, options)
    _note_states(states, options, log)
    lowest = _lowest([c for c in columns if c.name not in key], states, options)
    found, answers = [], Answers(key, {}, {}, _codes(options))
    for column in columns:
        name, state, persons = column.name, states[column.name], places[column.name].persons
        if (late := state == _NOT_REACHED).any():
            answers.not_reached[name] = persons[late].astype(np.int32)
        if name not in key:
            found.append(_with_omissions(column, state, lowest, options))
            continue
        given = (state == _ANSWERED) | ((state == _OMITTED) & (column.at != EMPTY))
        answers.choices[name] = Choices.of(persons[given], column.at[given], column.values)
        right = set(map(_plain, key[name]))
        is_right = np.array([*(_plain(value) in right for value in column.values), False])
        score = np.select(
            [state == _ANSWERED, state == _OMITTED], [is_right[column.at], 0], EMPTY
        ).astype(np.int8)
        found.append(Column(name, np.arange(2), score, column.rows, ordered=True))
    if key:
        _check_options([c for c in columns if c.name in key], key, states, options, log)
    # The user's codes and categories were those of the raw options.
    missing, categories = (
        given._replace(by_item=given.by_item | dict.fromkeys(key, ()))
        for given in (options.missing, options.categories)
    )
    return found, options._replace(missing=missing, categories=categories), answers


def _plain(value: Label) -> Label:
    """Return an answer in the form in which it is compared: without case, and with yes as 1."""
    as_number = truth(value)
    return folded(value) if as_number is None else as_number


def _codes(options: Options) -> dict[str, Any]:
    given = {"omitted": options.omitted, "not_reached": options.not_reached}
    return {name: codes.by_item or codes.common for name, codes in given.items() if any(codes)}


def _matched_key(columns: list[Column], options: Options, log: Log) -> dict[str, Scale]:
    """Return the right answers to these columns, as the data spell them."""
    asked = options.key if isinstance(options.key, dict) else {}
    keyed = [column for column in columns if asked.get(column.name)]
    if not keyed:
        if asked and not (options.of_fit or options.of_form):
            raise InputError(f"The key has answers for {listing(asked)}, and for no chosen item.")
        return {}
    seen = {
        _plain(v): v for c in keyed for v in meanings(c, options.for_judging()) if v is not None
    }
    key = {column.name: _split(column.name, asked[column.name], seen, options) for column in keyed}
    right = {_plain(answer) for answers in key.values() for answer in answers}
    if set(seen) <= {0, 1} and not right <= {0, 1} and (0 in seen or 1 not in right):
        if not (options.key_is_found or options.key_is_inherited):
            raise InputError(
                f"The responses are all 0 or 1, and the key has {listing(sorted(right, key=str))}. "
                "If they are scored already, leave out the `key` option."
            )
        log.note("The responses are scored already, so the key was not used.")
        return {}
    several = [item for item, answers in key.items() if len(answers) > 1]
    shown = [f"{item}={'|'.join(map(str, answers))}" for item, answers in key.items()]
    log.note(
        f"Scored {counted(len(key), 'item')} by the key {listing(shown)}."
        + f" Any of several answers is right for {listing(several)}." * bool(several)
    )
    others = [column.name for column in columns if column.name not in key]
    if others and not options.of_fit:
        log.guess_names(
            f"The key has no answer for {listing(others)}, so their values were taken as scores. "
            "Add them to the key, or leave them out with `exclude`; `items` confirms them."
        )
    return key


def _split(item: str, texts: tuple[str, ...], seen: dict[Label, Label], options: Options) -> Scale:
    """Return an item's keys. A cell such as "A|C" holds several, unless somebody gave it whole."""
    answers: list[Label] = []
    for text in texts:
        parts = [parse(text)]
        if _plain(parts[0]) not in seen and not options.key_is_inherited:
            split = [parse(part) for part in _BETWEEN_KEYS.split(text) if part]
            if "|" in text or all(_plain(part) in seen for part in split):
                parts = split
            elif len(text) > 1 and text.isalpha() and set(text.casefold()) <= set(seen):
                raise InputError(
                    f"The key of {item!r} is {text!r}, which nobody gave. If each of those options "
                    f"is right, write {'|'.join(text)!r}."
                )
        answers += [seen.get(_plain(part), part) for part in parts]
    return tuple(dict.fromkeys(answers))


def _states(
    columns: list[Column],
    places: dict[str, Place],
    n_persons: int,
    key: dict[str, Scale],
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
        twofold = late & (omitted | {""} | (set() if column.name in key else {0}))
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


def _lowest(columns: list[Column], states: dict[str, np.ndarray], options: Options) -> Label:
    """Return the score of an omission in items without a key: the lowest that any of them has."""
    numbers = {
        value
        for column in columns
        for level in np.unique(column.at[states[column.name] == _ANSWERED])
        if not isinstance(value := _plain(column.values[level]), str)
    }
    return min(numbers) if len(numbers) > 1 else 0


def _with_omissions(column: Column, state: np.ndarray, lowest: Label, options: Options) -> Column:
    """Return an item without a key, with omissions at its lowest score and the rest as it was."""
    values, at = list(column.values), np.where(state == _NOT_REACHED, EMPTY, column.at.astype(int))
    real = [value for value in meanings(column, options.for_judging()) if value is not None]
    lowest = (options.categories.of(column.name) or real * column.ordered or [lowest])[0]
    at[state == _OMITTED] = len(values)
    levels = np.array([*values, lowest], dtype=object)
    if not column.ordered:
        at, levels = compact(at, levels)
    else:  # a code that is now unused must not stay as a category
        kept = np.array([value in real for value in levels]) | np.isin(range(len(levels)), at)
        at, levels = np.append(np.cumsum(kept) - 1, EMPTY)[at], levels[kept]
    return replace(column, levels=levels, at=at)


def _check_options(
    columns: list[Column],
    key: dict[str, Scale],
    states: dict[str, np.ndarray],
    options: Options,
    log: Log,
) -> None:
    """Point out what would be scored as wrong, or as missing, against the user's intention."""
    given = {
        column.name: {
            _plain(column.values[level]): column.values[level]
            for level in np.unique(column.at[states[column.name] == _ANSWERED])
        }
        for column in columns
    }
    if not options.of_fit:
        _check_keys_are_chosen(given, key, log)
        _warn_of_gaps(columns, options, log)
    declared = PerItem((), {}) if options.of_fit else options.categories
    for column in columns:
        valid = set(map(_plain, declared.of(column.name)))
        if not valid:
            continue
        for stray in (v for plain, v in given.pop(column.name).items() if plain not in valid):
            raise InputError(
                f"Item {column.name!r} has the answer {stray!r} on "
                f"{column.first_row(column.values.index(stray))}, which is not among its "
                "`categories`. Correct it, or name it in `omitted`, `not_reached` or `missing`."
            )
    if strays := _stray_options(given, key):
        log.warn(
            f"Scored {listing(strays)} as wrong, though unlike the other options. Name a code for "
            "no answer in `omitted` (which scores 0), `not_reached` or `missing`."
        )


def _check_keys_are_chosen(
    given: dict[str, dict[Label, Label]], key: dict[str, Scale], log: Log
) -> None:
    unchosen = [i for i in key if given[i] and not given[i].keys() & set(map(_plain, key[i]))]
    if not unchosen:
        return
    first = unchosen[0]
    facts = (
        f"Nobody gave the keyed answer to {listing(unchosen)}: {first!r} has the key "
        f"{listing(key[first])} and the answers {listing(given[first].values())}."
    )
    anywhere = {option for own in given.values() for option in own}
    if not anywhere & {_plain(answer) for answers in key.values() for answer in answers}:
        raise InputError(f"{facts} Write the `key` as the data spell the options.")
    log.warn(f"{facts} Check the key.")


def _warn_of_gaps(columns: list[Column], options: Options, log: Log) -> None:
    """Warn of scattered empty cells, which are likelier omissions than items not given."""
    empty = [column.at == EMPTY for column in columns]
    named = (options.omitted, options.not_reached, options.missing)
    decided = any(options.omitted) or any("" in codes.of(columns[0].name) for codes in named)
    if not decided and 0 < max(np.mean(gaps) if len(gaps) else 0 for gaps in empty) < 0.3:
        log.warn(
            f"Took {counted(sum(map(np.count_nonzero, empty)), 'empty cell')} as not given, and so "
            "as missing. If the persons left them out, omitted='' scores them 0; missing='' "
            "confirms them as missing."
        )


def _stray_options(given: dict[str, dict[Label, Label]], key: dict[str, Scale]) -> list[Label]:
    """Return the answers that do not look like options, such as 9 beside 1 to 4, or "*"."""
    right = {_plain(answer) for answers in key.values() for answer in answers}
    if max(map(len, given.values()), default=0) > 20 or max(len(str(r)) for r in right) > 1:
        return []  # the answers are written out, and anything may be among them
    users = Counter(option for own in given.values() for option in own)
    numbers = tuple(sorted(option for option in users if not isinstance(option, str)))
    letters = any(isinstance(answer, str) for answer in right)
    strays: list[Any] = [o for o in users if isinstance(o, str) and not (letters and o.isalpha())]
    if letters:
        last = max(answer for answer in right if isinstance(answer, str))
        beyond = [o for o in users if isinstance(o, str) and len(o) == 1 and ord(o) > ord(last) + 3]
        strays += beyond + [*numbers] * all(isinstance(answer, str) for answer in right)
    while not letters and numbers and (stray := Scales([numbers]).stray(numbers)) is not None:
        strays.append(stray)
        numbers = tuple(number for number in numbers if number != stray)
    spelt = {plain: value for own in given.values() for plain, value in own.items()}
    return [spelt[option] for option in dict.fromkeys(strays) if option not in right]

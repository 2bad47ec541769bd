"""Matching a key to the answers that were given, and noticing where the two do not fit."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...runtime.errors import InputError, listing
from ..coding import CHOICES, Label, PerItem, Scale
from .coding import meanings
from .log import Log, counted
from .options import Options
from .stray_codes import Scales
from .table import EMPTY, Column
from .values import folded, is_missing_mark, parse, truth

_MOST_BOOKLETS = 500
_BETWEEN_KEYS = re.compile(r"\s+or\s+|\s*[|,;/]\s*|\s+", re.IGNORECASE)


def plain_answer(value: Label) -> Label:
    """Return an answer in the form in which it is compared: without case, and with yes as 1."""
    as_number = truth(value)
    return folded(value) if as_number is None else as_number


def matched_key(columns: list[Column], options: Options, log: Log) -> dict[str, Scale]:
    """Return the right answers to these columns, as the data spell them."""
    asked = options.key if isinstance(options.key, dict) else {}
    keyed = [column for column in columns if asked.get(column.name)]
    _refuse_keyed_by_form(columns, asked, options)
    if not keyed:
        if asked and not (options.of_fit or options.of_form):
            raise InputError(f"The key has answers for {listing(asked)}, and for no chosen item.")
        return {}
    judged = options.for_judging()
    seen = {plain_answer(v): v for c in keyed for v in meanings(c, judged) if v is not None}
    key = {column.name: _split(column.name, asked[column.name], seen, options) for column in keyed}
    right = {plain_answer(answer) for answers in key.values() for answer in answers}
    if _seem_scored(set(seen), right, key, options):
        if options.key_is_found:
            log.note("The responses are scored already, so the key was not used.")
            return {}
        raise InputError(
            f"The responses are all 0 or 1, and the key has {listing(sorted(right, key=str))}. If "
            f"they are scored already, {'give key=False' if options.of_fit else 'leave out `key`'}."
        )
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


def _fitted_answers(options: Options) -> set[Label]:
    """Return the answers that the fit of these new persons knows, over all of its items."""
    lists = [*options.inherited.key.values(), *options.inherited.options.values()]
    return {plain_answer(answer) for answers in lists for answer in answers}


def scores_among_answers(key: dict[str, Scale], options: Options) -> set[Label]:
    """Return {1} if a new person's 0 or 1 can only be a score, as the fit's options are words."""
    fit, known = options.inherited, _fitted_answers(options)
    is_choice = all(item in fit.options or len(str(key[item][0])) == 1 for item in key)
    return {1} if known and is_choice and all(isinstance(v, str) for v in known) else set()


def _seem_scored(
    seen: set[Label], right: set[Label], key: dict[str, Scale], options: Options
) -> bool:
    """Whether the responses are all 0 or 1, though those cannot be the options."""
    if not seen or not seen <= {0, 1} or right <= {0, 1} or scores_among_answers(key, options):
        return False
    could_be = _fitted_answers(options) | {1 for answer in right if not isinstance(answer, str)}
    return not seen <= could_be


def _refuse_keyed_by_form(columns: list[Column], asked: dict[str, Any], options: Options) -> None:
    fit = options.inherited
    unkeyed = [c.name for c in columns if c.name in fit.options and c.name not in fit.key]
    if options.key is not False and (unkeyed := [name for name in unkeyed if name not in asked]):
        raise InputError(
            f"The fitted forms had different keys for {listing(unkeyed)}. Give these persons' "
            "`key`; or key=False if their answers are scored already."
        )


def _split(item: str, texts: tuple[str, ...], seen: dict[Label, Label], options: Options) -> Scale:
    """Return an item's keys. A cell such as "A|C" holds several, unless somebody gave it whole."""
    answers: list[Label] = []
    for text in texts:
        parts = [parse(text)]
        if plain_answer(parts[0]) not in seen and not options.key_is_inherited:
            split = [parse(part) for part in _BETWEEN_KEYS.split(text) if part]
            if "|" in text or all(plain_answer(part) in seen for part in split):
                parts = split
            elif len(text) > 1 and text.isalpha() and set(text.casefold()) <= set(seen):
                raise InputError(
                    f"The key of {item!r} is {text!r}, which nobody gave. If each of those options "
                    f"is right, write {'|'.join(text)!r}."
                )
        answers += [seen.get(plain_answer(part), part) for part in parts]
    return tuple(dict.fromkeys(answers))


def check_answers(
    columns: list[Column],
    key: dict[str, Scale],
    answered: dict[str, np.ndarray],
    options: Options,
    log: Log,
) -> None:
    """Point out what would be scored as wrong, or as missing, against the user's intention."""
    given = {
        column.name: {
            plain_answer(column.values[level]): column.values[level]
            for level in np.unique(column.at[answered[column.name]])
        }
        for column in columns
    }
    if options.of_fit:
        scores = {0, 1} if scores_among_answers(key, options) else set()
        given = {item: {k: own[k] for k in own if k not in scores} for item, own in given.items()}
        _refuse_other_kind(columns, given, options)
    else:
        _check_keys_are_chosen(given, key, log)
        _warn_of_gaps(columns, options, log)
    declared = PerItem() if options.of_fit else options.categories
    for column in columns:
        valid = set(map(plain_answer, declared.of(column.name)))
        if not valid:
            continue
        for stray in (v for plain, v in given.pop(column.name).items() if plain not in valid):
            raise InputError(
                f"Item {column.name!r} has the answer {stray!r} on "
                f"{column.first_row(column.values.index(stray))}, which is not among its "
                "`categories`. Correct it, or name it in `omitted`, `not_reached` or `missing`."
            )
    if strays := _stray_options(given, key, options):
        log.warn(
            f"Scored {listing(strays)} as wrong, though unlike the other options. Name a code for "
            "no answer in `omitted` (which scores 0), `not_reached` or `missing`."
        )


def _refuse_other_kind(
    columns: list[Column], given: dict[str, dict[Label, Label]], options: Options
) -> None:
    """Refuse a new person's number among options that are all words, or the reverse."""
    kinds = {isinstance(answer, str) for answer in _fitted_answers(options)}
    for column in (c for c in columns if c.name in options.inherited.options):
        known = options.inherited.options[column.name]
        for plain, value in given[column.name].items():
            if isinstance(plain, str) not in kinds:
                raise InputError(
                    f"Item {column.name!r} has the answer {value!r} on "
                    f"{column.first_row(column.values.index(value))}, but the fit's options are "
                    f"{listing(known, most=12)}. Correct it, or name it in `omitted`, "
                    "`not_reached` or `missing`."
                )


def _check_keys_are_chosen(
    given: dict[str, dict[Label, Label]], key: dict[str, Scale], log: Log
) -> None:
    unchosen = [i for i in key if given[i] and not given[i].keys() & set(map(plain_answer, key[i]))]
    if not unchosen:
        return
    first = unchosen[0]
    facts = (
        f"Nobody gave the keyed answer to {listing(unchosen)}: {first!r} has the key "
        f"{listing(key[first])} and the answers {listing(given[first].values())}."
    )
    anywhere = {option for own in given.values() for option in own}
    if not anywhere & {plain_answer(answer) for answers in key.values() for answer in answers}:
        raise InputError(f"{facts} Write the `key` as the data spell the options.")
    log.warn(f"{facts} Check the key.")


def _warn_of_gaps(columns: list[Column], options: Options, log: Log) -> None:
    """Warn of blanks that no design of booklets explains: they may well be omissions."""
    named = (options.not_reached, options.missing)
    decided = {folded(code) for codes in named for code in codes.of(columns[0].name)}
    if any(options.omitted) or "" in decided:
        return
    values = {value for column in columns for value in column.values}
    marks = {value for value in values if is_missing_mark(value) and folded(value) not in decided}
    blank = [np.array([*(v in marks for v in c.values), True])[c.at] for c in columns]
    if (count := sum(map(np.count_nonzero, blank))) and not _are_booklets(blank):
        code = "" if any((column.at == EMPTY).any() for column in columns) else min(marks)
        log.warn(
            f"Took {counted(count, 'empty cell')} as not given, and so as missing. If the persons "
            f"left them out, omitted={code!r} scores them 0; missing={code!r} confirms them as "
            "missing."
        )


def _are_booklets(blank: list[np.ndarray]) -> bool:
    """Whether persons share a few sets of items, of which none is another with gaps in it."""
    if len(set(map(len, blank))) > 1:
        return False
    packed = np.ascontiguousarray(np.packbits(np.array(blank), axis=0).T)
    patterns, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_counts=True)
    if len(patterns) > _MOST_BOOKLETS:
        return False
    rows = patterns.view(np.uint8).reshape(len(patterns), -1)
    given = 1.0 - np.unpackbits(rows, axis=1, count=len(blank))
    given, counts = given[given.any(axis=1)], counts[given.any(axis=1)]
    is_within = given @ given.T == given.sum(axis=1)
    return len(given) > 1 and counts.min() > 1 and is_within.sum() == len(given)


def _stray_options(
    given: dict[str, dict[Label, Label]], key: dict[str, Scale], options: Options
) -> list[Label]:
    """Return the answers that do not look like options, such as 9 beside 1 to 4, or "*"."""
    right = {plain_answer(answer) for answers in key.values() for answer in answers}
    if max(map(len, given.values()), default=0) > CHOICES or max(len(str(r)) for r in right) > 1:
        return []  # the answers are written out, and anything may be among them
    users = {plain: value for own in given.values() for plain, value in own.items()}
    if given.keys() <= options.inherited.options.keys():  # the fit knows what an option is
        known = right | _fitted_answers(options)
        return [value for plain, value in users.items() if plain not in known]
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
    return [users[option] for option in dict.fromkeys(strays) if option not in right]

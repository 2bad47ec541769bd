"""Matching a key to the answers that were given, and noticing where the two do not fit."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...runtime.errors import InputError, counted, listing
from ..coding import CHOICES, Label, Scale
from ..forms import are_within, forms_of
from ..responses import Cells
from .options import Reader
from .stray_codes import Scales
from .table import EMPTY, Column
from .values import folded, is_missing_mark, parse, truth

Given = dict[str, dict[Label, Label]]  # each item's answers as spelt, by their plain form

NAME_IT = "name it in `omitted`, `not_reached` or `missing`"
_MOST_BOOKLETS = 500
_BETWEEN_KEYS = re.compile(r"\s+or\s+|\s*[|,;/]\s*|\s+", re.IGNORECASE)


def plain_answer(value: Label) -> Label:
    """Return an answer in the form in which it is compared: without case, and with yes as 1."""
    as_number = truth(value)
    return folded(value) if as_number is None else as_number


def matched_key(columns: list[Column], reader: Reader) -> dict[str, Scale]:
    """Return the right answers to these columns, as the data spell them."""
    asked = reader.key if isinstance(reader.key, dict) else {}
    keyed = [column for column in columns if asked.get(column.name)]
    by_form = reader.inherited.options.keys() - reader.inherited.key.keys() - asked.keys()
    if reader.key is not False and (unkeyed := [c.name for c in columns if c.name in by_form]):
        raise InputError(
            f"The fitted forms had different keys for {listing(unkeyed)}. Give these persons' "
            "`key`; or key=False if their answers are scored already."
        )
    if not keyed:
        if asked and not (reader.of_fit or reader.of_form):
            raise InputError(f"The key has answers for {listing(asked)}, and for no chosen item.")
        return {}
    seen = {plain_answer(v): v for c in keyed for v in reader.answers(c) if v is not None}
    key = {column.name: _split(column.name, asked[column.name], seen, reader) for column in keyed}
    right = _plain_set(key.values())
    # Responses that are all 0 or 1, though those cannot be the options, are scores.
    could_be = _fitted_answers(reader) | {1 for answer in right if not isinstance(answer, str)}
    is_binary = seen.keys() <= {0, 1} and not right <= {0, 1}
    if is_binary and not seen.keys() <= could_be and not scores_among_answers(key, reader):
        if reader.key_from == "row":
            reader.note("The responses are scored already, so the key was not used.")
            return {}
        raise InputError(
            f"The responses are all 0 or 1, and the key has {listing(sorted(right, key=str))}. If "
            f"they are scored already, {'give key=False' if reader.of_fit else 'leave out `key`'}."
        )
    several = [item for item, answers in key.items() if len(answers) > 1]
    shown = [f"{item}={'|'.join(map(str, answers))}" for item, answers in key.items()]
    reader.note(
        f"Scored {counted(len(key), 'item')} by the key {listing(shown)}."
        + f" Any of several answers is right for {listing(several)}." * bool(several)
    )
    others = [column.name for column in columns if column.name not in key]
    if others and not reader.of_fit:
        reader.guess_names(
            f"The key has no answer for {listing(others)}, so their values were taken as scores. "
            "Add them to the key, or leave them out with `exclude`; `items` confirms them."
        )
    return key


def _plain_set(lists: Iterable[Scale]) -> set[Label]:
    return {plain_answer(answer) for answers in lists for answer in answers}


def _fitted_answers(reader: Reader) -> set[Label]:
    """Return the answers that the fit of these new persons knows, over all of its items."""
    return _plain_set([*reader.inherited.key.values(), *reader.inherited.options.values()])


def scores_among_answers(key: dict[str, Scale], reader: Reader) -> set[Label]:
    """Return {1} if a new person's 0 or 1 can only be a score, as the fit's options are words."""
    fit, known = reader.inherited, _fitted_answers(reader)
    is_choice = all(item in fit.options or len(str(key[item][0])) == 1 for item in key)
    return {1} if known and is_choice and all(isinstance(v, str) for v in known) else set()


def _split(item: str, texts: tuple[str, ...], seen: dict[Label, Label], reader: Reader) -> Scale:
    """Return an item's keys. A cell such as "A|C" holds several, unless somebody gave it whole."""
    answers: list[Label] = []
    for text in texts:
        parts = [parse(text)]
        if plain_answer(parts[0]) not in seen and reader.key_from != "fit":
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
    columns: list[Column], key: dict[str, Scale], answered: dict[str, np.ndarray], reader: Reader
) -> None:
    """Point out what would be scored as wrong, or as missing, against the user's intention."""
    given = {c.name: {plain_answer(v): v for v in c.values_in(answered[c.name])} for c in columns}
    if not reader.of_fit:
        _check_keys_are_chosen(given, key, reader)
        _warn_of_gaps(columns, reader)
    elif scores_among_answers(key, reader):
        given = {i: {k: seen[k] for k in seen if k not in (0, 1)} for i, seen in given.items()}
    kinds = {isinstance(answer, str) for answer in _fitted_answers(reader)}
    for column in columns:
        seen = given[column.name]
        if known := reader.inherited.options.get(column.name):  # all words, or all numbers
            odd = [value for plain, value in seen.items() if isinstance(plain, str) not in kinds]
            why = f"but the fit's options are {listing(known, most=12)}"
        elif not reader.of_fit and (valid := _plain_set([reader.categories.of(column.name)])):
            odd = [value for plain, value in given.pop(column.name).items() if plain not in valid]
            why = "which is not among its `categories`"
        else:
            continue
        for value in odd:
            raise column.refusal(value, f", {why}. Correct it, or {NAME_IT}.", "answer")
    if strays := _stray_options(given, key, reader):
        reader.warn(
            f"Scored {listing(strays)} as wrong, though unlike the other options. Name a code for "
            "no answer in `omitted` (which scores 0), `not_reached` or `missing`."
        )


def _check_keys_are_chosen(given: Given, key: dict[str, Scale], reader: Reader) -> None:
    unchosen = [i for i in key if given[i] and not given[i].keys() & set(map(plain_answer, key[i]))]
    if not unchosen:
        return
    first = unchosen[0]
    facts = (
        f"Nobody gave the keyed answer to {listing(unchosen)}: {first!r} has the key "
        f"{listing(key[first])} and the answers {listing(given[first].values())}."
    )
    anywhere = {option for seen in given.values() for option in seen}
    if not anywhere & _plain_set(key.values()):
        raise InputError(f"{facts} Write the `key` as the data spell the options.")
    reader.warn(f"{facts} Check the key.")


def _warn_of_gaps(columns: list[Column], reader: Reader) -> None:
    """Warn of blanks that no design of booklets explains: they may well be omissions."""
    named = (reader.not_reached, reader.missing)
    decided = {folded(code) for codes in named for code in codes.of(columns[0].name)}
    if any(reader.omitted) or "" in decided:
        return
    values = {value for column in columns for value in column.values}
    marks = {value for value in values if is_missing_mark(value) and folded(value) not in decided}
    blank = [c.by_row((v in marks for v in c.values), True) for c in columns]
    if (count := sum(map(np.count_nonzero, blank))) and not _are_booklets(blank):
        code = "" if any((column.at == EMPTY).any() for column in columns) else min(marks)
        reader.warn(
            f"Took {counted(count, 'empty cell')} as not given, and so as missing. If the persons "
            f"left them out, omitted={code!r} scores them 0; missing={code!r} confirms them as "
            "missing."
        )


def _are_booklets(blank: list[np.ndarray]) -> bool:
    """Whether persons share a few sets of items, of which none is another with gaps in it."""
    if len(set(map(len, blank))) > 1:
        return False
    forms = forms_of(Cells.from_codes(-np.array(blank, np.int8).T), 1, _MOST_BOOKLETS + 1)
    is_shared = 1 < len(forms) <= _MOST_BOOKLETS and len(forms[-1].persons) > 1
    return is_shared and not any(are_within(forms))


def _stray_options(given: Given, key: dict[str, Scale], reader: Reader) -> list[Label]:
    """Return the answers that do not look like options, such as 9 beside 1 to 4, or "*"."""
    right = _plain_set(key.values())
    if max(map(len, given.values()), default=0) > CHOICES or max(len(str(r)) for r in right) > 1:
        return []  # the answers are written out, and anything may be among them
    users = {plain: value for seen in given.values() for plain, value in seen.items()}
    if given.keys() <= reader.inherited.options.keys():  # the fit knows what an option is
        known = right | _fitted_answers(reader)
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

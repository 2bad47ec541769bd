"""Several codes for one score, as in TIMSS's two-digit codes: 20 and 21 both score 2."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...runtime.errors import InputError, listing
from ..coding import Label
from .coding import meanings
from .log import Log, counted
from .options import Options
from .table import Column
from .values import folded

_EXAMPLE = "scores={0: [70, 79], 1: [10, 11], 2: [20, 21]}"


def scores_of(columns: list[Column], options: Options, log: Log) -> dict[str, dict[Label, Label]]:
    """Return the score of each code, for the columns that hold such codes.

    A column that holds only scores stays as it is. New persons may give either codes or scores,
    where no value could be both.
    """
    found, judged = {}, options.for_judging()
    if not options.scores:
        _refuse_two_digit_codes(columns, judged)
        return {}
    for column in columns:
        if not (scores := options.scores_for(column.name)):
            continue
        given = {folded(value): value for value in meanings(column, judged) if value is not None}
        known, plain = set(map(folded, scores)), set(scores.values())
        if options.of_fit and not known & plain:
            scores = scores | {score: score for score in plain}
        elif not options.of_fit and given.keys() <= plain - known:
            continue
        for value in (given[code] for code in given.keys() - set(map(folded, scores))):
            raise InputError(
                f"Item {column.name!r} has the value {value!r} on "
                f"{column.first_row(column.values.index(value))}, which has no score among "
                f"{listing(scores, most=12)}. Add it to `scores`, or name it in `omitted`, "
                "`not_reached` or `missing`."
                + " If the data are scored already, give scores=False."
                * options.of_fit
            )
        found[column.name] = scores
    if found:
        log.note(f"Turned the codes of {counted(len(found), 'item')} into scores.")
    return found


def with_scores(column: Column, scores: dict[Label, Label], is_answer: np.ndarray) -> Column:
    """Return the column with each answered cell at its score, and the others empty."""
    levels = sorted(set(scores.values()))
    place = {folded(code): levels.index(score) for code, score in scores.items()}
    by_level = np.array([*(place.get(folded(value), -1) for value in column.values), -1])
    at = np.where(is_answer, by_level[column.at], -1)
    return replace(column, levels=np.array(levels, object), at=at, ordered=False, value_labels={})


def _refuse_two_digit_codes(columns: list[Column], options: Options) -> None:
    """Refuse codes whose first digit is the score and whose 70s are wrong: they have no order."""
    if options.of_fit:
        return
    tens = {
        column.name: {value // 10 for value in column.values if not isinstance(value, str)}
        for column in columns
        if not (column.ordered or options.categories.of(column.name))
    }
    coded = [name for name, own in tens.items() if {1, 7} <= own <= {1, 2, 3, 7, 9}]
    if coded and not any(tens[name] & {4, 5, 6} and 1 in tens[name] for name in tens):
        raise InputError(
            f"The values of {listing(coded)} look like two-digit codes, in which 10 to 39 earn "
            f"points and the 70s are wrong. Give each score its codes, as in {_EXAMPLE}; or if "
            "they are ordered categories, list them in `categories`."
        )

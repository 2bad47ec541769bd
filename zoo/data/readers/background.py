"""Reading the columns of covariates, weights and a survey's design."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..background import Background
from . import vocabulary
from .labels import warn_of_case
from .limits import check_table_size
from .options import Reader
from .table import Column, Table
from .values import as_text, is_missing_mark, parse, truth

_MOST_REPLICATES = 5000
_MOST_LABELS = 12
_THOUSANDS = re.compile(r"-?(0|[1-9]\d{0,2}([.,]\d{3})?)")
_FORMATTED = re.compile(
    r"\([\d.,]+\)|[\d.,]+ ?[-%€]|-?[$€£] ?[\d.,]+|-?\d+([.,' ]\d{3})+([.,]\d+)?"
)
_LARGEST = 1e30  # the powers and products of larger numbers overflow
_FAY_TOLERANCE = 1.3  # on the ratio of the replicates' spread to what `fay` implies


def expand_series(table: Table, reader: Reader) -> None:
    """Replace the stem of the replicate weights' names, such as W_FSTR, by its columns."""
    if len(names := reader.roles.replicates) == 1 and names[0] not in table.by_name:
        series = re.compile(rf"{re.escape(names[0])}_?\d+", re.IGNORECASE)
        found = tuple(filter(series.fullmatch, table.by_name))
        reader.roles = reader.roles._replace(replicates=found or names)


def with_rows_repeated(table: Table, reader: Reader) -> Table:
    """Turn a table of patterns and their counts into one with a row for each person."""
    roles = reader.roles
    if not roles.weights or reader.frequency is False:
        return table
    column = table.column(roles.weights, "weights")
    counts = _weights(column, reader)
    is_whole = not (counts % 1).any()
    if reader.frequency is None and not (is_whole and vocabulary.is_tally(column.name)):
        if is_whole and np.ptp(counts) and not (roles.jackknife or roles.replicates):
            reader.warn(
                f"Took the whole numbers in {column.name!r} as survey weights. If a row stands for "
                "so many persons, set `frequency` to True; False ends this warning."
            )
        return table
    if not is_whole:
        raise InputError(f"The counts in {column.name!r} must be whole numbers.")
    if reader.person or roles.jackknife or roles.replicates:
        raise InputError(
            f"Rows that {column.name!r} counts take no `person`, `jackknife` or `replicates`. If "
            "it holds survey weights, set `frequency` to False."
        )
    check_table_size(total := int(counts.sum()), len(table.columns))
    reader.note(f"Repeated each row as often as {column.name!r} says: {total:,} persons.")
    others = [c for c in table.columns if c is not column and c.name]
    rows = np.repeat(np.arange(len(counts)), counts.astype(int))
    reader.roles = roles._replace(weights=None)
    return replace(table, columns=others, index=None).take(rows)


def read_background(table: Table, reader: Reader) -> Background | None:
    """Return the named columns by row of the table, or None if none is named."""
    roles, columns = reader.roles, {}
    for name, option in roles.by_option().items():
        column = table.column(name, option)
        if name == roles.weights or option == "replicates":
            columns[name] = _weights(column, reader)
        else:
            columns[name] = _values(column, reader, option == "covariates")
        if option == "jackknife" and (gaps := pd.isna(columns[name])).any():
            row = table.rows.first(gaps)
            raise InputError(f"The `jackknife` column {name!r} has no value on {row}.")
    if not columns:
        return None
    found = Background(pd.DataFrame(columns), roles)
    _check_design(found, reader)
    said = {"Covariates": roles.covariates, "Weights": [roles.weights] * bool(roles.weights)}
    said |= {"Jackknife": roles.jackknife, "Replicate weights": roles.replicates}
    reader.note(" ".join(f"{noun}: {listing(names)}." for noun, names in said.items() if names))
    return found


def _plain_numbers(levels: np.ndarray) -> np.ndarray:
    """Return the levels as floats, with NaN for those that are not plainly numbers."""
    if levels.dtype.kind in "mM":
        return np.full(len(levels), np.nan)
    if levels.dtype == object:
        with suppress(TypeError, ValueError):  # where all are numbers as text, this is quicker
            if (text := "".join(levels.tolist())).isascii() and "_" not in text:
                return levels.astype(float)
    return np.array(pd.to_numeric(levels, errors="coerce"), float)


def _values(column: Column, reader: Reader, is_covariate: bool = False) -> np.ndarray:
    """Return a column as floats, or as text if it has no numbers. A gap is NaN."""
    numbers = _plain_numbers(column.levels)
    is_huge = np.abs(numbers) > _LARGEST
    words = np.full(len(numbers), np.nan, dtype=object)
    for level in np.flatnonzero(~np.isfinite(numbers)):
        value = parse(column.levels[level])
        numbers[level] = np.nan if isinstance(value, str) else value
        words[level] = value if isinstance(value, str) and not is_missing_mark(value) else np.nan
    for code in reader.missing.by_item.get(column.name, ()):
        numbers[numbers == code], words[words == code] = np.nan, np.nan
    is_word, is_number = ~pd.isna(words), ~np.isnan(numbers)
    for level in np.flatnonzero(is_huge & (is_word | is_number))[:1]:
        raise InputError(
            f"The column {column.name!r} has {column.levels[level]} on {column.first_row(level)}, "
            "which is infinite or too large. Correct it, or name it in `missing` for this column."
        )
    is_text = column.name in reader.text
    if not is_text:
        _refuse_formatted(column, is_word)
    if is_word.any() and not is_text and all(truth(word) is not None for word in words[is_word]):
        numbers[is_word], is_word = list(map(truth, words[is_word])), is_word & False
    if not (is_word.any() or is_text):
        return np.append(numbers, np.nan)[column.at]
    if is_number.sum() > max(_MOST_LABELS, 2 * is_word.sum()) and not is_text:
        first = int(is_word.argmax())
        raise InputError(
            f"The column {column.name!r} holds numbers, but {words[first]!r} on "
            f"{column.first_row(first)}. Correct it, or name it in `missing` for this column."
        )
    words[is_number] = list(map(as_text, numbers[is_number]))
    if is_covariate:
        warn_of_case(pd.Index(words[is_word]).unique(), f"levels of {column.name!r}", reader)
    return np.append(words, np.nan)[column.at]


def _refuse_formatted(column: Column, is_word: np.ndarray) -> None:
    """Refuse numbers as a spreadsheet shows them, which would pass for labels or for fractions."""
    levels = column.levels
    words = levels[is_word] if len(levels) > _MOST_LABELS else ()
    found = [word for word in words if _FORMATTED.fullmatch(str(word))]
    # Beside 987, 1,234 is over a thousand, unless other values have other numbers of decimals.
    if all(isinstance(text, str) and _THOUSANDS.fullmatch(text) for text in levels):
        has_hundreds = any(text.isdigit() and len(text) == 3 for text in levels)
        found = [text for text in levels if has_hundreds and len(text) > 4]
    for text in found[:1]:
        row = column.first_row(list(levels).index(text))
        raise InputError(
            f"The column {column.name!r} has {text!r} on {row}. Write plain numbers, with the "
            "minus in front and no unit or thousands separator."
        )


def _weights(column: Column, reader: Reader) -> np.ndarray:
    values = _values(column, reader)
    numbers = np.array(pd.to_numeric(values, errors="coerce"), float)
    if (wrong := ~(numbers >= 0)).any():
        row = int(wrong.argmax())
        found = "no weight" if pd.isna(values[row]) else f"the weight {parse(values[row])!r}"
        raise InputError(
            f"The column {column.name!r} has {found} on {column.rows.name(row)}. Every person "
            "needs one that is a number, and not negative; 0 leaves a person out of the estimates."
        )
    if re.fullmatch("9999+", top := as_text(numbers.max())) and (numbers % 1).any():
        raise InputError(
            f"The column {column.name!r} has {top} on {column.rows.name(int(numbers.argmax()))}, "
            "which seems to be a code and no weight. A weight of 0 leaves a person out."
        )
    if not numbers.any():
        raise InputError(f"Every weight in {column.name!r} is 0.")
    return numbers


def _check_design(background: Background, reader: Reader) -> None:
    table, roles = background
    count = table[roles.jackknife[0]].nunique() if roles.jackknife else len(roles.replicates)
    most = max(_MOST_REPLICATES, len(table) * bool(roles.jackknife))
    if (roles.jackknife or roles.replicates) and not 2 <= count <= most:
        raise InputError(
            f"{listing(roles.jackknife[:1] or roles.replicates)} gives {count:,} replicates; a "
            f"design needs 2 to {_MOST_REPLICATES:,}."
        )
    if len(roles.jackknife) == 2 and (halves := table[roles.jackknife[1]].nunique()) != 2:
        raise InputError(
            f"The second `jackknife` column tells the two halves of a zone apart, but "
            f"{roles.jackknife[1]!r} has {halves:,} values. Name the zones first."
        )
    if roles.replicates:
        totals, whole = table[list(roles.replicates)].sum(), table[roles.weights].sum()
        is_same = table[list(roles.replicates)].eq(table[roles.weights], axis=0).all(axis=None)
        if is_same or not whole / 2 <= totals.median() <= 2 * whole:
            raise InputError(
                f"The replicate weights must differ from {roles.weights!r}, and be on its scale. "
                f"They sum to about {totals.median():.4g}, and it sums to {whole:.4g}. Name the "
                "weight that they were made from."
            )
    if isinstance(roles.fay, int | float):
        weighted = table[table[roles.weights] > 0]
        ratio = weighted[list(roles.replicates)].to_numpy() / weighted[[roles.weights]].to_numpy()
        spread = np.abs(ratio - 1).mean()
        if not 1 / _FAY_TOLERANCE < spread / (1 - roles.fay) < _FAY_TOLERANCE:
            likely = "a jackknife's" if spread < 0.15 else f"a `fay` of {max(1 - spread, 0):.1f}"
            reader.warn(
                f"The replicate weights differ from {roles.weights!r} by {spread:.0%}, which suits "
                f"{likely} and not {roles.fay:g}. Check `fay`: every standard error rests on it."
            )

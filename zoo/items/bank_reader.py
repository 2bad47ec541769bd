"""Reading a table of items' parameters, as a bank saves it or as people publish it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.readers.files import side_table
from ..data.readers.frames import memory_table
from ..data.readers.options import Reader
from ..data.readers.values import parse
from ..parameters.blocks import Variables
from ..runtime.errors import InputError, listing, warn
from .bank import CORRELATION, ItemTable
from .bank_columns import FORMS, by_role, cells_in, has_parameters
from .bank_errors import COLUMNS, errors_in
from .bank_extras import Extras, as_saved, extras_of, labels_in, split_off
from .bank_layouts import refuse, standard_columns, steps_of
from .catalog import TYPES
from .expression import DEFINED
from .logistic import ASYMPTOTES
from .mixed_types import type_of


def read_items(
    source: Any,
    scale: Any = 1,
    types: Any = None,
    categories: Any = None,
    columns: Any = None,
    sheet: Any = None,
) -> ItemTable:
    """Read a file, a DataFrame or a mapping of columns. The arguments are those of `Bank`."""
    if isinstance(table := getattr(source, "_table", source), ItemTable):
        source = table.to_frame()
    if not (isinstance(scale, int | float) and 0 < scale < np.inf):
        raise InputError(f"`scale` must be a positive number, such as 1.7; got {scale!r}.")
    frame, factors, extras = _frame_of(source, scale, types, columns, sheet)
    kinds = frame.pop("type")
    slopes = [f"slope_{name}" for name in factors] or ["slope"]
    correlation = _correlation(frame.loc[kinds == CORRELATION], slopes, factors)
    frame, kinds = frame[kinds != CORRELATION], kinds[kinds != CORRELATION]
    if not len(frame) or frame.index.has_duplicates:
        twice = listing(frame.index[frame.index.duplicated()])
        raise InputError(f"The bank has {f'{twice} more than once' if twice else 'no items'}.")
    values = {name: steps_of(frame, name) for name in ("intercept", "difficulty", "scoring")}
    if not (values["intercept"].size or values["difficulty"].size):
        raise InputError(
            f"A bank has the columns {FORMS}. This one has no intercept or difficulty. If it has "
            "other names for them, give those in `columns`."
        )
    slope = np.ones((len(frame), 1)) if slopes[0] not in frame else frame[slopes].to_numpy(float)
    slope = scale * (np.nan_to_num(slope) if factors else slope)
    if factors and not values["intercept"].size:
        raise InputError("With several factors, a bank needs intercepts and not difficulties.")
    intercept = scale * values["intercept"]
    if not factors:
        intercept = _either(frame, intercept, slope, values["difficulty"])
    refuse(frame, ~np.isfinite(slope).all(axis=1), "has no slope")
    refuse(frame, np.isnan(intercept).all(axis=1), "has no intercept or difficulty")
    found = {"slope": slope, "intercept": intercept}
    found |= {n: frame[[n]].to_numpy(float) for n in ("guessing", "ceiling") if n in frame}
    found |= {"scoring": values["scoring"]} if values["scoring"].size else {}
    found |= {name: steps_of(frame, f"@{name}") for name in sorted(_custom_parameters(kinds))}
    labels, possible = _categories(frame, intercept, categories)
    items, factors = tuple(frame.index), factors or ("F1",)
    names = tuple(_type_of(item, kinds[item], found, row) for row, item in enumerate(items))
    table = _checked(ItemTable(items, names, labels, possible, factors, found, correlation, extras))
    return replace(table, errors=errors_in(frame[COLUMNS[1]], table.values))


def _frame_of(
    source: Any, scale: float, types: Any, columns: Any, sheet: Any
) -> tuple[pd.DataFrame, tuple[str, ...], Extras]:
    """Return the parameters under a bank's own names, any factors' names, and all the rest."""
    if isinstance(source, str | os.PathLike):
        table = side_table(source, "the bank", has_parameters, sheet)
    elif isinstance(source, pd.DataFrame | Mapping):
        Reader.of(sheet=sheet).allow_only((), "a DataFrame")
        is_frame = isinstance(source, pd.DataFrame)
        table = memory_table(as_saved(source) if is_frame else source, ())
    else:
        raise InputError(f"A bank is a result, a file or a DataFrame; got {type(source).__name__}.")
    table, coding, population = split_off(table)
    names = _custom_parameters(table.by_name["type"].levels if "type" in table.by_name else ())
    custom = [c for c in table.columns if {c.name, c.name.rpartition("_")[0]} & names]
    frame = by_role(replace(table, columns=[c for c in table.columns if c not in custom]), columns)
    if scale == 1 and "constant" not in frame and any("(aj)" in name for name in table.by_name):
        warn("TIMSS and PIRLS print such slopes without their factor. Give scale=1.7 for those.")
    frame = standard_columns(frame, types, scale)
    factors = tuple(name[6:] for name in frame if name.startswith("slope_"))
    if factors and "slope" in frame:
        raise InputError("A bank has one column `slope`, or one for each factor, but not both.")
    if len(factors) == 1:
        frame["slope"], factors = frame.pop(f"slope_{factors[0]}"), ()
    frame = frame.assign(**{f"@{c.name}": cells_in(c, True) for c in custom})
    frame[COLUMNS[1]] = coding[COLUMNS[1]].to_numpy() if COLUMNS[1] in coding else None
    return frame, factors, extras_of(coding.set_axis(frame.index), population, factors)


def _custom_parameters(types: Any) -> set[str]:
    """Return the names, but for the intercept, of the parameters of any custom types."""
    kinds: list[Any] = [type_of(key) for key in types if "@" in str(key)]
    return {name for kind in kinds for name in kind._starts} - {"intercept"}


def _either(
    frame: pd.DataFrame, intercept: np.ndarray, slope: np.ndarray, difficulty: np.ndarray
) -> np.ndarray:
    """Return each item's intercepts, from its difficulties if it has none. The two must agree."""
    width = max(intercept.shape[1], difficulty.shape[1])
    given, place = _in_columns(intercept, width), _in_columns(difficulty, width)
    has, alike = ~np.isnan(given), (np.isnan(given) == np.isnan(place)).all(axis=1)
    gaps = np.abs(given + slope * place) > 0.02 * (1 + np.fmax(np.abs(given), np.abs(place)))
    refuse(frame, alike & gaps.any(axis=1), "has a difficulty that is not -intercept / slope")
    return np.where(has.any(axis=1, keepdims=True), given, -slope * place)


def _in_columns(values: np.ndarray, width: int) -> np.ndarray:
    """Cut a matrix to so many columns, or fill it up with NaN."""
    return np.c_[values, np.full((len(values), width), np.nan)][:, :width]


def _correlation(rows: pd.DataFrame, slopes: list[str], factors: tuple[str, ...]) -> np.ndarray:
    if not len(rows):
        return np.eye(len(slopes))
    if sorted(rows.index) == sorted(factors):
        matrix = rows.loc[list(factors), slopes].to_numpy(float)
        is_unit = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if is_unit and np.linalg.eigvalsh(matrix)[0] > 0:
            return matrix
    raise InputError(
        f"The bank's rows of the type {CORRELATION!r} must be named as its factors, and hold a "
        "positive definite correlation matrix under their slopes."
    )


def _categories(frame: pd.DataFrame, intercept: np.ndarray, given: Any) -> tuple[Any, np.ndarray]:
    """Return each item's labels or None, and which of its categories have a probability."""
    possible, labels = np.c_[np.ones(len(frame), bool), ~np.isnan(intercept)], list[Any]()
    for row, (item, text) in enumerate(frame.reindex(columns=["categories"]).itertuples()):
        stated = given.get(item) if isinstance(given, Mapping) else given
        if stated is not None and not isinstance(stated, str):
            found, has = tuple(map(parse, stated)), [True] * len(stated)
        elif isinstance(text := text if stated is None else stated, str):
            found, has = labels_in(text)
        else:
            labels.append(None)
            continue
        steps = np.array(has) & (np.cumsum(has) > 1)
        is_apt = np.array_equal(np.flatnonzero(steps), np.flatnonzero(possible[row])[1:])
        if not is_apt or len(set(found)) < len(found):
            raise InputError(
                f"In the bank, {item!r} has {possible[row].sum() - 1} intercepts or difficulties, "
                f"which do not suit its categories {listing(found)}. Write those as in 1|2|3."
            )
        if len(has) > possible.shape[1]:
            possible = np.pad(possible, ((0, 0), (0, len(has) - possible.shape[1])))
        possible[row, : len(has)] = has
        labels.append(found)
    return tuple(labels), possible


def _type_of(item: str, stated: Any, values: Variables, row: int) -> str:
    """Return the type that was stated, or the one that a binary item's values imply."""
    name = stated if isinstance(stated, str) else None
    if name in DEFINED:
        return stated
    has = {name: not np.isnan(matrix[row]).all() for name, matrix in values.items()}
    is_binary = np.isnan(values["intercept"][row, 1:]).all()
    if name is None and not (is_binary or has.get("scoring")):
        raise InputError(
            f"The bank does not say whether {item!r} is 'graded' or 'gpcm', whose numbers mean "
            "different things. Add a column `type`, or give `types`."
        )
    implied = "4pl" if has.get("ceiling") else "3pl" if has.get("guessing") else "2pl"
    name = str(name or ("nominal" if has.get("scoring") else implied)).lower()
    if name not in TYPES:
        raise InputError(
            f"The bank gives {item!r} the type {name!r}; choose from {listing(TYPES, 20)}."
        )
    if TYPES[name].is_binary and not is_binary:
        raise InputError(f"In the bank, {item!r} has several steps, so it is no {name} item.")
    return name


def _checked(table: ItemTable) -> ItemTable:
    """Return the table with just the values that its types have, once those are known valid."""
    (n_items, width), mixture = table.possible.shape, table.mixed_types()
    widths = {"slope": len(table.factors), "intercept": width - 1, "scoring": width}
    values, names = {}, pd.DataFrame(index=list(table.items))
    for name in dict.fromkeys(["slope", "intercept", *ASYMPTOTES, "scoring", *table.values]):
        given = table.values.get(name, np.zeros((n_items, 0)))
        given = _in_columns(given, widths.get(name, given.shape[1] or 1))
        has = mixture.where(lambda f, n=name: n in f.claims(np.ones((len(f.possible), 1), bool)))
        usual = {"guessing": 0.0, "ceiling": 1.0}.get(name, np.nan)
        is_stray = ~has & (~np.isnan(given) & (given != usual)).any(axis=1)
        refuse(names, is_stray, f"has a {name}, which its type lacks")
        is_needed = name in _custom_parameters({*table.types})
        refuse(names, has & np.isnan(given[:, 0]) & is_needed, f"has no {name}")
        if has.any():
            values[name] = np.where(has[:, None], np.where(np.isnan(given), usual, given), np.nan)
    for at, family, view in mixture.views(values):
        for row, item in enumerate(() if family.is_custom else at):
            try:
                single = type(family)(family.possible[[row]], [family.labels[row]])
                single.check({name: matrix[[row]] for name, matrix in view.items()})
            except InputError as error:
                raise InputError(
                    f"In the bank, {table.items[item]!r} cannot be used. {error}"
                ) from None
    return replace(table, values=values)

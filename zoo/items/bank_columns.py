"""What each column of a table of items' parameters is, by its name.

Every parameter gets a *role*: one of a bank's own names, or a symbol such as ``d_1`` whose meaning
depends on the other columns. `bank_layouts.py` translates the symbols.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.readers.table import EMPTY, Column, Grid, Table
from ..data.readers.values import as_text, is_missing_mark, parse
from ..data.readers.vocabulary import is_id, is_item_column
from ..runtime.errors import InputError, listing, warn

TEXT_COLUMNS = ("type", "categories")
FORMS = "slope (or a); intercept or difficulty (or b), numbered for several steps; guessing (or c)"

# Each role's names, without case and punctuation. A # stands for the number of a step.
_NAMES = {
    "slope": "slope a discrimination aj alpha alphaj dscrmn discrim",
    "intercept": "intercept",
    "difficulty": "difficulty b bj beta delta dffclt location measure threshold",
    "guessing": "guessing g cj gussng",
    "ceiling": "ceiling u",
    "intercept_#": "intercept#",
    "difficulty_#": "difficulty# b# bj# cb#",
    "scoring_#": "scoring# ak#",
    "graded_#": "betaj# extrmt#",
    "gpcm_#": "deltaj# catgr#",
    "threshold_#": "threshold# thresh# step# delta#",
    "tau_#": "tau# taucat#",
    "a_#": "a#",
    "c_#": "c#",
    "d_#": "d# dj#",
    "c": "c",
    "d": "d",
    "constant": "constant scaling",
    "ncat": "ncat",
    "model": "model itemmodel irtmodel itemtype",
} | {name: name for name in TEXT_COLUMNS}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_ERROR = re.compile(r"(.* )?(s e|se|(std|standard)? ?err(or)?|modlse)( .*)?|se[a-dgu]|[a-dgu]se")
_STATISTIC = re.compile(
    r"(.* )?(infit|outfit|fit|mn?sq|zstd|chi ?sq(uare)?|p ?value|pt?bis|biserial|ptma|rms[a-z]+"
    r"|correlation|displace(ment)?|(obs|exp) ?match)( .*)?|[pmn]|prob|count|score|weight|ri[rt]"
)
_LIKE_A_PARAMETER = re.compile("slope|discrim|diffic|thresh|step|guess|asympt|param", re.IGNORECASE)
_WITH_ERROR = re.compile(r"(\S+)\s*\([\d.,]+\)")  # as in 1.25 (0.08)


def by_role(table: Table, columns: Any) -> pd.DataFrame:
    """Return the parameters under their roles, with the items' names as the index."""
    placed, others = _stated(table, columns)
    for column in sorted(others, key=_precedence):
        role = _role_in(table, column)
        if role in placed and not _precedence(column) and not columns:
            raise InputError(f"The bank has more than one column for {role!r}.")
        if role and role not in placed:
            placed[role] = column
            others.remove(column)
    others = [column for column in others if not _describes(table, column, placed)]
    placed.pop("unused", None)
    naming = placed.pop("item", None) or _naming(table, others)
    _account_for([c for c in others if c is not naming], placed, bool(columns))
    if naming:
        names = cells_in(naming, False)
    elif table.index is None or isinstance(table.index, pd.RangeIndex):
        names = [f"item{row + 1}" for row in range(len(table.rows.labels))]
    else:
        names = list(map(as_text, table.index))
    in_order = sorted(placed.items(), key=lambda pair: table.columns.index(pair[1]))
    cells = {role: cells_in(c, role not in (*TEXT_COLUMNS, "model")) for role, c in in_order}
    frame = pd.DataFrame(cells, pd.Index(names, dtype=object))
    is_text = np.array([name is None or " " in name for name in names], bool)
    is_heading = is_text & frame.isna().all(axis=1).to_numpy() & bool(cells)
    for row in np.flatnonzero(frame.index.isna() & ~is_heading)[:1]:
        raise InputError(f"The bank has no item's name on {table.rows.name(row)}.")
    if headings := frame.index[is_heading].dropna().tolist():
        warn(f"In the bank, {listing(headings)} has no parameters, and was taken as a heading.")
    return frame[~is_heading]


def has_parameters(grid: Grid) -> bool:
    """Whether a sheet names a parameter, and holds fractions."""
    return any(isinstance(parse(text), float) for text in grid.texts) and any(
        map(_role, grid.texts)
    )


def _stated(table: Table, columns: Any) -> tuple[dict[str, Column], list[Column]]:
    """Return the columns that the option `columns` places, and those that it does not name."""
    if not isinstance(columns, Mapping | None):
        raise InputError("`columns` maps our names to the file's, as in {'a': 'PARAM_A'}.")
    placed, unused = {}, list[Column]()
    for ours, theirs in (columns or {}).items():
        names = theirs if isinstance(theirs, list | tuple) else [theirs]
        found = [table.column(as_text(name), "columns") for name in names]
        if ours == "unused":
            unused = found
            continue
        for number, column in enumerate(found, 1):
            name = f"{ours}{number}" if len(found) > 1 else str(ours)
            role = {"item": "item", "c": "guessing"}.get(name) or _role(name)
            if not role or role in placed:
                raise InputError(
                    f"`columns` cannot place {name!r}. It takes, once each and before the file's "
                    f"name: item; {FORMS}; ceiling; d1 or tau1 and on; type; unused."
                )
            placed[role] = column
    return placed, [c for c in table.columns if c not in (*placed.values(), *unused)]


def _role(name: str) -> str | None:
    """Return the role of a name such as b2, Threshold 2 or Step 2 (dj2), if it has one."""
    if name.casefold().startswith("slope_"):
        return f"slope_{name[6:]}"
    if both := re.fullmatch(r"(.+?)\s*\((.+)\)", name):
        word, symbol = _role(both[1]), _role(both[2])
        is_vague = not word or word.startswith("threshold")
        return symbol if is_vague else word if symbol or "logit" in both[2].casefold() else None
    bare = re.sub(r"[\W_]", "", name.casefold())
    stem = bare.rstrip("0123456789")
    role = _ROLES.get(stem if stem == bare else f"{stem}#")
    return role and role.replace("#", bare[len(stem) :].lstrip("0") or "0")


def _precedence(column: Column) -> bool:
    """Put a bank's own names before other programs' names for the same role."""
    usual = r"[abcgu]|slope|discrimination|intercept|difficulty|guessing|ceiling|type|categories"
    return not re.fullmatch(rf"({usual})[ _]?\d*", column.name.casefold())


def _role_in(table: Table, column: Column) -> str | None:
    """Return a column's role, given its cells and the other columns."""
    name, cells = column.name, set(column.values)
    roles = {_role(other.name) for other in table.columns if other is not column}
    if any(_WITH_ERROR.fullmatch(str(cell)) for cell in cells):
        name = re.sub(r"(?i)\s*\(s\.?e\.?\)$", "", name)
    role = _role(name)
    is_factor = role == name and "slope" not in roles and name.rpartition("_")[0] not in roles
    if not role or (_ERROR.fullmatch(_words(name)) and not is_factor):
        return None
    if name.casefold() == "discrim" and any(c.name.casefold() == "measure" for c in table.columns):
        return "unused"  # a Rasch program's statistic of fit, which its curves do not have
    if name == "D" and roles & {"d", "d_1", "intercept", "difficulty"} and cells <= {1, 1.7, 1.702}:
        return "constant"
    has_numbers = any(not isinstance(_number(cell), str) for cell in cells)
    return role if has_numbers or role == "model" or not _precedence(column) else None


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def _describes(table: Table, column: Column, placed: dict[str, Column]) -> bool:
    """Whether a column holds standard errors, or statistics of the items' data and fit."""
    words, after = _words(column.name), dict(zip(table.columns, table.columns[1:], strict=False))
    if not column.name:  # a heading spans each parameter and its error
        beside = [after.get(c) for role, c in placed.items() if role not in TEXT_COLUMNS]
        return column in beside and sum(bool(c and not c.name) for c in beside) > 1
    is_extra = words in ("lower", "upper") and "unused" in placed
    is_extra |= words == "logit g" and "guessing" in placed
    return is_extra or bool(_ERROR.fullmatch(words) or _STATISTIC.fullmatch(words))


def _naming(table: Table, others: list[Column]) -> Column | None:
    """Return the column of the items' names. One that only counts the rows is the last choice."""
    headers = " ".join(_words(c.name) for c in table.columns)
    counters = (
        ("", "entry", "item") if re.match("item label a (s e )?c", headers) else ("", "entry")
    )
    named = [c for c in others if is_item_column(c.name) or is_id(c.name)]
    named = [c for c in others if c in named or (not c.name and c is table.columns[0])]
    if not named and not (table.index is None or isinstance(table.index, pd.RangeIndex)):
        return None
    distinct = [c for c in others if len(c.levels) == len(c.at) and not _fractions(c)]

    def only_counts(column: Column) -> bool:
        steps = [float(value) for value in column.values if not isinstance(value, str)]
        is_count = len(steps) == len(column.at) and (np.diff(steps) == 1).all()
        return bool(is_count) and column.name.casefold() in counters

    labels = [c for c in distinct if c.name.casefold() in ("name", "label")]
    return min(named + labels if named else distinct, key=only_counts, default=None)


def _fractions(column: Column) -> list[float]:
    return [value for value in map(_number, column.values) if isinstance(value, float)]


def _account_for(others: list[Column], placed: dict[str, Column], is_stated: bool) -> None:
    """Refuse a column of fractions that has no role, unless `columns` leaves it none to take."""

    def may_be_parameter(column: Column) -> bool:
        low, high = min(_fractions(column)), max(_fractions(column))
        fits = {"slope": low > 0, "guessing": 0 <= low <= high <= 0.5}
        fits["ceiling"] = 0.5 <= low <= high <= 1
        is_step = low < 0 or re.search(r"\d", column.name) or EMPTY in column.at
        return bool(is_step) or any(fit and role not in placed for role, fit in fits.items())

    numeric = [column for column in others if _fractions(column)]
    if doubtful := [c.name for c in numeric if not is_stated or may_be_parameter(c)]:
        raise InputError(
            f"The bank's column {listing(doubtful)} might be a parameter, but its name does not "
            f"say which. Place it by `columns`, as in {{'guessing': {doubtful[0]!r}}}, or leave it "
            f"out by {{'unused': {doubtful[0]!r}}}. A bank has {FORMS}."
        )
    whole = [c for c in others if _LIKE_A_PARAMETER.search(c.name) and int in map(type, c.values)]
    if unused := dict.fromkeys(column.name for column in numeric + whole):
        warn(f"The bank's column {listing(unused)} was not used; `columns` can place it.")


def _number(value: Any) -> Any:
    """Return a cell's value without an error in brackets after it. A dash or dagger is a gap."""
    if not isinstance(value, str):
        return value
    found = _WITH_ERROR.fullmatch(value)
    return parse(found[1]) if found else value if value.strip("-\u2013\u2014\u2020") else ""


def cells_in(column: Column, are_numbers: bool) -> list[Any]:
    """Return a column's numbers with NaN for a gap, or its texts with None."""
    levels, gap = list[Any](), np.nan if are_numbers else None
    for level, (cell, value) in enumerate(zip(column.levels, column.values, strict=True)):
        value = _number(value) if are_numbers else value
        if is_missing_mark(value) and (are_numbers or not value):
            levels.append(gap)
        elif not are_numbers:  # a saved file guards its text from spreadsheets by an apostrophe
            levels.append(re.sub(r"^'(?=\s*[=+\-@])", "", as_text(cell)))
        elif isinstance(value, str):
            raise InputError(
                f"The bank's column {column.name!r} has {value!r} on {column.first_row(level)}, "
                "which is not a number."
            )
        else:
            levels.append(float(cell) if isinstance(cell, float) else float(value))
    return column.by_row(levels, gap, object).tolist()

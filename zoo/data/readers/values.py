"""What one cell means: a number, a word or nothing."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..responses import Label

# "None" is absent on purpose: it is the lowest level of many symptom scales.
_MISSING_MARKS = frozenset({"", "na", "n/a", "nan", "null", ".", "<na>", "#n/a", "#null!"})

# Spreadsheets write their logical values in the language of the installation.
_TRUTH = {
    **dict.fromkeys(["no", "false", "falsch", "faux", "falso", "onwaar"], 0),
    **dict.fromkeys(["yes", "true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], 1),
}

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
_TYPESET = str.maketrans("\u2212\uff0d\uff0e", "--.")  # the minus sign, and full-width forms
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def tidy(text: str) -> str:
    """Return text without the differences that nobody can see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")
    return text.strip()


def as_text(cell: Any) -> str:
    """Return a cell as a name. Spreadsheets and columns with gaps hold 7 as 7.0, which is "7"."""
    if isinstance(cell, bytes):
        return tidy(cell.decode(errors="replace"))
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return tidy(str(cell))


def parse(cell: Any) -> Label:
    """Return a cell as a plain number if it is or spells one, else as text. An empty cell is ""."""
    if not isinstance(cell, str | np.timedelta64):
        if isinstance(cell, int | np.integer | np.bool_):
            return int(cell)
        if isinstance(cell, np.floating):
            return _plain(float(str(cell)))  # float(cell) turns a 32-bit 0.1 into 0.10000000149
        if isinstance(cell, Real | Decimal):
            return _plain(float(cell))
        if cell is None or cell is pd.NA or cell is pd.NaT:
            return ""
    text = tidy(str(cell)) if isinstance(cell, str) else as_text(cell)
    spelling = text if text.isascii() else text.translate(_TYPESET)
    if len(text) < 40 and _NUMBER.fullmatch(spelling):
        return int(text) if text.isdigit() else _plain(float(spelling.replace(",", ".")))
    return text


def _plain(number: float) -> Label:
    if not math.isfinite(number):
        return "" if math.isnan(number) else str(number)
    if not number.is_integer():
        number = float(f"{number:.14g}")  # arithmetic leaves 3 as 3.0000000000000004
    return int(number) if number.is_integer() else number


def is_missing_mark(value: Label) -> bool:
    """Whether a value is one of the usual ways to write "no response"."""
    return isinstance(value, str) and value.casefold() in _MISSING_MARKS


def truth(value: Label) -> int | None:
    """Return 1 for yes or true, 0 for no or false, and None for anything else."""
    return _TRUTH.get(value.casefold()) if isinstance(value, str) else None


def folded(value: Label) -> Label:
    """Return a value in the form in which it is matched against an option: text has no case."""
    return value.casefold() if isinstance(value, str) else value

"""A table's cells as text, for people and for spreadsheets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_DECIMALS = {
    "ess_bulk": 0,
    "ess_tail": 0,
    "ess": 0,
    "p_value": 4,
    "p_value_se": 4,
    "q_value": 4,
    "elpd": 1,
    "p": 1,
    "elpd_diff": 2,
    "dse": 2,
    "share": 3,
    "rmsd": 3,
}


def as_csv(table: pd.DataFrame, index: bool = True) -> bytes:
    cells = table.reset_index(drop=not index, allow_duplicates=True).astype(object).map(_as_text)
    # A lone carriage return in a name is quoted only if it is part of the line end.
    return cells.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n").encode()


def _as_text(value: Any) -> Any:
    """Stop a spreadsheet from running a name as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def as_shown(value: Any, column: Any, missing: str = "nan", decimals: int = 3) -> str:
    if isinstance(value, float) and column != "category":
        return missing if value != value else f"{value:.{_DECIMALS.get(column, decimals)}f}"
    return "" if value is None or type(value).__name__ == "NAType" else str(value)

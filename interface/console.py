"""What the commands print: tables on standard output, and remarks on standard error."""

from __future__ import annotations

import json
import re
import sys
from enum import StrEnum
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
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def remark(text: object) -> None:
    print(_printable(str(text)), file=sys.stderr)


def show(table: Any, form: Format = Format.table) -> None:
    """Print a DataFrame, or anything else as its text."""
    if not hasattr(table, "columns"):
        print(_printable(str(table)))
    elif form is Format.csv:
        sys.stdout.buffer.write(as_csv(table))
    elif form is Format.json:
        rows = table.reset_index().replace([float("inf"), -float("inf")], None).astype(object)
        print(json.dumps(rows.where(rows.notna(), None).to_dict("records"), indent=1))
    else:
        print(_printable(_aligned(table)))


def as_csv(table: pd.DataFrame) -> bytes:
    cells = table.reset_index(allow_duplicates=True).astype(object).map(_as_text)
    # A lone carriage return in a name is quoted only if it is part of the line end.
    return cells.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n").encode()


def show_summary(table: pd.DataFrame, form: Format, prob: float) -> None:
    if form is Format.table:
        kind = table["kind"].iloc[0] if len(table) else "fit"
        basis = f"{kind} draws" if "r_hat" in table else f"the {kind}"
        turned = f", with {table.attrs['rotation']} rotation" if "rotation" in table.attrs else ""
        print(f"Estimates and {100 * prob:g}% intervals from {basis}{turned}")
        table = table.drop(columns=["variable", "person", "item", "kind"], errors="ignore")
        table = table if table["category"].notna().any() else table.drop(columns="category")
    show(table, form)


def _aligned(table: pd.DataFrame) -> str:
    def cell(value: Any, column: Any) -> str:
        if isinstance(value, float) and column != "category":
            return f"{value:.{_DECIMALS.get(column, 3)}f}"
        return "" if value is None or type(value).__name__ == "NAType" else str(value)

    cells = {column: [cell(value, column) for value in table[column]] for column in table}
    return type(table)(cells, index=table.index.set_names([None] * table.index.nlevels)).to_string()


def _as_text(value: Any) -> Any:
    """Stop a spreadsheet from running a name as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def _printable(text: str) -> str:
    """Names from a file must not steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)

"""What the commands print: tables on standard output, and remarks on standard error."""

from __future__ import annotations

import io
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .zoo.runtime.table_text import as_csv, as_shown

if TYPE_CHECKING:
    import pandas as pd

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@contextmanager
def whole_output() -> Iterator[None]:
    """Raise `OSError` unless all that the block prints reaches standard output."""
    usual = sys.stdout
    # Unbuffered, Python drops the rest of a write that the system cut short, and says nothing.
    if type(getattr(usual, "buffer", None)) is io.FileIO:
        raw = io.FileIO(usual.fileno(), "w", closefd=False)
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(raw), usual.encoding, line_buffering=True)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    try:
        yield
    finally:
        try:
            if sys.stdout:
                sys.stdout.flush()
        except OSError as error:
            # What is left in the buffer would fail again, with a traceback, as Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), usual.fileno())
            if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has all it wants
                sys.exit(1)
            raise
        finally:
            sys.stdout = usual


def remark(text: object) -> None:
    print(_printable(str(text)), file=sys.stderr)


def show(table: Any, form: str = "table") -> None:
    """Print a DataFrame, or anything else as its text."""
    if not hasattr(table, "columns"):
        print(_printable(str(table)))
    elif form == "csv":
        sys.stdout.buffer.write(as_csv(table))
    elif form == "json":
        rows = table.reset_index().replace([float("inf"), -float("inf")], None).astype(object)
        print(json.dumps(rows.where(rows.notna(), None).to_dict("records"), indent=1))
    else:
        print(_printable(_aligned(table)))


def show_part(found: Any, table: str, form: str, usual: str) -> str:
    """Print a named table of an object, or else its text, or as CSV or JSON its `usual` table.

    Return the name of the table that was printed, if any.
    """
    table = table or usual * (form != "table")
    show(getattr(found, table.replace("-", "_")) if table else found, form)
    return table


def show_summary(table: pd.DataFrame, form: str = "table", prob: float = 0.95) -> None:
    if form == "table":
        kind = table["kind"].iloc[0] if len(table) else "fit"
        basis = f"{kind} draws" if "r_hat" in table else f"the {kind}"
        turned = f", with {table.attrs['rotation']} rotation" if "rotation" in table.attrs else ""
        print(f"Estimates and {100 * prob:g}% intervals from {basis}{turned}")
        table = table.drop(columns=["variable", "person", "item", "kind"], errors="ignore")
        table = table if table["category"].notna().any() else table.drop(columns="category")
    show(table, form)


def _aligned(table: pd.DataFrame) -> str:
    cells = {column: [as_shown(value, column) for value in table[column]] for column in table}
    if len(table) and len(cells) > 1:  # pandas lays out one wide column ten times as fast
        widths = [max(len(str(name)), 1 + max(map(len, texts))) for name, texts in cells.items()]
        line = " ".join(f"{{!s:>{width}}}" for width in widths).format
        cells = {line(*cells): [line(*row)[1:] for row in zip(*cells.values(), strict=True)]}
    return type(table)(cells, index=table.index.set_names([None] * table.index.nlevels)).to_string()


def _printable(text: str) -> str:
    """Names from a file must not steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)

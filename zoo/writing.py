"""Writing a file whole or not at all, and a table's cells for people and for spreadsheets."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError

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


@contextmanager
def replacing(path: str | os.PathLike[str], *, trial: bool = False) -> Iterator[Path]:
    """Yield a temporary file that takes the place of `path` once it is complete."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {str(path)!r}: it is a folder or a device, not a file.")
    temporary = target.with_name(f".itemzoo-{secrets.token_hex(6)}{target.suffix}")
    try:
        if target.exists():
            target.open("r+b").close()  # a rename would override the file's own protection
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            if not trial:
                with temporary.open("r+b") as written:
                    os.fsync(written.fileno())
                temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from None


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find an unwritable path before the work starts."""
    with replacing(path, trial=True):
        pass


def make_folder(path: str | os.PathLike[str]) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {str(path)!r}: {error.strerror}.") from None
    return folder


def write(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def as_csv(table: pd.DataFrame, index: bool = True) -> bytes:
    cells = table.reset_index(drop=not index, allow_duplicates=True).astype(object).map(_as_text)
    # A lone carriage return in a name is quoted only if it is part of the line end.
    return cells.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n").encode()


def _as_text(value: Any) -> Any:
    """Stop a spreadsheet from running a name as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def as_shown(value: Any, column: Any, missing: str = "nan") -> str:
    if isinstance(value, float) and column != "category":
        return missing if value != value else f"{value:.{_DECIMALS.get(column, 3)}f}"
    return "" if value is None or type(value).__name__ == "NAType" else str(value)

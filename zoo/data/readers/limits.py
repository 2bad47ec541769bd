"""What the reader does not take on: tables past its limits, and files that a library rejects."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...runtime.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_TABLE_CELLS = 500_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_POSITIONS = 250_000_000  # lines x characters of a fixed-width file
MAX_JSON_CHARACTERS = 250_000_000  # Python's objects take about ten times as many bytes
MAX_ITEMS = 100_000
MAX_PERSONS = 100_000_000  # of a sparse matrix, whose size says nothing of its rows


def check_limit(what: str, size: int, limit: int, unit: str, advice: str) -> None:
    if size > limit:
        raise InputError(f"{what} is past the limit of {limit:,} {unit}, at {size:,}. {advice}")


def check_table_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too large, before anything of its size is allocated."""
    advice = "Give one row for each person and one column for each item."
    check_limit("The table", n_columns, MAX_ITEMS, "columns", advice)
    what = f"A table of {n_rows:,} rows by {n_columns:,} columns"
    advice = "Use fewer persons or items or, if most cells are empty, long data."
    check_limit(what, n_rows * n_columns, MAX_TABLE_CELLS, "cells", advice)


@contextmanager
def by_library(kind: str, advice: str, extra: str = "") -> Iterator[None]:
    """Explain why another library could not read this `kind` of file. It may need an `extra`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # parsers let through whatever a damaged file causes
        if extra and isinstance(error, ImportError):
            raise InputError(
                f"Reading {kind} files needs the {extra} extra: pip install 'itemzoo[{extra}]'. "
                "Or save the data as CSV."
            ) from None
        why = str(error) or type(error).__name__
        raise InputError(f"The file cannot be read as {kind} ({why}). {advice}") from error

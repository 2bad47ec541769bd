"""How much the reader takes on."""

from ...runtime.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_TABLE_CELLS = 500_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_POSITIONS = 250_000_000  # lines x characters of a fixed-width file
MAX_JSON_CHARACTERS = 250_000_000  # Python's objects take about ten times as many bytes
MAX_ITEMS = 100_000
MAX_PERSONS = 100_000_000  # of a sparse matrix, whose size says nothing of its rows


def check_table_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too large, before anything of its size is allocated."""
    if n_columns > MAX_ITEMS:
        raise InputError(
            f"The table has {n_columns:,} columns, past the limit of {MAX_ITEMS:,}. "
            "Give one row for each person and one column for each item."
        )
    if n_rows * n_columns > MAX_TABLE_CELLS:
        raise InputError(
            f"A table of {n_rows:,} rows by {n_columns:,} columns is past the limit of "
            f"{MAX_TABLE_CELLS:,} cells. Use fewer persons or items or, if most cells are empty, "
            "long data with one row for each response."
        )

"""The commands `qmatrix`, to learn or validate a Q-matrix, and `rules`."""

import csv
from pathlib import Path
from typing import Any

from . import flags as f
from .arguments import joined, quoted, split
from .command import Flag, command, iz, refuse_unused, taken
from .console import remark, show, show_part
from .files import check_output, read, save_picture
from .zoo.runtime.errors import InputError, listing
from .zoo.runtime.table_text import as_csv
from .zoo.runtime.writing import refuse_to_replace, write

_TABLES = ("q", "confidence", "changes", "criteria", "identifiability", "weights", "mastery")
_MADE_BY = {"criteria": ("gibbs", "tlp"), "weights": ("rbm",), "mastery": ("gibbs", "rbm")}


def _check_q_path(path: Path, *inputs: Path) -> None:
    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"--out writes CSV text; {str(path)!r} names a workbook.")
    check_output(path, *inputs)
    refuse_to_replace(path, "a Q-matrix", _is_q_matrix)


def _is_q_matrix(path: Path) -> bool:
    """Whether a file is as `--out` writes it: rows of an item's name and zeros and ones."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        header, *rows = [row for row in csv.reader(line[:1000] for line in file) if row] or [[""]]
    # Responses with a row for each item look alike, but seldom have so few columns.
    is_narrow = header[0] == "item" and len(header) <= len(rows) + 1
    return is_narrow and all({*row[1:]} <= {"0", "1"} for row in rows)


def _numbers(values: list[str]) -> list[int]:
    if not all(map(str.isdecimal, words := split(values))):
        raise InputError(f"--attributes takes numbers, as in 3 or 2,3,4; got {listing(words)}.")
    return list(map(int, words))


@command(
    files=f.FILES,
    q=Flag("Validate this Q-matrix; with --method, start there.", Path),
    attributes=f.repeated("Their number, or several to choose from. [default: chosen]", _numbers),
    method=Flag("Learning: gibbs (default), rbm or tlp."),
    rule=Flag("dina, dino, acdm or gdina. [default: by item]"),
    bootstrap=Flag("Validation: samples. [default: 50]", int),
    cut=Flag("Validation: the share that must agree. [default: 0.5]", float),
    starts=Flag("gibbs: starts. [default: 5]", int),
    out=Flag("Save the Q-matrix in this CSV file.", Path, guard=_check_q_path),
    plot=f.picture("the heat map"),
    table=Flag("Print just one table.", _TABLES),
    **f.RUNNING,
    **f.reading_without("group", "drop_ungrouped"),
)
def qmatrix(files: list[Path], format: str, table: str = "", **options: Any) -> None:
    """Learn which attributes the items need, or validate a Q-matrix against the responses."""
    q, out, plot = (options.pop(name, None) for name in ("q", "out", "plot"))
    if method := options.get("method", None if q else "gibbs"):
        refuse_unused(taken(options, "bootstrap", "cut"), "Learning has no option {}.")
    else:
        unused = taken(options, "attributes", "starts")
        refuse_unused(unused, "Validation (--q without --method) has no option {}.")
    if table in _MADE_BY and method not in _MADE_BY[table]:
        methods = " or ".join(_MADE_BY[table])
        raise InputError(f"Only learning by --method {methods} has a table of {table}.")
    data = read(files, taken(options, *f.READING))
    found = iz.learn_q(data, start=q, **options) if method else iz.validate_q(data, q, **options)
    if out:
        write(out, as_csv(found.q))
        remark(f"Saved {out}")
    if table == "mastery":
        show(found.classify(), format)
    else:
        show_part(found, table, format, "q")
    if plot:
        save_picture(iz.plot_q(found), plot)


@command(result=f.SAVED, alpha=Flag("The level of the tests.", float, default=0.05))
def rules(format: str, **options: Any) -> None:
    """Test the simpler rules against a G-DINA fit, and choose one for each item."""
    show(table := iz.choose_rules(**options), format)
    chosen = table["rule"]
    words = [w for rule in chosen.unique() for w in ("--rule", f"{rule}={joined(chosen == rule)}")]
    remark(f"To fit these rules, give `itemzoo fit diagnosis` these flags: {quoted(words)}")

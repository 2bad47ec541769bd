"""The commands `qmatrix`, to learn or validate a Q-matrix, and `rules`."""

import csv
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import arguments as a
from .console import Format, remark, show
from .flags import joined, quoted
from .zoo.runtime.errors import InputError, listing
from .zoo.runtime.table_text import as_csv
from .zoo.runtime.writing import refuse_to_replace, write


class Table(StrEnum):
    q = "q"
    confidence = "confidence"
    changes = "changes"
    criteria = "criteria"
    identifiability = "identifiability"
    weights = "weights"
    mastery = "mastery"


@a.reads("group", "drop_ungrouped")
def qmatrix(
    files: a.Files,
    q: Annotated[
        Path | None, Option(help="Validate this Q-matrix; with --method, start there.")
    ] = None,
    attributes: Annotated[
        a.Many, Option(help="Their number, or several to choose from. [default: chosen]")
    ] = None,
    method: Annotated[a.Text, Option(help="Learning: gibbs (default), rbm or tlp.")] = None,
    rule: Annotated[a.Text, Option(help="dina, dino, acdm or gdina. [default: by item]")] = None,
    bootstrap: Annotated[a.Number, Option(help="Validation: samples. [default: 50]")] = None,
    cut: Annotated[
        float | None, Option(help="Validation: the share that must agree. [default: 0.5]")
    ] = None,
    starts: Annotated[a.Number, Option(help="gibbs: starts. [default: 5]")] = None,
    out: Annotated[Path | None, Option(help="Save the Q-matrix in this CSV file.")] = None,
    plot: Annotated[Path | None, Option(help="Save the heat map: png, pdf or svg.")] = None,
    table: Annotated[Table | None, Option(help="Print just one table.")] = None,
    form: a.FormatOption = Format.table,
    seed: a.Seed = None,
    cores: a.Cores = None,
    progress: a.Progress = None,
    *,
    reading: a.Reading,
) -> None:
    """Learn which attributes the items need, or validate a Q-matrix against the responses."""
    from .comparisons.qmatrix.learn import learn_q
    from .comparisons.qmatrix.validate import validate_q

    validating = q is not None and method is None
    unused = a.given(attributes=attributes or None, starts=starts)
    if unused := unused if validating else a.given(bootstrap=bootstrap, cut=cut):
        task = "Validation (--q without --method)" if validating else "Learning"
        raise InputError(f"{task} has no option --{next(iter(unused))}.")
    if table is Table.criteria and (validating or method == "rbm"):
        raise InputError("Only learning by gibbs or tlp has a table of criteria.")
    if table is Table.weights and method != "rbm":
        raise InputError("Only --method rbm has a table of weights.")
    if table is Table.mastery and (validating or method == "tlp"):
        raise InputError("Only learning by gibbs or rbm has a table of mastery.")
    if out and out.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"--out writes CSV text; {str(out)!r} names a workbook.")
    for source in filter(None, (*files, q)):
        if out:
            a.check_output(out, source)
        if plot:
            a.check_picture(plot, source)
    if out:
        refuse_to_replace(out, "a Q-matrix", _is_q_matrix)
    sizes = _numbers(a.split(attributes))
    data = a.read(files, reading)
    options = a.given(rule=rule, bootstrap=bootstrap, cut=cut, starts=starts, method=method)
    options |= {"seed": seed, "cores": cores, "progress": progress}
    found = (
        validate_q(data, q, **options) if validating else learn_q(data, sizes, start=q, **options)
    )
    if out:
        write(out, as_csv(found.q))
        remark(f"Saved {out}")
    if table is Table.mastery:
        show(found.classify(), form)
    elif table or form is not Format.table:
        show(getattr(found, table or Table.q), form)
    else:
        show(found)
    if plot:
        from .comparisons.qmatrix.heat_map import plot_q

        a.save_picture(plot_q(found), plot)


def rules(
    result: a.Saved,
    alpha: Annotated[float, Option(help="The level of the tests.")] = 0.05,
    form: a.FormatOption = Format.table,
) -> None:
    """Test the simpler rules against a G-DINA fit, and choose one for each item."""
    from .comparisons.qmatrix.rules import choose_rules
    from .posteriors.storage import load

    show(table := choose_rules(load(result), alpha), form)
    chosen = table["rule"]
    words = [w for rule in chosen.unique() for w in ("--rule", f"{rule}={joined(chosen == rule)}")]
    remark(f"To fit these rules, give `itemzoo fit diagnosis` these flags: {quoted(words)}")


def _is_q_matrix(path: Path) -> bool:
    """Whether a file is as `--out` writes it: rows of an item's name and zeros and ones."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        header, *rows = [row for row in csv.reader(line[:1000] for line in file) if row] or [[""]]
    # Responses with a row for each item look alike, but seldom have so few columns.
    is_narrow = header[0] == "item" and len(header) <= len(rows) + 1
    return is_narrow and all({*row[1:]} <= {"0", "1"} for row in rows)


def _numbers(words: a.Many) -> Any:
    if words and not all(word.isdecimal() for word in words):
        raise InputError(f"--attributes takes numbers, as in 3 or 2,3,4; got {listing(words)}.")
    return words and list(map(int, words))

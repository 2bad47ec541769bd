"""A name of its own for every column, from headers that repeat names or take two rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ...runtime.errors import listing
from .log import Log
from .options import Options
from .table import Table

# What SurveyMonkey writes under a question that has no parts.
FILLERS = ("response", "open-ended response")


def from_two_rows(upper: list[str], lower: list[str], log: Log) -> list[str]:
    """Return the `lower` names. One that repeats gets the heading that spans it in front."""
    lower = ["" if name.casefold() in FILLERS else name for name in lower]
    counts = Counter(lower)
    spanning = [""]
    for heading in upper:
        spanning.append(heading or spanning[-1])
    names = [
        f"{heading} - {name}" if name and counts[name] > 1 and heading else name or own
        for name, own, heading in zip(lower, upper, spanning[1:], strict=True)
    ]
    if joined := [new for new, old in zip(names, lower, strict=True) if old and new != old]:
        log.note(f"Told repeated names apart by the row above them: {listing(joined, most=4)}.")
    return names


def with_names_as(table: Table, options: Options, log: Log) -> Table:
    """Give columns the options' spelling, where that differs only in case and means one column.

    Items that the user names are matched exactly, as results go by their names.
    """
    wanted = {*options.column_names(), *(options.items or ())}
    loose = wanted if options.of_fit else options.column_names()
    spelt = {name.casefold(): name for name in loose if name not in table.by_name}
    uses = Counter(column.name.casefold() for column in table.columns)
    names = {
        name: spelt[name.casefold()]
        for name in table.by_name
        if name not in wanted and name.casefold() in spelt and uses[name.casefold()] == 1
    }
    if not names:
        return table
    log.note(f"Took {listing(names)} for {listing(names.values())}.")
    return replace(
        table, columns=[replace(c, name=names.get(c.name, c.name)) for c in table.columns]
    )


def with_unique_names(table: Table, log: Log) -> Table:
    """Number the columns that share a name. None keeps it, so an option cannot pick one by luck."""
    repeated = [name for name, columns in table.by_name.items() if len(columns) > 1]
    if not repeated:
        return table
    taken, numbers, columns = set(table.by_name), dict.fromkeys(repeated, 0), []
    for column in table.columns:
        name = column.name
        while column.name in numbers and name in taken:
            numbers[column.name] += 1
            name = f"{column.name}_{numbers[column.name]}"
        taken.add(name)
        columns.append(replace(column, name=name))
    log.note(
        f"Numbered the columns that share a name: {listing(repeated)}, as in '{repeated[0]}_1'."
    )
    return replace(table, columns=columns)

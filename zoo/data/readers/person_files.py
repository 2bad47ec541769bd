"""Long data with a file for each person, as when language models take one benchmark."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from ..responses import Responses
from .log import Log, counted
from .long import read_long, without_blank_rows
from .options import Options
from .orientation import LongColumns, NoPersonColumnError
from .repeats import explanation
from .table import Column, Rows, Table, stacked


def read_person_files(
    sources: dict[str, Any],
    load: Callable[[Any, Options, Log], Table],
    pair: tuple[str, str],
    options: Options,
    log: Log,
) -> Responses:
    """Read each source as one person. `pair` names the columns of items and of responses."""
    wanted = dict.fromkeys(pair, "long") | options.roles.by_option()
    wanted |= {options.group: "group"} if options.group else {}
    parts = []
    for name, source in sources.items():
        with log.about(f"In {name!r}") as own:
            table = without_blank_rows(load(source, options, own), own)
            parts.append([table.column(column, option) for column, option in wanted.items()])
            if len((items := parts[-1][0]).levels) < items.counts.sum():
                why = explanation(table, [items], pair)
                raise InputError(f"{NoPersonColumnError(table, pair)} {why}".rstrip())
    names, each = np.array(list(sources), dtype=object), [part[0].rows for part in parts]
    owner = np.repeat(np.arange(len(names)), [len(own.labels) for own in each])
    rows = Rows(each[0].noun, np.concatenate([own.labels for own in each]), names[owner])
    columns = [stacked(same, rows) for same in zip(*parts, strict=True)]
    log.note(f"Took {counted(len(names), 'file')} as one person each, named by the file.")
    table = Table([Column("(file)", names, owner, rows), *columns], rows)
    return read_long(table, LongColumns("(file)", *pair), options, log)

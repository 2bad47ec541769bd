"""Turning round the categories of negatively worded items."""

from dataclasses import replace

import numpy as np

from ...runtime.errors import InputError, listing
from ..responses import Responses
from .table import unknown_name


def with_reversed(data: Responses, names: tuple[str, ...]) -> Responses:
    """Return the responses with these items' highest categories first. Labels stay as they are."""
    if not names:
        return data
    for name in names:
        if name not in data.categories:
            raise unknown_name(name, "reverse", list(data.items), "item")
    if keyed := [name for name in names if name in data.key]:
        raise InputError(f"The key scores {listing(keyed)}, so `reverse` cannot. Correct the key.")
    cells, is_turned = data.cells, np.isin(data.items, names)
    top = np.array([len(data.categories[item]) - 1 for item in data.items], cells.code.dtype)
    code = np.where(is_turned[cells.item], top[cells.item] - cells.code, cells.code)
    return replace(
        data,
        cells=cells._replace(code=code),
        categories=data.categories | {name: data.categories[name][::-1] for name in names},
        notes=(*data.notes, f"Reversed: {listing(names)}."),
    )

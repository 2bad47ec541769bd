"""Options that give a number for each cell of a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data.readers.values import as_text, parse
from ...runtime.errors import InputError, listing

_ROUNDING = 1e-6


def places(name: str, labels: Any, cells: Sequence[str]) -> list[int]:
    place_of = {parse(cell): place for place, cell in enumerate(cells)}
    keys = [parse(as_text(label)) for label in labels]
    if unknown := [key for key in keys if key not in place_of]:
        raise InputError(f"`{name}` names {listing(unknown)}, but the cells are {listing(cells)}.")
    if len(set(keys)) < len(keys):
        raise InputError(f"`{name}` names a cell more than once.")
    return [place_of[key] for key in keys]


def by_cell(name: str, values: Any, cells: Sequence[str]) -> np.ndarray:
    """Return a value for each cell, from a list in their order or from a mapping by name."""
    if isinstance(values, Mapping | pd.Series):
        order = np.argsort(places(name, values.keys(), cells))
        values = np.array([value for _, value in values.items()], dtype=object)[order]
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (len(cells),) or not np.isfinite(numbers).all():
        raise InputError(
            f"`{name}` needs a number for each of the {len(cells):,} cells: {listing(cells)}."
        )
    return numbers


def probabilities(name: str, values: Any, cells: Sequence[str]) -> np.ndarray:
    numbers = by_cell(name, values, cells)
    if (numbers < 0).any():
        raise InputError(f"`{name}` holds a negative probability.")
    if abs(numbers.sum() - 1) > _ROUNDING:
        raise InputError(f"The probabilities in `{name}` must sum to 1, not {numbers.sum():.8g}.")
    return numbers / numbers.sum()

"""The one entry point through which every model and command gets its data."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd

from ..responses import Cells, Responses


def read_responses(
    source: Any,
    *,
    items: Any = None,
    person: Any = None,
    group: Any = None,
    missing: Any = None,
    categories: Any = None,
) -> Responses:
    """Read a wide table of numeric responses."""
    if isinstance(source, Responses):
        return source
    if isinstance(source, str | os.PathLike):
        frame = pd.read_csv(source, skip_blank_lines=True)
    elif isinstance(source, pd.DataFrame):
        frame = source.rename(columns=str)
    else:
        frame = pd.DataFrame(np.asarray(source)).rename(columns=lambda j: f"item{j + 1}")
    names = list(items or [name for name in frame if name not in (person, group)])
    codes = np.empty((len(frame), len(names)), dtype=np.int8)
    scales = {}
    for j, name in enumerate(names):
        column = frame[name].astype(float)
        if missing is not None:
            column = column.mask(column.isin(np.atleast_1d(missing).astype(float)))
        declared = categories.get(name) if isinstance(categories, dict) else categories
        values = np.unique(column.dropna()) if declared is None else np.array(declared, float)
        codes[:, j] = pd.Index(values).get_indexer(column)
        scales[name] = tuple(int(v) if v.is_integer() else v for v in values.tolist())
    persons = pd.RangeIndex(len(frame)) if person is None else pd.Index(frame[person])
    groups = None if group is None else pd.Index(frame[group])
    return Responses(Cells.from_codes(codes), tuple(names), persons, scales, groups)

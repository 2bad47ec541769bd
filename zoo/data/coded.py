"""Responses whose categories must match those of a user's own curves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..runtime.errors import InputError, listing
from .coding import Coding
from .readers import read_responses
from .responses import MISSING, Cells, Responses


def coded_responses(source: Any, has: np.ndarray, is_coded: bool) -> tuple[Responses, np.ndarray]:
    """Return the responses and their persons x items codes.

    `has` is items x categories: which the curves have. Numbers that start at 0 are codes already.
    """
    frame, sizes = _as_codes(source, has, is_coded), has.shape[1] - has[:, ::-1].argmax(axis=1)
    if frame is None:
        data = read_responses(source)
    else:
        items, index = tuple(map(str, frame.columns)), frame.index
        persons = index if index.is_unique and index.nlevels == 1 else pd.RangeIndex(len(frame))
        scales: Any = {item: tuple(range(size)) for item, size in zip(items, sizes, strict=False)}
        data = Responses(Cells.from_codes(np.zeros((0, 1), np.int8)), items, persons, scales)
    if len(data.items) != len(has):
        raise InputError(
            f"`curve` gives {len(has)} items, but the responses have {len(data.items)}: "
            f"{listing(data.items)}. Its dimensions are (item, category, ability)."
        )
    if frame is not None:
        data = with_codes(data, frame.fillna(MISSING).to_numpy(), has)
    data.refuse_survey("`ItemResponse`")
    for item, size in zip(data.items, sizes, strict=True):
        if len(data.categories[item]) != size:
            raise InputError(
                f"The curve of {item!r} has {size} categories, but its responses have "
                f"{listing(data.categories[item])}. Read them with `read_responses`, and list "
                "any that nobody chose in `categories`."
            )
    return data, data.codes.astype(np.int64)


def with_codes(data: Responses, codes: np.ndarray, has: np.ndarray) -> Responses:
    """Return `data` with other persons x items codes, each -1 or a category that `has` marks."""
    valid = np.pad(has, ((0, 0), (1, 0)), constant_values=True)
    column = np.clip(codes + 1, 0, has.shape[1]).astype(int)
    if len(wrong := np.argwhere((column != codes + 1) | ~valid[np.arange(len(has)), column])):
        raise InputError(
            f"The response {codes[tuple(wrong[0])]:g} to {data.items[wrong[0, 1]]!r} is none of "
            "its categories, which are numbered from 0. A missing cell is -1."
        )
    same = len(codes) == len(data.persons)
    unknown = {"persons": pd.RangeIndex(len(codes)), "groups": None, "background": None}
    others: Any = {} if same else unknown | {"forms": None}
    cells = Cells.from_codes(codes.astype(np.int8))
    return replace(data, cells=cells, raw_answers=None, coding=Coding(), **others)


def _as_codes(source: Any, has: np.ndarray, is_coded: bool) -> pd.DataFrame | None:
    """Return a table of codes as floats, with NaN for what is missing; None for anything else."""
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source, columns=[f"item{j + 1}" for j in range(source.shape[1])])
    if not (isinstance(source, pd.DataFrame) and all(map(is_numeric_dtype, source.dtypes))):
        return None
    frame = source.astype(float)
    is_coded = is_coded or ((frame == 0).any(axis=None) and frame.max(axis=None) < has.shape[1])
    return frame if is_coded else None

"""Responses whose categories must match those of a user's own curves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.errors import InputError, listing
from .coding import Coding
from .readers import read_responses
from .responses import MISSING, Cells, Responses


def coded_responses(source: Any, has: np.ndarray, is_coded: bool) -> tuple[Responses, np.ndarray]:
    """Return the responses and their persons x items codes.

    `has` is items x categories: which the curves have. Numbers that start at 0 are codes already.
    """
    frame, sizes = _as_numbers(source), (has.shape[1] - has[:, ::-1].argmax(axis=1)).tolist()
    if frame is not None and (
        is_coded or ((frame == 0).any(axis=None) and frame.max(axis=None) < has.shape[1])
    ):
        items, persons = tuple(map(str, frame.columns)), frame.index
        persons = (
            persons if persons.is_unique and persons.nlevels == 1 else pd.RangeIndex(len(frame))
        )
        scales: Any = {item: tuple(range(size)) for item, size in zip(items, sizes, strict=False)}
        data = Responses(Cells.from_codes(np.zeros((0, 1), np.int8)), items, persons, scales)
        _check_items(data, has)
        data = with_codes(data, frame.fillna(MISSING).to_numpy(), has)
    else:
        _check_items(data := read_responses(source), has)
        data.refuse_survey("`ItemResponse`")
        sizes = dict(zip(data.items, sizes, strict=True))
        if odd := [item for item, size in sizes.items() if len(data.categories[item]) != size]:
            raise InputError(
                f"The curve of {odd[0]!r} has {sizes[odd[0]]} categories, but its responses have "
                f"{listing(data.categories[odd[0]])}. Read them with `read_responses`, and list "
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


def _as_numbers(source: Any) -> pd.DataFrame | None:
    """Return a table of numbers as floats, with NaN for what is missing; None for anything else."""
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source, columns=[f"item{j + 1}" for j in range(source.shape[1])])
    if isinstance(source, pd.DataFrame) and all(map(pd.api.types.is_numeric_dtype, source.dtypes)):
        return source.astype(float)
    return None


def _check_items(data: Responses, has: np.ndarray) -> None:
    if len(data.items) != len(has):
        raise InputError(
            f"`curve` gives {len(has)} items, but the responses have {len(data.items)}: "
            f"{listing(data.items)}. Its dimensions are (item, category, ability)."
        )

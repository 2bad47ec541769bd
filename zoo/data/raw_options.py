"""Putting back the raw options of keyed items, which a nominal model takes as its categories."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ..runtime.errors import InputError, listing
from .coding import Label, Scale
from .responses import MAX_CATEGORIES, Cells, Responses


def with_raw_options(
    data: Responses, items: Collection[str], categories: Mapping[str, Scale] | None = None
) -> Responses:
    """Return the responses with the keyed ones among `items` as the options that were chosen.

    Their categories are those options, or for new persons a fit's `categories`.
    """
    if not (data.raw_answers and (keyed := data.raw_answers.choices.keys() & items)):
        return data
    choices, cells = data.raw_answers.choices, data.cells
    if wide := [item for item in keyed if len(choices[item].options) > MAX_CATEGORIES]:
        raise InputError(f"{listing(wide)} has over {MAX_CATEGORIES} different answers.")
    scales = {item: categories[item] if categories else choices[item].options for item in keyed}
    owner, owners, codes = cells.persons(), [], []
    for number, item in enumerate(data.items):
        if item in keyed:
            persons, chosen, options = choices[item]
            owners.append(persons)
            places = [_place(option, item, scales[item]) for option in options]
            codes.append(np.array(places, np.int8)[chosen])
        else:
            owners.append(owner[cells.item == number])
            codes.append(cells.code[cells.item == number])
    unscored = (*data.coding.unscored, *(item for item in data.items if item in keyed))
    return replace(
        data,
        cells=Cells.from_items(owners, codes, len(data.persons)),
        categories=data.categories | scales,
        notes=(*data.notes, "The nominal items are the raw options, and not their scores."),
        raw_answers=data.raw_answers.of_items(set(data.items) - keyed),
        coding=replace(data.coding, unscored=unscored),
    )


def _place(option: Label, item: str, scale: Scale) -> int:
    spelt = [str(label).casefold() for label in scale]
    if str(option).casefold() not in spelt:
        raise InputError(
            f"Item {item!r} has the answer {option!r}, which is not among the fit's options "
            f"({listing(scale, most=12)}). Correct it, or name it in the `missing` option."
        )
    return spelt.index(str(option).casefold())

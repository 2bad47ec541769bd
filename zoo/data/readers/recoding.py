"""Changing responses that have been read: their items, their categories, or their direction."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...runtime.errors import InputError, listing
from ..coding import Coding, Scale
from ..responses import MAX_CATEGORIES, Cells, Responses
from .assembly import assemble, wanted_items
from .options import Reader
from .table import Column, Rows, unknown_name

READ_ALREADY = "responses that have been read already"


def read_again(data: Responses, reader: Reader) -> Responses:
    # Among forms, `person` also says that a label means the same person in each.
    reader.allow_only(["person"] * reader.of_form, READ_ALREADY, is_table=False)
    reader.notes |= dict.fromkeys(data.notes, False)
    scores_answers = reader.key or reader.scores or any(reader.omitted) or any(reader.not_reached)
    if data.coding.is_scored and scores_answers:
        raise InputError("These responses have been scored already. Read the raw answers again.")
    columns = {}
    for turn, (item, (owner, codes)) in enumerate(data.by_item().items()):
        levels = np.array(data.categories[item], dtype=object)
        rows = Rows("the row of person", data.persons[owner])
        columns[item] = Column(item, levels, codes, rows, ordered=True, persons=owner, turn=turn)
    again = assemble(list(wanted_items(columns, reader).values()), data.persons, reader)
    answers = data.raw_answers.of_items(again.items) if data.raw_answers else again.raw_answers
    coding = Coding.joined([(data.coding, data.items), (again.coding, again.items)])
    again = replace(again, groups=data.groups, background=data.background)
    return replace(again, raw_answers=answers, coding=coding)


def with_reversed(data: Responses, names: tuple[str, ...]) -> Responses:
    """Return the responses with these items' highest categories first. Labels stay as they are."""
    if not names:
        return data
    for name in (name for name in names if name not in data.categories):
        raise unknown_name(name, "reverse", data.items, "item")
    if keyed := [name for name in names if name in data.key]:
        raise InputError(f"The key scores {listing(keyed)}, so `reverse` cannot. Correct the key.")
    cells, is_turned = data.cells, np.isin(data.items, names)
    top = np.array([len(data.categories[item]) - 1 for item in data.items], cells.code.dtype)
    code = np.where(is_turned[cells.item], top[cells.item] - cells.code, cells.code)
    scales = data.categories | {name: data.categories[name][::-1] for name in names}
    notes = (*data.notes, f"Reversed: {listing(names)}.")
    return replace(data, cells=cells._replace(code=code), categories=scales, notes=notes)


def with_raw_options(
    data: Responses, items: Collection[str], categories: Mapping[str, Scale] | None = None
) -> Responses:
    """Return the responses with the keyed ones among `items` as the options that were chosen.

    A nominal model takes those options as its categories; new persons get a fit's `categories`.
    """
    if not (data.raw_answers and (keyed := data.raw_answers.choices.keys() & items)):
        return data
    choices, by_item = data.raw_answers.choices, data.by_item()
    if wide := [item for item in keyed if len(choices[item].options) > MAX_CATEGORIES]:
        raise InputError(f"{listing(wide)} has over {MAX_CATEGORIES} different answers.")
    scales = {item: categories[item] if categories else choices[item].options for item in keyed}
    for item in keyed:
        spelt = [str(label).casefold() for label in scales[item]]
        for option in (o for o in choices[item].options if str(o).casefold() not in spelt):
            raise InputError(
                f"Item {item!r} has the answer {option!r}, which is not among the fit's options "
                f"({listing(scales[item], 12)}). Correct it, or name it in the `missing` option."
            )
        places = [spelt.index(str(option).casefold()) for option in choices[item].options]
        by_item[item] = choices[item].persons, np.array(places, np.int8)[choices[item].chosen]
    unscored = (*data.coding.unscored, *(item for item in data.items if item in keyed))
    return replace(
        data,
        cells=Cells.from_items(by_item.values(), len(data.persons)),
        categories=data.categories | scales,
        notes=(*data.notes, "The nominal items are the raw options, and not their scores."),
        raw_answers=data.raw_answers.of_items(set(data.items) - keyed),
        coding=replace(data.coding, unscored=unscored),
    )

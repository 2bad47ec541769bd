"""Giving each item its ordered categories, and each response its position among them."""

import re
from collections import Counter
from typing import NamedTuple, cast

from ...runtime.errors import InputError, counted, listing
from ..coding import Scale, in_one_case
from ..responses import MAX_CATEGORIES, MISSING, Label
from .limits import check_limit
from .options import Reader
from .stray_codes import Numbers, Scales
from .table import Column
from .values import folded, truth

_NON_RESPONSE = re.compile(
    r"\b(don.?t know|do not know|refus\w+|not applicable|no answer|not answered|not asked|missing"
    r"|omitted|not reached|skipped|prefer not|n/a)\b",
    re.IGNORECASE,
)
_SETTLE = (
    "If it stands for no response, give it in the `missing` option, or in `omitted` to score it 0; "
    "if it is a real category, list all the categories in order in the `categories` option."
)


class Coded(NamedTuple):
    """An item's categories, and the position among them of each level of its column."""

    column: Column
    categories: Scale
    positions: list[int]
    declared: bool

    @property
    def is_observed(self) -> bool:
        """Whether the categories are just the numbers that occur."""
        return not self.declared and str not in map(type, self.categories)


def code_items(columns: list[Column], reader: Reader) -> list[Coded]:
    """Code the columns, each of which has at least one response."""
    items = [_code(column, reader) for column in columns]
    _refuse_strays(items)
    _note_readings(items, reader)
    _note_scales([item for item in items if item.is_observed], reader)
    return items


class UnknownCategory(InputError):
    """A response is not among its item's declared categories."""


def _code(column: Column, reader: Reader) -> Coded:
    values = reader.meanings(column)
    if declared := reader.categories.of(column.name):
        return Coded(column, declared, _match(column, values, reader), declared=True)
    if column.ordered:
        categories = tuple(dict.fromkeys(value for value in values if value is not None))
    else:
        values = values if reader.text_is_sorted else _as_numbers(column, values)
        spelt = in_one_case(value for value in values if value is not None)
        values = [None if value is None else spelt[value] for value in values]
        categories = tuple(dict.fromkeys(spelt.values()))
    item = f"Item {column.name!r}"
    advice = "Group them into fewer categories, or leave it out of the `items` option."
    check_limit(item, len(categories), MAX_CATEGORIES, "different values", advice)
    position: dict[Label | None, int] = {label: k for k, label in enumerate(categories)}
    return Coded(column, categories, [position.get(v, MISSING) for v in values], column.ordered)


def _match(column: Column, values: list[Label | None], reader: Reader) -> list[int]:
    declared = reader.categories.of(column.name)
    whose, remedy = ("the fit's", "") if reader.of_fit else ("its", "`categories` or the ")
    exact = {label: k for k, label in enumerate(declared)}
    loose = {folded(label): k for k, label in enumerate(declared)}
    if len(loose) < len(exact):  # case tells these categories apart
        loose = {}
    positions = []
    for level, value in enumerate(values):
        found = MISSING if value is None else exact.get(value, loose.get(folded(value)))
        if found is None and value is not None and set(declared) == {0, 1}:
            found = exact.get(cast(int, truth(value)))
        if found is None and column.counts[level]:
            why = f", which is not among {whose} categories ({listing(declared, most=12)})."
            advice = f" Correct it, or add it to the {remedy}`missing` option."
            raise UnknownCategory(*column.refusal(column.values[level], why + advice).args)
        positions.append(MISSING if found is None else found)
    return positions


def _as_numbers(column: Column, values: list[Label | None]) -> list[Label | None]:
    """Return the values with yes and no as 1 and 0. Other text has no known place in the order."""
    if not (words := [level for level, value in enumerate(values) if isinstance(value, str)]):
        return values
    scored: list[Label | None] = [truth(v) if isinstance(v, str) else v for v in values]
    unknown = [level for level in words if scored[level] is None]
    if not unknown and set(scored) <= {0, 1, None}:
        return scored
    if any(isinstance(value, int | float) for value in values):
        text = column.values[(unknown or words)[0]]
        raise column.refusal(text, f" among numbers. Correct it if it is a slip. {_SETTLE}", "text")
    key = "If these are the options of a test, score them with the `key` option. Otherwise list"
    advice = key if max(len(str(values[level])) for level in unknown) <= 2 else "List"
    last = "" if advice == key else " The `key` option scores the answers to a test."
    raise InputError(
        f"Item {column.name!r} holds text whose order is not known: "
        f"{listing((values[level] for level in words), most=12)} "
        f"({values[unknown[0]]!r} is on {column.first_row(unknown[0])}). {advice} the levels, "
        "lowest first, in the `categories` option, and any that mean no response in the `missing` "
        f"option; or leave the column out with `exclude`.{last} For nominal items, give "
        "categories='sorted'."
    )


def _refuse_strays(items: list[Coded]) -> None:
    numeric = [item for item in items if not any(isinstance(v, str) for v in item.categories)]
    scales = Scales(cast(Numbers, tuple(sorted(i.categories))) for i in numeric if i.categories)
    for column, categories, *_ in (item for item in numeric if not item.declared):
        if (stray := scales.stray(cast(Numbers, categories))) is not None:
            rest = [value for value in categories if value != stray]
            beside = f"its other values ({listing(rest, most=12)})" if rest else "the other items"
            raise column.refusal(stray, f", which does not fit {beside}. {_SETTLE}")
        for value, label in column.value_labels.items():
            if value in categories and _NON_RESPONSE.search(label):
                raise column.refusal(value, f", which the file labels {label!r}. {_SETTLE}")


def _note_readings(items: list[Coded], reader: Reader) -> None:
    """Say which values were read as missing, and which words as other categories."""
    lost, recoded = Counter[Label](), {}
    for column, categories, positions, _ in items:
        for level, (value, position) in enumerate(zip(column.values, positions, strict=True)):
            if position == MISSING and value != "":
                lost[value] += int(column.counts[level])
            elif position != MISSING and isinstance(value, str):
                recoded[value] = categories[position]
    if parts := [f"{value!r} ({counted(n, 'cell')})" for value, n in (+lost).items()]:
        reader.note(f"Read as missing: {', '.join(parts)}.")
    seen = {"", *map(folded, +lost)}
    codes = dict.fromkeys(code for item in items for code in reader.missing.of(item.column.name))
    if unused := [code for code in codes if folded(code) not in seen]:
        reader.note(f"Missing codes that no item holds: {listing(unused)}.")
    if parts := [f"{old!r} as {new!r}" for old, new in recoded.items() if old != new]:
        reader.note(f"Read {', '.join(parts)}.")


def _note_scales(observed: list[Coded], reader: Reader) -> None:
    if constant := [item.column.name for item in observed if len(item.categories) == 1]:
        reader.note(f"Items with only one observed value: {listing(constant, most=30)}.")
    usage = Counter(value for item in observed for value in item.categories)
    skipped: dict[Label, list[str]] = {}
    for item in observed:
        scale = cast(Numbers, item.categories)
        for value, users in usage.items() if len(scale) > 1 else ():
            inside = scale[0] < cast(float, value) < scale[-1]
            if value not in scale and (inside or 2 * users >= len(observed)):
                skipped.setdefault(value, []).append(item.column.name)
    if skipped:
        parts = [f"{value} in {listing(skipped[value])}" for value in sorted(skipped)[:12]]
        reader.note(
            f"Values that other items use but nobody chose: {'; '.join(parts)}"
            f"{' and more' if len(skipped) > 12 else ''}. They are not categories of those items "
            "unless the `categories` option lists them."
        )

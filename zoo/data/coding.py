"""`Coding`: the one record of how raw values became responses.

The reader makes it, results and banks keep it, and new persons are read by it. A person's
responses therefore never depend on who else is in the file. An item's categories, whose order
holds any reversal, stand beside it in `Responses.categories`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Label = int | float | str
Scale = tuple[Label, ...]

NO_ANSWER = ("missing", "omitted", "not_reached")  # the kinds of code for no answer
CHOICES = 20  # with more different answers than this, they are written out and not chosen


class PerItem(NamedTuple):
    """Values that an option gives for all items, or column by column."""

    common: Scale = ()
    by_item: dict[str, Scale] = {}  # noqa: RUF012

    def of(self, item: str) -> Scale:
        return self.by_item.get(item, self.common)

    @classmethod
    def union(cls, parts: Sequence[tuple[PerItem, Collection[str]]]) -> PerItem:
        """Join several options, each given with the items that its common values apply to."""
        used = [(part, items) for part, items in parts if any(part)]
        if all(part == parts[0][0] for part, _ in parts) or not used:
            return parts[0][0]
        found: dict[str, Scale] = {}
        for part, items in used:
            for name, values in (dict.fromkeys(items, part.common) | part.by_item).items():
                found[name] = _distinct(*found.get(name, ()), *values)
        return cls((), {name: values for name, values in found.items() if values})


@dataclass(frozen=True)
class Coding:
    """How raw values become responses.

    Attributes
    ----------
    missing, omitted, not_reached
        The codes for no answer. `missing` also has those of covariates, by name.
    key : dict
        The right answers to each item that a key scored.
    options : dict
        The answers that were given to each such item, unless they are too many to be a choice.
    unscored : tuple of str
        The keyed items that a nominal model takes as their raw options.
    scores : dict
        For each item with several codes for one score, the score of each code.
    doubtful : tuple of str
        The covariates that hold a likely code for missing, and so may be used only as labels.
    order : tuple of str
        The items in the order of the test, if that decides which were not reached.
    group : str or None
        The column that held the groups.
    """

    missing: PerItem = field(default_factory=PerItem)
    omitted: PerItem = field(default_factory=PerItem)
    not_reached: PerItem = field(default_factory=PerItem)
    key: dict[str, Scale] = field(default_factory=dict)
    options: dict[str, Scale] = field(default_factory=dict)
    unscored: tuple[str, ...] = ()
    scores: dict[str, dict[Label, Label]] = field(default_factory=dict)
    doubtful: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
    group: str | None = None

    @property
    def is_scored(self) -> bool:
        """Whether some responses are scores that stand for other raw values."""
        return bool(self.key or self.scores or any(self.omitted) or any(self.not_reached))

    def columns(self) -> set[str]:
        """Return the columns that have codes or scores of their own."""
        return {*self.scores}.union(*(getattr(self, name).by_item for name in NO_ANSWER))

    @classmethod
    def joined(cls, parts: Sequence[tuple[Coding, Collection[str]]]) -> Coding:
        """Join the codings of several forms, or of two readings, each given with its items.

        An item that two forms key differently keeps its options but no key.
        """
        key: dict[str, Scale] = {}
        options: dict[str, Scale] = {}
        for coding, _ in parts:
            for item, answers in coding.key.items():
                key[item] = answers if {*key.get(item, answers)} == {*answers} else ()
            for item, given in coding.options.items():
                options[item] = _distinct(*options.get(item, ()), *given)
        codes: dict[str, Any] = {
            name: PerItem.union([(getattr(coding, name), items) for coding, items in parts])
            for name in NO_ANSWER
        }
        orders = {coding.order for coding, _ in parts} - {()}
        return cls(
            **codes,
            key={item: answers for item, answers in key.items() if answers},
            options=options,
            unscored=tuple(item for coding, _ in parts for item in coding.unscored),
            scores={item: codes for coding, _ in parts for item, codes in coding.scores.items()},
            doubtful=tuple(name for coding, _ in parts for name in coding.doubtful),
            order=orders.pop() if len(orders) == 1 else (),
            group=next((coding.group for coding, _ in parts if coding.group), None),
        )

    def as_arguments(self) -> dict[str, Any]:
        """Return the options of `read_responses` that would code a file in this way."""
        found: dict[str, Any] = {"key": self.key}
        for name in NO_ANSWER:
            common, by_item = getattr(self, name)
            found[name] = ({"*": common} if common else {}) | by_item if by_item else common
        found["scores"] = {
            item: {score: [c for c in codes if codes[c] == score] for score in codes.values()}
            for item, codes in self.scores.items()
        }
        return {name: value for name, value in found.items() if value}

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"scores": {item: list(s.items()) for item, s in self.scores.items()}}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Coding:
        def by_item(lists: dict[str, list[Label]]) -> dict[str, Scale]:
            return {item: tuple(values) for item, values in lists.items()}

        found: dict[str, Any] = {name: by_item(stored[name]) for name in ("key", "options")}
        found |= {name: tuple(stored[name]) for name in ("unscored", "doubtful", "order")}
        found |= {n: PerItem(tuple(stored[n][0]), by_item(stored[n][1])) for n in NO_ANSWER}
        scores = {item: dict(pairs) for item, pairs in stored["scores"].items()}
        return cls(**found, scores=scores, group=stored["group"])


def in_one_case(values: Iterable[Label]) -> dict[Label, Label]:
    """Sort some values, numbers first, and give those that differ only in case one spelling."""

    def rank(value: Label) -> tuple[Any, ...]:
        return (1, value.casefold(), value) if isinstance(value, str) else (0, value, "")

    spelt: dict[Any, Label] = {}
    return {value: spelt.setdefault(rank(value)[1], value) for value in sorted({*values}, key=rank)}


def _distinct(*values: Label) -> Scale:
    return tuple(dict.fromkeys(values))

"""Items' parameters without any data: the table that a bank holds and a model keeps fixed."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.readers import read_responses
from ..data.responses import Label, Responses
from ..parameters.blocks import Variables
from ..runtime.errors import InputError, listing, warn
from .catalog import TYPES
from .mixture import Mixture, Type

CORRELATION = "correlation"  # the type of a row that holds a factor's correlations


@dataclass(frozen=True, eq=False)
class ItemTable:
    """`values` has each variable as items x columns, with NaN for what an item lacks."""

    items: tuple[str, ...]
    types: tuple[str, ...]
    labels: tuple[tuple[Label, ...] | None, ...]  # of each item's categories, if they are stated
    possible: np.ndarray  # items x categories
    factors: tuple[str, ...]
    values: Variables
    correlation: np.ndarray

    def categories(self, row: int) -> tuple[Label, ...]:
        """Return an item's labels: those that were stated, or else the numbers from 0."""
        return self.labels[row] or tuple(range(np.flatnonzero(self.possible[row])[-1] + 1))

    def mixture(self) -> Mixture:
        """Return the items' families. Nothing is tied in a table, so each is its formula's own."""
        labels = [self.categories(row) for row in range(len(self.items))]
        return Mixture([TYPES[untied(name)] for name in self.types], self.possible, labels)

    def of(self, items: list[str]) -> ItemTable:
        """Return the table of some of the items, in that order."""
        rows = pd.Index(self.items).get_indexer(items)
        return replace(
            self,
            items=tuple(items),
            types=tuple(self.types[row] for row in rows),
            labels=tuple(self.labels[row] for row in rows),
            possible=self.possible[rows],
            values={name: own[rows] for name, own in self.values.items()},
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the table that `read_items` reads."""
        columns: dict[str, Any] = {"type": self.types}
        if any(self.labels):
            columns["categories"] = list(map(_written, self.labels, self.possible))
        slopes = [f"slope_{name}" for name in self.factors] if len(self.factors) > 1 else ["slope"]
        for name, values in self.values.items():
            first = 0 if name == "scoring" else 1
            names = [f"{name}_{first + k}" for k in range(values.shape[1])]
            names = slopes if name == "slope" else names if len(names) > 1 else [name]
            columns |= dict(zip(names, values.T, strict=True))
        frame = pd.DataFrame(columns, list(self.items)).dropna(axis=1, how="all")
        if (self.correlation != np.eye(len(slopes))).any():
            rows = pd.DataFrame(self.correlation, list(self.factors), slopes)
            frame = pd.concat([frame, rows.assign(type=CORRELATION)])
        return frame.rename_axis("item")

    def as_json(self) -> dict[str, list[Any]]:
        frame = self.to_frame().reset_index().astype(object)
        return {str(name): own.where(own.notna(), None).tolist() for name, own in frame.items()}

    def types_for(self, items: tuple[str, ...], asked: list[Type]) -> list[Type]:
        """Return a model's types, with the table's for each item whose own would not hold it."""
        rows, found = {item: row for row, item in enumerate(self.items)}, list(asked)
        if not rows.keys() & items:
            raise InputError(
                f"None of the fixed items ({listing(self.items)}) is among the responses' items "
                f"({listing(items)})."
            )
        for place, row in ((j, rows[item]) for j, item in enumerate(items) if item in rows):
            is_binary, name = len(self.categories(row)) == 2, getattr(asked[place], "name", "")
            is_same = name in TYPES and untied(name, is_binary) == untied(
                self.types[row], is_binary
            )
            found[place] = asked[place] if is_same else TYPES[untied(self.types[row])]
        return found

    def matched(self, data: Responses) -> tuple[Responses, ItemTable]:
        """Return the responses in the table's categories, and the table of their items."""
        known, counts = {*self.items}, dict(zip(data.items, data.counts, strict=True))
        table, labels = self.of([item for item in data.items if item in known]), {}
        for row, item in enumerate(table.items):
            own, given = table.categories(row), data.categories[item]
            if table.labels[row] is None and len(given) == len(own):
                own = given
            chosen = set(np.array(given, object)[counts[item][: len(given)] > 0])
            allowed = set(np.array(own, object)[table.possible[row, : len(own)]])
            if tuple(label for label in own if label in given) != given or not chosen <= allowed:
                raise InputError(
                    f"The bank gives {item!r} the categories "
                    f"{listing(k for k in own if k in allowed)}"
                    f", but the responses have {listing(given)}. Recode the responses, state the "
                    "bank's `categories`, or leave the item out of the bank."
                )
            labels[item] = own
        table.warn_if_from_one(data)
        if changed := {item: own for item, own in labels.items() if own != data.categories[item]}:
            data = read_responses(data, categories=changed)
        return data, replace(table, labels=tuple(labels.values()))

    def warn_if_from_one(self, data: Responses) -> None:
        """Warn if ratings may count from 1, where the table was taken to count from 0."""
        counts = dict(zip(data.items, data.counts, strict=True))
        guessed = [
            item
            for row, item in enumerate(self.items)
            if not self.labels[row] and item in counts and self.possible[row, 2:].any()
        ]
        if guessed and not any(
            (0 in data.categories[item] and counts[item][0]) or counts[item].all()
            for item in guessed
        ):
            warn(
                f"The bank does not state the categories of {listing(guessed)}, so they count from "
                "0; but nobody chose 0. If they count from 1, give the bank its `categories`."
            )


def untied(name: str, is_binary: bool = False) -> str:
    """Return the type that has the same formula and no ties."""
    kind = TYPES[name]
    if getattr(kind, "asymptotes", ()) or not kind.is_ordered:
        return name
    return (
        "2pl" if is_binary or kind.is_binary else {"cumulative": "graded"}.get(kind.formula, "gpcm")
    )


def _written(labels: tuple[Label, ...] | None, possible: np.ndarray) -> str | None:
    """Return labels as in 0|(1)|2, with brackets around one that the item gives no probability."""
    texts = (str(label).replace("\\", "\\\\").replace("|", "\\|") for label in labels or ())
    texts = (re.sub(r"^\(", r"\\(", text) for text in texts)
    return "|".join(t if has else f"({t})" for t, has in zip(texts, possible, strict=False)) or None

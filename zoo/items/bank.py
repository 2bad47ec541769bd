"""Items' parameters without any data: the table that a bank holds and a model keeps fixed."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.readers import read_responses
from ..data.responses import Label, Responses
from ..parameters.blocks import Variables
from ..runtime.errors import InputError, listing
from .bank_errors import Errors
from .bank_extras import ERRORS, Extras, as_saved, labels_text
from .catalog import TYPES
from .mixed_types import MixedTypes, Type, type_of

CORRELATION = "correlation"  # the type of a row that holds a factor's correlations

# The largest origin, and the least and largest unit, of items that suit standard normal abilities.
# Beyond `FAR`, they are on another scale, and not merely easy, hard or weak.
_USUAL, FAR = (3.0, 0.2, 3.0), (6.0, 0.15, 6.0)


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
    extras: Extras = field(default_factory=Extras)
    errors: Errors | None = None

    def categories(self, row: int) -> tuple[Label, ...]:
        """Return an item's labels: those that were stated, or else the numbers from 0."""
        return self.labels[row] or tuple(range(np.flatnonzero(self.possible[row])[-1] + 1))

    def mixed_types(self) -> MixedTypes:
        """Return the items' families. A table ties nothing, so these are the untied types."""
        labels = [self.categories(row) for row in range(len(self.items))]
        return MixedTypes([type_of(untied(name)) for name in self.types], self.possible, labels)

    def of(self, items: list[str]) -> ItemTable:
        """Return the table of some of the items, in that order."""
        rows = pd.Index(self.items).get_indexer(items)
        return replace(
            self,
            items=tuple(items),
            types=tuple(self.types[row] for row in rows),
            labels=tuple(self.labels[row] for row in rows),
            possible=self.possible[rows],
            values={name: matrix[rows] for name, matrix in self.values.items()},
            errors=self.errors and self.errors.of(rows),
        )

    @cached_property
    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the items lie on each factor, and the unit that gives them slopes near 1."""
        slope, intercept = self.values["slope"], self.values["intercept"]
        moved = self.mixed_types().shifted(self.values, np.ones(len(slope)))
        by_term = moved["intercept"] - intercept
        # The term at which an item's intercepts come nearest to 0, by least squares.
        term = -np.nansum(by_term * intercept, axis=1) / np.nansum(by_term**2, axis=1)
        scoring = pd.DataFrame(self.values.get("scoring", slope[:, :0]))
        gap = (scoring.max(axis=1) - scoring.min(axis=1)) / (self.possible.sum(axis=1) - 1)
        gap = gap.fillna(1).to_numpy(float)[:, None]  # between a nominal item's scores
        slope = slope * gap
        steepness = pd.DataFrame(np.abs(slope)).replace(0, np.nan).median().fillna(1).to_numpy()
        if (is_general := slope.all(axis=0)).any():  # specific factors are centred on 0
            slope = slope * is_general
        size = np.linalg.norm(slope, axis=0) + 1e-300
        # Leave out directions that the slopes hardly span, which would add only noise.
        return np.linalg.lstsq(slope / size, term * gap[:, 0], rcond=0.2)[0] / size, 1 / steepness

    def native_scale(self, bounds: tuple[float, ...] = _USUAL) -> tuple[np.ndarray, np.ndarray]:
        """Return each factor's origin and unit: 0 and 1 on the usual scale, and else `extent`."""
        origin, unit = self.extent
        is_usual = (np.abs(origin) <= bounds[0]) & (bounds[1] <= unit) & (unit <= bounds[2])
        return np.where(is_usual, 0.0, origin), np.where(is_usual, 1.0, unit)

    def rescaled(self, unit: Any, origin: Any) -> ItemTable:
        """Return the same items on the scale whose abilities are ``unit * ability + origin``."""
        move = partial(self.mixed_types().rescaled, unit=unit, origin=origin)
        errors = self.errors and self.errors.through(move, self.values)
        extras = self.extras.rescaled(unit, origin)
        return replace(self, values=move(self.values), extras=extras, errors=errors)

    @property
    def is_usual(self) -> bool:
        """Whether the items suit abilities that are about standard normal."""
        return bool((np.transpose(self.native_scale()) == (0, 1)).all())

    @property
    def is_far(self) -> bool:
        """Whether standard normal abilities are absurd for the items."""
        return bool((np.transpose(self.native_scale(FAR)) != (0, 1)).any())

    def with_population(self, mean: Any, sd: Any) -> ItemTable:
        """Return the table with one normal population, in place of any that it has."""
        stated = {"ability_mean": mean, "ability_sd": sd}
        stated |= {"origin": mean, "unit": sd} if self.is_far else {}
        numbers = {name: np.resize(value, len(self.factors)) for name, value in stated.items()}
        numbers |= self.extras.reporting_scale().numbers
        return replace(self, extras=Extras(self.extras.coding, numbers))

    def to_frame(self) -> pd.DataFrame:
        """Return the table that `read_items` reads."""
        columns: dict[str, Any] = {"type": self.types}
        if any(self.labels):
            columns["categories"] = [
                labels_text(labels or (), has)
                for labels, has in zip(self.labels, self.possible, strict=True)
            ]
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
        frame = self.extras.added_to(frame, self.items, self.factors).rename_axis("item")
        if self.errors:  # as one text, since pandas copies `attrs` deeply in every operation
            cells = zip(self.items, self.errors.cells(self.values), strict=True)
            frame.attrs[ERRORS] = json.dumps(dict(cells))
        return frame

    def as_json(self) -> dict[str, list[Any]]:
        """Return what a model needs to hold these items fixed."""
        table = replace(self, extras=self.extras.reporting_scale())
        frame = as_saved(table.to_frame()).reset_index().astype(object)
        return {str(name): c.where(c.notna(), None).tolist() for name, c in frame.items()}

    def types_for(self, items: tuple[str, ...], asked: list[Type]) -> list[Type]:
        """Return a model's types, with the table's where the type asked for cannot hold an item."""
        rows, found = {item: row for row, item in enumerate(self.items)}, list(asked)
        for place, row in ((j, rows[item]) for j, item in enumerate(items) if item in rows):
            kind, is_binary = asked[place], len(self.categories(row)) == 2
            formula = isinstance(kind, type) and untied(kind.name, is_binary)
            if formula != untied(self.types[row], is_binary):
                found[place] = type_of(untied(self.types[row]))
        return found

    def matched(self, data: Responses) -> tuple[Responses, ItemTable]:
        """Return the responses in the table's categories, and the table of their items."""
        known, counts = {*self.items}, dict(zip(data.items, data.counts, strict=True))
        if known.isdisjoint(data.items):
            raise InputError(
                f"None of the fixed items ({listing(self.items)}) is among the responses' items "
                f"({listing(data.items)})."
            )
        table, labels = self.of([item for item in data.items if item in known]), {}
        for row, (item, scale) in enumerate(zip(table.items, table._labels_in(data), strict=True)):
            given = data.categories[item]
            chosen = set(np.array(given, object)[counts[item][: len(given)] > 0])
            allowed = set(np.array(scale, object)[table.possible[row, : len(scale)]])
            if tuple(label for label in scale if label in given) != given or not chosen <= allowed:
                raise InputError(
                    f"The bank gives {item!r} the categories "
                    f"{listing(k for k in scale if k in allowed)}"
                    f", but the responses have {listing(given)}. Read them with the bank's "
                    "`reverse`, `key` or `scores`, state its `categories`, or leave the item out."
                )
            labels[item] = scale
        if changed := {item: s for item, s in labels.items() if s != data.categories[item]}:
            data = read_responses(data, categories=changed)
        return data, replace(table, labels=tuple(labels.values()))

    def _labels_in(self, data: Responses) -> list[tuple[Label, ...]]:
        """Return the items' labels. Where none are stated, the responses count from 0 or 1."""
        sizes = np.array([len(self.categories(row)) for row in range(len(self.items))])
        given = [data.categories[item] for item in self.items]
        suits = np.array(
            [
                [{*seen} <= {*range(first, first + size)} for first in (0, 1)]
                for seen, size in zip(given, sizes, strict=True)
            ]
        )
        suits &= np.array([stated is None for stated in self.labels])[:, None]
        first, is_open = suits.argmax(axis=1), suits.all(axis=1)
        for alike in (sizes == 2, sizes > 2):  # an item that does not show its start follows these
            shown = np.unique(first[alike & (suits.sum(axis=1) == 1)])
            if len(shown) == 1:
                first[alike & is_open] = shown[0]
            else:
                self._refuse_start(
                    alike & is_open & (self._may_count_from_one() | bool(len(shown)))
                )
        return [
            stated or (seen if len(seen) == size else tuple(range(start, start + size)))
            for stated, seen, size, start in zip(self.labels, given, sizes, first, strict=True)
        ]

    def _may_count_from_one(self) -> np.ndarray:
        """Mark ratings without labels. Partial credit beside binary items is points, from 0."""
        has_steps = self.possible[:, 2:].any(axis=1)
        is_points = np.array([untied(name) == "gpcm" for name in self.types]) & ~has_steps.all()
        return np.array([stated is None for stated in self.labels]) & has_steps & ~is_points

    def check_start(self, persons: Responses) -> None:
        """Refuse to score ratings as counting from 0, where neither the table nor a 0 says so."""
        counts = pd.DataFrame(persons.counts, list(persons.items)).reindex(list(self.items))
        is_open = self._may_count_from_one() & (counts.sum(axis=1) > 0).to_numpy()
        self._refuse_start(is_open & ~counts[0][is_open].any())

    def _refuse_start(self, is_open: np.ndarray) -> None:
        if is_open.any():
            size = len(self.categories(int(is_open.argmax())))
            raise InputError(
                f"The bank states no categories for {listing(np.array(self.items)[is_open])}, and "
                "the responses do not show whether they count from 0 or from 1. Give "
                f"`categories`, to the bank or with the responses, such as 1 to {size} in full."
            )


def untied(name: str, is_binary: bool = False) -> str:
    """Return the type that has the same formula and no ties."""
    if not (kind := TYPES.get(name)) or kind.asymptotes or not kind.is_ordered:
        return name
    if is_binary or kind.is_binary:
        return "2pl"
    return "gpcm" if kind.is_softmax else "graded"

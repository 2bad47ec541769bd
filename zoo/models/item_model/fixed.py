"""Holding some items of a model at the values of a bank, which then set its scale."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.association import linked_sets
from ...data.responses import Responses
from ...items.bank import ItemTable
from ...items.bank_errors import Errors
from ...parameters.blocks import Block, Variables, numbered
from ...population.factors import Factors
from ...population.normal import SD
from ...runtime.errors import InputError, listing

DRIFT = "drift of difficulty"  # no parameter of a user's own type can have this name
IN_UNITS = ("group_mean", "group_sd", "coefficient", SD)  # the variables in units of ability
RESCALE = "First put the bank on a scale near 0 and 1, by `Bank.link` or by hand."


class Fixed(NamedTuple):
    rows: np.ndarray  # a mask of the model's items
    values: Variables  # as the model's items x columns matrices, whatever the other rows hold
    errors: Errors | None = None  # laid out alike

    @classmethod
    def of(cls, table: ItemTable, data: Responses, factors: Factors) -> Fixed:
        """Lay out a table whose items are among those of `data`, and in their order."""
        rows, names = np.isin(data.items, table.items), factors.names
        if len(names) > 1 or len(table.factors) > 1:
            places = np.equal.outer(np.array(table.factors), np.array(names))
        else:
            places = np.ones((1, 1), bool)
        if not places.any(axis=1).all():
            raise InputError(
                f"The bank's factors are {listing(table.factors)}, but the model's are "
                f"{listing(names)}. Name them alike in `factors`."
            )
        slope = table.values["slope"] @ places
        if (differs := ((slope != 0) & ~factors.free[rows]).any(axis=1)).any():
            raise InputError(
                f"The bank puts {listing(np.array(table.items)[differs])} on a factor that does "
                "not list it in `factors`."
            )
        if len(loose := np.array(names)[~slope.any(axis=0)]):
            raise InputError(f"No fixed item measures {listing(loose)}, so nothing sets its scale.")

        def laid_out(given: Variables, rest: float) -> Variables:
            values = {}
            for name, known in (given | {"slope": given["slope"] @ places}).items():
                width = max(known.shape[-1], data.counts.shape[1])
                values[name] = np.full((*known.shape[:-2], len(rows), width), rest)
                values[name][..., rows, : known.shape[-1]] = known
            return values

        errors = table.errors and table.errors._replace(steps=laid_out(table.errors.steps, 0.0))
        return cls(rows, laid_out(table.values, np.nan), errors)

    def check_links(self, data: Responses, factors: Factors) -> None:
        """Refuse new items that no chain of persons and items joins to the fixed ones."""
        for column, (name, loads) in enumerate(zip(factors.names, factors.free.T, strict=True)):
            is_anchor = self.rows & (self.values["slope"][:, column] != 0)
            cells = data.cells.where(loads[data.cells.item])
            sets = linked_sets(replace(data, cells=cells))
            loose = [j for linked in sets if not is_anchor[linked].any() for j in linked]
            if loose := [data.items[j] for j in loose if loads[j] and not self.rows[j]]:
                where = f" on the factor {name!r}" * (len(factors.names) > 1)
                raise InputError(
                    f"Nothing links {listing(loose)} to the fixed items{where}: no chain of "
                    "persons and their items joins them, so their difficulty cannot be told from "
                    "their takers' ability. Add persons who answered both kinds, or fit them apart."
                )

    def steepness(self) -> np.ndarray:
        """Return each fixed item's slope, or with several factors their length; else 0."""
        slope = np.nan_to_num(self.values["slope"])
        return np.linalg.norm(slope, axis=1) if slope[:, 1:].any() else slope[:, 0]

    def held(self, block: Block) -> Block:
        """Return a block of the items, with the fixed items' rows at their values."""
        if block.name not in self.values:
            return block
        values = self.values[block.name][:, : block.position[0].size]
        return block.with_rows_at(self.rows, values.reshape(block.position.shape))


class Freed(Fixed):
    """Fixed items whose values are free after all, for derivatives by them."""

    def held(self, block: Block) -> Block:
        """Keep the block's ties if the fixed values obey them, or else free each of those alone."""
        held = super().held(block)
        values = held.spread(np, np.ones(held.size))
        again = block.spread(np, free := block.nearest(values))
        if np.isfinite(free).all() and np.allclose(again, values, atol=0.01, equal_nan=True):
            return block
        own = (np.isfinite(values).T & self.rows).T & ((values != 0) | (block.name != "slope"))
        return replace(held, position=np.where(own, held.size + numbered(own), held.position))

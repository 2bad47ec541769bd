"""What a DIF model's variables mean within each group, and the moves that change no probability.

In a group, an item's term is ``dif + slope * exp(slope_dif) . ability``. So the group's mean can
rise if its effects on the intercepts fall, and its SD if those on the slopes do.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...data.responses import Responses
from ...items.mixed_types import MixedTypes
from ...parameters.blocks import Variables
from ...parameters.chain import Chain, Slots
from ...parameters.layout import SHARED
from ...population.groups import Grouping
from ...population.normal import MEAN, SD
from ...runtime.errors import InputError, listing
from ..item_model.model import ItemModel
from ..item_model.structure import Stratum
from .effects import Effects
from .groups import Design


class WithinGroups(ItemModel):
    """The part of `DIF` that turns its variables into each group's model like `pooled`."""

    pooled: Any = None  # the item model that every group shares
    design: Design
    effects: Effects
    held: tuple[str, ...]

    def _by_factor(self, values: Any) -> Any:
        """Return a variable of the groups with a last dimension for the factors, even for one."""
        return values[..., None] if self.n_factors == 1 else values

    def _effect(self, variables: Variables, name: str, xp: Any = np) -> Any:
        """Return an effect as (..., group, item), with 0 where it is not known."""
        return xp.where(self.effects.known, variables[name], 0.0).swapaxes(-1, -2)

    def slopes_by_group(self, variables: Variables, xp: Any = np) -> Any:
        """Return the (..., group, item, factor) slopes; with no effects on them, for one group."""
        slope = variables["slope"][..., None, :, :]
        if "slope_dif" not in variables:
            return slope
        return slope * xp.exp(self._effect(variables, "slope_dif", xp))[..., None]

    def _in_groups(self, variables: Variables, xp: Any = np) -> Variables:
        """Return the items' (..., group, item, column) matrices, on each group's standard scale."""
        own = {
            name: values[..., None, :, :]
            for name, values in self.pooled._matrices(variables).items()
        }
        slope = self.slopes_by_group(variables, xp)
        mean, sd = (self._by_factor(variables[n])[..., None, :] for n in ("group_mean", "group_sd"))
        term = self._effect(variables, "dif", xp) + (slope * mean).sum(axis=-1)
        return own | {"slope": slope * sd, "intercept": self.items.shifted(own, term, xp)}

    def _shifted(self, variables: Variables, term: np.ndarray) -> Variables:
        """Return the variable ``intercept``, with (..., items) values added to the items' terms."""
        intercept = self.items.shifted(self.pooled._matrices(variables), term)
        return self._from_matrices({"intercept": intercept})

    def moved(self, variables: Variables, step: np.ndarray) -> Variables:
        """Return variables of the same likelihood, with the groups' means higher by `step`."""
        slopes = self.slopes_by_group(variables)
        change = np.einsum("...gjf,...gf->...jg", slopes, self._by_factor(step), order="C")
        at_base = change[..., np.arange(len(self.data.items)), self.effects.base]
        change -= at_base[..., None]
        return variables | {
            **self._shifted(variables, -at_base),
            "dif": np.subtract(variables["dif"], change, out=change),
            "group_mean": variables["group_mean"] + step,
        }

    def stretched(self, variables: Variables, step: np.ndarray) -> Variables:
        """Return variables of the same likelihood, with the logs of the SDs higher by `step`.

        Each item must be on one factor.
        """
        change = self.factors.free @ self._by_factor(step).swapaxes(-1, -2)
        at_base = change[..., np.arange(len(self.data.items)), self.effects.base, None]
        return variables | {
            "slope": variables["slope"] * np.exp(-at_base),
            "slope_dif": variables["slope_dif"] - change + at_base,
            **{name: variables[name] * np.exp(step) for name in ("group_mean", "group_sd")},
        }

    def _as_held(self, variables: Variables) -> Variables:
        """Return variables of the same likelihood, with any `held` means at 0 and SDs at 1."""
        if "group_mean" in self.held:
            variables = self.moved(variables, -variables["group_mean"])
        if "group_sd" in self.held:
            variables = self.stretched(variables, -np.log(variables["group_sd"]))
        return variables

    def unconstrain(self, variables: Variables) -> np.ndarray:
        return self.layout.unconstrain(self._as_held(variables))

    def for_prior(self, free: Variables) -> Variables:
        needed = {"slope", "intercept", "dif", *self.held} | ({"slope_dif"} & self.dims.keys())
        return self._as_held(free) if needed <= free.keys() else free

    def within(self, vectors: np.ndarray) -> np.ndarray:
        """Return (..., group, element): each group's free vector as a model like `pooled`."""
        own, layout = self._from_matrices(self._in_groups(self.constrain(vectors))), self.layout
        parts = [
            block.scale.to_free(block.nearest(own[name]))
            if name in ("slope", "intercept")
            else vectors[..., None, layout.spans[name]]
            for name, block in self.pooled.layout.blocks.items()
        ]
        shape = (*vectors.shape[:-1], len(self.design.labels))
        return np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], axis=-1)

    def within_chain(self, vector: np.ndarray) -> Chain:
        """Return the derivatives of `within`, with a row for each group's every element."""
        at, pooled, n_groups = self.layout.elements, self.pooled.layout, len(self.design.labels)
        item, is_correlation = pooled.item, pooled.holds("factor_correlation")
        # The items' blocks come first in both vectors, so their elements have the same numbers.
        by_item, itself = pooled.item_slots.elements, np.arange(pooled.size)[:, None]
        is_own = (item != SHARED)[:, None]
        shared = np.where(by_item.max(axis=0) == itself, itself, -1)
        parts = [np.where(is_own, by_item[item], shared)]
        parts += [np.where(is_own, at(name).T[:, item, None], -1) for name in self.effect_names]
        parts += [self._by_factor(at(name))[:, None] for name in ("group_mean", "group_sd")]
        parts += [np.full((len(item), 1), -1)] * self.factors.correlated
        shapes = ((n_groups, len(item), part.shape[-1]) for part in parts)
        elements = np.concatenate(list(map(np.broadcast_to, parts, shapes)), axis=-1)
        elements[:, is_correlation] = -1
        elements[:, is_correlation, -1] = np.flatnonzero(self.layout.holds("factor_correlation"))
        slots = Slots(elements.reshape(-1, elements.shape[-1]), self.layout.size)
        return Chain(lambda at: self.within(at).reshape(*at.shape[:-1], -1, 1), slots, vector)

    @property
    def effect_names(self) -> tuple[str, ...]:
        """The variables that hold the items x groups effects."""
        return ("dif", "slope_dif")[: 1 + (self.effects.free_slope is not None)]

    def in_group(self, variables: Variables, group: int) -> Variables:
        """Return one group's variables as those of `pooled`, with its mean and SD."""
        mean, sd = (
            self._by_factor(variables[n])[..., group, :] for n in ("group_mean", "group_sd")
        )
        slope = self.slopes_by_group(variables)
        own = self._shifted(variables, self._effect(variables, "dif")[..., group, :])
        own["slope"] = slope[..., min(group, slope.shape[-3] - 1), :, :]
        return variables | own | {MEAN: mean, SD: sd}

    def strata(self, persons: Responses) -> list[Stratum]:
        of_person, found = Grouping(*self.design[:3]).numbers_of(persons.groups), []
        for group in np.unique(of_person):
            rows = np.flatnonzero(of_person == group)
            items = persons.cells.of(rows).item
            if len(new := np.unique(items[~self.design.seen[items, group]])):
                raise InputError(
                    f"Nobody in the group {str(self.design.labels[group])!r} answered "
                    f"{listing(np.array(persons.items)[new])} in the fitted data, so such "
                    "responses have no probability. Blank them, or refit with these persons."
                )
            found.append(Stratum(rows, self.pooled, partial(self.in_group, group=group)))
        return found

    def _side_by_side(self, variables: Variables, xp: Any) -> tuple[MixedTypes, Variables, Any]:
        """Return the test whose items are those of `cells`, its matrices and its slopes."""
        n_groups, own = len(self.design.labels), self._in_groups(variables, xp)
        kinds: list[Any] = list(map(type, self.items.by_item))
        labels = list(self.data.categories.values())
        test = MixedTypes(kinds * n_groups, self.outcome_of >= 0, labels * n_groups)
        tiled: Callable[[Any], Any] = partial(
            np.add if xp is np else xp.add, np.zeros((n_groups, 1, 1))
        )
        matrices = {name: tiled(values).reshape((test.n_items, -1)) for name, values in own.items()}
        return test, matrices, matrices["slope"]

    def log_table(self, variables: Variables, node: Any) -> Any:
        import pytensor.tensor as pt

        from ...items.tables import symbolic_table

        return symbolic_table(*self._side_by_side(variables, pt), node, self.outcome_of)

    def curves(self, variables: Variables, xp: Any = np) -> Any:
        """Return those of the items of `cells`, for one draw."""
        test, matrices, slope = self._side_by_side(variables, xp)
        return test.kernel_curves(xp, matrices, slope @ self.factors.root(variables, xp))

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        return self.pooled.most_information(self.within(vector), by_factor)

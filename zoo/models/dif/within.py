"""What a DIF model's variables mean within each group, and the moves that change no probability.

In a group, an item's term is ``dif + slope * exp(slope_dif) . ability``. So the group's mean can
rise if its effects on the intercepts fall, and its SD if those on the slopes do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...parameters.blocks import Block, Variables, numbered
from ...parameters.chain import Chain, Slots
from ...parameters.layout import SHARED, Layout
from ...population.normal import EVERYONE, Members, Population
from ..item_model.fixed import DRIFT
from ..item_model.model import ItemModel
from .effects import Effects

OF_GROUPS = ("group_mean", "group_sd")

# From the variables, an effect's name, and the items x groups that link some groups to those
# already placed, to the (..., groups, factors) steps of those groups.
Placer = Callable[[Variables, str, np.ndarray], np.ndarray]


class Groups(Population):
    """With one factor, DIF's means and SDs have no dimension for it."""

    def by_factor(self, values: Any, n_factors: int) -> Any:
        return values[..., None] if n_factors == 1 else values

    def by_group(self, variables: Variables, n_factors: int) -> tuple[Any, Any]:
        mean, sd = (self.by_factor(variables[name], n_factors) for name in OF_GROUPS)
        return mean, sd

    def without_groups(self) -> Population:
        """Return the population of the covariates alone."""
        members = self.members._replace(group=np.zeros_like(self.members.group))
        gaps = self.gaps and self.gaps._replace(share=self.gaps.share.reshape(1, -1))
        return Population(members, [EVERYONE], 0, False, self.names, self.is_specific, gaps=gaps)


class Standardised(Groups):
    """The abilities on each group's standard scale, where only the covariates move them."""

    def by_person(self, variables: Variables, members: Members, n_factors: int) -> tuple[Any, Any]:
        sd = self.by_group(variables, n_factors)[1][members.group]
        return members.covariates @ variables["coefficient"] / sd, np.ones((1, n_factors))


@dataclass(frozen=True, eq=False)
class WithinGroups:
    """Each group is the `pooled` item model, on a scale where its abilities are standard normal."""

    pooled: ItemModel
    groups: Groups
    effects: Effects
    layout: Layout  # of the DIF model

    def _effect(self, variables: Variables, name: str, xp: Any = np) -> Any:
        """Return an effect as (..., group, item), with 0 where it is not known."""
        return xp.where(self.effects.known, variables[name], 0.0).swapaxes(-1, -2)

    def slopes(self, variables: Variables, xp: Any = np) -> Any:
        """Return the (..., group, item, factor) slopes; with no effects on them, for one group."""
        slope = variables["slope"][..., None, :, :]
        if "slope_dif" not in variables:
            return slope
        return slope * xp.exp(self._effect(variables, "slope_dif", xp))[..., None]

    def matrices(self, variables: Variables, xp: Any = np) -> Variables:
        """Return the items' (..., group, item, column) matrices, on each group's standard scale."""
        common = {n: v[..., None, :, :] for n, v in self.pooled._matrices(variables).items()}
        mean, sd = self.groups.by_group(variables, self.pooled.n_factors)
        slope = self.slopes(variables, xp)
        term = self._effect(variables, "dif", xp) + (slope * mean[..., None, :]).sum(axis=-1)
        if self.pooled.fixed and DRIFT in variables:
            term = term - variables[DRIFT][..., None, :] * self.pooled.fixed.steepness()
        moved = self.pooled.items.shifted(common, term, xp)
        return common | moved | {"slope": slope * sd[..., None, :]}

    def shifted(self, variables: Variables, term: np.ndarray) -> Variables:
        """Return the variables with (..., items) values added to the items' terms."""
        moved = self.pooled.items.shifted(self.pooled._matrices(variables), term)
        return variables | self.pooled._from_matrices(moved)

    def view(self, variables: Variables, group: int) -> Variables:
        """Return one group's draws as those of `pooled`, with its mean and SD."""
        found = self.shifted(variables, self._effect(variables, "dif")[..., group, :])
        found["slope"] = self.slopes(variables).take(group, axis=-3, mode="clip")
        return self.groups.in_group(found, group, self.pooled.n_factors)

    def vectors(self, vectors: np.ndarray) -> np.ndarray:
        """Return (..., group, element): each group's free vector as a model like `pooled`."""
        variables = self.layout.constrain(vectors)
        values = self.pooled._from_matrices(self.matrices(variables))
        if self.groups.names:
            sd = self.groups.by_group(variables, self.pooled.n_factors)[1]
            values["coefficient"] = variables["coefficient"][..., None, :, :] / sd[..., None, :]
        parts = [
            block.scale.to_free(block.nearest(values[name]))
            if name in ("slope", "coefficient", *self.pooled.items.locations)
            else vectors[..., None, self.layout.spans[name]]
            for name, block in self.pooled.layout.blocks.items()
        ]
        shape = (*vectors.shape[:-1], len(self.groups.labels))
        return np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], axis=-1)

    def chain(self, vector: np.ndarray) -> Chain:
        """Return the derivatives of `vectors`, with a row for each group's every element."""
        return Chain(lambda v: self.vectors(v).reshape(*v.shape[:-1], -1, 1), self._slots, vector)

    @cached_property
    def _slots(self) -> Slots:
        layout, pooled, n_groups = self.layout, self.pooled.layout, len(self.groups.labels)
        elements, effects, item = layout.item_slots.elements, self.effects.names, pooled.item
        is_shared = layout.item[elements.max(axis=0)] == SHARED
        by_item = np.sort(np.where(layout.holds(*effects)[elements] | is_shared, -1, elements))
        parts = [by_item[:, by_item.max(axis=0) >= 0]]
        parts += [layout.elements(name).T[..., None] for name in effects]
        parts = [np.where(item[:, None] == SHARED, -1, part[..., item, :]) for part in parts]
        parts += [elements.max(axis=0)[is_shared]]
        parts += [layout.elements(name).reshape(n_groups, 1, -1) for name in OF_GROUPS]
        # The coefficients and the correlations come last in both vectors.
        is_last = pooled.holds("coefficient", "factor_correlation")
        parts += [np.where(is_last, np.arange(layout.size - pooled.size, layout.size), -1)[:, None]]
        parts = [np.broadcast_to(part, (n_groups, pooled.size, part.shape[-1])) for part in parts]
        slots = np.concatenate(parts, axis=-1).reshape(n_groups * pooled.size, -1)
        return Slots(slots[:, slots.max(axis=0) >= 0], layout.size)

    def _at_base(self, by_group: np.ndarray) -> np.ndarray:
        """Return (..., items, 1) values, from (..., items, groups) ones."""
        return by_group[..., np.arange(len(self.effects.base)), self.effects.base, None]

    def moved(self, variables: Variables, step: np.ndarray) -> Variables:
        """Return variables of the same likelihood, with the means higher by a (..., groups,
        factors) `step`."""
        change = np.einsum("...gjf,...gf->...jg", self.slopes(variables), step, order="C")
        change -= (at_base := self._at_base(change))
        return self.shifted(variables, -at_base[..., 0]) | {
            "dif": np.subtract(variables["dif"], change, out=change),
            "group_mean": variables["group_mean"] + step.reshape(variables["group_mean"].shape),
        }

    def stretched(self, variables: Variables, step: np.ndarray) -> Variables:
        """The same, with the logs of the SDs higher by `step`. Each item must be on one factor."""
        change = self.pooled.factors.free @ step.swapaxes(-1, -2)
        ratio = np.exp(step).reshape(variables["group_sd"].shape)
        return variables | {
            "slope": variables["slope"] * np.exp(-self._at_base(change)),
            "slope_dif": variables["slope_dif"] - change + self._at_base(change),
            **{name: variables[name] * ratio for name in OF_GROUPS},
        }

    def held(self, variables: Variables, shifts: tuple[str, ...]) -> Variables:
        """The same, with the focal groups' values of `shifts` back at 0 and 1."""
        size, back = self.pooled.n_factors, -1.0 * self.effects.focal[:, None]
        if shifts:
            mean = self.groups.by_factor(variables["group_mean"], size)
            variables = self.moved(variables, back * mean)
        if "group_sd" in shifts:
            sd = self.groups.by_factor(variables["group_sd"], size)
            variables = self.stretched(variables, back * np.log(sd))
        return variables

    def placed(self, variables: Variables, step_of: Placer, stretches: bool) -> Variables:
        """Stretch and then move the groups, one link of their chain after another."""
        for distance in range(1, self.effects.steps.max() + 1):
            links = self.effects.linking & (self.effects.steps == distance)
            if stretches:
                variables = self.stretched(variables, step_of(variables, "slope_dif", links))
            variables = self.moved(variables, step_of(variables, "dif", links))
        return variables


def untied(block: Block) -> Block:
    """Return the block with a free value for each of its entries, but for slopes of zero."""
    values = block.spread(np, np.ones(block.size))
    exists = np.isfinite(values) & ((values != 0) | (block.name != "slope"))
    return replace(block, position=numbered(exists), fixed=values, link=None)

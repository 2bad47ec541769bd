"""Which DIF effects are free, which the data cannot give, and what to tell the user of those."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.responses import Responses
from ...population.groups import Grouping, steps_from
from ...runtime.errors import InputError, listing

NAMES = ("dif", "slope_dif")  # the variable of each kind of effect

# The prior that keeps an effect finite where maximum likelihood would not. On the logit scale.
CONSTANT_SD = 3.0

FEWEST_COMMON = 3  # items; with fewer, no majority of them can place a group
_FEW_PERSONS = 50


@dataclass(frozen=True, eq=False)
class Effects:
    labels: list[Any]  # of the groups, with the next two as in `Grouping`
    reference: int
    of_person: np.ndarray
    counts: np.ndarray  # items x groups x categories
    loads: np.ndarray  # items x the factors on which the groups must be linked
    is_fixed: np.ndarray  # by item: whether a bank gives its values in the reference group
    steps: np.ndarray  # by group: the links of a chain of forms from the reference, or -1
    nearest: np.ndarray  # by item: of the nearest groups that have it, that with most responses
    base: np.ndarray  # by item: the group that its effects are measured from
    known: np.ndarray  # items x groups: whether the effect has a value, even a fixed zero
    pattern: np.ndarray  # kinds x items x groups: whether it is free
    anchored: bool  # whether effects that are fixed at zero place the groups

    @classmethod
    def of(
        cls,
        data: Responses,
        groups: Grouping,
        loads: np.ndarray,
        anchors: list[int],
        is_fixed: np.ndarray,
        kinds: int,
    ) -> Effects:
        """Return the effects of all items but the `anchors`. Refuse groups that nothing links."""
        (n_items, width), n_groups = data.counts.shape, len(groups.labels)
        cells = data.cells.offset_by(groups.of_person * n_items)
        if not (has_weight := data.survey.weight > 0).all():
            cells = cells.where(has_weight[cells.persons()])
        counts = np.bincount(width * cells.item + cells.code, None, data.counts.size * n_groups)
        counts = counts.reshape(n_groups, n_items, width).swapaxes(0, 1)
        seen, fewest = counts.sum(axis=-1) > 0, 1 if anchors else FEWEST_COMMON
        steps = steps_from(
            np.arange(n_groups) == groups.reference,
            is_fixed,
            seen,
            lambda common: (common.T @ loads.astype(int) >= fewest).all(axis=1),
        )
        away = np.where(seen, steps, n_groups)
        nearest = (counts.sum(axis=-1) * (away == away.min(axis=1, keepdims=True))).argmax(axis=1)
        nearest[is_fixed] = groups.reference
        base, free = nearest.copy(), seen & (np.arange(n_groups) != nearest[:, None])
        base[anchors], free[anchors] = groups.reference, False
        known = seen & (free | (base == groups.reference)[:, None])
        masks = known, np.array([free] * kinds)
        found = cls(*groups, counts, loads, is_fixed, steps, nearest, base, *masks, bool(anchors))
        found._check_links()
        return found

    def _check_links(self) -> None:
        if self.anchored:
            lost = self.unplaced(self.free)
            what = "no anchor" if self.loads.shape[1] == 1 else "too few anchors on some factor"
            remedy = "Name more `anchors`"
        else:
            lost = self.steps < 0
            what = f"under {FEWEST_COMMON} items{' of some factor' * (self.loads.shape[1] > 1)}"
            remedy = "Without anchors, that is too few to tell DIF from ability. Name `anchors`"
        if lost.any():
            raise InputError(
                f"The group {self.groups_in(lost)} has {what} in common with the reference "
                f"{str(self.labels[self.reference])!r} and the groups linked to that. {remedy}, or "
                "choose another `reference`."
            )

    def only(self, pattern: np.ndarray | bool) -> Effects:
        """Return them with just those in `pattern` left free."""
        return replace(self, pattern=self.pattern & pattern, anchored=True)

    @property
    def names(self) -> tuple[str, ...]:
        return NAMES[: len(self.pattern)]

    @property
    def free(self) -> np.ndarray:
        """Items x groups: whether the effect on the intercepts is free."""
        return self.pattern[0]

    @cached_property
    def responses(self) -> np.ndarray:
        """Items x groups: their number."""
        return self.counts.sum(axis=-1)

    @property
    def seen(self) -> np.ndarray:
        return self.responses > 0

    @property
    def focal(self) -> np.ndarray:
        return np.arange(len(self.labels)) != self.reference

    @property
    def linking(self) -> np.ndarray:
        """The effects that compare a group with one that is nearer to the reference."""
        return self.known & (self.steps[self.nearest, None] < self.steps)

    def unplaced(self, free: np.ndarray) -> np.ndarray:
        """Return the groups to which no chain of items without `free` effects carries the scale."""
        slope = self.loads * np.random.default_rng(0).uniform(1, 2, self.loads.shape)
        steps = steps_from(
            ~self.focal,
            self.is_fixed,
            self.seen & ~free,
            lambda fair: np.linalg.matrix_rank(fair.T[..., None] * slope) == slope.shape[1],
        )
        return steps < 0

    def is_at_an_end(self, counts: np.ndarray) -> np.ndarray:
        """Return whether items x any x categories counts are all in the lowest or the highest."""
        used = self.counts.sum(axis=1, keepdims=True) > 0
        inner = (np.cumsum(used, axis=-1) > 1, np.cumsum(used[..., ::-1], axis=-1)[..., ::-1] > 1)
        return np.minimum(*((counts * side).sum(axis=-1) for side in inner)) == 0

    @cached_property
    def infinite(self) -> tuple[np.ndarray, np.ndarray]:
        """The items whose intercepts have no finite maximum, and such effects."""
        shared = (self.counts * ~self.free[..., None]).sum(axis=1, keepdims=True)
        by_intercept = self.is_at_an_end(shared)[:, 0] & ~self.is_fixed
        return by_intercept, self.free & self.is_at_an_end(self.counts)

    @property
    def constant(self) -> np.ndarray:
        """Items x groups: the responses that cause either."""
        return self.infinite[1] | (self.infinite[0][:, None] & self.seen & ~self.free)

    def groups_in(self, mask: np.ndarray) -> str:
        return listing(np.array(self.labels)[mask])

    def cautions(self, data: Responses) -> list[str]:
        def naming(mask: np.ndarray) -> str:
            pairs = [f"{data.items[j]!r} in {str(self.labels[g])!r}" for j, g in np.argwhere(mask)]
            return ", ".join(pairs[:8]) + f" and {len(pairs) - 8} more" * (len(pairs) > 8)

        found = []
        if (small := np.bincount(self.of_person, data.answered > 0) < _FEW_PERSONS).any():
            found.append(
                f"The group {self.groups_in(small)} has under {_FEW_PERSONS} persons. Its "
                "intervals and p-values are rough, and only very large DIF can show."
            )
        if not self.seen.all():
            found.append(f"Nobody answered {naming(~self.seen)}, so DIF there is not estimable.")
        if (apart := (self.base != self.reference) & self.free.any(axis=1)).any():
            found.append(
                f"The reference did not answer {listing(np.array(data.items)[apart])}. The effects "
                "of such an item are measured from the nearest group that has it, or the largest "
                "of those."
            )
        if self.constant.any():
            found.append(
                f"All responses are the same to {naming(self.constant)}, so the maximum likelihood "
                f"effect is infinite. Optimisers hold it by a Normal(0, {CONSTANT_SD:g}) prior; "
                "its size depends on that. Check the item's key and coding in that group."
            )
        return found

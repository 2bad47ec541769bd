"""Which DIF effects are free, which the data cannot give, and what to tell the user of those."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...population.groups import steps_from
from ...runtime.errors import InputError, listing
from .groups import Design

# The prior that keeps an effect finite where maximum likelihood would not. On the logit scale.
CONSTANT_SD = 3.0

FEWEST_COMMON = 3  # with fewer, no majority of items can place a group


class Effects(NamedTuple):
    """Masks of items x groups."""

    known: np.ndarray  # the effect has a value, even if that is a fixed zero
    free: np.ndarray
    base: np.ndarray  # per item; see `Design.base`
    free_slope: np.ndarray | None = None  # if slopes have effects too

    @classmethod
    def of(cls, design: Design, anchors: list[int], with_slopes: bool = False) -> Effects:
        base, items = design.base, np.arange(len(design.counts))
        base[anchors] = design.reference
        free = design.seen
        free[items, base] = free[anchors] = False
        known = design.seen & (free | (base == design.reference)[:, None])
        return cls(known, free, base, free if with_slopes else None)

    def only(self, free: np.ndarray, free_slope: np.ndarray | None = None) -> Effects:
        """Return them with just some left free. By default the slopes' are as the intercepts'."""
        asked = free if free_slope is None else free_slope
        slopes = None if self.free_slope is None else self.free_slope & asked
        return self._replace(free=self.free & free, free_slope=slopes)

    @property
    def n_free(self) -> int:
        return int(self.free.sum() + (0 if self.free_slope is None else self.free_slope.sum()))

    def linking(self, design: Design) -> np.ndarray:
        """Return the effects that compare a group with one that is nearer to the reference."""
        return self.known & (design.steps[design.base, None] < design.steps)

    def unplaced(self, design: Design, loads: np.ndarray) -> np.ndarray:
        """Return the groups to which no chain of items without effects carries the scale."""
        slope = loads * np.random.default_rng(0).uniform(1, 2, loads.shape)
        steps = steps_from(
            ~design.focal,
            np.zeros(len(loads), bool),
            design.seen & ~self.free,
            lambda fair: np.linalg.matrix_rank(fair.T[..., None] * slope) == loads.shape[1],
        )
        return steps < 0

    def infinite(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """Return the items whose intercepts have no finite maximum, and such effects."""
        shared = (design.counts * ~self.free[..., None]).sum(axis=1, keepdims=True)
        return design.is_at_an_end(shared)[:, 0], self.free & design.is_at_an_end(design.counts)


def check_links(design: Design, effects: Effects, loads: np.ndarray, anchored: bool) -> None:
    """Refuse groups that cannot be put on the reference's scale."""
    if anchored:
        lost = effects.unplaced(design, loads)
        what = "no anchor" if loads.shape[1] == 1 else "too few anchors on some factor"
        remedy = "Name more `anchors`"
    else:
        lost = design.steps < 0
        what = f"under {FEWEST_COMMON} items{' of some factor' * (loads.shape[1] > 1)}"
        remedy = "Without anchors, that is too few to tell DIF from ability. Name `anchors`"
    if lost.any():
        raise InputError(
            f"The group {listing(np.array(design.labels)[lost])} has {what} in common with the "
            f"reference {str(design.labels[design.reference])!r} and the groups linked to that. "
            f"{remedy}, or choose another `reference`."
        )


def cautions_of(design: Design, effects: Effects, items: tuple[str, ...]) -> list[str]:
    cautions = []
    if not design.seen.all():
        cautions.append(
            f"Nobody answered {design.naming(~design.seen, items)}, so DIF there is not estimable."
        )
    if (apart := (effects.base != design.reference) & effects.free.any(axis=1)).any():
        cautions.append(
            f"The reference did not answer {listing(np.array(items)[apart])}. The effects of such "
            "an item are measured from the nearest group that has it, or the largest of those."
        )
    by_intercept, by_effect = effects.infinite(design)
    if (constant := by_effect | (by_intercept[:, None] & design.seen & ~effects.free)).any():
        cautions.append(
            f"All responses are the same to {design.naming(constant, items)}, so the maximum "
            f"likelihood effect is infinite. Optimisers hold it by a Normal(0, {CONSTANT_SD:g}) "
            "prior; its size depends on that. Check the item's key and coding in that group."
        )
    return cautions

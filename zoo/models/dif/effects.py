"""Which DIF effects are free, which the data cannot give, and what to tell the user of those."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.errors import InputError, listing
from .groups import Design

# The prior that keeps an effect finite where maximum likelihood would not. On the logit scale.
CONSTANT_SD = 3.0

_FEWEST_COMMON = 3  # with fewer, no majority of items can place a group


class Effects(NamedTuple):
    """Masks of items x groups."""

    known: np.ndarray  # the effect has a value, even if that is a fixed zero
    free: np.ndarray
    base: np.ndarray  # per item; see `Design.base`

    @classmethod
    def of(cls, design: Design, anchors: list[int]) -> Effects:
        base, items = design.base, np.arange(len(design.counts))
        base[anchors] = design.reference
        free = design.seen
        free[items, base] = free[anchors] = False
        known = design.seen & (free | (base == design.reference)[:, None])
        return cls(known, free, base)

    def linking(self, design: Design) -> np.ndarray:
        """Return the effects that compare a focal group with the reference."""
        return self.known & design.focal & design.seen[:, design.reference, None]

    def unplaced(self, design: Design, loads: np.ndarray) -> np.ndarray:
        """Return the focal groups whose fixed effects are too few to determine their means."""
        slope = loads * np.random.default_rng(0).uniform(1, 2, loads.shape)
        fixed = (self.linking(design) & ~self.free).T[..., None]
        return design.focal & (np.linalg.matrix_rank(fixed * slope) < loads.shape[1])

    def infinite(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """Return the intercepts, and the effects, that have no finite maximum."""
        shared = (design.counts * ~self.free[..., None]).sum(axis=1)
        return ~shared.all(axis=1), self.free & design.constant


def check_links(design: Design, effects: Effects, loads: np.ndarray, anchored: bool) -> None:
    """Refuse groups that cannot be put on the reference's scale."""
    if anchored:
        lost = effects.unplaced(design, loads)
        what = "no anchor" if loads.shape[1] == 1 else "too few anchors on some factor"
        remedy = "Name more `anchors`"
    else:
        common = effects.linking(design).T @ loads.astype(int)
        lost = design.focal & (common < _FEWEST_COMMON).any(axis=1)
        what = f"under {_FEWEST_COMMON} items{' of some factor' * (loads.shape[1] > 1)}"
        remedy = "Without anchors, that is too few to tell DIF from ability. Name `anchors`"
    if lost.any():
        raise InputError(
            f"The group {listing(np.array(design.labels)[lost])} has {what} in common with the "
            f"reference {str(design.labels[design.reference])!r}. {remedy}, or choose another "
            "`reference`."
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
            "an item are measured from the group that answered it most."
        )
    by_intercept, by_effect = effects.infinite(design)
    if (constant := by_effect | (by_intercept[:, None] & design.seen & ~effects.free)).any():
        cautions.append(
            f"All responses are the same to {design.naming(constant, items)}, so the maximum "
            f"likelihood effect is infinite. Optimisers hold it by a Normal(0, {CONSTANT_SD:g}) "
            "prior; its size depends on that. Check the item's key and coding in that group."
        )
    return cautions

"""One choice among the labellings of attributes that the likelihood cannot tell apart.

Mastery is the side of an attribute that raises success, summed over its items. Attributes with
equal columns in Q go from the most to the least mastered. Ability raises mastery on the whole.
The attributes of a hierarchy have their labels from that.
"""

from typing import NamedTuple

import numpy as np

from ...parameters.blocks import Variables
from .items import Items
from .rules import TWO_LEVEL, bits, from_bits, gains


class Labelling(NamedTuple):
    """New attribute k is old attribute ``order[k]``, reversed if ``turned[order[k]]``."""

    order: np.ndarray
    turned: np.ndarray
    sign: np.ndarray  # of the higher-order ability, in each group

    @classmethod
    def of(cls, items: Items, variables: Variables) -> "Labelling":
        """Return the best labelling of each value, with the variables' leading dimensions."""
        q, success = items.q, variables["success"]
        by_group = (*success.shape[:-2], -1, q.shape[1])
        prevalence = (variables["profile_probability"] @ bits(q.shape[1])).reshape(by_group)
        prevalence = prevalence.mean(axis=-2)
        total = np.zeros_like(prevalence)
        for j, size in enumerate(items.sizes):
            total[..., q[j] == 1] += gains(success[..., j, :], size)
        is_ranked = items.needs.any(axis=0) | items.needs.any(axis=1)
        is_held = q[(items.sizes > 1) & np.isin(items.rules, TWO_LEVEL)].any(axis=0) | is_ranked
        turned = (total < 0) & ~is_held
        prevalence = np.where(turned, 1 - prevalence, prevalence)
        order = np.broadcast_to(np.arange(q.shape[1]), turned.shape).copy()
        for twins in twins_of(items):
            order[..., twins] = twins[np.argsort(-prevalence[..., twins], axis=-1, kind="stable")]
        slope = np.reshape(variables.get("attribute_slope", 0 * prevalence), by_group)
        total = (np.where(turned, -1, 1)[..., None, :] * slope).sum(axis=-1)
        return cls(order, turned, np.where(total < 0, -1, 1))

    def apply(self, items: Items, variables: Variables) -> Variables:
        """Return the variables under this one labelling; they may have any leading dimensions."""
        old_profile = from_bits(bits(len(self.order))[:, np.argsort(self.order)] ^ self.turned)
        old_cell = np.empty(items.n_cells, dtype=int)
        old_cell[items.cell_of] = items.cell_of[:, old_profile]
        moved = {
            "success": items.padded(variables["success"][..., items.has][..., old_cell]),
            "profile_probability": variables["profile_probability"][..., old_profile],
        }
        by_group = self.sign[:, None] if len(self.sign) > 1 else self.sign
        for name, sign in (("attribute_slope", by_group), ("attribute_intercept", 1)):
            if name in variables:
                signed = np.where(self.turned, -sign, sign) * variables[name]
                moved[name] = signed[..., self.order]
        return moved


def oriented(items: Items, draws: Variables) -> Variables:
    """Return the draws, each with its attributes relabelled in its own best way."""
    size, keys = items.q.shape[1], np.concatenate(Labelling.of(items, draws), axis=-1)
    moved = {name: np.empty_like(values) for name, values in draws.items()}
    for key in np.unique(keys.reshape(-1, keys.shape[-1]), axis=0):
        chosen = (keys == key).all(axis=-1)
        some = {name: values[chosen] for name, values in draws.items()}
        for name, values in Labelling(*np.split(key, [size, 2 * size])).apply(items, some).items():
            moved[name][chosen] = values
    return moved


def twins_of(items: Items) -> list[np.ndarray]:
    """Return the sets of attributes that neither the items nor the hierarchy tell apart."""
    columns = np.vstack([items.q, items.needs, items.needs.T])
    kind = np.unique(columns, axis=1, return_inverse=True)[1].ravel()
    return [np.flatnonzero(kind == number) for number in np.flatnonzero(np.bincount(kind) > 1)]

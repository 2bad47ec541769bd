"""What to say when an optimiser's starts lead to different maxima."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..zoo.models.item_model.model import ItemModel
from .optimise import Maximum

# Another maximum is distinct if some element is this far away, and it is a standard error away.
_DISTINCT, _DISTINCT_ASYMPTOTE = 0.25, 0.05
RIVAL_GAP = 5.0  # in log-likelihood: the data cannot rule out a maximum this near


class Rivalry(NamedTuple):
    problems: list[str]  # which put the fit in doubt
    remarks: list[str]


def rivalry(
    model: ItemModel, best: Maximum, others: Sequence[Maximum], height: str = "likelihood"
) -> Rivalry:
    """`others` are in falling order. Models with asymptotes report even a far lower one."""
    has_asymptote = model.layout.has_ends
    for other in others:
        # Factors may be turned round; compare at the reflection that `best` was found in.
        mirrors = model.reflections(_towards(model, other.vector, best.vector))
        step = min((model.unconstrain(m) - best.vector for m in mirrors), key=np.linalg.norm)
        apart = np.abs(step) > np.where(has_asymptote, _DISTINCT_ASYMPTOTE, _DISTINCT)
        if not (other.converged and apart.any() and abs(step @ best.information @ step) > 1):
            continue
        gap, items = max(best.loglik - other.loglik, 0), model.items_of(apart)
        if gap < RIVAL_GAP:
            cause = (
                "The starts disagree, as is common with asymptotes; firmer priors on them help."
                if has_asymptote.any()
                else "The items may measure several traits, or too few persons link their forms."
            )
            problem = (
                f"The {height} has a second maximum, only {gap:.1f} lower, with other values for "
                f"{items}; the intervals may leave it out. {cause}"
            )
            return Rivalry([problem], [])
        if has_asymptote.any():
            remark = (
                f"The starts disagree: one ended at a maximum of the {height} that is {gap:.1f} "
                f"lower, with other values for {items}. The highest was kept, but a higher one "
                "may have been missed."
            )
            return Rivalry([], [remark])
    return Rivalry([], [])


def _towards(model: ItemModel, vector: np.ndarray, target: np.ndarray) -> dict[str, np.ndarray]:
    """Return the variables of `vector`, oriented, and then with the signs that `target` has."""
    signs = np.where(model.oriented(target) * target < 0, -1, 1)
    return model.constrain(model.oriented(vector) * signs)

"""What to say when an optimiser's starts lead to different maxima."""

from collections.abc import Sequence

import numpy as np

from ..zoo.models.item_model.model import ItemModel
from .optimise import Maximum

# Another maximum is distinct if some element is this far away, and it is a standard error away.
_DISTINCT, _DISTINCT_ASYMPTOTE = 0.25, 0.05
RIVAL_GAP = 5.0  # in log-likelihood: the data cannot rule out a maximum this near


def rivalry(
    model: ItemModel, best: Maximum, others: Sequence[Maximum], height: str = "likelihood"
) -> tuple[list[str], list[str]]:
    """Return the problems, which put the fit in doubt, and the remarks about `others`, which are
    in falling order. Models with asymptotes report even a far lower maximum."""
    has_asymptote = model.layout.has_ends
    signs = np.where(model.oriented(best.vector) * best.vector < 0, -1, 1) if others else 1
    for other in others:
        # Factors may be turned round; compare at the reflection that `best` was found in.
        mirrors = model.reflections(model.constrain(model.oriented(other.vector) * signs))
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
            return [
                f"The {height} has a second maximum, only {gap:.1f} lower, with other values for "
                f"{items}; the intervals may leave it out. {cause}"
            ], []
        if has_asymptote.any():
            return [], [
                f"The starts disagree: one ended at a maximum of the {height} that is {gap:.1f} "
                f"lower, with other values for {items}. The highest was kept, but a higher one "
                "may have been missed."
            ]
    return [], []

"""The part of the groups' gaps that is uncertain because their DIF effects are.

Plausible values take the items as known. After DIF, only the fair items compare the groups, and an
error in the other items' effects moves a whole group. So each draw gets such an error.
"""

import numpy as np

from ...posteriors.fitted import Fitted
from ...samplers.dif.refits import Refits
from ...zoo.models.dif.within import OF_GROUPS
from ...zoo.runtime.errors import InputError


def with_linking_error(fitted: Fitted, values: np.ndarray) -> np.ndarray:
    """Move persons x factors x draws abilities to where draws of the effects put their groups."""
    centre, whole, count = fitted.centre(), fitted.model.restricted(True), values.shape[-1]
    vector, drawn = whole.unconstrain(centre), whole.unconstrain(fitted.draws(count))
    if len(drawn) < count:
        raise InputError(f"After DIF, {count:,} plausible values need a fit with as many `draws`.")
    information = Refits(fitted.model, centre).curvature(whole, vector)
    groups, effects = whole.layout.holds(*OF_GROUPS), whole.layout.holds(*whole.effects.names)
    errors, moved = (drawn - drawn.mean(axis=0))[:, effects], np.tile(vector, (count, 1))
    gradient = -information[np.ix_(groups, effects)] @ errors.T
    moved[:, groups] += np.linalg.solve(information[np.ix_(groups, groups)], gradient).T
    (mean, sd), (new_mean, new_sd) = (
        np.moveaxis(whole.population.by_group(whole.constrain(at), whole.n_factors), 1, -1)
        for at in (vector[None], moved)
    )
    group, share = whole.effects.of_person, whole.data.survey.weight / len(values)
    change = (new_mean - mean)[group] + (values - mean[group]) * (new_sd / sd - 1)[group]
    # The whole sample keeps its mean, so that no error depends on which group is the reference.
    return values + change - np.tensordot(share, change, 1)

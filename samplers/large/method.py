"""What `ml` does with a large model."""

from collections.abc import Callable, Iterable
from math import prod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...posteriors.format import Outcome
from ...zoo.integration.large.likelihood import terms_shape
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS
from ...zoo.runtime.errors import InputError
from ..doubts import MAX_PARAMETERS, not_converged
from ..driver import Optimum, outcome_at
from ..optimise import Maximum
from ..rivals import RIVAL_GAP, rivalry
from ..run import Run
from ..starts import from_simpler_models, merging_stretch
from .ascent import Ascent
from .covariance import inverse_of

MAX_TERMS = 2**29  # values of 8 bytes

_WORK_A_CELL = 8000  # in multiplications of the dense way
_ROUGH_ERROR = 0.02  # of the rough log-likelihood, for each element

_UNSETTLED = (
    "The standard errors may be too small: the design has more loosely linked parts than a fit of "
    "this size can follow. Fit fewer forms at once, or link them by more common items."
)


def suits(model: ItemModel) -> bool:
    """Whether this way is the quicker one for the model, or the only one."""
    if not model.is_large:
        return False
    size, (n_items, n_cells) = model.layout.size, (len(model.data.items), len(model.cells.code))
    if n_items > MAX_DENSE_ITEMS or size > MAX_PARAMETERS:
        return True
    is_quicker = size**2 * (len(model.data.persons) + 10 * size) > _WORK_A_CELL * n_cells
    return (is_quicker or model.n_factors > 1) and prod(terms_shape(model)) <= MAX_TERMS


def run(model: ItemModel, settings: Run, max_iterations: int) -> Outcome:
    _check(model)
    with settings.bar("ml", None) as advance:
        ascent, others = _highest(model, max_iterations, advance)
    on_bound = np.abs(ascent.vector) >= model.layout.limits
    product = LinearOperator(
        (len(on_bound),) * 2, *[lambda step: ascent.times(step[None])[0]] * 2, dtype=float
    )
    best = Maximum(ascent.vector, ascent.height, product, on_bound, ascent.converged)
    problems, remarks = rivalry(model, best, others)
    if not np.allclose(vector := model.oriented(ascent.vector), ascent.vector):
        ascent.move_to(vector)
        ascent.update_priors()
    attrs = {"loglik": float(ascent.point.by_person.sum()), "iterations": ascent.iterations}
    covariance, is_settled = inverse_of(ascent, on_bound)
    problems += not_converged(
        model, ascent.converged, ascent.stalled, ascent.iterations, ascent.error
    )
    problems += [_UNSETTLED] * (not is_settled)
    optimum = Optimum(ascent.vector, on_bound, covariance, attrs, problems, remarks, ascent.penalty)
    return outcome_at(model, optimum, settings)._replace(on_demand=True)


def _check(model: ItemModel) -> None:
    shape = terms_shape(model)
    if prod(shape) > MAX_TERMS:
        raise InputError(
            f"With this model's factors and item parameters, `ml` takes at most "
            f"{MAX_TERMS // (shape[0] * shape[1]):,} responses; got {shape[2]:,}. Use fewer "
            "persons, items or factors."
        )
    if reason := model.unidentified():
        raise InputError(reason)


def _highest(
    model: ItemModel, max_iterations: int, advance: Callable[[], None]
) -> tuple[Ascent, list[Maximum]]:
    """Return the ascent that ends highest, and the maxima of any that came close to it."""

    def rough(model: ItemModel, starts: Iterable[np.ndarray]) -> list[Ascent]:
        ascents = [Ascent(model, start) for start in starts]
        for ascent in ascents:
            ascent.climb(max_iterations, advance, rough=True)
        return ascents

    def higher(simpler: ItemModel) -> list[np.ndarray]:
        height = max(ascent.height for ascent in ascents)
        return [a.vector for a in rough(simpler, simpler.starts(attempts=1)) if a.height > height]

    ascents = rough(model, model.starts(attempts=1))
    ascents += rough(model, from_simpler_models(model, higher))
    ascents.sort(key=lambda ascent: -ascent.point.by_person.sum())
    floor = ascents[0].point.by_person.sum() - RIVAL_GAP - _ROUGH_ERROR * model.layout.size
    del ascents[sum(ascent.point.by_person.sum() >= floor for ascent in ascents) :]
    for ascent in ascents:
        ascent.climb(max_iterations, advance)
    best, *others = sorted(ascents, key=lambda ascent: -ascent.height)
    if (stretch := merging_stretch(model, best.vector)).max() > 1:
        best.limits = best.limits * stretch
        best.move_to(best.vector * stretch)
        best.climb(max_iterations, advance)
    return best, [Maximum(a.vector, a.height, None, a.limits, a.converged) for a in others]

"""What `ml` does with a large model."""

from collections.abc import Callable, Iterable
from copy import copy
from math import prod

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.integration.large.likelihood import LargeLikelihood
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS
from ...zoo.runtime.errors import InputError
from ..doubts import MAX_PARAMETERS, RIVAL_GAP, rivalry
from ..ml import outcome_of
from ..run import Run
from ..starts import from_simpler_models, merging_stretch
from .ascent import Ascent
from .covariance import inverse_of, sandwich

MAX_TERMS = 2**29  # values of 8 bytes

_WORK_A_CELL = 8000  # in multiplications by the whole information
_SEARCH_A_CELL, _OVERHEAD = 25, 5e6  # in the usual way's squared items times parameters
_FEW_WITH_A_POPULATION = 1500  # parameters; each of the population's costs a solution of its own
_ROUGH_ERROR = 0.02  # of the rough log-likelihood, for each element

_UNSETTLED = (
    "The standard errors may be too small: the design has more loosely linked parts than a fit of "
    "this size can follow. Fit fewer forms at once, or link them by more common items."
)


def suits(model: ItemModel) -> bool:
    """Whether this way is the quicker one for the model, or the only one."""
    n_items, size, n_cells = len(model.data.items), model.layout.size, len(model.cells.code)
    if model.needs_pairs or n_items > MAX_DENSE_ITEMS or size > MAX_PARAMETERS:
        return not model.needs_pairs
    # The usual way sums the whole information many times, on a grid that grows with the items.
    search = _SEARCH_A_CELL * (1 if model.population.is_standard else 5) * n_cells + _OVERHEAD
    is_quicker = model.n_factors <= 2 and n_items**2 * size > search * model.n_factors**2
    is_quicker &= model.is_large or not model.layout.has_ends.any()  # which make maxima flat
    if (is_whole := has_whole_matrix(model)) and not is_quicker:
        return False
    likelihood = LargeLikelihood(model)
    return prod(likelihood.terms_shape(likelihood.degree + is_whole)) <= MAX_TERMS


def has_whole_matrix(model: ItemModel) -> bool:
    """Whether to form and invert the whole information, as that costs little beside the search."""
    size, n_persons, n_cells = model.layout.size, len(model.data.persons), len(model.cells.code)
    if len(model.data.items) > MAX_DENSE_ITEMS:
        return False
    is_structured = model.data.is_survey or not model.population.is_standard
    if not model.is_large or (is_structured and size <= _FEW_WITH_A_POPULATION):
        return True
    is_cheap = size**2 * (n_persons + 10 * size) <= _WORK_A_CELL * n_cells
    return is_cheap and model.n_factors == 1 and size <= MAX_PARAMETERS


def run(model: ItemModel, settings: Run, max_iterations: int) -> Outcome:
    likelihood, is_whole = LargeLikelihood(model := copy(model)), has_whole_matrix(model)
    if prod(shape := likelihood.terms_shape(likelihood.degree)) > MAX_TERMS:
        raise InputError(
            f"With this model's factors and item parameters, `ml` takes at most "
            f"{MAX_TERMS // (shape[0] * shape[1]):,} responses; got {shape[2]:,}. Use fewer "
            "persons, items or factors."
        )
    if reason := model.unidentified():
        raise InputError(reason)
    settings.check_size(model.layout.size * is_whole)  # otherwise draws are made on demand
    with settings.bar("ml", None) as advance:
        ascent, *others = _highest(likelihood, max_iterations, advance, is_whole)
    problems, remarks = rivalry(model, ascent.maximum(), [other.maximum() for other in others])
    if not np.allclose(vector := model.oriented(ascent.vector), ascent.vector):
        ascent.move_to(vector)
        ascent.update_priors()
    model.penalty, found, low_rank = ascent.penalty, ascent.maximum(), None
    if is_whole:
        matrix = likelihood.observed_information(ascent.vector, ascent.rule, None)
        ascent.penalty.add_to(matrix, ascent.vector)
        found = found._replace(information=matrix)
    else:
        inverse, is_settled = inverse_of(ascent, found.on_bound)
        low_rank = inverse, sandwich(inverse, ascent) if model.data.is_survey else inverse
        problems += [_UNSETTLED] * (not is_settled)
    outcome = outcome_of(likelihood, found, (problems, remarks), settings, low_rank)
    return outcome._replace(on_demand=not is_whole)


def _highest(
    likelihood: LargeLikelihood, max_iterations: int, advance: Callable[[], None], closely: bool
) -> list[Ascent]:
    """Return the ascent that ends highest, and any that came close to it."""
    model = likelihood.model

    def rough(of: LargeLikelihood[ItemModel], starts: Iterable[np.ndarray]) -> list[Ascent]:
        ascents = [Ascent(of, start, closely) for start in starts]
        for ascent in ascents:
            ascent.climb(max_iterations, advance, rough=True)
        return ascents

    def higher(simpler: ItemModel) -> list[np.ndarray]:
        height, starts = max(ascent.height for ascent in ascents), simpler.starts(attempts=1)
        return [a.vector for a in rough(LargeLikelihood(simpler), starts) if a.height > height]

    ascents = rough(likelihood, model.starts(attempts=None if closely else 1))
    ascents += rough(likelihood, from_simpler_models(model, higher))
    floor = max(ascent.loglik for ascent in ascents) - RIVAL_GAP - _ROUGH_ERROR * model.layout.size
    ascents = [ascent for ascent in ascents if ascent.loglik >= floor]
    for ascent in ascents:
        ascent.climb(max_iterations, advance)
    best, *others = sorted(ascents, key=lambda ascent: -ascent.height)
    if (stretch := merging_stretch(model, best.vector)).max() > 1:
        best.limits = best.limits * stretch
        best.move_to(best.vector * stretch)
        best.climb(max_iterations, advance)
    return [best, *others]

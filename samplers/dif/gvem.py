"""`gvem` for a DIF model: the lasso's path over the effects, and a refit of the best pattern."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...posteriors.format import APPROXIMATION, Outcome
from ...posteriors.information_criteria import CRITERIA, costs
from ...zoo.models.dif import DIF
from ...zoo.models.dif.likelihood import joined_information
from ...zoo.runtime.errors import one_of, whole_number
from ..doubts import check_model, doubts, exact_method
from ..gvem.ascent import MAX_ITERATIONS, ROUGH_TOLERANCE, Climb
from ..gvem.method import bias, problems_of
from ..gvem.sandwich import sandwich
from ..normal import covariance_of, estimate_of, inverse_root, normal_draws, symmetric_root
from ..run import Run
from .condition import too_dense
from .gvem_cycle import GroupedObjective, GroupedState
from .paths import as_declared, path_table

CHAINS = 1

_STEPS = 40
_WEAKEST = 0.1  # strength, over the root of the responses: a quarter of a derivative's noise


class Step(NamedTuple):
    strength: float  # the paper's lambda
    pattern: np.ndarray
    refit: Climb  # without the penalty


def run(
    model: DIF, settings: Run, *, max_iterations: int = MAX_ITERATIONS, criterion: str = "bic"
) -> Outcome:
    most = whole_number("max_iterations", max_iterations, 1, 10_000_000)
    cost = costs(model.data)[one_of("criterion", criterion, CRITERIA)]
    check_model(model, settings, "gvem")
    objective = GroupedObjective(model)
    with settings.bar("lasso", None) as advance:
        steps = list(path(objective, cost, most, advance))
    table = path_table(
        model, [(s.strength, s.pattern.sum(), s.refit.bound) for s in steps], "bound"
    )
    chosen = steps[int(table[criterion].argmin())]
    found = objective.under(np.where(chosen.pattern, 0, np.inf)).climb(chosen.refit.state, most)

    sparse = model.restricted(chosen.pattern)
    turned = sparse.unconstrain(objective.variables(found.state))
    vector, on_bound = sparse.oriented(turned), np.abs(turned) >= sparse.layout.limits - 1e-9
    root, flat = _root(sparse, objective, turned, found.state, on_bound)
    root *= np.where(vector * turned < 0, -1, 1)[:, None]
    covariance = covariance_of(sparse, root, flat, on_bound)
    exact, reference = exact_method(model), objective.within(found.state)[model.design.reference]
    problems = problems_of(model.pooled, found, reference, exact)
    problems += doubts(sparse, on_bound, flat, np.diag(covariance), is_gvem=True)
    if unfinished := sum(not step.refit.converged for step in steps) * found.converged:
        problems.append(f"{unfinished} fits on the path had not converged. Raise `max_iterations`.")

    attrs = sparse.likelihood().at_any(vector) | {"bound": found.bound}
    attrs |= {"iterations": found.iterations, "strength": chosen.strength}
    estimate = estimate_of(sparse, vector, covariance, **attrs)
    remarks = [] if model.anchored else too_dense(model, estimate.variables, chosen.pattern)
    remarks.append(f"The intervals take the lasso's choice as given. {bias(model.pooled, exact)}")
    return Outcome(
        kind=APPROXIMATION,
        draws=normal_draws(sparse, vector, root, settings),
        estimate=estimate._replace(
            covariance=as_declared(model, sparse, vector, root, covariance),
            more=xr.Dataset(table.add_prefix("path_")),
        ),
        converged=not problems,
        on_bound=bool(on_bound.any()),
        problems=problems + remarks,
    )


def path(
    objective: GroupedObjective, cost: float, most: int, advance: Callable[[], None]
) -> Iterator[Step]:
    """From no DIF to weak penalties, until a criterion that charges `cost` could not improve."""
    model = objective.model

    def climb(state: GroupedState, threshold: np.ndarray) -> Climb:
        state = state._replace(dif=state.dif * (threshold < np.inf))
        return objective.under(threshold).climb(state, most, ROUGH_TOLERANCE, advance)

    free, responses = model.effects.free, model.design.counts.sum(axis=-1)
    usual = responses[free].mean() if free.any() else 1.0
    # In proportion to the noise in each effect's derivative, so that large groups are not favoured.
    weight = np.where(free, np.sqrt(responses / usual), np.inf)
    starts = [*map(model.pooled.unconstrain, model.chosen_starts)] or model.pooled.starts()
    firsts = (climb(objective.first_state(vector), weight * np.inf) for vector in starts)
    best = max(firsts, key=lambda found: found.history[-1])
    state, strongest = best.state, float(np.abs(objective.pull(best.state) / weight).max())
    yield Step(strongest, free & False, best)
    if not free.any():
        return
    refits, lowest = {(free & False).tobytes(): best}, -2 * best.bound
    highest_bound = climb(state, np.where(free, 0, np.inf)).bound
    for strength in np.geomspace(strongest, min(_WEAKEST * np.sqrt(usual), strongest), _STEPS)[1:]:
        found = climb(state, strength * weight)
        state, pattern = found.state, found.state.dif != 0
        if cost * pattern.sum() - 2 * highest_bound > lowest:
            return
        if model.is_unplaced(pattern):
            continue
        if pattern.tobytes() not in refits:
            refits[pattern.tobytes()] = climb(state, np.where(pattern, 0, np.inf))
        refit = refits[pattern.tobytes()]
        lowest = min(lowest, cost * pattern.sum() - 2 * refit.bound)
        yield Step(
            float(strength), pattern, refit._replace(converged=refit.converged and found.converged)
        )


def _root(
    sparse: DIF,
    objective: GroupedObjective,
    vector: np.ndarray,
    state: GroupedState,
    on_bound: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Of the sandwich covariance, and which elements it leaves undetermined."""
    each = zip(
        sparse.within(vector),
        objective.within(state),
        objective.parts,
        objective.packed,
        strict=True,
    )
    sandwiches = [
        sandwich(sparse.pooled, own, part.settled(at)[1], part, packed)
        for own, at, part, packed in each
    ]
    information, variance = (
        joined_information(sparse.within_chain(vector), enumerate(side))
        for side in zip(*sandwiches, strict=True)
    )
    prior = np.diag(sparse.penalty.precision)
    root, flat = inverse_root(information + prior, on_bound)
    return symmetric_root(root @ (root.T @ (variance + prior) @ root) @ root.T), flat

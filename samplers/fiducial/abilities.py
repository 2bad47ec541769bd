"""Update each person's abilities, given the items. Arrays have persons last, so loops vectorise.

The proposal is like the items', but takes each cell's curvature from its average during tuning. The
curvature at the current point changes too fast beside a steep item.
"""

import numpy as np

from ...zoo.runtime.compiled import inlined, leaf, part
from .correlations import precision_of
from .density import Active, Terms, cells_of, evaluate, keep, log_pins, score_and_weight
from .small import multiply
from .state import Design, State


@part
def _root(design: Design, state: State, prior: np.ndarray) -> np.ndarray:
    """The lower Cholesky factors of the persons' precisions, as factors x factors x persons.

    `prior` is the population's precision.
    """
    n_factors, n_persons = state.ability.shape
    root = np.zeros((n_factors, n_factors, n_persons))
    for item in range(len(design.first_slope) - 1):
        first, stop = cells_of(design, item)
        for s in range(design.first_slope[item], design.first_slope[item + 1]):
            for t in range(design.first_slope[item], s + 1):
                total = root[design.factor[s], design.factor[t]]
                times = state.slope[s] * state.slope[t]
                for cell in range(first, stop):
                    total[design.person[cell]] += times * state.weight[cell]
    for a in range(n_factors):
        for b in range(a + 1):
            for k in range(b):
                _subtract(root[a, b], root[a, k], root[b, k])
            for i in range(n_persons):
                rest = prior[a, b] + root[a, b, i]
                root[a, b, i] = np.sqrt(rest) if a == b else rest / root[b, b, i]
    return root


@part
def _gradients(
    design: Design, slope: np.ndarray, weighted: np.ndarray, terms: Terms, root: np.ndarray
) -> np.ndarray:
    """The gradients of the persons' log densities, solved by `root`.

    `weighted` is the abilities times the population's precision.
    """
    gradient = weighted.copy()
    for item in range(len(design.first_slope) - 1):
        first, stop = cells_of(design, item)
        for s in range(design.first_slope[item], design.first_slope[item + 1]):
            total, times = gradient[design.factor[s]], slope[s]
            for cell in range(first, stop):
                score_u, score_l, _, _ = score_and_weight(terms, cell)
                total[design.person[cell]] -= times * (score_u + score_l)
    for a in range(len(gradient)):
        for i in range(gradient.shape[1]):
            gradient[a, i] = -gradient[a, i]
        for k in range(a):
            _subtract(gradient[a], root[a, k], gradient[k])
        for i in range(gradient.shape[1]):
            gradient[a, i] /= root[a, a, i]
    return gradient


@leaf
def _subtract(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] -= left[i] * right[i]


@inlined
def update_abilities(
    design: Design, state: State, active: Active, terms: Terms, trial: Terms, several: bool
) -> float:
    """Return the share of persons who moved."""
    ability, (n_factors, n_persons) = state.ability, state.ability.shape
    prior = precision_of(state.direction)[0] if several else state.direction
    angle, root = state.angle[-1] * np.random.uniform(0.6, 1.0), _root(design, state, prior)
    weighted = multiply(prior, ability)
    drift, spread = 1 - np.cos(angle), np.sin(angle)
    # `stride` is the step on the scale where the approximation is standard normal.
    stride, squares = _gradients(design, state.slope, weighted, terms, root), np.zeros(n_persons)
    step, proposed = np.empty(ability.shape), np.empty(ability.shape)
    for a in range(n_factors - 1, -1, -1):
        for i in range(n_persons):
            noise = np.random.standard_normal()
            step[a, i] = stride[a, i] = drift * stride[a, i] + spread * noise
            squares[i] += noise**2
        for k in range(a + 1, n_factors):
            _subtract(step[a], root[k, a], step[k])
        for i in range(n_persons):
            step[a, i] /= root[a, a, i]
            proposed[a, i] = ability[a, i] + step[a, i]
    evaluate(design, active, state.slope, state.cut, proposed, trial)

    after = multiply(prior, proposed)
    gradient, ratio = _gradients(design, state.slope, after, trial, root), np.ones(n_persons)
    for a in range(n_factors):
        for i in range(n_persons):
            back = (stride[a, i] + drift * gradient[a, i]) / spread
            squares[i] += ability[a, i] * weighted[a, i] - proposed[a, i] * after[a, i] - back**2
    for cell in range(len(design.person)):
        ratio[design.person[cell]] *= trial.density[cell] / terms.density[cell]
    moved = np.zeros(n_persons, np.bool_)
    for i in range(n_persons):
        change = squares[i] / 2
        if active.pinning[i]:
            change -= _log_pins_of(design, state, active, i)
            _exchange(ability, proposed, i)
            change += _log_pins_of(design, state, active, i)
            _exchange(ability, proposed, i)
        if np.random.random() < ratio[i] * np.exp(change):
            moved[i] = True
            _exchange(ability, proposed, i)
    for cell in range(np.uint64(len(design.person))):
        if moved[design.person[cell]]:
            keep(trial, terms, cell, cell + np.uint64(1))
    return moved.sum() / n_persons


@leaf
def _exchange(one: np.ndarray, other: np.ndarray, person: int) -> None:
    for a in range(len(one)):
        one[a, person], other[a, person] = other[a, person], one[a, person]


@leaf
def _log_pins_of(design: Design, state: State, active: Active, person: int) -> float:
    total = 0.0
    for item in range(len(design.first_slope) - 1):
        for s in range(design.first_slope[item], design.first_slope[item + 1]):
            if state.pin[s, 0] == person or state.pin[s, 1] == person:
                total += log_pins(design, state, active, item, state.ability)
                break
    return total

"""Update each person's abilities, given the items. Arrays have persons last, so loops vectorise."""

from typing import NamedTuple

import numpy as np

from ...zoo.compiled import leaf, part
from .density import Active, Terms, cells_of, evaluate, log_pins, score_and_weight
from .state import Design, State


class Normals(NamedTuple):
    """Local normal approximations, whose precisions are ``root @ root.T``."""

    root: np.ndarray  # factors x factors x persons, lower triangular
    pull: np.ndarray  # the gradient, solved by `root`


@part
def _approximate(design: Design, slope: np.ndarray, ability: np.ndarray, terms: Terms) -> Normals:
    n_factors, n_persons = ability.shape
    pull, root = np.empty(ability.shape), np.zeros((n_factors, n_factors, n_persons))
    for a in range(n_factors):
        for i in range(n_persons):
            pull[a, i], root[a, a, i] = -ability[a, i], 1.0
    for item in range(len(design.first_slope) - 1):
        first, stop = cells_of(design, item)
        for s in range(design.first_slope[item], design.first_slope[item + 1]):
            for t in range(design.first_slope[item], s + 1):
                gradient, curvature = (
                    pull[design.factor[s]],
                    root[design.factor[s], design.factor[t]],
                )
                once, twice = slope[s] * (s == t), slope[s] * slope[t]
                for cell in range(first, stop):
                    score_u, score_l, weight_u, weight_l = score_and_weight(terms, cell)
                    gradient[design.person[cell]] += once * (score_u + score_l)
                    curvature[design.person[cell]] += twice * (weight_u + weight_l)
    for a in range(n_factors):  # Cholesky's method
        for b in range(a + 1):
            for k in range(b):
                _subtract(root[a, b], root[a, k], root[b, k])
            for i in range(n_persons):
                root[a, b, i] = np.sqrt(root[a, a, i]) if a == b else root[a, b, i] / root[b, b, i]
        for k in range(a):
            _subtract(pull[a], root[a, k], pull[k])
        for i in range(n_persons):
            pull[a, i] /= root[a, a, i]
    return Normals(root, pull)


@leaf
def _subtract(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] -= left[i] * right[i]


@part
def update_abilities(
    design: Design, state: State, active: Active, terms: Terms, trial: Terms
) -> float:
    """Propose as for the items; return the share of persons who moved."""
    ability, (n_factors, n_persons) = state.ability, state.ability.shape
    angle = state.angle[-1] * np.random.uniform(0.6, 1.0)
    drift, spread = 1 - np.cos(angle), np.sin(angle)
    here = _approximate(design, state.slope, ability, terms)
    step, proposed, squares = np.empty(ability.shape), np.empty(ability.shape), np.zeros(n_persons)
    for a in range(n_factors - 1, -1, -1):
        for i in range(n_persons):
            noise = np.random.standard_normal()
            step[a, i] = drift * here.pull[a, i] + spread * noise
            squares[i] += noise**2
        for k in range(a + 1, n_factors):
            _subtract(step[a], here.root[k, a], step[k])
        for i in range(n_persons):
            step[a, i] /= here.root[a, a, i]
            proposed[a, i] = ability[a, i] + step[a, i]
    evaluate(design, active, state.slope, state.cut, proposed, trial)

    there, ratio = _approximate(design, state.slope, proposed, trial), np.ones(n_persons)
    for a in range(n_factors):
        back = there.pull[a]
        for i in range(n_persons):
            back[i] *= -drift
        for k in range(a, n_factors):
            _subtract(back, there.root[k, a], step[k])
        for i in range(n_persons):
            squares[i] += ability[a, i] ** 2 - proposed[a, i] ** 2 - (back[i] / spread) ** 2
            ratio[i] *= there.root[a, a, i] / here.root[a, a, i]
    for cell in range(len(design.person)):
        ratio[design.person[cell]] *= trial.density[cell] / terms.density[cell]
    moved = np.zeros(n_persons, np.bool_)
    for i in range(n_persons):
        change = squares[i] / 2
        if active.pinning[i]:
            change -= _log_own_pins(design, state, active, i)
            _exchange(ability, proposed, i)
            change += _log_own_pins(design, state, active, i)
            _exchange(ability, proposed, i)
        if np.random.random() < ratio[i] * np.exp(change):
            moved[i] = True
            _exchange(ability, proposed, i)
    for cell in range(np.uint64(len(design.person))):
        if moved[design.person[cell]]:
            terms.passing[cell] = trial.passing[cell]
            terms.exceeding[cell] = trial.exceeding[cell]
            terms.density[cell] = trial.density[cell]
    return moved.sum() / n_persons


@leaf
def _exchange(one: np.ndarray, other: np.ndarray, person: int) -> None:
    for a in range(len(one)):
        one[a, person], other[a, person] = other[a, person], one[a, person]


@leaf
def _log_own_pins(design: Design, state: State, active: Active, person: int) -> float:
    total = 0.0
    for item in range(len(design.first_slope) - 1):
        for s in range(design.first_slope[item], design.first_slope[item + 1]):
            if state.pin[s, 0] == person or state.pin[s, 1] == person:
                total += log_pins(design, state, active, item, state.ability)
                break
    return total

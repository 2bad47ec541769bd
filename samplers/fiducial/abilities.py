"""Update the abilities: one by one, and all together with the items that they trade off against."""

import numpy as np

from ...zoo.compiled import leaf, part
from .density import (
    Active,
    Terms,
    cells_of,
    evaluate,
    jacobian,
    keep,
    log_gaps,
    log_ratio,
    score_and_weight,
)
from .state import NOBODY, Design, State


@part
def _approximate(
    design: Design, slope: np.ndarray, ability: np.ndarray, terms: Terms
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and minus the second derivative of each person's log density."""
    gradient, curvature = -ability, np.ones(len(ability))
    for item in range(len(slope)):
        first, stop = cells_of(design, item)
        for cell in range(first, stop):
            score_u, score_l, weight_u, weight_l = score_and_weight(terms, cell)
            gradient[design.person[cell]] += slope[item] * (score_u + score_l)
            curvature[design.person[cell]] += slope[item] ** 2 * (weight_u + weight_l)
    return gradient, curvature


@part
def update_abilities(
    design: Design,
    state: State,
    active: Active,
    terms: Terms,
    trial: Terms,
) -> float:
    """Propose as for the items, in one dimension; return the share of persons who moved."""
    ability, n_persons = state.ability, len(state.ability)
    angle = state.angle[-1] * np.random.uniform(0.6, 1.0)
    drift, spread = 1 - np.cos(angle), np.sin(angle)
    gradient, curvature = _approximate(design, state.slope, ability, terms)
    noise, proposed = np.random.standard_normal(n_persons), np.empty(n_persons)
    for i in range(n_persons):
        root = np.sqrt(curvature[i])
        proposed[i] = ability[i] + (drift * gradient[i] / root + spread * noise[i]) / root
    evaluate(design, active, state.slope, state.cut, proposed, trial)
    new_gradient, new_curvature = _approximate(design, state.slope, proposed, trial)

    ratio = np.sqrt(new_curvature / curvature)
    for cell in range(len(design.person)):
        ratio[design.person[cell]] *= trial.density[cell] / terms.density[cell]
    pinned = np.zeros(n_persons, np.bool_)
    for person in active.pin.ravel():
        if person != NOBODY:
            pinned[person] = True
    moved = np.zeros(n_persons, np.bool_)
    for i in range(n_persons):
        old, new, root = ability[i], proposed[i], np.sqrt(new_curvature[i])
        back = ((old - new) * root - drift * new_gradient[i] / root) / spread
        chance = ratio[i] * np.exp((old**2 - new**2 + noise[i] ** 2 - back**2) / 2)
        if pinned[i]:
            chance *= _jacobian_ratio(active, ability, i, new)
        if np.random.random() < chance:
            ability[i], moved[i] = new, True
    for cell in range(np.uint64(len(design.person))):
        if moved[design.person[cell]]:
            terms.passing[cell] = trial.passing[cell]
            terms.exceeding[cell] = trial.exceeding[cell]
            terms.density[cell] = trial.density[cell]
    return moved.sum() / n_persons


@leaf
def _jacobian_ratio(active: Active, ability: np.ndarray, person: int, new: float) -> float:
    old, ratio = ability[person], 1.0
    for item in range(len(active.pin)):
        if active.pin[item, 0] == person or active.pin[item, 1] == person:
            ratio /= jacobian(active, item, ability)
            ability[person] = new
            ratio *= jacobian(active, item, ability)
            ability[person] = old
    return ratio


@part
def rescale(design: Design, state: State, active: Active) -> None:
    """Stretch the abilities and shrink the slopes, which changes no logit.

    The slopes' Jacobian cancels the pins', so the stretch has the abilities' own law.
    """
    squares = (state.ability**2).sum()
    stretch = np.sqrt(np.random.chisquare(len(state.ability)) / squares)
    for item in range(len(state.slope)):
        on_box = active.pin[item, 0] == NOBODY
        if on_box or abs(state.slope[item]) > stretch * design.bound.item():
            return
    for item in range(len(state.slope)):
        state.slope[item] /= stretch
    for person in range(len(state.ability)):
        state.ability[person] *= stretch


@part
def recentre(
    design: Design,
    state: State,
    active: Active,
    terms: Terms,
    trial: Terms,
) -> None:
    """Shift the abilities and offset the intercepts, which changes only the phantoms' logits."""
    n_persons = len(state.ability)
    shift = np.random.standard_normal() / np.sqrt(n_persons) - state.ability.sum() / n_persons
    ability, cut, change = state.ability + shift, state.cut.copy(), 0.0
    for item in range(len(state.slope)):
        first, last = design.first_cut[item], design.first_cut[item + 1] - 1
        if active.tied[first] or active.tied[last - 1]:
            return  # an intercept is on the box
        for c in range(first + 1, last):
            cut[c] -= state.slope[item] * shift
        change += log_gaps(design, active, item, cut) - log_gaps(design, active, item, state.cut)
        change += np.log(jacobian(active, item, ability) / jacobian(active, item, state.ability))
    evaluate(design, active, state.slope, cut, ability, trial)
    everyone = np.uint64(0), np.uint64(len(design.person))
    if -np.random.standard_exponential() < change + log_ratio(trial, terms, *everyone):
        for person in range(n_persons):
            state.ability[person] = ability[person]
        for c in range(len(cut)):
            state.cut[c] = cut[c]
        keep(trial, terms, *everyone)

"""The ability that a reporting scale starts from, and its unit, under a Rasch fit."""

import numpy as np
from scipy.special import softmax

from ...zoo.data.responses import Cells
from ..fitted import Fitted

_NODES, _ITERATIONS = 161, 300
_LEAST_SD = 0.05
_MARGIN = 7.0  # logits, by which the nodes pass the most extreme estimates


def origin_and_unit(fitted: Fitted, rotation: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and SD of a normal population, fitted by EM at the estimated difficulties.

    The estimated abilities would not do: errors widen their spread, and perfect scores have none.
    Fixed items bring the mean and SD of their bank instead, or else 0 and 1.
    """
    if bank := fitted.model.fixed:
        stated = bank.extras.numbers
        return stated.get("origin", np.zeros(1)), stated.get("unit", np.ones(1))
    mean, sd = normal_population(fitted.persons.cells, **fitted.centre())
    return np.array([mean]), np.array([sd])


def normal_population(
    cells: Cells, ability: np.ndarray, difficulty: np.ndarray
) -> tuple[float, float]:
    """Use the items of finite `difficulty`. The estimates of `ability` only place the nodes."""
    known, finite = np.isfinite(difficulty), ability[np.isfinite(ability)]
    cells = cells.where(known[cells.item])
    node = np.linspace(finite.min(initial=0) - _MARGIN, finite.max(initial=0) + _MARGIN, _NODES)
    right, given = (cells.matrix(v, len(known)) for v in (cells.code, np.ones(len(cells.code))))
    # Persons with the same items and the same sum have the same likelihood.
    score, form = right.sum(axis=1), given @ np.random.default_rng(0).random(len(known))
    _, first, _, count = np.unique_all(score + np.pi * form)
    normaliser = np.logaddexp(0, node - np.where(known, difficulty, 0)[:, None])
    likelihood = softmax(score[first, None] * node - given[first] @ normaliser, axis=1)
    mean, sd = 0.0, node.std()
    for _ in range(_ITERATIONS):
        prior = np.exp(-(((node - mean) / sd) ** 2) / 2) + 1e-300
        share, before = prior * (count / (likelihood @ prior) @ likelihood) / len(score), sd
        mean = share @ node
        sd = max(np.sqrt(share @ (node - mean) ** 2), _LEAST_SD)
        if abs(sd - before) < 1e-7:
            break
    return mean, sd

"""The factors' correlations in the fiducial chain.

A person's abilities are ``direction @ u``, where u is standard normal, and each row of `direction`
has length 1. The rows are drawn at random like the other variates, and kept if no polytope is
empty. Independent factors have the identity for `direction`, and it never moves.
"""

import numpy as np

from ...zoo.runtime.arithmetic import dot
from ...zoo.runtime.compiled import leaf, part
from .small import assign, eliminate
from .state import State

_TRIES = 6  # for each factor in a sweep; they cost nothing beside the items


@part
def inverse_of(direction: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the axes x factors inverse of `direction`, and the size of its determinant."""
    size = len(direction)
    system = np.zeros((size, 2 * size))
    for a in range(size):
        assign(system[a, :size], direction[a])
        system[a, size + a] = 1
    determinant = eliminate(system)
    return system[:, size:].copy(), determinant


@part
def precision_of(direction: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the inverse of the correlation matrix, and the root of that matrix's determinant."""
    inverse, determinant = inverse_of(direction)
    return products_of(inverse.T.copy()), determinant


@part
def products_of(ability: np.ndarray) -> np.ndarray:
    """Return the factors x factors sums of products of factors x persons abilities."""
    products = np.empty((len(ability), len(ability)))
    for a in range(len(ability)):
        for b in range(a + 1):
            products[a, b] = products[b, a] = dot(ability[a], ability[b])
    return products


@part
def log_normal(direction: np.ndarray, products: np.ndarray, n_persons: int) -> float:
    """Return the log density of abilities with these sums of products, less a constant."""
    precision, determinant = precision_of(direction)
    return -n_persons * np.log(determinant) - dot(precision.ravel(), products.ravel()) / 2


@leaf
def nudge(row: np.ndarray, size: float) -> None:
    """Move a unit vector at random, as likely to a new place as back from there."""
    for k in range(len(row)):
        row[k] += size * np.random.standard_normal()
    length = np.sqrt(dot(row, row))
    for k in range(len(row)):
        row[k] /= length


@part
def update_directions(state: State) -> None:
    """Move each factor's direction given the abilities, by Metropolis steps.

    The nearer a factor is to the others, the shorter its steps must be, so their sizes vary widely.
    """
    products, n_persons = products_of(state.ability), state.ability.shape[1]
    current = log_normal(state.direction, products, n_persons)
    for factor in range(len(state.direction)):
        row = state.direction[factor]
        for _ in range(_TRIES):
            old = row.copy()
            nudge(row, 3 * np.exp(-3 * np.random.random()) / np.sqrt(n_persons * len(row)))
            proposed = log_normal(state.direction, products, n_persons)
            if -np.random.standard_exponential() < proposed - current:
                current = proposed
            else:
                assign(row, old)

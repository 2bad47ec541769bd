"""The information at a maximum where the factors' correlation matrix is singular.

The free scale stretches without limit there, so the likelihood looks flat on it. On the
correlations' own scale it is as curved as anywhere, and nearly the same a little way inside.
"""

import numpy as np

from ..zoo.integration.likelihood import Likelihood
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.chain import difference
from ..zoo.population.correlations import correlation_of, free_of
from .optimise import Maximum

_SHRUNK = 0.01  # the share by which all correlations are moved towards 0


def inside(likelihood: Likelihood[ItemModel], found: Maximum) -> tuple[Maximum, np.ndarray]:
    """Return a point just inside with its information, and a matrix that turns steps from there
    into steps from the maximum that change the correlations alike."""
    model, size = likelihood.model, likelihood.model.n_factors
    at, vector = model.layout.holds("factor_correlation"), found.vector.copy()
    block, steps = np.ix_(at, at), np.eye(at.sum())

    def jacobian(free: np.ndarray) -> np.ndarray:
        moved = correlation_of(np, free + 1e-20j * steps, size).imag * 1e20
        return moved[:, np.tri(size, k=-1, dtype=bool)].T

    shrunk = (1 - _SHRUNK) * correlation_of(np, vector[at], size) + _SHRUNK * np.eye(size)
    vector[at] = free = free_of(np, shrunk, size)
    there = likelihood.evaluate(vector, rule := likelihood.rule(vector, found.level))
    information = likelihood.observed_information(vector, rule, there)
    model.penalty.add_to(information, vector)
    # Off the maximum, the gradient adds the curvature of the free scale itself.
    gradient = np.linalg.solve(jacobian(free).T, there.gradient[at])
    information[block] += [difference(lambda f: gradient @ jacobian(f), free, s) for s in steps]
    carry = np.eye(len(vector))
    carry[block] = np.linalg.solve(jacobian(found.vector[at]), jacobian(free))
    on_bound = found.on_bound & ~at
    return found._replace(vector=vector, information=information, on_bound=on_bound), carry

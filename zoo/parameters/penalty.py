"""The priors that optimisers add to the log-likelihood, as functions of the free vector."""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.errors import InputError
from .layout import Layout
from .priors import Prior

EDGE = 0.005  # a value this near the end of its prior's support is at that end
_NONE = np.zeros(1)
_ROOM = 0.25  # between a start and the end of its prior, if that allows it


class Penalty(NamedTuple):
    """One value for each element of the vector, and zero where it has no such prior.

    A Beta(a, b) prior on an asymptote counts as a - 1 `ones` and b - 1 `zeros` more.
    """

    mean: np.ndarray = _NONE
    precision: np.ndarray = _NONE
    ones: np.ndarray = _NONE
    zeros: np.ndarray = _NONE
    others: Any = None  # the `Densities` of all other priors

    def is_flat(self) -> bool:
        return not (self.others or any(values.any() for values in self[1:4]))

    def at(self, vector: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log density up to a constant, its gradient, and its curvature by element."""
        if self.others:
            value, gradient, matrix = self.others.at(vector)
            simple = self._replace(others=None).at(vector)
            return simple[0] + value, simple[1] + gradient, simple[2] + matrix.diagonal()
        gradient = -self.precision * (vector - self.mean)
        value = gradient @ (vector - self.mean) / 2
        curvature = self.precision + np.zeros_like(vector)
        for count, side in ((self.ones, 1), (self.zeros, -1)):
            if not count.any():
                continue
            chance = np.where(count > 0, 0.5 + side * vector, 1)
            if (chance <= 0).any():
                return -np.inf, gradient, curvature
            mode = np.where(count > 0, count / np.maximum(self.ones + self.zeros, 1e-300), 1)
            value += (count * np.log(chance / mode)).sum()
            gradient, curvature = gradient + side * count / chance, curvature + count / chance**2
        return float(value), gradient, curvature

    def add_to(self, matrix: np.ndarray, vector: np.ndarray) -> None:
        """Add the curvature to an elements x elements matrix."""
        if self.others:
            matrix += self.within(vector).toarray()
        else:
            matrix[np.diag_indices_from(matrix)] += self.at(vector)[2]

    def times(self, vector: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Multiply (..., elements) steps by the curvature."""
        return steps @ self.within(vector) if self.others else steps * self.at(vector)[2]

    def within(self, vector: np.ndarray) -> Any:
        """Return the curvature, which lies within each item, as a sparse matrix."""
        from scipy.sparse import diags_array

        diagonal = diags_array(self._replace(others=None).at(vector)[2], format="csr")
        return diagonal + self.others.at(vector)[2] if self.others else diagonal

    def inside(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector, with other values for the elements that the priors exclude."""
        if self.others:
            is_out = self.others.excludes(vector, EDGE)
            typical, given = self.others.typical(), vector
            for share in (1 / 64, 1 / 16, 1 / 4, 1):  # a wide prior's typical value is a poor start
                vector = np.where(is_out, share * typical + (1 - share) * given, given)
                if not self.others.excludes(vector, _ROOM)[is_out].any():
                    break
        is_end = (self.ones + self.zeros > 0) & (np.abs(vector) >= 0.5)
        return np.where(is_end, np.sign(vector) * (0.5 - EDGE), vector)


def penalty_of(layout: Layout, priors: dict[str, Prior]) -> Penalty:
    """Return the penalty of those `priors` that text states."""
    penalty, others = Penalty(*np.zeros((4, layout.size))), {}
    for name, given in priors.items():
        block, span = layout.blocks[name], layout.spans[name]
        if not (given.family and block.size):
            continue
        prior = Prior.parse(given.text).on(block)  # whose free values may have changed
        normal = prior.arguments("Normal", "mu", "sigma")
        if block.scale.has_ends:
            shapes = prior.arguments("Beta", "alpha", "beta")
            if not shapes or min(map(np.min, shapes)) < 1:
                raise InputError(
                    f"The prior of {name} must be a Beta with both arguments at least 1, as in "
                    f"'Beta(5, 17)', or None; got {prior.text!r}."
                )
            penalty.ones[span], penalty.zeros[span] = (shape - 1 for shape in shapes)
        elif normal and name == "intercept" and not block.links.any():
            if not np.all(normal[1] > 0):
                raise InputError(f"The prior {prior.text!r} needs a positive sigma.")
            penalty.mean[span], penalty.precision[span] = normal[0], normal[1] ** -2
        else:
            others[name] = prior
    if not others:
        return penalty
    from .densities import Densities

    return penalty._replace(others=Densities(layout, others))

"""The priors that optimisers add to the log-likelihood, as functions of the free vector."""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.errors import InputError
from .layout import Layout
from .priors import Prior

_NONE = np.zeros(1)


class Penalty(NamedTuple):
    """One value for each element of the vector, and zero where it has no such prior.

    A Beta(a, b) prior on an asymptote counts as a - 1 `ones` and b - 1 `zeros` more.
    """

    mean: np.ndarray = _NONE
    precision: np.ndarray = _NONE
    ones: np.ndarray = _NONE
    zeros: np.ndarray = _NONE

    def is_flat(self) -> bool:
        return not any(values.any() for values in self[1:])

    def at(self, vector: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log density less its maximum, its gradient, and its curvature by element."""
        gradient = -self.precision * (vector - self.mean)
        value, bend = gradient @ (vector - self.mean) / 2, self.precision + np.zeros_like(vector)
        for count, side in ((self.ones, 1), (self.zeros, -1)):
            chance = np.where(count > 0, 0.5 + side * vector, 1)
            if (chance <= 0).any():
                return -np.inf, gradient, bend
            mode = np.where(count > 0, count / np.maximum(self.ones + self.zeros, 1e-300), 1)
            value += (count * np.log(chance / mode)).sum()
            gradient, bend = gradient + side * count / chance, bend + count / chance**2
        return float(value), gradient, bend

    def add_to(self, matrix: np.ndarray, vector: np.ndarray) -> None:
        """Add the curvature to an elements x elements matrix."""
        matrix[np.diag_indices_from(matrix)] += self.at(vector)[2]

    def times(self, vector: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Multiply (..., elements) steps by the curvature."""
        return steps * self.at(vector)[2]

    def within(self, vector: np.ndarray) -> Any:
        """Return the curvature within each item, as a sparse matrix."""
        from scipy.sparse import diags_array

        return diags_array(self.at(vector)[2], format="csr")


def penalty_of(layout: Layout, priors: dict[str, Prior]) -> tuple[Penalty, list[str]]:
    """Return the penalty, and the names of the variables whose priors it holds.

    Those are the probabilities, and intercepts that are not linked if their prior is Normal.
    """
    penalty, covered = Penalty(*np.zeros((4, layout.size))), []
    for name, prior in priors.items():
        block, span = layout.blocks[name], layout.spans[name]
        normal = prior.arguments("Normal", "mu", "sigma")
        if not prior.family:  # only `nuts` takes such a model
            continue
        if block.scale.has_ends:
            shapes = prior.arguments("Beta", "alpha", "beta")
            if not shapes or min(map(np.min, shapes)) < 1:
                raise InputError(
                    f"The prior of {name} must be a Beta with both arguments at least 1, as in "
                    f"'Beta(5, 17)', or None; got {prior.text!r}."
                )
            penalty.ones[span], penalty.zeros[span] = (shape - 1 for shape in shapes)
            covered.append(name)
        elif name == "intercept" and normal and not block.links.any():
            if not np.all(normal[1] > 0):
                raise InputError(f"The prior {prior.text!r} needs a positive sigma.")
            penalty.mean[span], penalty.precision[span] = normal[0], normal[1] ** -2
            covered.append(name)
    return penalty, covered

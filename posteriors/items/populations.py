"""A fit at its estimates, as curves on each population's own standard normal axes."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...zoo.data.responses import Cells, Responses
from ...zoo.integration.abilities.rules import Population, population
from ...zoo.parameters.blocks import Variables
from ..fitted import Fitted
from ..rotation import Rotation

_POINTS = 4096  # with three factors or more


class Measured(NamedTuple):
    """Some persons of one population. Their abilities are ``axes @ z + mean``."""

    rows: np.ndarray  # their positions
    cells: Cells
    curves: Any
    possible: np.ndarray  # items x categories
    axes: np.ndarray  # factors x axes
    mean: np.ndarray
    information: float  # the most that a person's responses tell along an axis

    def rule(self) -> Population:
        return population(len(self.axes), self.information, _POINTS)

    def probabilities(self, z: np.ndarray) -> np.ndarray:
        """Return items x categories x points, at axes x points."""
        return self.curves.probabilities(self.curves.slope @ z)


def measured(fitted: Fitted, persons: Responses, rotation: str | None = None) -> list[Measured]:
    """Return each population of an item model that some of `persons` belong to."""
    centre, turn, found = fitted.centre(), Rotation(fitted, rotation), []
    for rows, own, view in fitted.model.populations(persons):
        variables = view({name: values[None] for name, values in centre.items()})
        (axes,), (mean,) = scale_of(turn, variables)
        variables = {name: values[0] for name, values in variables.items()}
        cells = persons._cells if isinstance(rows, slice) else persons._cells.of(rows)
        information = own.most_information(own.unconstrain(variables))
        rows = np.arange(len(persons.persons))[rows]
        found.append(
            Measured(
                rows, cells, own.curves(variables), own.items.possible, axes, mean, information
            )
        )
    return found


def scale_of(rotation: Rotation, draws: Variables) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's factors x axes matrix, and its factors' means."""
    axes = rotation.axes(draws) * draws.get("group_sd", np.ones(1))[..., None]
    return axes, draws.get("group_mean", np.zeros(axes.shape[:2]))


def indicators(cells: Cells, shape: tuple[int, ...]) -> Any:
    """Return the sparse persons x (items, categories) matrix that marks each response."""
    column = cells.item * np.int32(shape[1]) + cells.code
    size = len(cells.start) - 1, shape[0] * shape[1]
    return sparse.csr_array((np.ones(len(column)), column, cells.start), shape=size)

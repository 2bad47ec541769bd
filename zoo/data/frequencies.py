"""How many persons each row counts for in a descriptive statistic."""

import numpy as np

from .responses import Responses


def frequencies(data: Responses) -> np.ndarray:
    """Return whole-number weights as they were given, so that they equal repeated rows.

    Other weights are scaled to sum to the number of persons. Without weights, each row counts once.
    """
    if data.background and (name := data.background.roles.weights):
        given = data.background.table[name].to_numpy(float)
        if not (given % 1).any():
            return given
    return data.survey.weight


def weighted_counts(data: Responses) -> np.ndarray:
    """Return `data.counts`, items x categories, with each response counted by its frequency."""
    if data.weights is None:
        return data.counts
    cells, counts = data.cells, np.zeros(data.counts.shape)
    np.add.at(counts, (cells.item, cells.code), frequencies(data)[cells.persons()])
    return counts

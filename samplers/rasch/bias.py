"""The warning that joint estimates are inconsistent for short tests (Chen et al., Remark 2)."""

from typing import Any

import numpy as np

from ...zoo.models.rasch import Rasch
from ...zoo.models.rasch.links import as_matrix

_SHORT = 20
_MOST_ERRORS = 0.75  # with such a bias, a 95% interval covers 88% of the time


def short_test(model: Rasch, values: np.ndarray, errors: np.ndarray) -> list[str]:
    """A person with L responses spreads their items' difficulties by about L / (L - 1).

    In the same way an item with L responses spreads abilities. Only the core's cells count.
    """
    cells, known = model.data.cells, np.isfinite(errors) & model.links.core
    matrix = as_matrix(cells, np.ones(len(cells.code)), len(model.data.items))
    persons, items = slice(model.n_persons), slice(model.n_persons, None)
    values, problems = np.where(known, values, 0), []
    for own, other, seen, noun in (
        (items, persons, matrix, "person"),
        (persons, items, matrix.T, "item"),
    ):
        share, bias = _spread(seen, known[other], known[own], values[own])
        biased = np.zeros_like(known)
        biased[own] = known[own] & (
            (share * _SHORT > 1 + 1e-9) | (bias > _MOST_ERRORS * errors[own])
        )
        if biased.any():
            length = 1 / np.median(share[biased[own]])
            remedy = " For a short test, fit Logistic(data, parameters=1)." * (noun == "person")
            problems.append(
                f"Joint estimates are biased for {model.naming(biased)}, whose {noun}s have about "
                f"{length:,.0f} responses each: they are too spread out, by about "
                f"{1 / max(length - 1, 1):.0%}. More {noun}s do not cure that, and the intervals "
                f"do not allow for it.{remedy}"
            )
    return problems


def _spread(
    seen: Any, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the mean of 1 / L over its rows, and about how far they push its value."""
    length = np.maximum(seen @ columns, 1)
    share, count = rows / length, np.maximum(seen.T @ rows, 1)
    mean_share = seen.T @ share / count
    return mean_share, np.abs(
        mean_share * values - seen.T @ (share * (seen @ values) / length) / count
    )

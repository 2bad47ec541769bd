"""The warning that joint estimates are inconsistent for short tests (Chen et al., Remark 2)."""

import numpy as np

from ...zoo.models.rasch import Rasch

_SHORT = 20
_MOST_ERRORS = 0.75  # with such a bias, a 95% interval covers 88% of the time


def short_test(model: Rasch, values: np.ndarray, errors: np.ndarray) -> list[str]:
    """A person with L responses spreads their items' difficulties by about L / (L - 1).

    In the same way an item with L responses spreads abilities. Only the core's cells count, and a
    fixed item neither has a bias nor causes one.
    """
    cells, known = model.data.cells, np.isfinite(errors) & model.links.core
    matrix = cells.matrix(np.ones(len(cells.code)), len(model.data.items))
    persons, items = slice(model.n_persons), slice(model.n_persons, None)
    values, free, problems = np.where(known, values, 0), known & ~model.is_fixed, []
    sides = {"person": (items, persons, matrix), "item": (persons, items, matrix.T)}
    for noun, (columns, rows, seen) in sides.items():
        # For each column, the mean of 1 / L over its rows, and about how far they push its value.
        length, count = np.maximum(seen @ known[columns], 1), np.maximum(seen.T @ known[rows], 1)
        share, row_mean = seen.T @ (free[rows] / length) / count, seen @ values[columns] / length
        bias = share * values[columns] - seen.T @ (free[rows] * row_mean / length) / count
        biased, is_short = np.zeros_like(known), share * _SHORT > 1 + 1e-9
        biased[columns] = free[columns] & (is_short | (abs(bias) > _MOST_ERRORS * errors[columns]))
        if biased.any():
            length = 1 / np.median(share[biased[columns]])
            remedy = " For a short test, fit Logistic(data, parameters=1)." * (noun == "person")
            problems.append(
                f"Joint estimates are biased for {model.naming(biased)}, whose {noun}s have about "
                f"{length:,.0f} responses each: they are too spread out, by about "
                f"{1 / max(length - 1, 1):.0%}. More {noun}s do not cure that, and the intervals "
                f"do not allow for it.{remedy}"
            )
    return problems

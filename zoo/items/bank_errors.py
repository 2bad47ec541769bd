"""The errors of a bank's values: a part that is each item's own, and a part that all items share.

The shared part is mostly the error of the scale's origin and unit, which no number of items
averages out. A table has both parts in each item's row, so any subset of its rows keeps them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..parameters.blocks import Variables

COLUMNS = "standard_errors", "error_terms"  # of a saved bank; the first is only for people


def side_by_side(values: Variables) -> np.ndarray:
    """Join (..., items, columns) matrices, to give (..., items, parameters)."""
    return np.concatenate(list(values.values()), axis=-1)


def by_variable(joined: np.ndarray, like: Variables) -> Variables:
    """Undo `side_by_side`."""
    ends = np.cumsum([matrix.shape[-1] for matrix in like.values()])
    return dict(zip(like, np.split(joined, ends[:-1], axis=-1), strict=True))


class Errors(NamedTuple):
    """The values' errors are the sum of the `steps`, each times a standard normal number.

    For the first `n_own` steps every item has a number of its own. All items share the others.
    """

    steps: Variables  # steps x items x columns
    n_own: int

    def of(self, rows: np.ndarray) -> Errors:
        return self._replace(steps={name: steps[:, rows] for name, steps in self.steps.items()})

    def through(self, function: Callable[[Variables], Variables], values: Variables) -> Errors:
        """Return the errors of a `function` of the values, to first order."""
        steps = dict.fromkeys(values, 0 * self.steps["slope"][..., :1]) | self.steps
        moved = function({n: v + 1e-20j * steps[n][..., : v.shape[1]] for n, v in values.items()})
        steps = {name: np.where(np.isnan(v), 0, v.imag * 1e20) for name, v in moved.items()}
        return self._replace(steps=steps)

    def cells(self, values: Variables) -> list[tuple[str, str] | tuple[None, None]]:
        """Return each item's `COLUMNS`. There must be an own step for each parameter.

        The terms are, for each of the item's parameters, its value and then its steps.
        """
        found, by_item = [], side_by_side(self.steps).transpose(1, 2, 0).round(12) + 0.0
        terms = np.dstack([joined := side_by_side(values), by_item])
        is_kept = np.ones((len(terms), terms.shape[2]), bool)
        is_kept[:, 1 : 1 + self.n_own] = has = ~np.isnan(joined)
        for item, rows, columns in zip(terms, has, is_kept, strict=True):
            height, width = (kept := item[rows][:, columns]).shape
            text = "|".join([" ".join(["%.5g"] * width)] * height) % tuple(kept.ravel().tolist())
            sizes = "|".join(map("{:.3g}".format, np.linalg.norm(kept[:, 1:], axis=1).tolist()))
            found.append((sizes, text) if kept[:, 1:].any() else (None, None))
        return found


def errors_in(cells: pd.Series, values: Variables) -> Errors | None:
    """Read the terms of `Errors.cells`. They do not apply to an item whose slopes were edited."""
    joined, n_factors, found = side_by_side(values), values["slope"].shape[1], {}
    for row, text in cells.reset_index(drop=True).dropna().items():
        has, slope = ~np.isnan(joined[row]), joined[row, :n_factors]
        with suppress(ValueError):
            rows = np.array([part.split() for part in text.split("|")], float)
            is_whole = rows.shape[1] > len(rows) == has.sum() and np.isfinite(rows).all()
            if is_whole and (np.abs(rows[:n_factors, 0] - slope) <= 0.01 * np.abs(slope)).all():
                found[row] = has, rows[:, 1:]
    if not found:
        return None
    n_own, n_shared = joined.shape[1], max(rows.shape[1] - len(rows) for _, rows in found.values())
    steps = np.zeros((n_own + n_shared, *joined.shape))
    for row, (has, rows) in found.items():
        places = np.append(has.nonzero(), n_own + np.arange(rows.shape[1] - len(rows)))
        steps[places[:, None], row, has] = rows.T
    return Errors(by_variable(steps, values), n_own)

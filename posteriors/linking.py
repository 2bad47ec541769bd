"""Putting one table of items on the scale of another, by the curves of their common items."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..zoo.integration.marginal.quadrature import rule_for
from ..zoo.items.bank import ItemTable
from ..zoo.runtime.errors import InputError, listing
from .covariance import symmetric_root

CRITERIA = ("stocking-lord", "haebara")

_STEP = 1e-4  # in standard errors


def linked(table: ItemTable, target: ItemTable, method: str) -> tuple[ItemTable, pd.Series]:
    """Return the table on the target's scale, and the line that takes its abilities there.

    The error is the jackknife's, over the common items, of where the line puts the table's origin.
    A table far from the usual scale has its origin among its items, and is compared in their unit.
    """
    from scipy.optimize import least_squares

    one, other = _common(table, target, method)
    (old_origin, old_unit), (origin, unit) = one.native_scale(), other.native_scale()
    one = one.rescaled(1 / old_unit, -old_origin / old_unit)
    other = other.rescaled(1 / unit, -origin / unit)
    node, log_weight = rule_for(10, 1)
    wanted = _probabilities(other, node)
    codes = np.arange(min(one.possible.shape[1], other.possible.shape[1]))

    def gaps(line: np.ndarray, kept: Any, one: ItemTable = one, wanted: Any = wanted) -> np.ndarray:
        found = _probabilities(one, (node - line[1]) * np.exp(-line[0]))
        gap = (found[kept, : len(codes)] - wanted[kept, : len(codes)]) * np.exp(log_weight / 2)
        return gap.ravel() if method == "haebara" else codes @ gap.sum(axis=0)

    def best(start: np.ndarray, kept: Any) -> Any:
        return least_squares(gaps, start, args=(kept,), xtol=1e-12, ftol=1e-12, gtol=1e-12)

    size = len(one.items)
    (here, width), (there, other_width) = one.extent, other.extent
    start = np.r_[np.log(other_width / width), there - here * other_width / width]
    line = (solution := best(start, slice(None))).x
    others = np.array([best(line, kept).x for kept in ~np.eye(size, dtype=bool)])
    slope = (np.exp(line[0]) * unit / old_unit).item()
    intercept = (origin + unit * line[1] - slope * old_origin).item()
    error = (unit * np.std(others[:, 1]) * np.sqrt(size - 1)).item()
    found = {"slope": slope, "intercept": intercept, "error": error, "items": size}
    if errors := (table := table.rescaled(slope, intercept)).errors:
        # The line undoes the errors that the table's items share, and takes on the target's.
        changes = [gaps(line, slice(None), moved) for moved in _stepped(one)]
        changes += [gaps(line, slice(None), one, _probabilities(m, node)) for m in _stepped(other)]
        changes = np.reshape(changes, (-1, len(solution.fun))) - solution.fun
        noise = symmetric_root(np.cov(others.T, ddof=0) * (size - 1))
        stretch, shift = np.vstack([-changes @ np.linalg.pinv(solution.jac).T / _STEP, noise]).T
        shift = unit * shift - stretch * (origin + unit * line[1])
        line_steps = 1e-20j * np.stack([stretch, shift])[..., None, None]
        moved = table.mixed_types().rescaled(table.values, 1 + line_steps[0], line_steps[1])
        steps = {}
        for name, known in errors.steps.items():
            steps[name] = np.zeros((errors.n_own + len(shift), *known.shape[1:]))
            steps[name][: len(known)] = known
            steps[name][errors.n_own :] += moved[name].imag * 1e20
        table = replace(table, errors=errors._replace(steps=steps))
    return table, pd.Series(found, name=method)


def _stepped(table: ItemTable) -> list[ItemTable]:
    """Return the table after a small part of each step of the errors that its items share."""
    steps, n_own = table.errors or ({"slope": ()}, 0)
    return [
        replace(table, values={n: v + _STEP * steps[n][k] for n, v in table.values.items()})
        for k in range(n_own, len(steps["slope"]))
    ]


def _probabilities(table: ItemTable, ability: np.ndarray) -> np.ndarray:
    curves = table.mixed_types().curves(table.values, table.values["slope"])
    return curves.probabilities(curves.slope * ability)


def _common(table: ItemTable, target: ItemTable, method: str) -> tuple[ItemTable, ItemTable]:
    """Return both tables' rows of the common items, once they are known to be comparable."""
    if max(len(table.factors), len(target.factors)) > 1:
        raise InputError("Linking takes banks of one factor. For several, calibrate with `fixed`.")
    if len(items := [item for item in table.items if item in set(target.items)]) < 2:
        raise InputError(f"Linking needs two or more common items; the banks have {len(items)}.")
    one, other = table.of(items), target.of(items)
    for row, item in enumerate(items):
        labels = one.categories(row), other.categories(row)
        is_stated = one.labels[row] and other.labels[row]
        if len(labels[0]) != len(labels[1]) or (is_stated and labels[0] != labels[1]):
            raise InputError(
                f"The banks give {item!r} different categories: {listing(labels[0])} and "
                f"{listing(labels[1])}."
            )
    is_nominal = np.isin([one.types, other.types], "nominal").any(axis=0)
    if method != "haebara" and is_nominal.any():
        raise InputError(
            f"The nominal {listing(np.array(items)[is_nominal])} has no expected score. Link by "
            "'haebara'."
        )
    if (one.values["slope"] * other.values["slope"])[~is_nominal].sum() < 0:
        raise InputError("The common items' slopes have opposite signs, so the scales run apart.")
    return one, other

"""A test's table of log probabilities with one factor, whatever the types of its items."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..parameters.blocks import Variables, numbered
from .curves import Curves
from .custom_curves import CustomCurves
from .log_table import LogTable, log_table, table_gradient
from .mixed_types import MixedTypes

_LEAST = -700.0  # a log probability; below it, a user's expression may have underflowed


def table_and_pullback(
    curves: Curves | CustomCurves, node: np.ndarray, outcome_of: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Return the outcomes x nodes table, and a function of counts of that shape.

    The function gives the gradient of ``sum(counts * table)``, as items x local parameters.
    """
    if isinstance(curves, Curves):
        inputs = *curves.contiguous(), node, outcome_of
        table = log_table(*inputs)
        return table, lambda counts: Curves(*table_gradient(*inputs, table, counts)).local()
    is_custom = curves.number[:, None] >= 0
    rows = _built_in_rows(is_custom, outcome_of)
    usual, pullback = table_and_pullback(curves.built_in, node, rows)
    table, is_usual = np.empty((outcome_of.max() + 1, len(node))), ~is_custom & (rows >= 0)
    table[outcome_of[is_usual]] = usual[rows[is_usual]]
    for own, items, values in curves.each_type():
        ability = curves.ability(items, curves.slope * node)
        table[outcome_of[items, : own._n_categories]] = own._table(ability, values).clip(_LEAST)

    def whole_pullback(counts: np.ndarray) -> np.ndarray:
        by_values, usual_counts = np.zeros(curves.values.shape), np.zeros(usual.shape)
        usual_counts[rows[is_usual]] = counts[outcome_of[is_usual]]
        for own, items, values in curves.each_type():
            ability = curves.ability(items, curves.slope * node)
            found = own._gradient(ability, values, counts[outcome_of[items, : own._n_categories]])
            by_values[items, : found.shape[1]] = found
        return np.hstack([pullback(usual_counts), by_values])

    return table, whole_pullback


def symbolic_table(
    items: MixedTypes, variables: Variables, slope: Any, node: Any, outcome_of: np.ndarray
) -> Any:
    """Return the table in a graph, from the variables as matrices and items x 1 slopes."""
    if not items.custom:
        return LogTable()(*items.kernel_curves(pt, variables, slope), node, outcome_of)
    parts, outcomes = [], []
    for at, own in items.custom:
        table = own._expression(node, {name: variables[name][at] for name in own._starts})
        parts.append(table.reshape((-1, node.shape[0])))
        outcomes.append(outcome_of[at, : own._n_categories].ravel())
    if not items.is_custom.all():
        rows = _built_in_rows(items.is_custom[:, None], outcome_of)
        is_usual = ~items.is_custom[:, None] & (rows >= 0)
        table = LogTable()(*items.kernel_curves(pt, variables, slope), node, rows)
        parts.append(table[rows[is_usual]])
        outcomes.append(outcome_of[is_usual])
    return pt.concatenate(parts)[np.argsort(np.concatenate(outcomes))]


def _built_in_rows(is_custom: np.ndarray, outcome_of: np.ndarray) -> np.ndarray:
    """Return `outcome_of` for the test in which a binary stand-in replaces each own item."""
    return numbered((outcome_of >= 0) & ~(is_custom & (np.arange(outcome_of.shape[1]) > 1)))

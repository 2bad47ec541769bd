"""A test's table of log probabilities with one factor, whatever the types of its items."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..parameters.blocks import Variables
from .curves import Curves
from .custom_curves import CustomCurves
from .log_table import LogTable, log_table, table_gradient
from .mixed_types import MixedTypes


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
    stand_in, pullback = table_and_pullback(curves.built_in, node, outcome_of)
    table, term = stand_in.copy(), curves.slope * node
    for kind, rows, categories in curves.each_type():
        table[outcome_of[rows, categories]] = kind._table(term[rows], curves.values[rows])

    def whole_pullback(counts: np.ndarray) -> np.ndarray:
        usual = pullback(counts) * (curves.number < 0)[:, None]
        custom = np.zeros(curves.values.shape)
        for kind, rows, categories in curves.each_type():
            score = kind._derivatives(term[rows], curves.values[rows], len(custom.T))
            by_node = np.einsum("jvkq,jkq->jvq", score, counts[outcome_of[rows, categories]])
            usual[rows, 0], custom[rows] = by_node[:, 0] @ node, by_node.sum(axis=-1)
        return np.hstack([usual, custom])

    return table, whole_pullback


def symbolic_table(
    items: MixedTypes, variables: Variables, slope: Any, node: Any, outcome_of: np.ndarray
) -> Any:
    """Return the table in a graph, from the variables as matrices and items x 1 slopes."""
    table = pt.zeros((outcome_of.max() + 1, node.shape[0]))
    if not items.is_custom.all():
        table = LogTable()(*items.kernel_curves(pt, variables, slope), node, outcome_of)
    for at, kind in items.custom:
        found = kind._expression(node, {name: variables[name][at] for name in kind._starts})
        table = table[outcome_of[at, : kind._n_categories]].set(found)
    return table

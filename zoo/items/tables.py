"""A test's table of log probabilities with one factor, whatever the types of its items."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from .curves import Curves
from .custom_curves import CustomCurves
from .log_table import LogTable, log_table, table_gradient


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
            score = kind._table(term[rows], curves.values[rows], np.eye(custom.shape[1]))
            by_node = np.einsum("jvkq,jkq->jvq", score, counts[outcome_of[rows, categories]])
            usual[rows, 0], custom[rows] = by_node[:, 0] @ node, by_node.sum(axis=-1)
        return np.hstack([usual, custom])

    return table, whole_pullback


def tabulated(curves: Curves | CustomCurves, order: int) -> Any:
    """Return curves for the kernels for several factors, which take derivatives up to `order`."""
    return curves if isinstance(curves, Curves) else curves.tabulated(order).contiguous()


def symbolic_table(curves: Curves | CustomCurves, node: Any, outcome_of: np.ndarray) -> Any:
    """Return the table in a graph."""
    if isinstance(curves, Curves):
        return LogTable()(*curves, node, outcome_of)
    table = pt.zeros((outcome_of.max() + 1, node.shape[0]))
    if (curves.number < 0).any():
        table = symbolic_table(curves.built_in, node, outcome_of)
    for kind, mask, categories in curves.each_type():
        rows = np.flatnonzero(mask)
        found = kind._expression(curves.slope[rows, 0][:, None] * node, curves.values[rows])
        table = table[outcome_of[rows, categories]].set(found)
    return table


def symbolic_tables(curves: Curves | CustomCurves) -> list[Any]:
    """Return the curves as the Op that integrates over several factors takes them."""
    if isinstance(curves, Curves):
        is_custom = pt.zeros(curves.slope.shape[:1], bool)
        return [*curves, is_custom, np.empty((0,) * 3), np.empty((0,) * 4)]
    found = curves._replace(cut=pt.as_tensor(curves.cut)).tabulated(1, pt)
    return [*found._replace(score=pt.concatenate([found.score, curves.values], axis=1))[:-1]]


def symbolic_cells(curves: CustomCurves, item: Any, term: Any, logit: Any) -> Any:
    """Return the (..., categories) `logit`, with the log probabilities of each custom `item`."""
    for kind, mask, categories in curves.each_type():
        at = pt.as_tensor(mask)[item].nonzero()
        found = kind._expression(term[at][:, None], curves.values[item[at]])
        logit = logit[(*at, categories)].set(found[..., 0])
    return logit

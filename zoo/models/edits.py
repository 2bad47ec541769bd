"""Telling whether a PyMC graph has changed, and finding again the graph that gave a result."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..runtime.errors import InputError

_KEPT_GRAPHS = 16


class Snapshot(NamedTuple):
    """What settles a graph's distribution. Its `Deterministic` variables do not."""

    parts: list[Any]
    data: list[tuple[Any, np.ndarray]]  # each data variable, with its value
    names: frozenset[str]

    @classmethod
    def of(cls, graph: Any) -> Snapshot:
        data = [(var, var.get_value()) for var in graph.data_vars if hasattr(var, "get_value")]
        return cls(_parts(graph), data, frozenset(graph.named_vars))

    def holds(self, graph: Any) -> bool:
        """Whether `graph` is the very one of this snapshot, and has not changed."""
        same = list(map(id, self.parts)) == list(map(id, _parts(graph)))
        return same and all(
            np.array_equal(var.get_value(borrow=True), value, equal_nan=True)
            for var, value in self.data
        )


def _parts(graph: Any) -> list[Any]:
    variables = list(dict.fromkeys(graph.basic_RVs))
    maps = graph.rvs_to_values, graph.rvs_to_transforms
    return [graph, *variables, *graph.potentials, *(m[v] for m in maps for v in variables)]


_remembered: dict[str, Snapshot] = {}


def remember(key: str, graph: Any) -> None:
    """Keep a graph that no declaration rebuilds, for the results that name it by `key`."""
    _remembered.pop(key, None)
    _remembered[key] = Snapshot.of(graph)
    if len(_remembered) > _KEPT_GRAPHS:
        del _remembered[next(iter(_remembered))]


def remembered(key: str) -> Any:
    """Return the graph that was kept under `key`, if it has not changed since."""
    if (found := _remembered.get(key)) and found.holds(found.parts[0]):
        return found.parts[0]
    raise InputError(
        "This needs the graph that was sampled, which a result cannot hold. Build the model again, "
        "and use `iz.adopt(model, result)` in place of the result."
    )

"""A user's own PyMC model of responses, of which itemzoo knows only the graph."""

from typing import Any

from ..data.responses import Responses
from ..runtime.errors import InputError
from .base import BaseModel


class CustomModel(BaseModel):
    name, family = "own", "custom"  # saved results hold the name
    instead = "; `predictive` gives draws to check it with"

    def __init__(self, data: Responses) -> None:
        self.data, self.dims, self.coords, self.declaration = data, {}, {}, {}

    def _build_graph(self) -> Any:
        raise InputError("A model of your own has no declaration to build a graph from.")


def response_in(graph: Any) -> Any:
    """Return the observed variable that a model of the zoo or `ItemResponse` made.

    Its ``tag.source`` is that model, or the `Responses`.
    """
    found = [rv for rv in dict.fromkeys(graph.observed_RVs) if hasattr(rv.tag, "source")]
    if len(found) != 1:
        raise InputError(
            "The graph must observe one variable of responses, from a model of the zoo or from "
            f"`ItemResponse`; it has {len(found)}."
        )
    return found[0]

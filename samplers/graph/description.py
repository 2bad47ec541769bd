"""Which model describes the draws of a graph that the user may have changed.

Scores, checks and plots use a zoo model's formula and not its graph. So draws count as that model's
only if its formula gives the graph's own log-likelihood at them.
"""

from typing import Any

import numpy as np

from ...posteriors.families import code_for
from ...zoo.data.coded import with_codes
from ...zoo.data.responses import Responses
from ...zoo.distribution import check_probabilities, curve_of, integral_problems
from ...zoo.models.base import BaseModel
from ...zoo.models.custom import CustomModel, response_in
from ...zoo.runtime.errors import InputError, warn
from ...zoo.runtime.graphs import Draws, Given, tried
from .alignment import as_one_chain, stored_values

_MOST_FOR_A_PERSON = 0.1  # in log-likelihood; a larger gap is no error of the integral
_MOST_IN_ALL = 0.01

_INEXACT = (
    "The graph's integral over ability is inexact for the slopes drawn. Give its `node` and "
    "`log_weight` a finer rule, or fit the model unedited by `nuts`."
)


def model_behind(graph: Any) -> BaseModel:
    """Return the model that made the graph's responses, with its present data and that graph."""
    source = (response := response_in(graph)).tag.source
    model = (CustomModel(source) if isinstance(source, Responses) else source).changed(graph)
    if not model.is_edited:
        return model
    codes, data = tried(graph, [graph.rvs_to_values[response]])[0][0], model.data
    if model.unit != "person":
        if not np.array_equal(codes, data.cells.code if model.unit else data.counts):
            raise InputError(
                f"The graph has other data; declare a {type(model).__name__} of those."
            )
        return model
    if np.array_equal(codes, data.codes):
        return model
    sizes = np.array([len(data.categories[item]) for item in data.items])
    data = with_codes(data, codes, np.arange(sizes.max()) < sizes[:, None])
    try:
        build: Any = type(model)
        return build(data, **model.declaration).changed(graph)
    except InputError:
        return CustomModel(data).changed(graph)


def described(model: BaseModel, given: Given, some: Draws) -> tuple[BaseModel, list[str]]:
    """Return the model that is true of the graph at a few draws, and any fault of its integral."""
    response = response_in(given.graph)
    if isinstance(response.tag.source, Responses):
        evaluate = given.function(given.values(curve_of(response)[:1]))
        for draw in range(len(next(iter(some.values())))):  # the nodes differ between draws
            check_probabilities(evaluate({name: x[[draw]] for name, x in some.items()})[0])
        return model, integral_problems(given, response, some)
    if model.unit != "person":
        return model, []
    if model.stored and {*model.stored} <= given.graph.named_vars.keys():
        gaps = _gaps(model, given, response, some)
        if np.abs(gaps).max() <= _MOST_FOR_A_PERSON or not model.is_edited:
            has_rule = "node" in given.graph.named_vars  # with several factors, it adapts
            return model, [_INEXACT] * bool(has_rule and np.abs(gaps.sum(1)).mean() > _MOST_IN_ALL)
    warn(
        "The graph's likelihood is no longer that of the declared model, so this is the result of "
        "a model of your own. It has summaries and LOO, but no scores, checks or curves."
    )
    return CustomModel(model.data).changed(given.graph), []


def _gaps(model: BaseModel, given: Given, response: Any, some: Draws) -> np.ndarray:
    """Return the graph's log-likelihood less the model's, by draw and person."""
    (theirs,) = given.function([given.log_densities()[response.name]])(some)
    variables, pointwise = stored_values(model, given)(some), code_for(model, "pointwise")
    try:
        with np.errstate(all="ignore"):
            found = pointwise.group(model, as_one_chain(model, variables), 1, True)[0]
    except (IndexError, ValueError):  # such as a variable that `pm.do` gave another shape
        return np.full((1, 1), np.inf)
    theirs, ours = theirs[:, model.data.answered > 0], found["response"].values[0]
    return np.subtract(theirs, ours, out=np.zeros_like(ours), where=theirs != ours)

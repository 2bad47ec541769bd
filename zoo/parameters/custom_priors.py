"""Priors that add to the graph: a user's distribution or function, and the hierarchical ones."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor.random.op import RandomVariable

from ..runtime.errors import InputError
from ..runtime.graphs import tried
from .blocks import Block
from .hierarchy import BEND, MEAN_SD, TREND, by_steepness, spread_prior
from .layout import Layout
from .priors import HIERARCHICAL, Prior, by_entry, by_free_value


def hierarchical(block: Block, layout: Layout, priors: dict[str, Prior]) -> tuple[Any, list[Any]]:
    """Add a block's hyperpriors to the graph, and return the same as `for_free_values`."""
    graph, dims = pm.modelcontext(None), "factor" if block.name == "slope" else None
    mean = pm.Normal(f"{block.name}_mean", 0.0, MEAN_SD, dims=dims)
    sd = pm.Gamma(f"{block.name}_sd", *spread_prior(block), dims=dims)
    is_bent = "slope_sd" in graph.named_vars and priors["slope"].text == HIERARCHICAL
    if dims:
        factor = block.first_entry[1]
        return _skewed if is_bent else pm.Normal.dist, [mean[factor], sd[factor]]
    stretch = pt.ones(block.size)
    if is_bent and block.name == "intercept":
        slopes = (graph[name] for name in ("slope", "slope_mean", "slope_sd"))
        stretch, excess = by_steepness(pt, layout, *slopes)
        mean = mean + pm.Normal(TREND, 0.0, MEAN_SD) * excess
    return pm.Normal.dist, [stretch * mean, stretch * sd]


def _skewed(mean: Any, sd: Any, size: Any) -> Any:
    """Return Johnson's SU distribution, whose median is `mean` and whose scale there is `sd`."""

    def slope(centre: Any, spread: Any, bend: Any, size: Any) -> Any:
        return bend * pt.sinh(pm.Normal.dist(centre, spread, size=size))

    given = pt.arcsinh(mean / (bend := BEND * sd)), sd / pt.sqrt(bend**2 + mean**2), bend
    return pm.CustomDist.dist(*given, dist=slope, size=size)


def called(block: Block, prior: Prior) -> Any:
    """Return the user's distribution or expression, adding any hyperpriors to the graph."""
    if prior.source is None:
        raise InputError(
            f"The prior {prior.text} of {block.name} is your own, which a file cannot hold. "
            "Declare the model again with it."
        )
    if not callable(prior.source):
        return prior.source
    offered = {"name": block.name, "dims": block.dims, "shape": block.position.shape}
    signature = inspect.signature(prior.source)
    given = {name: value for name, value in offered.items() if name in signature.parameters}
    try:
        signature.bind(**given)
    except TypeError:
        raise InputError(
            f"The function for the prior of {block.name} may have only the arguments `name`, "
            "`dims` and `shape`."
        ) from None
    if not isinstance(found := prior.source(**given), pt.TensorVariable):
        raise InputError(
            f"The function for the prior of {block.name} must return a distribution or a tensor; "
            f"got {type(found).__name__}."
        )
    return found


def is_distribution(found: Any) -> bool:
    """Whether this is a distribution that is no variable of the graph in context."""
    is_random = found.owner is not None and hasattr(found.owner.op, "dist_params")
    return is_random and found not in pm.modelcontext(None).basic_RVs


def for_free_values(block: Block, dist: Any) -> tuple[Callable[..., Any], list[Any]]:
    """Return a function that makes the distribution at any `size`, and the arguments that it takes.

    Each argument is a vector with a value for each of the block's free ones.
    """
    op = dist.owner.op
    if op.ndim_supp or not dist.dtype.startswith("float"):
        raise InputError(f"The prior of {block.name} must be a continuous univariate distribution.")
    if not isinstance(op, RandomVariable) and (op.ndims_params is None or any(op.ndims_params)):
        if dist.ndim or rvs_in_graph(dist.owner.inputs) - _inner_variables(dist):
            raise InputError(
                f"The {op.name} prior of {block.name} must have single numbers for arguments. Or "
                "return a variable of the whole shape from a function."
            )
        return (lambda size: dist if size is None else change_dist_size(dist, size)), []
    arguments = list(op.dist_params(dist.owner))
    for values in tried(pm.modelcontext(None), arguments) if arguments else ():
        by_free_value(block, values[0])
    picked = [by_entry(block, value, pt)[block.first_entry] for value in arguments]
    if not isinstance(op, RandomVariable):
        return op.rv_op, picked
    return (lambda *given, size: op.make_node(None, size, *given).outputs[1]), picked


def _inner_variables(dist: Any) -> set[Any]:
    """Return the random variables inside a distribution that do not belong to the graph."""
    return rvs_in_graph(dist.owner.inputs) - set(pm.modelcontext(None).basic_RVs)


def as_variable(block: Block, found: Any) -> Any:
    """Return the block's variable, from a user's own variable or expression for its values."""
    graph, shape = pm.modelcontext(None), block.position.shape
    is_named, values = graph.named_vars.get(block.name) is found, tried(graph, [found])[0][0]
    if values.shape != shape and (is_named or values.shape not in ((), shape[:1])):
        raise InputError(
            f"The function for {block.name} gives the shape {values.shape}, where {shape} is "
            f"needed. Use dims={block.dims}."
        )
    values = by_entry(block, values)
    with np.errstate(all="ignore"):
        kept = block.spread(np, block.pick(np, values))
    if (np.abs(kept - values) > 1e-8)[block.is_free | is_named].any():
        raise InputError(
            f"Some values of {block.name} are fixed or tied in this model, which the function's "
            "are not. Return a distribution, such as pm.Normal.dist(mean, sd), for the free ones."
        )
    if is_named and block.is_free.all():
        return found
    if is_named:
        raise InputError(f"Some items lack a value of {block.name}, so leave it unnamed.")
    whole = pt.where(block.is_free, by_entry(block, found, pt), block.fixed)
    return pm.Deterministic(block.name, whole, dims=block.dims)

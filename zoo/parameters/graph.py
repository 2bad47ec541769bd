"""A block as a variable of a PyMC graph, under any kind of prior."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size, rv_size_is_none
from pymc.logprob.transforms import Transform
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor.random.op import RandomVariable
from scipy.special import gammaln

from ..runtime.errors import InputError
from ..runtime.graphs import starting_at, tried
from .blocks import LOG_GAP, STEP, Block
from .hierarchy import BEND, MEAN_SD, TREND, by_steepness, spread_prior
from .layout import Layout
from .priors import HIERARCHICAL, Prior, by_entry, by_free_value


def batch_of(size: Any) -> tuple[Any, ...]:
    """Return the leading dimensions that PyMC asks of a random draw."""
    return () if rv_size_is_none(size) else tuple(size)


def transform_of(dist: Any) -> Any:
    """Return PyMC's map from a distribution's support to the whole line, or None."""
    graph = pm.Model(model=None)
    return graph.rvs_to_transforms[graph.register_rv(dist.owner.clone().outputs[dist.index], "x")]


class _FreeValues(Transform):
    """From a variable to its block's free values, on their prior's own unbounded scale."""

    def __init__(self, block: Block, dist: Any) -> None:
        self.block, self.ndim_supp = block, block.position.ndim
        self.name = "free" if block.link is None else "falling"
        self.inner, self.inputs = transform_of(dist), dist.owner.inputs
        if self.inner and block.link is not None:
            raise InputError(f"The prior of {block.name} must allow values from -15 to 15.")
        if self.inner and rvs_in_graph([self.backward(pt.dvector())]):
            raise InputError(f"The ends of the prior of {block.name} must be numbers.")

    def forward(self, value: Any, *inputs: Any) -> Any:
        free = self.block.pick(pt, value)
        return self.inner.forward(free, *self.inputs) if self.inner else free

    def backward(self, value: Any, *inputs: Any) -> Any:
        free = self.inner.backward(value, *self.inputs) if self.inner else value
        return self.block.spread(pt, free)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        if self.inner:
            return self.inner.log_jac_det(value, *self.inputs).sum(axis=-1)
        return pt.where(self.block.links == LOG_GAP, value, 0.0).sum(axis=-1)


def variable(block: Block, prior: Prior, start: np.ndarray | None = None) -> Any:
    """Add a block to the PyMC model in context, with a draw from `prior` for each free value.

    PyMC's initial point is `start`, a value of the variable, wherever the prior allows that.
    """
    if not block.size:
        value = pt.as_tensor(block.fixed + np.zeros(block.position.shape))
        return pm.Deterministic(block.name, value, dims=block.dims)
    if not prior.family:
        found = _called(block, prior)
        is_random = found.owner is not None and hasattr(found.owner.op, "dist_params")
        if not is_random or found in pm.modelcontext(None).basic_RVs:
            return _as_variable(block, found)
        return _with_structure(block, *_for_free_values(block, found), start)
    prior.check(block)
    if not (prior.is_shared and block.link is None and block.size == block.position.size):
        return _with_structure(block, prior.dist, [], start)
    dist = prior.dist(size=block.position.shape)
    if start is not None:
        dist = starting_at(dist, _allowed(prior.dist(), start))
    return pm.modelcontext(None).register_rv(dist, block.name, dims=block.dims)


def _allowed(dist: Any, start: np.ndarray) -> Any:
    """Return `start`, with the distribution's own typical value where it has no density."""
    return pt.where(pm.logp(dist, start) > -np.inf, start, support_point(dist))


def held(block: Block) -> Any:
    """Add a variable that samplers keep at its fixed values, though a result's draws may differ."""
    fixed = block.fixed + (zeros := np.zeros(block.position.shape))
    return pm.CustomDist(
        block.name,
        logp=lambda value: 0 * value.sum(axis=tuple(range(-zeros.ndim, 0))),
        dist=lambda size: fixed + 0 * pm.Normal.dist(size=(*batch_of(size), *zeros.shape)),
        support_point=lambda variable, size: pt.as_tensor(fixed),
        signature=f"->({','.join(block.dims)})",
        default_transform=_Held(fixed),
        dims=block.dims,
    )


class _Held(Transform):
    """A sampler moves standard normal values, all of which stand for the fixed ones."""

    name = "held"

    def __init__(self, fixed: np.ndarray) -> None:
        self.fixed, self.ndim_supp = fixed, fixed.ndim

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + self.fixed

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return -(value**2).sum(axis=tuple(range(-self.ndim_supp, 0))) / 2


def _with_structure(
    block: Block, make: Callable[..., Any], arguments: list[Any], start: np.ndarray | None
) -> Any:
    """Add a block whose free values have the distribution ``make(*arguments, size=...)``.

    In a row whose entries must fall, the entries are such draws in falling order.
    """
    is_gap, is_step = block.links == LOG_GAP, block.links == STEP
    must_fall = block.link is not None and (block.link == LOG_GAP).any(axis=-1, keepdims=True)
    falling = block.is_free & must_fall
    rank = np.maximum(np.cumsum(falling, axis=-1) - 1, 0)

    def logp(value: Any, *given: Any) -> Any:
        values, before = block.entries(value, block.first_entry)
        drawn = pt.where(is_step, values - before, values) if is_step.any() else values
        density = pm.logp(make(*given, size=None), drawn).sum(axis=-1)
        if not is_gap.any():
            return density
        orderings = gammaln(falling.sum(axis=-1) + 1).sum()
        return pt.where(((values > before) & is_gap).any(axis=-1), -np.inf, density + orderings)

    def draw(*given_and_size: Any) -> Any:
        *given, size = given_and_size
        free = make(*given, size=(*batch_of(size), block.size))
        if not is_gap.any():
            return block.spread(pt, free)
        entries = pt.where(falling, -free[..., np.maximum(block.position, 0)], np.inf)
        in_order = -pt.sort(entries, axis=-1)[..., np.arange(len(rank))[:, None], rank]
        return pt.where(falling, in_order, block.spread(pt, pt.where(is_gap, 0.0, free)))

    def first(variable: Any, size: Any, *given: Any) -> Any:
        dist = make(*given, size=(block.size,))
        if start is not None and block.link is not None:
            return pt.as_tensor(start)
        free = support_point(dist) if start is None else _allowed(dist, start[block.first_entry])
        plain = pt.where(block.is_free, free[np.maximum(block.position, 0)], block.fixed)
        return pt.where(falling, rank[..., -1:] / 2 - rank, plain)

    return pm.CustomDist(
        block.name,
        *arguments,
        logp=logp,
        dist=draw,
        support_point=first,
        signature=f"{','.join(['(free)'] * len(arguments))}->({','.join(block.dims)})",
        default_transform=_FreeValues(block, make(*arguments, size=None)),
        dims=block.dims,
    )


def hierarchical(block: Block, layout: Layout, priors: dict[str, Prior], start: Any) -> Any:
    """Add a block to the graph, after its hyperpriors."""
    graph, dims = pm.modelcontext(None), "factor" if block.name == "slope" else None
    mean = pm.Normal(f"{block.name}_mean", 0.0, MEAN_SD, dims=dims)
    sd = pm.Gamma(f"{block.name}_sd", *spread_prior(block), dims=dims)
    is_bent = "slope_sd" in graph.named_vars and priors["slope"].text == HIERARCHICAL
    if dims:
        factor, make = block.first_entry[1], _skewed if is_bent else pm.Normal.dist
        return _with_structure(block, make, [mean[factor], sd[factor]], start)
    stretch = pt.ones(block.size)
    if is_bent and block.name == "intercept":
        slopes = (graph[name] for name in ("slope", "slope_mean", "slope_sd"))
        stretch, excess = by_steepness(pt, layout, *slopes)
        mean = mean + pm.Normal(TREND, 0.0, MEAN_SD) * excess
    return _with_structure(block, pm.Normal.dist, [stretch * mean, stretch * sd], start)


def _skewed(mean: Any, sd: Any, size: Any) -> Any:
    """Return Johnson's SU distribution, whose median is `mean` and whose scale there is `sd`."""

    def slope(centre: Any, spread: Any, bend: Any, size: Any) -> Any:
        return bend * pt.sinh(pm.Normal.dist(centre, spread, size=size))

    given = pt.arcsinh(mean / (bend := BEND * sd)), sd / pt.sqrt(bend**2 + mean**2), bend
    return pm.CustomDist.dist(*given, dist=slope, size=size)


def _called(block: Block, prior: Prior) -> Any:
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


def _for_free_values(block: Block, dist: Any) -> tuple[Callable[..., Any], list[Any]]:
    """Return a function that makes the distribution at any `size`, and the arguments that it takes.

    Each argument is a vector with a value for each of the block's free ones.
    """
    op = dist.owner.op
    if op.ndim_supp or not dist.dtype.startswith("float"):
        raise InputError(f"The prior of {block.name} must be a continuous univariate distribution.")
    if not isinstance(op, RandomVariable) and (op.ndims_params is None or any(op.ndims_params)):
        if dist.ndim or rvs_in_graph(dist.owner.inputs) & {*pm.modelcontext(None).basic_RVs}:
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


def _as_variable(block: Block, found: Any) -> Any:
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

"""A block as a variable of a PyMC graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pymc.pytensorf import rvs_in_graph
from scipy.special import gammaln

from ..runtime.errors import InputError
from ..runtime.graphs import starting_at
from .blocks import LOG_GAP, STEP, Block
from .custom_priors import as_variable, called, for_free_values, is_distribution
from .priors import Prior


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
        if not is_distribution(found := called(block, prior)):
            return as_variable(block, found)
        return with_structure(block, *for_free_values(block, found), start)
    prior.check(block)
    if not (prior.is_shared and block.link is None and block.size == block.position.size):
        return with_structure(block, prior.dist, [], start)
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


def with_structure(
    block: Block, make: Callable[..., Any], arguments: list[Any], start: np.ndarray | None
) -> Any:
    """Add a block whose free values have the distribution ``make(*arguments, size=...)``.

    In a row whose entries must fall, the entries are such draws in falling order.
    """
    is_gap, is_step = block.links == LOG_GAP, block.links == STEP
    falling = block.is_free & _has_gaps(block)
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


def _has_gaps(block: Block) -> Any:
    """Return which rows must fall, as a column."""
    return block.link is not None and (block.link == LOG_GAP).any(axis=-1, keepdims=True)

"""A block as a variable of a PyMC graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from scipy.special import gammaln

from ..runtime.errors import InputError
from .blocks import LOG_GAP, POSITIVE, STEP, Block
from .priors import Prior


def batch_of(size: Any) -> tuple[Any, ...]:
    """Return the leading dimensions that PyMC asks of a random draw."""
    return () if rv_size_is_none(size) else tuple(size)


class _FreeValues(Transform):
    """From a variable to its block's free values, on their prior's own unbounded scale."""

    def __init__(self, block: Block, prior: Prior) -> None:
        self.block, self.ndim_supp = block, block.position.ndim
        self.name = "free" if block.link is None else "falling"
        self.inner, self.inputs = prior.transform()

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


def variable(block: Block, prior: Prior) -> Any:
    """Add a block to the PyMC model in context, with a draw from `prior` for each free value.

    In a row whose entries must fall, the entries are such draws in falling order.
    """
    _check(block, prior)
    if not block.size:
        value = pt.as_tensor(block.fixed + np.zeros(block.position.shape))
        return pm.Deterministic(block.name, value, dims=block.dims)
    if block.link is None and block.size == block.position.size:
        return prior.variable(block.name, block.dims)
    is_gap, is_step = block.links == LOG_GAP, block.links == STEP
    falling = block.is_free & _has_gaps(block)
    rank = np.maximum(np.cumsum(falling, axis=-1) - 1, 0)

    def logp(value: Any) -> Any:
        values, before = block.entries(value, block.first_entry)
        drawn = pt.where(is_step, values - before, values) if is_step.any() else values
        density = pm.logp(prior.dist(), drawn).sum(axis=-1)
        if not is_gap.any():
            return density
        orderings = gammaln(falling.sum(axis=-1) + 1).sum()
        return pt.where(((values > before) & is_gap).any(axis=-1), -np.inf, density + orderings)

    def draw(size: Any) -> Any:
        free = prior.dist(size=(*batch_of(size), block.size))
        if not is_gap.any():
            return block.spread(pt, free)
        entries = pt.where(falling, -free[..., np.maximum(block.position, 0)], np.inf)
        in_order = -pt.sort(entries, axis=-1)[..., np.arange(len(rank))[:, None], rank]
        return pt.where(falling, in_order, block.spread(pt, pt.where(is_gap, 0.0, free)))

    def start(variable: Any, size: Any) -> Any:
        plain = pt.where(block.is_free, support_point(prior.dist()), block.fixed)
        return pt.where(falling, rank[..., -1:] / 2 - rank, plain)

    return pm.CustomDist(
        block.name,
        logp=logp,
        dist=draw,
        support_point=start,
        signature=f"->({','.join(block.dims)})",
        default_transform=_FreeValues(block, prior),
        dims=block.dims,
    )


def _check(block: Block, prior: Prior) -> None:
    """Name a prior that has a bad argument or the wrong support, before any sampling."""
    allowed = np.isfinite(prior.log_density(np.array([-15.0, 15.0, -0.01, -1.0])))
    if block.link is not None and not allowed[:2].all():
        raise InputError(f"The {block.name} prior {prior.text!r} must allow values from -15 to 15.")
    if block.scale == POSITIVE and allowed[2:].any():
        raise InputError(f"The prior {prior.text!r} of {block.name} must be positive.")


def _has_gaps(block: Block) -> Any:
    """Return which rows must fall, as a column."""
    return block.link is not None and (block.link == LOG_GAP).any(axis=-1, keepdims=True)

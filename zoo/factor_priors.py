"""The slopes and the factor correlations as variables of a PyMC graph."""

from math import lgamma, log, pi
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform

from .errors import InputError
from .factors import correlation_of, free_of
from .priors import Prior


def batch_of(size: Any) -> tuple[Any, ...]:
    return () if rv_size_is_none(size) else tuple(size)


class _OnPattern(Transform):
    """The free slopes, item by item, on their prior's own free scale."""

    name = "free"
    ndim_supp = 2

    def __init__(self, free: np.ndarray, prior: Prior) -> None:
        self.free, (self.inner, self.inputs) = free, prior.transform()

    def pick(self, value: Any) -> Any:
        return value[(..., *(index.copy() for index in np.nonzero(self.free)))]

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (
            self.inner.forward(self.pick(value), *self.inputs) if self.inner else self.pick(value)
        )

    def backward(self, value: Any, *inputs: Any) -> Any:
        value = self.inner.backward(value, *self.inputs) if self.inner else value
        position = np.maximum(np.cumsum(self.free).reshape(self.free.shape) - 1, 0)
        return pt.where(self.free, value[..., position], 0.0)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        terms = self.inner.log_jac_det(value, *self.inputs) if self.inner else pt.zeros_like(value)
        return terms.sum(axis=-1)


def slope_variable(prior: Prior, free: np.ndarray, dims: tuple[str, ...]) -> Any:
    """`slope`: independent draws from `prior` where `free`, and zero elsewhere."""
    prior.log_density(np.zeros(1))  # so that a bad argument is named before any sampling
    if free.shape[1] == 1:
        return prior.variable("slope", dims)
    transform = _OnPattern(free, prior)
    return pm.CustomDist(
        "slope",
        logp=lambda value: pm.logp(prior.dist(), transform.pick(value)).sum(axis=-1),
        dist=lambda size: pt.where(free, prior.dist(size=(*batch_of(size), *free.shape)), 0.0),
        support_point=lambda variable, size: pt.where(free, support_point(prior.dist()), 0.0),
        signature="->(item,factor)",
        default_transform=transform,
        dims=dims,
    )


class _Correlation(Transform):
    name = "cholesky"
    ndim_supp = 2

    def __init__(self, size: int) -> None:
        self.size = size

    def forward(self, value: Any, *inputs: Any) -> Any:
        return free_of(pt, value, self.size)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return correlation_of(pt, value, self.size)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return (self.size + 1) / 2 * _log_determinant(self.backward(value), self.size)


def _log_determinant(correlation: Any, size: int) -> Any:
    return 2 * pt.log(pt.linalg.cholesky(correlation)[..., np.arange(size), np.arange(size)]).sum(
        -1
    )


def correlation_variable(prior: Prior, size: int, dims: tuple[str, ...]) -> Any:
    """`factor_correlation`, by Lewandowski, Kurowicka and Joe (2009)."""
    values = [*prior.args, *(value for name, value in prior.kwargs.items() if name == "eta")]
    if prior.family != "LKJ" or not len(values) == 1 == len(prior.args) + len(prior.kwargs):
        raise InputError(f"The correlations' prior must be as in 'LKJ(2)'; got {prior.text!r}.")
    if (eta := values[0]) <= 0:
        raise InputError(f"The argument of {prior.text!r} must be positive.")
    # On the free scale, row i of the Cholesky factor is a multivariate t with i dimensions.
    row, freedom = np.tril_indices(size, -1)[0], 2 * eta + size - 1 - np.arange(size)
    constant = sum(
        lgamma((f + i) / 2) - lgamma(f / 2) - i * log(pi) / 2 for i, f in enumerate(freedom)
    )

    def draw(size_asked: Any) -> Any:
        batch = batch_of(size_asked)
        scale = pt.sqrt(pm.ChiSquared.dist(freedom, size=(*batch, size)))
        return correlation_of(pt, pm.Normal.dist(size=(*batch, len(row))) / scale[..., row], size)

    return pm.CustomDist(
        "factor_correlation",
        logp=lambda value: constant + (eta - 1) * _log_determinant(value, size),
        dist=draw,
        support_point=lambda variable, size_asked: pt.as_tensor(np.eye(size)),
        signature="->(factor,other)",
        default_transform=_Correlation(size),
        dims=dims,
    )

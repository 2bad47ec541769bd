"""A factor model's PyMC graph: its slopes, its correlations and the responses."""

from collections.abc import Callable
from math import lgamma, log, pi
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform

from ..distribution import observe
from ..parameters.priors import Prior
from ..population.factors import correlation_of, free_of
from ..runtime.errors import InputError
from . import several_abilities as several
from .factor_model import FactorModel
from .model import Variables


def factor_graph(model: FactorModel, rule: Any, add_others: Callable[[], Variables]) -> pm.Model:
    """`add_others` adds the model's remaining variables to the graph in context."""
    with pm.Model(coords={**model.coords, "person": model.data.persons}, model=None) as graph:
        slope = patterned("slope", model.priors["slope"], model.slope_at, model.dims["slope"])
        variables = {"slope": slope, **add_others()}
        if model.factors.correlated:
            name = "factor_correlation"
            prior, dims = model.priors[name], model.dims[name]
            variables[name] = _correlation_variable(prior, model.n_factors, dims)
        if rule is None:
            several.condition(model, variables)
        else:
            (observe if model.n_factors == 1 else several.observe)(model, variables, rule)
    return graph


def batch_of(size: Any) -> tuple[Any, ...]:
    return () if rv_size_is_none(size) else tuple(size)


class _OnPattern(Transform):
    """A variable's distinct free values, on their prior's own free scale."""

    name = "free"

    def __init__(self, position: np.ndarray, fixed: Any, prior: Prior) -> None:
        self.position, self.fixed, self.ndim_supp = position, fixed, position.ndim
        self.inner, self.inputs = prior.transform()

    def pick(self, value: Any) -> Any:
        numbers, first = np.unique(self.position, return_index=True)
        return value[(..., *np.unravel_index(first[numbers >= 0], self.position.shape))]

    def spread(self, value: Any) -> Any:
        return pt.where(self.position >= 0, value[..., np.maximum(self.position, 0)], self.fixed)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (
            self.inner.forward(self.pick(value), *self.inputs) if self.inner else self.pick(value)
        )

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.spread(self.inner.backward(value, *self.inputs) if self.inner else value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        terms = self.inner.log_jac_det(value, *self.inputs) if self.inner else pt.zeros_like(value)
        return terms.sum(axis=-1)


def patterned(
    name: str, prior: Prior, position: np.ndarray, dims: tuple[str, ...], fixed: Any = 0.0
) -> Any:
    """A variable with one draw from `prior` for each number in `position`, and `fixed` for -1."""
    prior.log_density(np.zeros(1))  # so that a bad argument is named before any sampling
    if (position < 0).all():
        return pm.Deterministic(name, pt.as_tensor(fixed + np.zeros(position.shape)), dims=dims)
    position = np.maximum(position - position[position >= 0].min(), -1)
    count = int(position.max()) + 1
    if count == position.size:
        return prior.variable(name, dims)
    transform = _OnPattern(position, fixed, prior)
    return pm.CustomDist(
        name,
        logp=lambda value: pm.logp(prior.dist(), transform.pick(value)).sum(axis=-1),
        dist=lambda size: transform.spread(prior.dist(size=(*batch_of(size), count))),
        support_point=lambda variable, size: pt.where(
            position >= 0, support_point(prior.dist()), fixed
        ),
        signature=f"->({','.join(dims)})",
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


def _correlation_variable(prior: Prior, size: int, dims: tuple[str, ...]) -> Any:
    """`factor_correlation`, by Lewandowski, Kurowicka and Joe (2009)."""
    if not (values := prior.arguments("LKJ", "eta")):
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

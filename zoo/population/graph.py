"""The correlations of the factors as a variable of a PyMC graph."""

from math import lgamma, log, pi
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..parameters.blocks import Block
from ..parameters.graph import batch_of
from ..parameters.priors import Prior
from .correlations import correlation_of, free_of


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
    diagonal = pt.linalg.cholesky(correlation)[..., np.arange(size), np.arange(size)]
    return 2 * pt.log(diagonal).sum(-1)


def correlation_variable(block: Block, prior: Prior, start: Any = None) -> Any:
    """Add the correlations, with the prior of Lewandowski, Kurowicka and Joe (2009)."""
    size, eta = len(block.position), prior.lkj_shape()
    # On the free scale, row i of the Cholesky factor is a multivariate t with i dimensions.
    row, freedom = np.tril_indices(size, -1)[0], 2 * eta + size - 1 - np.arange(size)
    constant = sum(
        lgamma((f + i) / 2) - lgamma(f / 2) - i * log(pi) / 2 for i, f in enumerate(freedom)
    )

    start = np.eye(size) if start is None else start

    def draw(size_asked: Any) -> Any:
        batch = batch_of(size_asked)
        scale = pt.sqrt(pm.ChiSquared.dist(freedom, size=(*batch, size)))
        return correlation_of(pt, pm.Normal.dist(size=(*batch, len(row))) / scale[..., row], size)

    return pm.CustomDist(
        "factor_correlation",
        logp=lambda value: constant + (eta - 1) * _log_determinant(value, size),
        dist=draw,
        support_point=lambda variable, size_asked: pt.as_tensor(start),
        signature="->(factor,other)",
        default_transform=_Correlation(size),
        dims=block.dims,
    )

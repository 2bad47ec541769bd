"""The graded model's PyMC graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.special import gammaln

from ...parameters.priors import Prior
from ...population.factors import numbered
from ...runtime.errors import InputError
from ..factor_graph import batch_of, factor_graph
from .thresholds import Thresholds, order, unorder, with_data

if TYPE_CHECKING:
    from .model import Graded


def build_graph(model: Graded, rule: Any) -> pm.Model:
    prior = model.priors["intercept"]
    if not np.isfinite(prior.log_density(np.array([-15.0, 15.0]))).all():
        raise InputError(f"The intercept prior {prior.text!r} must allow values from -15 to 15.")
    dims = model.dims["intercept"]
    return factor_graph(
        model, rule, lambda: {"intercept": _sorted_draws(prior, model.layout, dims)}
    )


class _Falling(Transform):
    name = "falling"
    ndim_supp = 2

    def __init__(self, thresholds: Thresholds) -> None:
        self.thresholds = thresholds

    def forward(self, value: Any, *inputs: Any) -> Any:
        return unorder(pt, value, self.thresholds)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return order(
            pt, value[..., np.maximum(numbered(self.thresholds.has_data), 0)], self.thresholds
        )

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.where(self.thresholds.is_gap[self.thresholds.has_data], value, 0.0).sum(axis=-1)


def _sorted_draws(prior: Prior, at: Thresholds, dims: tuple[str, ...]) -> Any:
    """`intercept`: each item's row holds independent draws from `prior`, in falling order."""
    has_data = at.has_data
    rank = np.maximum(np.cumsum(has_data, axis=1) - 1, 0)
    orderings = gammaln(has_data.sum(axis=1) + 1).sum()

    def logp(value: Any) -> Any:
        values = with_data(value, at)
        rising = (values[..., 1:] > values[..., :-1]) & at.is_gap[has_data][1:]
        density = pm.logp(prior.dist(), values).sum(axis=-1) + orderings
        return pt.where(rising.any(axis=-1), -np.inf, density)

    def draw(size: Any) -> Any:
        draws = prior.dist(size=(*batch_of(size), *has_data.shape))
        falling = -pt.sort(pt.where(has_data, -draws, np.inf), axis=-1)
        return pt.where(has_data, falling[..., np.arange(len(rank))[:, None], rank], np.nan)

    def support_point(variable: Any, size: Any) -> Any:
        centred = rank[:, -1:] / 2 - rank
        return pt.as_tensor(np.where(has_data, centred, np.nan))

    return pm.CustomDist(
        "intercept",
        logp=logp,
        dist=draw,
        support_point=support_point,
        signature="->(item,threshold)",
        default_transform=_Falling(at),
        dims=dims,
    )

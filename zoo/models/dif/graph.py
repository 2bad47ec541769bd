"""The DIF model's PyMC graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

from ...runtime.errors import InputError
from ..factor_graph import factor_graph, patterned
from ..model import Variables

if TYPE_CHECKING:
    from .model import DIF


def build_graph(model: DIF, rule: Any) -> pm.Model:
    priors, layout = model.priors, model.layout
    if np.isfinite(priors["group_sd"].log_density(np.array([-0.01, -1.0]))).any():
        raise InputError(f"The prior {priors['group_sd'].text!r} of group_sd must be positive.")
    places = {
        "intercept": (layout.intercept_at, 0.0),
        "dif": (layout.dif_at, np.where(layout.known, 0.0, np.nan)),
        "group_mean": (layout.mean_at, 0.0),
        "group_sd": (layout.sd_at, 1.0),
    }

    def others() -> Variables:
        return {
            name: patterned(name, priors[name], at, model.dims[name], fixed)
            for name, (at, fixed) in places.items()
        }

    if model.n_factors > 1:  # one rule for each group
        rule = max(rule, key=lambda own: own.nodes.weight.size)
    return factor_graph(model, rule, others)

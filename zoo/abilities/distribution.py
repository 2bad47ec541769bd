"""Responses to several abilities in a PyMC graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ..compiled import register_with_numba
from ..marginal.op import NO_COUNTS
from ..model import ASYMPTOTES, Model, Variables
from ..responses import MISSING
from .likelihood import AdaptedRule, AdaptiveLikelihood
from .op import Integrated, Joint

register_with_numba()  # any sampler may compile this graph


def observe(model: Model, variables: Variables, rule: AdaptedRule) -> None:
    """Add `response`, with one observation a person and the abilities integrated out."""
    likelihood, codes = AdaptiveLikelihood(model), model.data.codes
    axes, bundle, asked = likelihood.axes, likelihood.bundle, codes != MISSING
    n_asymptotes = sum(name in variables for name in ASYMPTOTES)

    def logp(value: Any, *parameters: Any) -> Any:
        table = value.astype("int64").reshape((-1, len(bundle)))
        slope, cut, *asymptote = (values.reshape((len(bundle), -1)) for values in parameters)
        curves = slope[:, axes], cut, *(asymptote or [np.zeros((len(bundle), 0))])
        loglik = Integrated()(*curves, table, bundle, *rule.nodes, NO_COUNTS)[0]
        return loglik.reshape(value.shape[:-1], ndim=value.ndim - 1)

    def draw(slope: Any, cut: Any, *rest: Any) -> Any:
        ability = pm.Normal.dist(size=(len(asked), 1, len(axes)))
        residual = pm.Logistic.dist(size=asked.shape) - (ability * slope).sum(axis=-1)
        code = (residual[..., None] <= cut[..., 1:]).sum(axis=-1)
        if n_asymptotes:
            ceiling = rest[0][..., 1] if n_asymptotes > 1 else 1.0
            code = pm.Bernoulli.dist(pt.where(code, ceiling, rest[0][..., 0]))
        return pt.where(asked, code, MISSING)

    shapes = ["(item,factor)", "(item,cut)", "(item,asymptote)"][: 3 if n_asymptotes else 2]
    pm.CustomDist(
        "response",
        *model.curves(variables, pt)[: len(shapes)],
        logp=logp,
        dist=draw,
        signature=f"{','.join(shapes)}->(item)",
        dtype="int64",
        observed=codes,
        dims=("person", "item"),
    )


def joint_inputs(model: Model) -> dict[str, np.ndarray]:
    """The shared variables, by name, through which `condition` reads its data."""
    return {f"cell_{name}": array for name, array in model.data._cells._asdict().items()}


def condition(model: Model, variables: Variables) -> None:
    """Add the density of the responses and of `ability`, a flat stand-in for a sampler to replace.

    It has no fixed length, so that one compiled graph serves any number of persons.
    """
    ability = pm.Data("ability", np.zeros(len(model.data.persons) * model.n_factors))
    cells = [pytensor.shared(array, name) for name, array in joint_inputs(model).items()]
    pm.Potential("response", Joint()(*model.curves(variables, pt), ability, *cells)[0])

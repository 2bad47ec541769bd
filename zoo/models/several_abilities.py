"""Responses to several abilities in a PyMC graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ..data.responses import MISSING
from ..integration.abilities.likelihood import AdaptedRule, axes_of
from ..integration.abilities.op import Integrated, Joint
from ..integration.marginal.op import NO_COUNTS
from ..runtime.compiled import register_with_numba
from .model import ASYMPTOTES, Model, Variables

register_with_numba()  # any sampler may compile this graph


def observe(model: Model, variables: Variables, rule: AdaptedRule) -> None:
    """Add `response`, with one observation a person and the abilities integrated out."""
    (axes, bundle), codes, offset = axes_of(model.factors), model.data.codes, model.offset
    asked, n_items, n_rows = codes != MISSING, len(bundle), len(model.outcome_of)
    n_asymptotes = sum(name in variables for name in ASYMPTOTES)
    bundle = np.resize(bundle, n_rows)

    def logp(value: Any, *parameters: Any) -> Any:
        table = value.astype("int64")
        if offset.ndim:  # each person has the items of their own group, and misses the others'
            first, item = np.divmod(np.arange(n_rows), n_items)
            table = pt.where(first * n_items == offset[:, None], table[..., item], MISSING)
        slope, cut, *asymptote = (values.reshape((n_rows, -1)) for values in parameters)
        curves = slope[:, axes], cut, *(asymptote or [np.zeros((n_rows, 0))])
        loglik = Integrated()(*curves, table.reshape((-1, n_rows)), bundle, *rule.nodes, NO_COUNTS)
        return loglik[0].reshape(value.shape[:-1], ndim=value.ndim - 1)

    def draw(slope: Any, cut: Any, *rest: Any) -> Any:
        if offset.ndim:
            own = offset[:, None] + np.arange(n_items)
            slope, cut = (values.reshape((n_rows, -1))[own] for values in (slope, cut))
        ability = pm.Normal.dist(size=(len(asked), 1, len(axes)))
        residual = pm.Logistic.dist(size=asked.shape) - (ability * slope).sum(axis=-1)
        code = (residual[..., None] <= cut[..., 1:]).sum(axis=-1)
        if n_asymptotes:
            ceiling = rest[0][..., 1] if n_asymptotes > 1 else 1.0
            code = pm.Bernoulli.dist(pt.where(code, ceiling, rest[0][..., 0]))
        return pt.where(asked, code, MISSING)

    shapes = ["(row,factor)", "(row,cut)", "(row,asymptote)"][: 3 if n_asymptotes else 2]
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

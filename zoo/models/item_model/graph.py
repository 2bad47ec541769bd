"""An item model's PyMC graph: a variable for each block of parameters, and the responses."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ...data.responses import MISSING, Cells
from ...distribution import MarginalResponse
from ...integration.abilities.likelihood import AdaptedRule, axes_of
from ...integration.abilities.op import Integrated, Joint
from ...integration.marginal.op import NO_COUNTS
from ...items.curves import Curves
from ...parameters.graph import variable
from ...population.correlations import Correlations
from ...population.graph import correlation_variable


def build_graph(model: Any, rule: Any) -> pm.Model:
    """Return the priors and the likelihood, integrated by `rule`; with None, given abilities."""
    with pm.Model(coords={**model.coords, "person": model.data.persons}, model=None) as graph:
        variables = {}
        for name, block in model.layout.blocks.items():
            add = correlation_variable if isinstance(block, Correlations) else variable
            variables[name] = add(block, model.priors[name])
        if rule is None:
            _condition(model, model.curves(variables, pt))
        elif model.n_factors > 1:
            _observe_several(model, model.curves(variables, pt), rule)
        else:
            node, log_weight = (pm.Data(name, array) for name, array in rule._asdict().items())
            codes, table = model.data.codes, model.log_table(variables, node)
            parameters = table, log_weight, model.outcome_of, codes != MISSING, model.offset
            MarginalResponse("response", *parameters, observed=codes, dims=("person", "item"))
    return graph


def _observe_several(model: Any, curves: Curves, rule: AdaptedRule) -> None:
    """Add `response`, with one observation a person and several abilities integrated out."""
    (axes, bundle), codes, offset = axes_of(model.factors), model.data.codes, model.offset
    asked, n_items, n_rows = codes != MISSING, len(bundle), len(model.outcome_of)
    bundle, is_softmax = np.resize(bundle, n_rows), model.items.where(lambda f: f.is_softmax)
    given = {n: v for n, v in curves._asdict().items() if not isinstance(v, np.ndarray) or v.size}

    def logp(value: Any, *parameters: Any) -> Any:
        table = value.astype("int64")
        if offset.ndim:  # each person has the items of their own group, and misses the others'
            first, item = np.divmod(np.arange(n_rows), n_items)
            table = pt.where(first * n_items == offset[:, None], table[..., item], MISSING)
        own = as_curves(parameters)
        inputs = own.slope[:, axes], *own[1:], table.reshape((-1, n_rows)), bundle, *rule.nodes
        return Integrated()(*inputs, NO_COUNTS)[0].reshape(value.shape[:-1], ndim=value.ndim - 1)

    def as_curves(parameters: Any) -> Curves:
        matrices = (values.reshape((n_rows, -1)) for values in parameters)
        return curves._replace(**dict(zip(given, matrices, strict=False)))

    def draw(*parameters_and_size: Any) -> Any:
        own = offset[:, None] + np.arange(n_items) if offset.ndim else slice(None)
        slope, cut, asymptote, score = (
            values[own] for values in as_curves(parameters_and_size[:-1])
        )
        term = (pm.Normal.dist(size=(len(asked), 1, len(axes))) * slope).sum(axis=-1)
        code = ((pm.Logistic.dist(size=asked.shape) - term)[..., None] <= cut[..., 1:]).sum(axis=-1)
        if "asymptote" in given:
            ceiling = asymptote[..., 1] if "ceiling" in model.dims else 1.0
            lucky = pm.Bernoulli.dist(pt.where(code, ceiling, asymptote[..., 0]))
            code = pt.where(model.items.where(lambda family: family.is_binary), lucky, code)
        if "score" in given:
            logit = cut[..., :-1] + score * term[..., None]
            noise = pm.Gumbel.dist(0, 1, size=(*asked.shape, model.outcome_of.shape[1]))
            code = pt.where(is_softmax, pt.argmax(logit + noise, axis=-1), code)
        return pt.where(asked, code, MISSING)

    pm.CustomDist(
        "response",
        *given.values(),
        logp=logp,
        dist=draw,
        signature=f"{','.join(f'(row,{name})' for name in given)}->(item)",
        dtype="int64",
        observed=codes,
        dims=("person", "item"),
    )


def joint_inputs(cells: Cells) -> dict[str, np.ndarray]:
    """Return the shared variables, by name, through which a graph with abilities reads its data."""
    return {f"cell_{name}": array for name, array in cells._asdict().items()}


def _condition(model: Any, curves: Curves) -> None:
    """Add the density of the responses and of `ability`, a flat stand-in for a sampler to replace.

    It has no fixed length, so that one compiled graph serves any number of persons.
    """
    ability = pm.Data("ability", np.zeros(len(model.data.persons) * model.n_factors))
    cells = [pytensor.shared(array, name) for name, array in joint_inputs(model.cells).items()]
    pm.Potential("response", Joint()(*map(pt.as_tensor, curves), ability, *cells)[0])

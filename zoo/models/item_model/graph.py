"""An item model's PyMC graph: a variable for each block of parameters, and the responses."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ...data.responses import MISSING, Cells
from ...distribution import NO_PROBABILITIES, MarginalResponse
from ...integration.abilities.likelihood import AdaptedRule, axes_of
from ...integration.abilities.op import Integrated, Joint
from ...integration.marginal.op import NO_COUNTS
from ...items.curves import Curves
from ...parameters.blocks import Variables
from ...parameters.graph import held_at_zero, variable
from ...population.correlations import Correlations
from ...population.graph import correlation_variable


def build_graph(model: Any, rule: Any, start: Variables | None) -> pm.Model:
    """Return the priors and the likelihood, integrated by `rule`; with None, given abilities."""
    with pm.Model(coords={**model.coords, "person": model.data.persons}, model=None) as graph:
        variables = {}
        for name, block in model.layout.blocks.items():
            add = correlation_variable if isinstance(block, Correlations) else variable
            if start and name in model.held:
                variables[name] = held_at_zero(block)
            else:
                variables[name] = add(block, model.priors[name], start[name] if start else None)
        if rule is None:
            _condition(model, model.curves(variables, pt))
            return graph
        codes, offset = pt.as_tensor(model.data.codes.astype("int64")), pt.as_tensor(model.offset)
        if start:
            codes = pm.Data("response_data", model.data.codes, dims=("person", "item"))
        if start and offset.ndim:
            group = pm.Data("group_data", model.offset // len(model.data.items), dims="person")
            offset = group * len(model.data.items)
        if model.n_factors > 1:
            _observe_several(model, model.curves(variables, pt), rule, codes, offset)
        else:
            node, log_weight = (pm.Data(name, array) for name, array in rule._asdict().items())
            table, asked = model.log_table(variables, node), pt.neq(codes, MISSING)
            parameters = table, model.outcome_of, asked, offset, log_weight
            MarginalResponse("response", *parameters, observed=codes, dims=("person", "item"))
    return graph


def _observe_several(
    model: Any, curves: Curves, rule: AdaptedRule, codes: Any, offset: Any
) -> None:
    """Add `response`, with one observation a person and several abilities integrated out."""
    (axes, bundle), is_grouped = axes_of(model.factors), bool(offset.ndim)
    n_items, n_rows = len(bundle), len(model.outcome_of)
    bundle, is_softmax = np.resize(bundle, n_rows), model.items.where(lambda f: f.is_softmax)
    given = {n: v for n, v in curves._asdict().items() if not isinstance(v, np.ndarray) or v.size}

    def as_curves(parameters: Any) -> Curves:
        matrices = (values.reshape((n_rows, -1)) for values in parameters)
        return curves._replace(**dict(zip(given, matrices, strict=True)))

    def is_ordered(cut: Any) -> Any:
        return ~((cut[:, 1:] > cut[:, :-1]) & ~np.resize(is_softmax, n_rows)[:, None]).any()

    def logp(value: Any, asked: Any, offset: Any, *parameters: Any) -> Any:
        table = value.astype("int64")
        if is_grouped:  # each person has the items of their own group, and misses the others'
            first, item = np.divmod(np.arange(n_rows), n_items)
            table = pt.where(pt.eq(first * n_items, offset[..., None]), table[..., item], MISSING)
        own = as_curves(parameters)
        inputs = own.slope[:, axes], *own[1:], table.reshape((-1, n_rows)), bundle, *rule.nodes
        found = Integrated()(*inputs, NO_COUNTS)[0].reshape(value.shape[:-1], ndim=value.ndim - 1)
        return pt.where(is_ordered(own.cut), found, -np.inf)

    def draw(asked: Any, offset: Any, *parameters_and_size: Any) -> Any:
        rows, own = offset[..., None] + np.arange(n_items), as_curves(parameters_and_size[:-1])
        own = own._replace(cut=NO_PROBABILITIES(own.cut, is_ordered(own.cut)))
        slope, cut, asymptote, score = (pt.as_tensor(values)[rows] for values in own)
        term = (pm.Normal.dist(size=(asked.shape[0], 1, len(axes))) * slope).sum(axis=-1)
        shape = tuple(asked.shape)
        code = ((pm.Logistic.dist(size=shape) - term)[..., None] <= cut[..., 1:]).sum(axis=-1)
        if "asymptote" in given:
            ceiling = asymptote[..., 1] if "ceiling" in model.dims else 1.0
            lucky = pm.Bernoulli.dist(pt.where(code, ceiling, asymptote[..., 0]))
            code = pt.where(model.items.where(lambda family: family.is_binary), lucky, code)
        if "score" in given:
            logit = cut[..., :-1] + score * term[..., None]
            noise = pm.Gumbel.dist(0, 1, size=(*shape, model.outcome_of.shape[1]))
            code = pt.where(is_softmax, pt.argmax(logit + noise, axis=-1), code)
        return pt.where(asked, code, MISSING)

    pm.CustomDist(
        "response",
        pt.neq(codes, MISSING),
        offset,
        *given.values(),
        logp=logp,
        dist=draw,
        signature=f"(item),(),{','.join(f'(row,{name})' for name in given)}->(item)",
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

"""An item model's PyMC graph: a variable for each block of parameters, and the responses."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ...data.responses import MISSING, Cells
from ...distribution import NO_PROBABILITIES, MarginalResponse, NormalResponse
from ...integration.abilities.likelihood import AdaptedRule, axes_of
from ...integration.abilities.op import Integrated, Joint
from ...integration.marginal.op import NO_COUNTS
from ...items.tables import symbolic_cells, symbolic_table, symbolic_tables
from ...parameters.blocks import Variables
from ...parameters.graph import held, hierarchical, variable
from ...parameters.priors import HIERARCHIES
from ...population.correlations import Correlations
from ...population.graph import correlation_variable
from ...population.normal import Members, Population
from .structure import Structure


def build_graph(model: Any, rule: Any, start: Variables | None = None) -> pm.Model:
    """Return the priors and the likelihood, integrated by `rule`; with None, given abilities.

    With a `start` it is for users: PyMC begins there, and the responses can be replaced.
    """
    if isinstance(rule, list):  # one for each group
        rule = max(rule, key=lambda each: each.nodes.weight.size)
    with pm.Model(coords={**model.coords, "person": model.data.persons}, model=None) as graph:
        variables = {}
        for name, block in model.layout.blocks.items():
            add = correlation_variable if isinstance(block, Correlations) else variable
            first = start[name] if start else None
            if start and name in model.held:
                variables[name] = held(block)
            elif block.size and model.priors[name].text in HIERARCHIES:
                variables[name] = hierarchical(block, model.layout, model.priors, first)
            else:
                variables[name] = add(block, model.priors[name], first)
        population = model.graph_population
        members = None if population.is_standard else _members(population, bool(start))
        if rule is None:
            _condition(model, variables, members)
            return graph
        codes = pt.as_tensor(model.data.codes.astype("int64"))
        if start:
            codes = pm.Data("response_data", model.data.codes, dims=("person", "item"))
        # Under DIF the groups have rows of their own in the table, and this is each person's first.
        offset = pt.as_tensor(model.offset if model.has_dif else np.array(0))
        if start and model.has_dif:
            offset = (members or _members(model.population, True)).group * len(model.data.items)
        if model.n_factors == 1:
            _observe_one(model, variables, rule, codes, offset, members)
        elif members:
            _observe_several(model, *_by_stratum(model, variables, members), rule, codes)
        else:
            _observe_several(model, model.curves(variables, pt), offset, None, rule, codes)
    return graph


def member_inputs(population: Population) -> dict[str, np.ndarray]:
    """Return the data variables, by name, through which a graph knows its persons' populations."""
    names = "group_data", "covariate_data"
    found = {} if population.is_standard else dict(zip(names, population.members, strict=True))
    gaps = population.gaps
    return found | ({"stratum_data": gaps.stratum, "gap_variance": gaps.variance} if gaps else {})


def _members(population: Population, is_named: bool) -> Members:
    """Add the persons' groups and covariates as data, where they have any."""
    (groups, columns, *_), found = member_inputs(population).items(), list(population.members)
    if population.has_groups:
        found[0] = pm.Data(*groups, dims="person" if is_named else None)
    if population.names:
        found[1] = pm.Data(*columns, dims=("person", "covariate") if is_named else None)
    return Members(*found)


def _roots(model: Structure, variables: Variables, members: Members) -> tuple[Any, Any]:
    """Return the strata's matrices from independent axes to abilities in units of their group's
    SDs, and each person's stratum. Without gaps, the strata are the groups."""
    population, size = model.graph_population, model.n_factors
    root, n_groups = pt.as_tensor(model.factors.root(variables, pt)), len(population.labels)
    if not (gaps := population.gaps):
        return pt.tile(root, (n_groups, 1, 1)), members.group if population.has_groups else 0
    stratum, variance = (pm.Data(*given) for given in [*member_inputs(population).items()][2:])
    sd = population.by_group(variables, size)[1][np.arange(n_groups).repeat(population.n_kinds)]
    added = gaps._replace(variance=variance).added(variables["coefficient"])
    wide = root @ root.T + added / (sd[:, None] * sd[..., None])
    return pt.linalg.cholesky(wide if model.factors.correlated else wide * np.eye(size)), stratum


def _curves(model: Structure, variables: Variables, members: Members | None) -> Any:
    """Return the curves on the abilities if persons have a population, and else on the axes."""
    return (model.curves_on_factors if members else model.curves)(variables, pt)


def _observe_one(
    model: Structure, variables: Variables, rule: Any, codes: Any, offset: Any, members: Any
) -> None:
    """Add `response`, with one observation a person and one ability integrated out."""
    node = pm.Data("node", rule.node)
    table = symbolic_table(_curves(model, variables, members), node, model.outcome_of)
    given = table, model.outcome_of, pt.neq(codes, MISSING), offset
    options = {"observed": codes, "dims": ("person", "item")}
    if members:
        mean, sd = model.graph_population.by_person(variables, members, 1)
        if model.population.gaps:
            roots, stratum = _roots(model, variables, members)
            sd = sd * roots[stratum, 0]
        NormalResponse("response", *given, node, mean[:, 0], sd[:, 0], **options)
    else:
        MarginalResponse("response", *given, pm.Data("log_weight", rule.log_weight), **options)


def _on_axes(roots: Any, stratum: Any, standard: Any) -> Any:
    """Return persons x factors values, in units of the groups' SDs, on the independent axes."""
    return (pt.linalg.inv(roots)[stratum] * standard[:, None]).sum(axis=-1)


def _by_stratum(model: Structure, variables: Variables, members: Members) -> tuple[Any, Any, Any]:
    """Return the curves of every stratum's items on its own axes, one stratum after another; each
    person's first row; and the persons x axes means."""
    population, size, n_items = model.graph_population, model.n_factors, len(model.data.items)
    curves, (roots, stratum) = _curves(model, variables, members), _roots(model, variables, members)
    group = np.arange(len(population.labels)).repeat(population.n_kinds)
    rows = np.arange(n_items) + n_items * model.has_dif * group[:, None]
    slope = curves.slope[rows]  # which under DIF are on each group's own scale already
    slope = slope if model.has_dif else slope * population.by_group(variables, size)[1][group, None]
    curves = curves.at(rows.ravel())._replace(slope=(slope @ roots).reshape((-1, size)))
    mean, sd = population.by_person(variables, members, size)
    offset = pt.as_tensor(stratum * n_items if len(group) > 1 else 0)
    return curves, offset, _on_axes(roots, stratum, mean / sd)


def _observe_several(
    model: Structure, curves: Any, offset: Any, mean: Any, rule: AdaptedRule, codes: Any
) -> None:
    """Add `response`, with one observation a person and several abilities integrated out.

    `mean` is None, or the persons x axes means of the abilities.
    """
    (axes, bundle), is_grouped = axes_of(model.factors), bool(offset.ndim)
    n_items = len(bundle)
    n_rows = n_items * len(model.population.labels) * model.population.n_kinds
    is_softmax = model.items.where(lambda family: family.is_softmax or family.is_custom)
    bundle, given = np.resize(bundle, n_rows), dict(zip(curves._fields, curves[:5], strict=False))
    given = {name: v for name, v in given.items() if not isinstance(v, np.ndarray) or v.size}
    means = [] if mean is None else [mean]

    def as_curves(parameters: Any) -> Any:
        matrices = (values.reshape((n_rows, -1)) for values in parameters[len(means) :])
        return curves._replace(**dict(zip(given, matrices, strict=True)))

    def is_ordered(cut: Any) -> Any:
        return ~((cut[:, 1:] > cut[:, :-1]) & ~np.resize(is_softmax, n_rows)[:, None]).any()

    def logp(value: Any, asked: Any, offset: Any, *parameters: Any) -> Any:
        table = value.astype("int64")
        if is_grouped:  # each person has the items of their own group, and misses the others'
            first, item = np.divmod(np.arange(n_rows), n_items)
            table = pt.where(pt.eq(first * n_items, offset[..., None]), table[..., item], MISSING)
        items = as_curves(parameters)
        slope, *others = symbolic_tables(items)
        inputs = [slope[:, axes], *others, table.reshape((-1, n_rows)), bundle, *rule.nodes]
        centre = parameters[0][..., axes] if means else pt.zeros(())
        each = pt.broadcast_to(centre, (*tuple(value.shape)[:-1], len(axes)))
        found = Integrated()(each.reshape((-1, len(axes))), *inputs, NO_COUNTS)[0]
        found = found.reshape(value.shape[:-1], ndim=value.ndim - 1)
        return pt.where(is_ordered(items.cut), found, -np.inf)

    def draw(asked: Any, offset: Any, *parameters_and_size: Any) -> Any:
        rows, items = offset[..., None] + np.arange(n_items), as_curves(parameters_and_size[:-1])
        items = items._replace(cut=NO_PROBABILITIES(items.cut, is_ordered(items.cut)))
        slope, cut, asymptote, score = (pt.as_tensor(values)[rows] for values in items[:4])
        centre = parameters_and_size[0][:, None] if means else 0
        term = (pm.Normal.dist(centre, size=(asked.shape[0], 1, len(axes))) * slope).sum(axis=-1)
        shape = tuple(asked.shape)
        code = ((pm.Logistic.dist(size=shape) - term)[..., None] <= cut[..., 1:]).sum(axis=-1)
        if "asymptote" in given:
            ceiling = asymptote[..., 1] if "ceiling" in model.dims else 1.0
            lucky = pm.Bernoulli.dist(pt.where(code, ceiling, asymptote[..., 0]))
            code = pt.where(model.items.where(lambda family: family.is_binary), lucky, code)
        if "score" in given:
            logit = cut[..., :-1] + score * term[..., None]
            if model.items.custom:
                logit = symbolic_cells(items, pt.broadcast_to(rows, shape), term, logit)
            noise = pm.Gumbel.dist(0, 1, size=(*shape, model.outcome_of.shape[1]))
            code = pt.where(is_softmax, pt.argmax(logit + noise, axis=-1), code)
        return pt.where(asked, code, MISSING)

    pm.CustomDist(
        "response",
        pt.neq(codes, MISSING),
        offset,
        *means,
        *given.values(),
        logp=logp,
        dist=draw,
        signature=f"(item),(),{'(axis),' * len(means)}"
        f"{','.join(f'(row,{name})' for name in given)}->(item)",
        dtype="int64",
        observed=codes,
        dims=("person", "item"),
    )


def joint_inputs(cells: Cells) -> dict[str, np.ndarray]:
    """Return the shared variables, by name, through which a graph with abilities reads its data."""
    arrays = cells._asdict() | {"person": cells.persons()}
    return {f"cell_{name}": array for name, array in arrays.items()}


def _condition(model: Structure, variables: Variables, members: Members | None) -> None:
    """Add the density of the responses and of `ability`, a flat stand-in for a sampler to replace.

    It has no fixed length, so that one compiled graph serves any number of persons.
    """
    ability = pm.Data("ability", np.zeros(len(model.data.persons) * model.n_factors))
    *cells, person = (pytensor.shared(v, name) for name, v in joint_inputs(model.cells).items())
    curves, each = _curves(model, variables, members), ability.reshape((-1, model.n_factors))
    if model.items.custom:
        term = (curves.slope[cells[1]] * each[person]).sum(axis=1)
        table = symbolic_cells(curves, cells[1], term, pt.zeros((term.size, curves.score.shape[1])))
        pm.Potential("custom", table[pt.arange(term.size), cells[2]].sum())
        # Without slopes, the stand-ins add only a constant.
        curves = curves._replace(slope=curves.slope * (curves.number < 0)[:, None])
    pm.Potential("response", Joint()(*map(pt.as_tensor, curves[:4]), ability, *cells)[0])
    if members:  # `Joint` has counted a standard normal density, which this replaces
        mean, sd = model.graph_population.by_person(variables, members, model.n_factors)
        roots, stratum = _roots(model, variables, members)
        squares = (_on_axes(roots, stratum, (each - mean) / sd) ** 2).sum() - (each**2).sum()
        scale = pt.log(sd * (roots * np.eye(model.n_factors)).sum(axis=-1)[stratum])
        pm.Potential("population", -squares / 2 - pt.broadcast_to(scale, each.shape).sum())

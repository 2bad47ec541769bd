"""The marginal likelihood as a PyMC distribution, with one observation a person."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import Assert
from pytensor.tensor.random.utils import normalize_size_param

from .data.coded import coded_responses
from .data.responses import MISSING, Responses
from .integration.marginal.by_person import MOST_NODES, SuitableNodes, SumByPerson
from .integration.marginal.op import NO_COUNTS, pattern_loglik
from .integration.marginal.responses import patterns_of
from .runtime.compat import next_draw
from .runtime.compiled import name_of, named_apart, register_with_numba
from .runtime.errors import InputError, listing, warn, whole_number
from .runtime.graphs import Draws, Given, trial_points, tried

register_with_numba()  # any sampler may compile this graph

NO_PROBABILITIES = Assert("These parameters give no probabilities; graded intercepts must fall.")

_FINENESS = "rule_fineness"  # the name of a number that a check replaces
_REACH = 7.0  # standard deviations on each side of a person's mean, before that number is added
_PROBES = np.linspace(0, 1, 33)
_MOST_ERROR = 1e-4  # in a person's log-likelihood


class MarginalResponseRV(SymbolicRandomVariable):
    name = "marginal_response"
    extended_signature = "[rng],[size],(o,q),(r,k),(j),(),(q)->[rng],(j)"
    _print_name = ("MarginalResponse", "\\operatorname{MarginalResponse}")

    @staticmethod
    def log_weights(*population: Any) -> Any:
        """Return the (..., nodes) log weights, up to a constant."""
        return population[0]

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        log_prob, outcome_of, asked, offset, *population = parameters
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        persons = tuple(asked.shape)[:-1] if rv_size_is_none(size) else tuple(size)
        after, uniform = next_draw(pt.random.uniform, size=(*persons, asked.shape[-1] + 1), rng=rng)
        weight = pt.special.softmax(cls.log_weights(*population), axis=-1)
        node = _chosen(pt.cumsum(weight, axis=-1), uniform[..., -1])
        table = NO_PROBABILITIES(log_prob, ~pt.isnan(log_prob).any())
        prob = pt.where(outcome_of >= 0, pt.exp(table.T[:, pt.maximum(outcome_of, 0)]), 0)
        rows = offset[..., None] + pt.arange(asked.shape[-1])
        code = _chosen(pt.cumsum(prob, axis=-1)[node[..., None], rows], uniform[..., :-1])
        outputs = [after, pt.where(asked, code, MISSING)]
        return cls([rng, size, *parameters], outputs)(rng, size, *parameters)


def _chosen(cumulative: Any, uniform: Any) -> Any:
    """Return the position along the last axis that a uniform draw falls in."""
    return (cumulative[..., :-1] < uniform[..., None] * cumulative[..., -1, None]).sum(axis=-1)


class MarginalResponse(Discrete):
    """A person's category codes, -1 where missing, with the ability integrated out.

    Its parameters are the outcomes x nodes table log P, the map from (item, code) to outcome, which
    items each person was asked (random draws skip the others), the row of that map where their
    items begin, and the nodes' log weights, which may differ by person.
    """

    rv_type = MarginalResponseRV
    rv_op = MarginalResponseRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Any:
        return super().dist([pt.as_tensor_variable(value) for value in parameters], **options)

    def logp(value: Any, *parameters: Any) -> Any:
        log_prob, outcome_of, _, offset, log_weight = parameters
        if log_weight.ndim > 1:
            return _shaped(_summed_by_person(value, *parameters).ravel(), value, log_prob)
        packed = patterns_of(value, outcome_of, offset)
        found = pattern_loglik(log_prob, log_weight, packed.patterns)[packed.of_person]
        return _shaped(found + packed.impossible, value, log_prob)


def _summed_by_person(
    value: Any, log_prob: Any, outcome_of: Any, asked: Any, offset: Any, log_weight: Any
) -> Any:
    """Return the log-likelihood of persons who have weights of their own, and so share no sums."""
    code, size = value.astype("int64"), outcome_of.shape[1]
    rows = offset[..., None] + pt.arange(value.shape[-1])
    outcome = pt.where(pt.eq(code, MISSING), -1, outcome_of[rows, code.clip(0, size - 1)])
    is_known = pt.eq(code, MISSING) | ((code >= 0) & (code < size) & (outcome >= 0))
    marks = pt.eq(outcome[..., None], pt.arange(log_prob.shape[0])).sum(axis=-2).astype("float64")
    found = pt.logsumexp(marks @ log_prob + log_weight, axis=-1)
    return pt.where(is_known.all(axis=-1), found, -np.inf)


def _shaped(loglik: Any, value: Any, log_prob: Any) -> Any:
    """Return the log-likelihood by person, or minus infinity if the table is no probabilities."""
    loglik = pt.where(pt.isnan(log_prob).any(), -np.inf, loglik)
    return loglik if value.ndim == 2 else loglik.reshape(value.shape[:-1], ndim=value.ndim - 1)


class NormalResponseRV(MarginalResponseRV):
    name = "item_response"
    extended_signature = "[rng],[size],(o,q),(r,k),(j),(),(q),(),()->[rng],(j)"
    _print_name = ("ItemResponse", "\\operatorname{ItemResponse}")

    @staticmethod
    def log_weights(*population: Any) -> Any:
        node, mean, sd = population
        return -(((node - mean[..., None]) / sd[..., None]) ** 2) / 2


class NormalResponse(MarginalResponse):
    """In place of the weights it has the nodes, and the abilities' mean and standard deviation."""

    rv_type = NormalResponseRV
    rv_op = NormalResponseRV.rv_op

    def logp(value: Any, *parameters: Any) -> Any:
        log_prob, outcome_of, _, offset, node, mean, sd = parameters
        packed = patterns_of(value, outcome_of, offset)
        if mean.ndim == sd.ndim == 0:
            weight = pt.special.log_softmax(NormalResponseRV.log_weights(node, mean, sd), axis=-1)
            found = pattern_loglik(log_prob, weight, packed.patterns)[packed.of_person]
        else:
            each = (pt.broadcast_to(x, tuple(value.shape)[:-1]).ravel() for x in (mean, sd))
            found = SumByPerson()(
                log_prob, *each, node, *packed.patterns, packed.of_person, NO_COUNTS
            )[0]
        return check_parameters(
            _shaped(found + packed.impossible, value, log_prob), sd > 0, msg="sd > 0"
        )


def ItemResponse(
    name: str,
    curve: Callable[[Any], Any],
    observed: Any,
    mean: Any = 0.0,
    sd: Any = 1.0,
    *,
    nodes: int | None = None,
) -> Any:
    """Add responses to the `pm.Model` in context, with a normal ability integrated out.

    The variable has the dimensions ``person`` and ``item``, and one log-likelihood value a person.
    Sample the model as any other, and `adopt` the draws.

    Parameters
    ----------
    name : str
    curve : callable
        It takes a PyTensor vector of abilities, and returns the log probabilities as (item,
        category, ability), or as a list with an (item, ability) entry for each category. A
        category that an item lacks has minus infinity.
    observed : Responses, DataFrame, array or pm.Data
        Persons x items, with NaN for a missing cell. Whole numbers from 0 are the categories'
        positions, and -1 is then missing too. Other labels are read as by `read_responses`.
    mean, sd : number or tensor
        Of the ability: one for all persons, or one for each.
    nodes : int, optional
        The number of points in the integral. By default it follows the curves' steepness at every
        evaluation, up to 1,024. A rule that is too coarse gets a warning, here or from `adopt`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     difficulty = pm.Normal("difficulty", 0, 2, shape=(5, 1))
    ...     def rasch(ability):
    ...         logit = ability - difficulty
    ...         return [-pm.math.log1pexp(logit), -pm.math.log1pexp(-logit)]
    ...     response = iz.ItemResponse("response", rasch, iz.datasets.lsat7(), sd=1.1)
    >>> model.named_vars_to_dims["response"]
    ('person', 'item')
    """
    if (graph := pm.Model.get_context(error_if_none=False)) is None:
        raise InputError("`ItemResponse` must be called inside `with pm.Model():`.")
    fixed = 0 if nodes is None else whole_number("nodes", nodes, 2, 4 * MOST_NODES)
    mean, sd = (pt.as_tensor(getattr(x, "values", x)).astype("float64") for x in (mean, sd))
    fineness = named_apart(np.array(1.0), _FINENESS)
    low, high = (mean - (_REACH + fineness) * sd).min(), (mean + (_REACH + fineness) * sd).max()
    probe = _table(curve, low + (high - low) * _PROBES)
    is_symbolic = isinstance(observed, pt.TensorVariable)
    *population, tables = tried(graph, [mean, sd, probe])
    if not (np.isfinite(population[0]).all() and (population[1] > 0).all()):
        raise InputError("`mean` must be finite, and `sd` positive.")
    check_probabilities(tables)
    source = tried(graph, [observed])[0][0] if is_symbolic else observed
    data, codes = coded_responses(source, np.isfinite(tables).any(axis=(0, 3)), is_symbolic)
    if any(moment.shape[1:] not in ((), (1,), (len(codes),)) for moment in population):
        raise InputError(
            f"`mean` and `sd` must each be one value, or {len(codes):,}: one a person."
        )
    node = SuitableNodes()(probe, pt.stack([low, high, sd.min(), fineness, fixed]))
    table, values = _table(curve, node), observed if is_symbolic else codes
    response = NormalResponse(
        name,
        table.reshape((-1, node.shape[0])),
        np.arange(tables[0, ..., 0].size).reshape(tables.shape[1:3]),
        pt.neq(values, MISSING) if is_symbolic else codes != MISSING,
        np.array(0),
        *(node, mean, sd),
        observed=values,
        dims=_dims(graph, data),
    )
    response.tag.source = data
    for problem in integral_problems(Given(graph), response, trial_points(graph)):
        warn(problem)
    return response


def _table(curve: Callable[[Any], Any], node: Any) -> Any:
    found = curve(node)
    if isinstance(found, list | tuple) and all(np.ndim(part) == 2 for part in found):
        found = pt.stack(pt.broadcast_arrays(*map(pt.as_tensor, found)), axis=1)
    if not isinstance(found, pt.TensorVariable) or found.ndim != 3:
        raise InputError(
            "`curve` must return a tensor of log probabilities with the dimensions (item, "
            "category, ability), or a list with an (item, ability) tensor for each category."
        )
    return found.astype("float64")


def check_probabilities(tables: np.ndarray) -> None:
    """Refuse draws x items x categories x nodes log probabilities that do not sum to one."""
    with np.errstate(over="ignore"):
        total = np.exp(tables).sum(axis=2)
    if len(wrong := np.argwhere(~(np.abs(total - 1) < 1e-5))):
        raise InputError(
            f"The probabilities of `curve` sum to {total[tuple(wrong[0])]:.4g} and not to one, for "
            f"the item at position {wrong[0, 1]}. It must return the log probability of every "
            "category, with the dimensions (item, category, ability)."
        )


def _dims(graph: pm.Model, data: Responses) -> tuple[str, str] | None:
    """Return the responses' dimensions, which are added to the graph if it has no such."""
    labels = {"person": list(data.persons), "item": list(data.items)}
    for dim, names in labels.items():
        theirs = [str(label) for label in graph.coords.get(dim) or ()]
        if theirs != (ours := list(map(str, names))) and set(theirs) == set(ours):
            raise InputError(
                f"The model's {dim} coordinates are in another order than the responses', which "
                f"are {listing(ours)}."
            )
        if dim in graph.coords and len(theirs) not in (0, len(names)):
            return None
    graph.add_coords({dim: names for dim, names in labels.items() if dim not in graph.coords})
    return "person", "item"


def curve_of(response: Any, fineness: float = 1) -> list[Any]:
    """Return an `ItemResponse`'s items x categories x nodes table, its nodes and their log weights.

    A `fineness` of 2 doubles the nodes, and widens them by a standard deviation.
    """
    log_prob, outcome_of, _, _, *population = response.owner.op.dist_params(response.owner)
    found = [log_prob[outcome_of], population[0], NormalResponseRV.log_weights(*population)]
    return found if fineness == 1 else _refined(found, fineness)


def _refined(outputs: list[Any], fineness: float) -> list[Any]:
    constants = [var for var in ancestors(outputs) if name_of(var) == _FINENESS]
    return graph_replace(outputs, dict.fromkeys(constants, pt.constant(np.array(float(fineness)))))


def integral_problems(given: Given, response: Any, draws: Draws) -> list[str]:
    """Compare an `ItemResponse`'s integral with a wider one of twice the nodes, at some draws."""
    loglik = given.log_densities()[response.name]
    usual, better = given.function([loglik, *_refined([loglik], 2)])(draws)
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(np.abs(usual - better)).max()
    return [
        f"The rule for the integral over ability is too coarse: a person's log-likelihood is off "
        f"by {error:.2g}. Set `nodes` higher, or hold the steepest curves back with a firmer prior."
    ] * bool(error > _MOST_ERROR)

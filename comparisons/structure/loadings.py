"""`learn_loadings`: which items load on which factors, by the lasso."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from ...posteriors.information_criteria import CRITERIA, costs
from ...posteriors.simple_structure import simplest
from ...samplers.approach import approach
from ...samplers.doubts import check_model
from ...samplers.gvem.batches import FORGET_RATE, Batches
from ...samplers.gvem.lasso import STEPS, follow
from ...samplers.gvem.method import lost_factors
from ...samplers.gvem.ordinal import objective_of
from ...samplers.gvem.state import State
from ...samplers.run import Run
from ...zoo.data.readers import read_responses
from ...zoo.data.responses import Responses
from ...zoo.items.family import PROBIT_SCALE
from ...zoo.models.base import rebuilding
from ...zoo.models.item_model.model import ItemModel
from ...zoo.population.factors import MAX_FACTORS, positions
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.errors import InputError, listing, one_of, warn, whole_number
from .factors import model_of

_POWERS = {"adaptive": 2.0, "lasso": 0.0}
# By constraint, the least eigenvalue of the correlations between what the markers measure.
_ALIKE = {1: 0.1, 2: 0.04}


@dataclass(frozen=True, eq=False, repr=False)
class Loadings:
    """What `learn_loadings` found. Print it for the pattern.

    Attributes
    ----------
    pattern : pandas.DataFrame
        Items by factors, with 1 where the item loads. Every item model takes it as `factors`.
    markers : dict
        Each factor's marker item.
    path : pandas.DataFrame
        One row a strength of the penalty, with ``n_slopes``, ``n_parameters``, the ``bound`` of
        its pattern refitted without the penalty, ``converged``, ``aic``, ``bic`` and ``gic``.
    slopes : pandas.DataFrame
        The penalised slopes, with the rows of `path` and a column for each item and factor.
    strength : float
        The row that `criterion` chose.
    criterion : str
    """

    pattern: pd.DataFrame
    markers: dict[str, str]
    path: pd.DataFrame
    slopes: pd.DataFrame
    strength: float
    criterion: str

    def __repr__(self) -> str:
        return (
            f"{self.criterion.upper()} keeps {self.pattern.to_numpy().sum()} of "
            f"{self.pattern.size} slopes, with the markers {listing(self.markers.values(), 20)}\n"
            f"{self.pattern.to_string()}"
        )


def learn_loadings(
    data: Responses | pd.DataFrame | np.ndarray,
    factors: int | Sequence[str] | Mapping[str, str],
    parameters: int = 2,
    *,
    types: str | None = None,
    penalty: str = "adaptive",
    constraint: int = 1,
    criterion: str | None = None,
    priors: str | Mapping[str, str | None] | None = None,
    batch_size: int | None = None,
    forget_rate: float = FORGET_RATE,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Loadings:
    """Find the loading pattern of items on correlated factors, by penalised GVEM.

    Parameters
    ----------
    data, priors
        As for `Logistic`.
    factors : int, list or mapping
        A marker item for each factor, as a list or by the factors' names. With a number, the
        purest items of a geomin rotation are the markers.
    parameters, types
        As for `choose_factors`.
    penalty : {"adaptive", "lasso"}
        The adaptive lasso divides each slope's penalty by the square of its unpenalised estimate.
    constraint : {1, 2}
        Under 1 a marker loads on its own factor alone. Under 2 it may load on earlier ones too.
    criterion : {"gic", "bic", "aic"}, optional
        By default GIC, or AIC if its pattern has the lower BIC by the likelihood itself.
    batch_size, forget_rate
        For the stochastic form, as in ``gvem``.
    seed : int, optional
        For the order of the batches; by default 0.
    cores, progress
        As for `fit`.

    Returns
    -------
    Loadings

    Examples
    --------
    >>> import itemzoo as iz
    >>> slope = [[2, 0]] * 5 + [[0, 2]] * 5 + [[1.5, 1.5]]
    >>> data = iz.Logistic.simulate(slope, [0] * 11, persons=1000, seed=1)
    >>> iz.learn_loadings(data, 2).pattern.sum(axis=1).tolist()
    [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2]

    References
    ----------
    Cho, A. E. (2020). Gaussian variational estimation for multidimensional item response theory,
    section III.3.
    """
    power = _POWERS[one_of("penalty", penalty, _POWERS)]
    one_of("criterion", "gic" if criterion is None else criterion, CRITERIA)
    whole_number("constraint", constraint, 1, 2)
    if seed is not None and batch_size is None:
        raise InputError("`seed` has no effect without `batch_size`, as nothing else is random.")
    data, settings = read_responses(data), Run.checked(seed or 0, 1, 1, cores, progress)
    batches = Batches(batch_size, forget_rate, np.random.default_rng(settings.seed))
    batches.check(len(data.persons))
    data.refuse_survey("`learn_loadings`")
    names, markers = _declared(factors, data.items)
    declare = partial(model_of, data, parameters=parameters, types=types, priors=priors)
    with thread_pool(settings.cores), settings.bar("lasso", STEPS) as advance:
        model = declare(len(names))
        model.check_method("gvem")
        check_model(model, settings, "gvem")
        explored = batches.from_every_start(objective := objective_of(model))[0].state
        if lost := lost_factors(model, explored):
            raise InputError(
                f"GVEM finds only {len(names) - lost} of the {len(names)} factors in these data. "
                "Ask for fewer, or fit an exploratory model by `ml` and read its rotated loadings."
            )
        start, markers = _marked(explored, markers, constraint)
        certain, allowed = np.zeros_like(model.factors.free), np.ones_like(model.factors.free)
        certain[markers] = np.eye(len(names))
        allowed[markers] = (np.eye if constraint == 1 else np.tri)(len(names))
        objective.is_correlated = True
        path, slopes, converged = follow(
            objective, start, allowed, certain, power, batches, advance
        )
        others = int((~model.layout.holds("slope")).sum()) + len(names) * (len(names) - 1) // 2
        table = path.table(data, "n_slopes", others).assign(converged=converged)
        table, items = table.set_index("strength"), pd.Index(data.items, name="item")
        patterns = [pd.DataFrame(1 * ((each != 0) | certain), items, names) for each in slopes]
        criterion = criterion or min(
            ("gic", "aic"), key=lambda name: _bic(declare, patterns[table[name].argmin()])
        )

    chosen = table[criterion].argmin()
    columns = pd.MultiIndex.from_product([items, names], names=["item", "factor"])
    found = Loadings(
        patterns[chosen],
        {name: data.items[item] for name, item in zip(names, markers, strict=True)},
        table[["n_slopes", "n_parameters", "bound", "converged", *CRITERIA]],
        pd.DataFrame(slopes.reshape(len(table), -1), table.index, columns),
        float(table.index[chosen]),
        criterion,
    )
    _remark(found, _along(explored, markers).correlation, _ALIKE[constraint])
    return found


def _bic(declare: Callable[..., ItemModel], pattern: pd.DataFrame) -> float:
    """Judge a pattern by its likelihood, as GIC on the bound can drop all cross-loadings at once
    and merge the factors to make up for them."""
    (pattern := pattern.copy()).iloc[~pattern.to_numpy().any(axis=1), 0] = 1  # each needs a factor
    try:
        with rebuilding():
            model = declare(pattern, correlated=True)
    except InputError:  # the pattern is not identified
        return np.inf
    return costs(model.data)["bic"] * model.layout.size - 2 * approach(model, model.starts()[0])[0]


def _remark(found: Loadings, correlation: np.ndarray, alike: float) -> None:
    if np.linalg.eigvalsh(correlation)[0] < alike:
        warn(
            f"The factors of the markers {listing(found.markers.values())} are nearly the same, so "
            "the pattern is unreliable. Choose markers of different traits, or fewer factors."
        )
    if not found.path.loc[found.strength, "converged"]:
        warn("GVEM did not converge at the chosen strength, so the pattern may be wrong.")
    if len(idle := found.pattern.index[~found.pattern.any(axis=1)]):
        warn(
            f"No factor has {listing(idle)}. GVEM can lose the slope of an item that nearly all or "
            "nearly none get right, so check such items by `ml` before leaving them out."
        )


def _declared(factors: Any, items: tuple[str, ...]) -> tuple[list[str], list[int] | None]:
    """Return the factors' names, and their markers if they were given."""
    if isinstance(factors, Integral | str) or not isinstance(factors, Iterable):
        size, markers = factors, None
    else:
        listed = list(factors.values() if isinstance(factors, Mapping) else factors)
        if any(isinstance(item, Iterable) and not isinstance(item, str) for item in listed):
            raise InputError("Each factor takes one marker item, as in {'verbal': 'item1'}.")
        size, markers = len(listed), positions(listed, items, "`factors`")
    names = [f"F{k + 1}" for k in range(whole_number("factors", size, 2, MAX_FACTORS))]
    return (list(map(str, factors)) if isinstance(factors, Mapping) else names), markers


def _along(state: State, markers: list[int]) -> State:
    """An exploratory fit turned so that each factor is what its marker measures."""
    slope = state.slope[markers]
    return state.turned(slope / np.linalg.norm(slope, axis=1, keepdims=True))


def _marked(state: State, markers: list[int] | None, constraint: int) -> tuple[State, list[int]]:
    """An exploratory fit turned so that each marker loads on its own factor, and the markers.

    Under constraint 1 the markers fix the rotation. Under constraint 2 they do not, and the
    simplest one is taken. Markers that were not given are the purest items in that.
    """
    length = np.hypot(np.linalg.norm(state.slope, axis=1, keepdims=True), PROBIT_SCALE)
    simple = state.turned(simplest(state.slope / length, "geomin"))
    size = np.abs(simple.slope / length)
    if markers is None:
        purity = 2 * size - size.sum(axis=1, keepdims=True)
        markers = linear_sum_assignment(purity, maximize=True)[0].tolist()
    if constraint == 1:
        return _along(state, markers), markers
    order = linear_sum_assignment(size[markers], maximize=True)[1]
    signs = np.copysign(1, simple.slope[markers, order])
    return simple.turned(signs[:, None] * np.eye(len(order))[order]), markers

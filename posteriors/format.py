"""The result format: how a method's outcome becomes an ArviZ result, and back into a model."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.models.base import BaseModel, rebuilding
from ..zoo.models.catalog import MODELS
from ..zoo.models.custom import CustomModel
from ..zoo.models.item_model.sizes import MAX_DENSE_ITEMS
from ..zoo.parameters.blocks import Variables
from ..zoo.population.normal import WithIndicators
from ..zoo.runtime.compat import Result, make_result, result_groups
from ..zoo.runtime.cores import checked_cores
from ..zoo.runtime.errors import InputError
from .covariance import Covariance
from .data_groups import SPARE, data_groups, data_of, from_spare, is_replaced, plain, with_spare
from .families import code_for
from .lazy import MAX_HELD_VALUES
from .low_rank import WITHIN, LowRank
from .migration import FORMAT_VERSION, declaration_of

# What the draws are.
POSTERIOR = "posterior"
FIDUCIAL = "fiducial"
APPROXIMATION = "normal approximation"
UNCHAINED = "approximation"  # a user's, of unknown quality

_PACKAGES = ("itemzoo", "pymc", "pytensor", "arviz", "nutpie", "numba", "numpy")
_MAX_SAVED_BYTES = 2**25  # of a log-likelihood, by default
# Responses x draws of one factor that take about a second. An item's table costs as much as 2,000
# responses, and several factors cost 300 times as much as one.
_SLOW, _A_TABLE, _SEVERAL_FACTORS = 2**27, 2000, 300


class Estimate(NamedTuple):
    variables: Variables
    errors: Variables
    covariance: Covariance | None  # of the model's free vector
    attrs: dict[str, Any]
    more: xr.Dataset | None = None  # what only this method gives
    df: Variables = {}  # noqa: RUF012  # of the errors, if they are few


class Outcome(NamedTuple):
    """What a method returns."""

    kind: str
    draws: Variables  # chain x draw x ...
    converged: bool
    problems: Sequence[str]
    on_bound: bool = False
    sample_stats: xr.Dataset | None = None
    estimate: Estimate | None = None
    chosen: Mapping[str, Any] = {}  # the values of options whose default depends on the model
    on_demand: bool = False  # the draws are so many that their log-likelihood waits to be asked for
    # What only a graph that the user has had a hand in gives.
    extra: xr.Dataset | None = None  # draws of variables that are not the model's
    constants: xr.Dataset | None = None  # its data
    model: BaseModel | None = None  # the one that describes the draws, if that is another
    graph: str | None = None  # its key among those that are remembered


def assemble(
    model: BaseModel, outcome: Outcome, method: str, options: dict[str, Any], seed: int, cores: int
) -> Result:
    posterior = draws_of(model, outcome.draws, outcome.extra)
    posterior.attrs = {"graph": outcome.graph} if outcome.graph else {}
    unidentified = model.unidentified()
    collapsed = model.collapsed(outcome.estimate.variables if outcome.estimate else outcome.draws)
    problems = [*model.cautions, *filter(None, [unidentified]), *outcome.problems, *collapsed]
    converged = outcome.converged and not collapsed
    groups = {"posterior": posterior}
    if module := code_for(model, "pointwise"):
        hold = not outcome.on_demand
        groups["log_likelihood"], inexact = module.group(model, posterior, cores, hold)
        problems += inexact
    # netCDF has no booleans or nesting in attributes, hence the integers and the JSON.
    flags = {"converged": int(converged), "on_bound": int(outcome.on_bound)}
    data = data_groups(model.data)
    if outcome.constants:
        known = ["person", "item", *data["constant_data"]]
        data["constant_data"].update(outcome.constants.drop_vars(known, errors="ignore").data_vars)
    posterior.attrs |= {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "model": json.dumps({"name": model.name, **model.declaration}),
        "chosen_priors": json.dumps(model.chosen_priors),
        "gap_indicators": int(isinstance(model.declaration.get("population"), WithIndicators)),
        "method": method,
        "options": json.dumps(options, default=lambda number: number.item()),
        "seed": seed,
        "kind": outcome.kind,
        "warnings": json.dumps(problems),
        **flags,
    }
    if estimate := outcome.estimate:
        named = {"": estimate.variables, "_se": estimate.errors, "_df": estimate.df}
        parts = (_labelled(model, v).rename({n: n + end for n in v}) for end, v in named.items())
        found = xr.merge([*parts, estimate.more or {}])
        found.update(estimate.covariance.stored() if estimate.covariance else {})
        found.attrs = {**estimate.attrs, **flags}
        groups["estimate"] = _with_matrix(model, found)
    if outcome.sample_stats is not None:
        groups["sample_stats"] = outcome.sample_stats.drop_attrs()
    return make_result(with_spare(groups | data))


def _with_matrix(model: Any, estimate: xr.Dataset) -> xr.Dataset:
    """Give a large fit a small one's ``covariance``, on demand, unless it has too many items."""
    if WITHIN not in estimate or len(model.data.items) > MAX_DENSE_ITEMS:
        return estimate
    return estimate.assign(covariance=LowRank.of(model, estimate).as_matrix())


@cache
def versions() -> str:
    return json.dumps({package: version(package) for package in _PACKAGES})


def _labelled(model: BaseModel, variables: Variables, leading: tuple[str, ...] = ()) -> xr.Dataset:
    arrays = {name: ((*leading, *model.dims[name]), values) for name, values in variables.items()}
    coords = {d: plain(c) if isinstance(c, pd.Index) else c for d, c in model.coords.items()}
    return xr.Dataset(arrays, coords=coords)


def draws_of(model: BaseModel, draws: Variables, extra: xr.Dataset | None = None) -> xr.Dataset:
    """Return the group ``posterior``, with every free variable of the graph."""
    posterior = _labelled(model, draws, ("chain", "draw"))
    if extra:
        posterior = posterior.merge(extra, compat="override", join="override")
    places = {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
    return _with_raw(model, posterior.assign_coords(places))


def _with_raw(model: BaseModel, posterior: xr.Dataset) -> xr.Dataset:
    """Add the graph's free variables that the model's own imply, so that PyMC finds them."""
    raw = model.raw_variables(posterior)
    return posterior.assign({name: raw[name] for name in raw if name not in posterior})


def checked_groups(result: Result, name: str = "This") -> dict[str, xr.Dataset]:
    """Return the groups of a result of `fit`, or an error that calls the object `name`."""
    groups = result_groups(result)
    found = groups["posterior"].attrs.get("format_version") if "posterior" in groups else None
    if found is not None and SPARE in groups and is_replaced(groups):
        groups |= from_spare(groups[SPARE])
    if found is None or not {"observed_data", "constant_data"} <= groups.keys():
        raise InputError(
            f"{name} is not a result of itemzoo's `fit`; `adopt` makes one of a trace."
        )
    if is_replaced(groups):
        raise InputError(
            f"{name} has lost its own data to PyMC's predictive sampling; fit it again."
        )
    if "sum_score" in groups.get("log_likelihood", ()):  # as `predictive` calls it
        groups["log_likelihood"] = groups["log_likelihood"].rename(sum_score="response")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{name} is a result in format {found}, and this itemzoo reads up to format "
            f"{FORMAT_VERSION}. Upgrade itemzoo."
        )
    if not {"chain", "draw"} <= set(groups["posterior"].dims):
        raise InputError(
            f"{name} has lost its chains or draws; select with lists, as in chain=[0]."
        )
    return groups


def class_of(groups: dict[str, xr.Dataset]) -> type[BaseModel]:
    """Return the class of the model that was fitted."""
    name = json.loads(groups["posterior"].attrs["model"])["name"]
    if name == CustomModel.name:
        return CustomModel
    if name not in MODELS:
        raise InputError(f"This itemzoo has no model called {name!r}. Upgrade itemzoo.")
    return MODELS[name]


def model_of(groups: dict[str, xr.Dataset]) -> BaseModel:
    """Rebuild the model that was fitted."""
    build: Any = class_of(groups)
    with rebuilding():
        model = build(data_of(groups), **declaration_of(groups))
    for dim, labels in model.coords.items():
        if list(groups["posterior"].get_index(dim)) != list(labels):
            raise InputError(f"This result was cut or reordered along {dim!r}; use the whole one.")
    return model


def is_slow_by_draw(groups: dict[str, xr.Dataset]) -> bool:
    """Whether the log-likelihood of every person and draw takes over about a second."""
    sizes, responses = groups["posterior"].sizes, int(groups["constant_data"]["answered"].sum())
    work = (responses + _A_TABLE * sizes["item"]) * sizes["chain"] * sizes["draw"]
    return work * (_SEVERAL_FACTORS if sizes.get("factor", 1) > 1 else 1) > _SLOW


def to_store(result: Result, log_likelihood: bool | None) -> dict[str, xr.Dataset]:
    """Return the groups without what `opened` gives back: all that is spare, or too large."""
    checked, groups = checked_groups(result), result_groups(result)
    kept = {name: group for name, group in groups.items() if not group.attrs.get("on_demand")}
    is_custom = class_of(checked) is CustomModel
    if log_likelihood is None:
        pointwise = kept.get("log_likelihood", xr.Dataset())
        is_restorable = not is_custom and "unit" in pointwise.attrs and [*pointwise] == ["response"]
        is_slow = is_restorable and "estimate" in checked and is_slow_by_draw(checked)
        log_likelihood = not (is_slow or (is_restorable and pointwise.nbytes > _MAX_SAVED_BYTES))
    if not log_likelihood and is_custom:
        raise InputError(
            "The log-likelihood of a model of your own cannot be computed again; keep it."
        )
    if not log_likelihood:
        kept.pop("log_likelihood", None)
    if not is_replaced(groups):
        kept.pop(SPARE, None)
    if "graph" not in (posterior := checked["posterior"]).attrs:
        kept["posterior"] = posterior = posterior.drop_vars(class_of(checked).raw, errors="ignore")
    if is_low_rank := WITHIN in checked.get("estimate", ()):
        kept["estimate"] = checked["estimate"].drop_vars("covariance", errors="ignore")
    can_redraw = is_low_rank or posterior.attrs["method"] in ("cml", "jml")
    if can_redraw and posterior.nbytes > 8 * MAX_HELD_VALUES:
        kept["posterior"] = posterior.drop_vars(model_of(checked).stored)
    return kept


def opened(stored: Result, name: str) -> dict[str, xr.Dataset]:
    """Return the groups of a saved result, whole again."""
    groups, checked = result_groups(stored), checked_groups(stored, name)
    if "log_likelihood" not in groups and class_of(checked) is not CustomModel:
        whole = restored(checked)
        groups |= {name: whole[name] for name in ("posterior", "log_likelihood") if name in whole}
    if WITHIN in groups.get("estimate", ()):
        groups["estimate"] = _with_matrix(model_of(checked), groups["estimate"])
    if class_of(checked).raw:
        groups["posterior"] = _with_raw(model_of(checked), groups["posterior"])
    return with_spare(groups)


def restored(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return them with itemzoo's own log-likelihood, where it is missing or is PyMC's."""
    is_ours = "log_likelihood" in groups and "created_at" not in groups["log_likelihood"].attrs
    if is_ours or not class_of(groups).unit:
        return groups
    model, posterior = model_of(groups), groups["posterior"]
    module = code_for(model, "pointwise")
    if not any(name in posterior for name in model.stored):
        kept = {dim: posterior[dim].values for dim in ("chain", "draw")}
        drawn = _labelled(model, module.redrawn(model, groups), tuple(kept))
        posterior = posterior.assign(drawn.isel(kept))
    pointwise = module.group(model, posterior, checked_cores(None), False)[0]
    return groups | {"posterior": posterior, "log_likelihood": pointwise}


def problems_of(result: Result) -> list[str]:
    """Return the warnings that the fit gave."""
    return json.loads(checked_groups(result)["posterior"].attrs["warnings"])

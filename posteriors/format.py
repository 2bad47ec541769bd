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
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import Result, make_result, result_groups
from ..zoo.runtime.cores import checked_cores
from ..zoo.runtime.errors import InputError
from .data_groups import data_groups, data_of, plain
from .families import module_for
from .lazy import MAX_HELD_VALUES

FORMAT_VERSION = 2  # a result is written in format 1 unless it holds raw answers

# What the draws are.
POSTERIOR = "posterior"
FIDUCIAL = "fiducial"
APPROXIMATION = "normal approximation"

_PACKAGES = ("itemzoo", "pymc", "pytensor", "arviz", "nutpie", "numba", "numpy")


class Estimate(NamedTuple):
    variables: Variables
    errors: Variables
    covariance: np.ndarray | None  # of the model's free vector
    attrs: dict[str, Any]
    more: xr.Dataset | None = None  # what only this method gives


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


def assemble(
    model: BaseModel, outcome: Outcome, method: str, options: dict[str, Any], seed: int, cores: int
) -> Result:
    posterior = _labelled(model, outcome.draws, ("chain", "draw"))
    posterior = posterior.assign_coords(
        {d: np.arange(posterior.sizes[d]) for d in ("chain", "draw")}
    )
    unidentified = model.unidentified()
    collapsed = model.collapsed(outcome.estimate.variables if outcome.estimate else outcome.draws)
    problems = [*model.cautions, *filter(None, [unidentified]), *outcome.problems, *collapsed]
    converged = outcome.converged and not collapsed and not model.screened.dependent
    pointwise = None
    if module := module_for(model, "pointwise"):
        pointwise, inexact = module.group(model, posterior, cores, not outcome.on_demand)
        problems += inexact
    # netCDF has no booleans or nesting in attributes, hence the integers and the JSON.
    flags = {"converged": int(converged), "on_bound": int(outcome.on_bound)}
    data = data_groups(model.data)
    posterior.attrs = {
        "format_version": 2 if "answers" in data["constant_data"].attrs else 1,
        "versions": versions(),
        "model": json.dumps({"name": model.name, **model.declaration}),
        "method": method,
        "options": json.dumps(options, default=lambda number: number.item()),
        "seed": seed,
        "kind": outcome.kind,
        "warnings": json.dumps(problems),
        **flags,
    }
    groups = {"posterior": posterior}
    if estimate := outcome.estimate:
        groups["estimate"] = xr.merge(
            [
                _labelled(model, estimate.variables),
                _labelled(model, estimate.errors).rename({n: f"{n}_se" for n in estimate.errors}),
                estimate.more or xr.Dataset(),
            ]
        )
        if estimate.covariance is not None:
            groups["estimate"]["covariance"] = ("free", "other_free"), estimate.covariance
        groups["estimate"].attrs = {**estimate.attrs, **flags}
    if pointwise is not None:
        groups["log_likelihood"] = pointwise
    if outcome.sample_stats is not None:
        groups["sample_stats"] = outcome.sample_stats.drop_attrs()
    return make_result(groups | data)


@cache
def versions() -> str:
    return json.dumps({package: version(package) for package in _PACKAGES})


def _labelled(model: BaseModel, variables: Variables, leading: tuple[str, ...] = ()) -> xr.Dataset:
    arrays = {name: ((*leading, *model.dims[name]), values) for name, values in variables.items()}
    coords = {d: plain(c) if isinstance(c, pd.Index) else c for d, c in model.coords.items()}
    return xr.Dataset(arrays, coords=coords)


def checked_groups(result: Result, name: str = "This") -> dict[str, xr.Dataset]:
    """Return the groups of a result of `fit`, or an error that calls the object `name`."""
    groups = result_groups(result)
    found = groups["posterior"].attrs.get("format_version") if "posterior" in groups else None
    if found is None or not {"observed_data", "constant_data"} <= groups.keys():
        raise InputError(f"{name} is not a result of itemzoo's `fit`.")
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
    if name not in MODELS:
        raise InputError(f"This itemzoo has no model called {name!r}. Upgrade itemzoo.")
    return MODELS[name]


def model_of(groups: dict[str, xr.Dataset]) -> BaseModel:
    """Rebuild the model that was fitted."""
    declaration = json.loads(groups["posterior"].attrs["model"])
    del declaration["name"]
    build: Any = class_of(groups)
    with rebuilding():
        model = build(data_of(groups), **declaration)
    for dim, labels in model.coords.items():
        if list(groups["posterior"].get_index(dim)) != list(labels):
            raise InputError(f"This result was cut or reordered along {dim!r}; use the whole one.")
    return model


def to_store(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Without what is computed on demand and is too large to save."""
    kept = {name: group for name, group in groups.items() if not group.attrs.get("on_demand")}
    posterior = groups["posterior"]
    if posterior.attrs["method"] == "jml" and posterior.nbytes > 8 * MAX_HELD_VALUES:
        kept["posterior"] = posterior.drop_vars(list(posterior.data_vars))
    return kept


def restored(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """With what `to_store` leaves out, or the user dropped."""
    if "log_likelihood" in groups or not class_of(groups).unit:
        return groups
    model, posterior = model_of(groups), groups["posterior"]
    module = module_for(model, "pointwise")
    if not posterior.data_vars:
        kept = {dim: posterior[dim].values for dim in ("chain", "draw")}
        drawn = _labelled(model, module.redrawn(model, groups), tuple(kept))
        posterior = posterior.assign(drawn.isel(kept))
    pointwise = module.group(model, posterior, checked_cores(None), False)[0]
    return groups | {"posterior": posterior, "log_likelihood": pointwise}


def problems_of(result: Result) -> list[str]:
    """Return the warnings that the fit gave."""
    return json.loads(checked_groups(result)["posterior"].attrs["warnings"])

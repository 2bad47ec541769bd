"""From the arguments of `simulate` to the model that they imply, and to its true parameters."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.readers import read_responses
from ...zoo.items.mixed_types import MixedTypes
from ...zoo.models.base import BaseModel
from ...zoo.models.catalog import MODELS
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.simulation import true_variables
from ...zoo.models.dif import DIF
from ...zoo.models.dif.simulation import GROUP_VARIABLES, true_groups
from ...zoo.models.item_model import ItemModel
from ...zoo.models.item_model.simulation import true_items
from ...zoo.models.private.cells import probabilities
from ...zoo.models.rasch.model import Rasch
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import InputError

Truth = dict[str, Any]  # the arguments of a model's `simulate`

# The type of item that a preset simulates. The other item models are given their `types`.
_TYPES = {"graded": "graded", "logistic": "4pl", "partial-credit": "gpcm", "nominal": "nominal"}
_NO_ASYMPTOTES = {"guessing": 0, "ceiling": 1}
_NOT_OF_ITEMS = ("types", "persons", "ability", "factor_correlation", *GROUP_VARIABLES)


def _items(model: str, truth: Truth) -> tuple[list[str], MixedTypes, Variables]:
    """Return the simulated items' names, types and parameters."""
    given = {name: value for name, value in truth.items() if name not in _NOT_OF_ITEMS}
    given = _NO_ASYMPTOTES | given if model == "logistic" else given
    return true_items(_TYPES.get(model, truth.get("types")), given)


def n_categories(model: str, truth: Truth) -> np.ndarray | int:
    """Return how many categories the simulated items have."""
    return _items(model, truth)[1].possible.sum(axis=1) if MODELS[model].family == "items" else 2


def declared(model: str, truth: Truth, data: Any, chosen: dict[str, Any]) -> BaseModel:
    """Return the model that is true of the data, except where `chosen` says otherwise."""
    build: Any = MODELS[model]
    if build.family != "items":
        stated: dict[str, Any] = {name: truth[name] for name in ("q", "rule") if name in truth}
        if np.ndim(truth.get("profile_probability", 0)) == 2:
            stated["population"] = "group"
        return build(data, **stated | chosen)
    names, items, values = _items(model, truth)
    implied = {} if model in _TYPES else {"types": truth.get("types")}
    if model == "logistic":
        has_ceiling, has_guessing = values["ceiling"].min() < 1, values["guessing"].max() > 0
        implied["parameters"] = 4 if has_ceiling else 3 if has_guessing else 2
    if build.has_dif:
        implied |= {"reference": 0, "effects": "both" if "slope_dif" in truth else "intercept"}
    if items.possible.shape[1] > 2:  # a category that nobody chose must not shift the others
        sizes = items.possible.shape[1] - items.possible[:, ::-1].argmax(axis=1)
        scales = {item: list(range(size)) for item, size in zip(names, sizes, strict=True)}
        data = read_responses(data, categories=scales, group="group" if build.has_dif else None)
    if len(loads := values.get("slope", np.ones((1, 1))).T != 0) > 1 and "factors" not in chosen:
        implied["factors"] = {
            f"F{k + 1}": list(np.compress(on, names)) for k, on in enumerate(loads)
        }
        implied["correlated"] = truth.get("factor_correlation") is not None
    return build(data, **implied | chosen)


def true_values(model: BaseModel, truth: Truth, fitted: Variables | None = None) -> Variables:
    """Return the true values of those of the model's variables that have any."""
    if isinstance(model, ItemModel):
        return _of_item_model(model, truth)
    if isinstance(model, Diagnosis):
        variables = true_variables(truth, model.q, model.is_grouped)
        return variables | (model.derive(variables) if "success" in variables else {})
    if isinstance(model, Rasch):
        ability, difficulty = (np.asarray(truth[name], dtype=float) for name in model.dims)
        core = model.split(model.centred_on)["ability"] >= 0
        # A fit with a bound centres everyone, which moves the others off zero.
        zero = 0 if model.fixed else (ability - (fitted["ability"] if fitted else 0))[core].mean()
        return {"ability": ability - zero, "difficulty": difficulty - zero}
    cells = list(model.data.categories)
    return {"probability": probabilities("probability", truth["probability"], cells)}


def signs_of(model: BaseModel, true: Variables, fitted: Variables) -> Variables:
    """Return -1 for the true values that a fit has turned round with their factor, and else 1."""
    if not (
        isinstance(model, ItemModel)
        and "factor_correlation" in true
        and model._signed.keys() <= true.keys()
    ):
        return {}
    ours, theirs = model._matrices(true), model._matrices(fitted)
    agreement = sum(np.nansum(rows * ours[n] * theirs[n], 0) for n, rows in model._signed.items())
    by_factor = np.where(np.reshape(agreement, (1, -1))[:, : model.n_factors] < 0, -1, 1)
    before = {name: values + 1e-9 for name, values in true.items()}  # so that a 0 has a sign
    after = model._reflect(before, by_factor)
    if true.keys() & model.derived.keys():
        before, after = before | model.derive(before), after | model.derive(after)
    return {name: np.sign(before[name] * after[name]) for name in true}


def _of_item_model(model: ItemModel, truth: Truth) -> Variables:
    """Leave out what depends on the factors, if the model has other factors or any rotation."""
    names, items, values = _items(model.name, truth)
    kept, width = ~np.isin(names, model.set_aside), model.items.possible.shape[1]
    widths = {"intercept": width - 1, "scoring": width}
    # With over two categories, the parameters of another formula mean something else.
    simulated, fitted = (
        np.array([f.formula for f in test.by_item]) for test in (items, model.items)
    )
    differs = (simulated[kept] != fitted) & (items.possible[kept].sum(axis=1) > 2)
    ends = {name: np.full((len(names), 1), end) for name, end in _NO_ASYMPTOTES.items()}
    values = {
        name: np.where(differs[:, None], np.nan, matrix[kept, : widths.get(name)])
        for name, matrix in (ends | values).items()
        if name in model.layout.blocks
    }
    if "scoring" in values:
        each = [family.standard_form(rows) for _, family, rows in model.items.views(values)]
        values = model.items.joined(each, values)
    true = model._from_matrices(values)
    size = true["slope"].shape[1] if "slope" in true else 1
    true |= _of_groups(model, truth, kept, size) if isinstance(model, DIF) else {}
    if size != model.n_factors or model.factors.anchors:
        return {n: true[n] for n in ("intercept", *_NO_ASYMPTOTES, "dif", "slope_dif") if n in true}
    given = truth.get("factor_correlation")
    true["factor_correlation"] = np.eye(size) if given is None else np.asarray(given, dtype=float)
    # Without its correlations, a model would standardise the slopes in another way.
    is_alike = model.factors.correlated or (true["factor_correlation"] == np.eye(size)).all()
    return true | model.derive(true) if is_alike and {*model.stored} <= true.keys() else true


def _of_groups(model: DIF, truth: Truth, kept: np.ndarray, n_factors: int) -> Variables:
    """Return the effects of the items that were `kept`, and the groups' means and SDs."""
    given = {name: truth[name] for name in GROUP_VARIABLES if name in truth}
    order, reference = list(map(int, model.coords["group"])), int(model.declaration["reference"])
    dif, slope_dif, mean, sd = true_groups((len(kept), n_factors), **given)
    if np.c_[dif[kept].T, slope_dif[kept].T, mean, sd - 1][reference].any():
        raise InputError(
            "The reference group sets the scale, so its true `dif` and `group_mean` must be 0 "
            "and its `group_sd` 1."
        )
    values = [effect[kept][:, order] for effect in (dif, slope_dif)]
    values += [mean[order].squeeze(), sd[order].squeeze()]
    return {n: value for n, value in zip(GROUP_VARIABLES, values, strict=True) if n in model.dims}


def by_row(model: BaseModel, variables: Variables, posterior: Any = None, leading: int = 0) -> Any:
    """Return variables under the summary's row names: as a Series, or with draws as a DataFrame.

    `posterior` labels any that are not the model's own.
    """
    names, parts = [], []
    for name, values in variables.items():
        if name in model.dims:
            coords = [model.coords[dim.removeprefix("other_")] for dim in model.dims[name]]
        elif posterior is not None and name in posterior:
            coords = [posterior[dim].values.tolist() for dim in posterior[name].dims[2:]]
        else:
            continue
        names += [f"{name}[{', '.join(map(str, at))}]" if at else name for at in product(*coords)]
        first = np.shape(values)[:leading]
        parts.append(np.broadcast_to(values, (*first, *map(len, coords))).reshape(*first, -1))
    joined = np.concatenate(parts, axis=-1).T
    return pd.DataFrame(joined, names) if leading else pd.Series(joined, names)

"""From the arguments of `simulate` to the model that they imply, and to its true parameters."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.readers import read_responses
from ...zoo.models.base import BaseModel, Variables
from ...zoo.models.catalog import MODELS
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.items import Items
from ...zoo.models.diagnosis.q_matrix import read_q
from ...zoo.models.diagnosis.simulation import success_cells
from ...zoo.models.dif import DIF
from ...zoo.models.model import Model
from ...zoo.models.private.cells import probabilities
from ...zoo.models.private.model import PrivateTable
from ...zoo.models.rasch import Rasch
from ...zoo.runtime.errors import InputError

Truth = dict[str, Any]


def _matrix(values: Any, rows: int) -> np.ndarray:
    return np.asarray(values, dtype=float).reshape(rows, -1)


def thresholds(truth: Truth) -> np.ndarray:
    return ~np.isnan(_matrix(truth["intercept"], len(truth["intercept"])))


def declared(name: str, truth: Truth, data: Any, chosen: dict[str, Any]) -> BaseModel:
    """The model that is true of the data, except where `chosen` says otherwise."""
    implied: dict[str, Any] = {}
    if name == "diagnosis":
        implied = {key: truth[key] for key in ("q", "rule") if key in truth}
    if name == "graded":  # a category that nobody chose must not shift those above it
        highest = (thresholds(truth) * np.arange(1, thresholds(truth).shape[1] + 1)).max(axis=1)
        scales = {item: list(range(top + 1)) for item, top in zip(data, highest, strict=True)}
        items, data = list(data), read_responses(data, categories=scales)
    elif "slope" in truth:
        items = [item for item in data if item != "group"]
    if "slope" in truth and "factors" not in chosen:
        loads = _matrix(truth["slope"], len(items)).T != 0
        if len(loads) > 1:
            implied["factors"] = {
                f"F{k + 1}": list(np.compress(on, items)) for k, on in enumerate(loads)
            }
            implied["correlated"] = truth.get("factor_correlation") is not None
    if name == "logistic":
        guessing, ceiling = np.max(truth.get("guessing", 0)), np.min(truth.get("ceiling", 1))
        implied["parameters"] = 4 if ceiling < 1 else 3 if guessing > 0 else 2
    if name == "dif":
        implied |= {"group": "group", "reference": 0}
    build: Any = MODELS[name]
    return build(data, **implied | chosen)


def true_values(model: BaseModel, truth: Truth, fitted: Variables | None = None) -> pd.DataFrame:
    """By the summary's row names: `true`, and the `sign` that turns a fit's factors to agree."""
    if isinstance(model, Model):
        variables = _of_factors(model, truth)
        values = _rows(model, _with_derived(model, variables, truth))
        if fitted is not None and "slope" in variables:
            return pd.DataFrame({"true": values, "sign": _signs(model, variables, truth, fitted)})
    elif isinstance(model, Diagnosis):
        values = _rows(model, _of_diagnosis(model, truth))
    elif isinstance(model, Rasch):
        ability, difficulty = (np.asarray(truth[name], dtype=float) for name in model.dims)
        core = model.split(model.centred_on)["ability"] >= 0
        # A fit with a bound centres everyone, which moves the others off zero.
        zero = (ability - (fitted["ability"] if fitted else 0))[core].mean()
        values = _rows(model, {"ability": ability - zero, "difficulty": difficulty - zero})
    else:
        assert isinstance(model, PrivateTable)
        chances = probabilities("probability", truth["probability"], model.data.categories)
        values = _rows(model, {"probability": chances})
    return pd.DataFrame({"true": values, "sign": 1})


def _rows(model: BaseModel, variables: Variables) -> pd.Series:
    names, values = [], []
    for name in [name for name in model.dims if name in variables]:
        coords = [model.coords[dim.removeprefix("other_")] for dim in model.dims[name]]
        names += [f"{name}[{', '.join(map(str, labels))}]" for labels in product(*coords)]
        values.append(np.broadcast_to(variables[name], list(map(len, coords))).ravel())
    return pd.Series(np.concatenate(values), names)


def _of_factors(model: Model, truth: Truth) -> Variables:
    """Without what depends on the factors, if the model has others, or any rotation of them."""
    n_items = len(model.data.items)
    slope, intercept = (_matrix(truth[name], n_items) for name in ("slope", "intercept"))
    width = len(model.coords.get("threshold", ()))
    variables = {
        "intercept": intercept[:, :width] if width else intercept[:, 0],
        "guessing": truth.get("guessing", 0.0),
        "ceiling": truth.get("ceiling", 1.0),
    }
    by_factor = {"slope": slope, "factor_correlation": _correlation(truth, slope.shape[1])}
    if isinstance(model, DIF):
        dif = np.nan_to_num(_matrix(truth["dif"], n_items))
        dif = np.c_[0 * dif, dif] if np.ndim(truth["dif"]) == 1 else dif
        order, reference = list(map(int, model.coords["group"])), model.design.reference
        variables["dif"] = dif[:, order]
        standard = not variables["dif"][:, reference].any()
        for name, usual in {"group_mean": 0.0, "group_sd": 1.0}.items():
            given = np.asarray(truth.get(name, usual), dtype=float).T
            values = np.broadcast_to(given, (slope.shape[1], dif.shape[1])).T[order]
            standard &= bool((values[reference] == usual).all())
            by_factor[name] = values if slope.shape[1] > 1 else values[:, 0]
        if not standard:
            raise InputError(
                "The reference group sets the scale, so its true `dif` and `group_mean` must be 0 "
                "and its `group_sd` 1."
            )
    comparable = slope.shape[1] == model.n_factors and not model.factors.anchors
    return variables | (by_factor if comparable else {})


def _correlation(truth: Truth, size: int) -> np.ndarray:
    given = truth.get("factor_correlation")
    return np.eye(size) if given is None else np.asarray(given, dtype=float)


def _with_derived(model: Model, variables: Variables, truth: Truth) -> Variables:
    if "slope" not in variables:
        return variables
    size = model.n_factors
    if not model.factors.correlated and (_correlation(truth, size) != np.eye(size)).any():
        return variables  # the model would standardise the slopes without their correlations
    return variables | model.derive(variables)


def _signs(model: Model, variables: Variables, truth: Truth, fitted: Variables) -> pd.Series:
    """The data do not determine a factor's sign. A nudge lets a zero show its turn."""
    turn = np.where((fitted["slope"] * variables["slope"]).sum(axis=0) < 0, -1, 1)
    nudged = {name: np.asarray(values) + 1e-9 for name, values in variables.items()}
    by = {"slope": turn, "group_mean": turn, "factor_correlation": np.outer(turn, turn)}
    turned = {name: values * by.get(name, 1) for name, values in nudged.items()}
    one, other = (_rows(model, _with_derived(model, v, truth)) for v in (nudged, turned))
    return np.sign(one * other)


def _of_diagnosis(model: Diagnosis, truth: Truth) -> Variables:
    q = read_q(truth["q"]).to_numpy()
    items = Items(q, truth.get("rule", "gdina"), False)
    success = np.full(items.has.shape, np.nan)
    success[items.has] = success_cells(items, truth.get("success", (0.2, 0.8)))
    share = truth.get("profile_probability")
    if np.ndim(truth["persons"]):  # given profiles are the population
        share = np.bincount(
            np.array(truth["persons"], dtype=int) @ 2 ** np.arange(q.shape[1]),
            None,
            2 ** q.shape[1],
        )
    share = np.ones(2 ** q.shape[1]) if share is None else np.asarray(share, dtype=float)
    if not np.array_equal(q, model.q):  # patterns then mean other things, but the two ends do not
        last = success[np.arange(len(q)), 2**items.sizes - 1]
        return {"guessing": success[:, 0], "slip": 1 - last}
    variables = {"success": success, "profile_probability": share / share.sum()}
    return variables | model.derive(variables)

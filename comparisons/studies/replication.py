"""One replication of one condition: the work of a worker."""

import hashlib
import json
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...posteriors.fitted import Fitted
from ...posteriors.format import versions
from ...posteriors.summary import summary
from ...samplers.fit import fit, resolved
from ...zoo.models.base import BaseModel, Truth
from ...zoo.models.catalog import MODELS
from ...zoo.runtime.compat import result_groups
from ...zoo.runtime.errors import InputError, listing
from .specification import Condition, Specification, arguments
from .truth import declared, true_values
from .values import is_recipe, made

Record = dict[str, Any]  # as JSON

_MOST_REDRAWS = 10_000
_TRIAL_DATA_SETS = 3
_ALONE = threading.Lock()  # warnings and thread limits belong to the whole process
_COMPILED: set[str] = set()  # the fits that this process has run


def _generator(spec: Specification, *names: Any) -> np.random.Generator:
    """From names alone, so that no worker, order or other condition changes a draw."""
    text = json.dumps([spec.seed, *names], sort_keys=True, default=str)
    return np.random.default_rng(int.from_bytes(hashlib.sha256(text.encode()).digest()))


def replicate(spec: Specification, condition: Condition, number: int) -> Record:
    with _ALONE, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit's problems are counted from its flags
        if spec.replicate:
            rng = _generator(spec, condition.labels, number)
            fits = [_timed("replicate", partial(_own, spec, number, rng, condition.settings), "")]
        else:
            fits = _standard(spec, condition, number)
    return {"versions": versions(), "fits": fits}


def failure(spec: Specification, error: str) -> Record:
    return {"fits": [{"method": method, "error": error} for method in spec.methods]}


def _timed(method: str, work: Callable[[], Record], structure: str) -> Record:
    found: Record = {"method": method, "first": f"{method} {structure}" not in _COMPILED}
    start = time.perf_counter()
    try:
        found |= work()
        _COMPILED.add(f"{method} {structure}")
    except Exception as error:
        found["error"] = _described(error)
    return {"seconds": time.perf_counter() - start} | found


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _own(spec: Specification, number: int, rng: Any, settings: dict[str, Any]) -> Record:
    assert spec.replicate
    found = spec.replicate(number, rng, **settings)
    if not isinstance(found, Mapping | pd.DataFrame):
        raise InputError("`replicate` must return a dict of numbers, or a DataFrame.")
    if isinstance(found, Mapping):
        if arrays := [name for name, value in found.items() if np.ndim(value)]:
            raise InputError(
                f"{listing(arrays)} is not a single value. Return a DataFrame for more."
            )
        found = pd.DataFrame({name: [_listed(value)] for name, value in found.items()})
    numbered = found.index.names == [None] and found.index.dtype.kind in "iu"
    table = found.reset_index(drop=numbered).rename(columns=str)
    ours = {"condition", "replication", "failed", *spec.conditions[0].labels}
    if taken := sorted(ours & {*table}):
        raise InputError(f"The study has its own {listing(taken)}; choose another name.")
    return {"rows": json.loads(json.dumps(table.to_dict("list"), default=_listed))}


def _listed(value: Any) -> Any:
    if value is pd.NA or value is None:
        return None
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return value if isinstance(value, int | float) else str(value)


def _standard(spec: Specification, condition: Condition, number: int) -> list[Record]:
    try:
        truth, data = _simulated(spec, condition, number)
    except InputError as error:
        return failure(spec, str(error))["fits"]
    fits = []
    for method in spec.methods:
        seed = int(_generator(spec, condition.labels, number, method).integers(2**32))
        work = partial(_fitted, spec, truth, data, *_options(spec, condition, method), seed)
        shapes = [np.shape(truth.get(name, ())) for name in ("slope", "intercept")]
        fits.append(_timed(method, work, f"{spec.model} {shapes}"))
    return fits


def _simulated(spec: Specification, condition: Condition, number: int) -> tuple[Truth, Any]:
    rng, truth = _generator(spec, condition.labels, number), {}
    for name, value in (spec.truth | condition.settings).items():
        if is_recipe(value):
            value = made(name, value, _generator(spec, name) if value.get("once") else rng)
        if name in arguments(spec.model)[0]:
            truth[name] = value
    kind: Any = MODELS[spec.model]
    for _ in range(_MOST_REDRAWS):
        try:
            data = kind.simulate(**truth, seed=rng)
        except TypeError as error:
            raise InputError(f"The `truth` is incomplete or malformed: {error}.") from None
        if not spec.redraw or _complete(spec.model, truth, data):
            return truth, data
    raise InputError(f"{_MOST_REDRAWS:,} redraws gave no data in which every category was used.")


def _complete(model: str, truth: Truth, data: Any) -> bool:
    if not isinstance(data, pd.DataFrame):
        raise InputError("`redraw` is for models of responses.")
    items = data.drop(columns="group", errors="ignore")
    return bool((items.nunique() >= MODELS[model].n_categories(truth)).all())


def _options(spec: Specification, condition: Condition, method: str) -> tuple[Record, Record]:
    """Those of the model, and those of `fit`."""
    simulated, of_model = arguments(spec.model)
    varied = {name: value for name, value in condition.settings.items() if name not in simulated}
    given = spec.options | varied | spec.methods[method]
    return (
        {name: value for name, value in given.items() if name in of_model},
        {name: value for name, value in given.items() if name not in of_model},
    )


def _fitted(
    spec: Specification, truth: Truth, data: Any, of_model: Record, of_fit: Record, seed: int
) -> Record:
    start, model = time.perf_counter(), declared(spec.model, truth, data, of_model)
    result = fit(model, **of_fit, seed=seed, cores=1, progress=False)
    seconds, flags = time.perf_counter() - start, result.posterior.attrs
    true = true_values(model, truth, Fitted(model, result_groups(result)).centre()).dropna(
        subset="true"
    )
    table = summary(result, spec.variables, prob=spec.prob, rotation=None).join(true, how="inner")
    if not len(table):  # none of the usual variables has a true value
        table = summary(result, _variables(true), prob=spec.prob).join(true, how="inner")
    turned, ends = table["sign"] < 0, table[["lower", "upper"]].to_numpy(float)
    rows = {
        "variable": table["variable"],
        "parameter": table.index,
        "true": table["true"],
        "estimate": table["estimate"].where(~turned, -table["estimate"]),
        "lower": np.where(turned, -ends[:, 1], ends[:, 0]),
        "upper": np.where(turned, -ends[:, 0], ends[:, 1]),
    }
    return {
        "seconds": seconds,
        "unconverged": not flags["converged"],
        "on_bound": bool(flags["on_bound"]),
        "rows": {name: values.tolist() for name, values in rows.items()},
    }


def _variables(true: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys(row.partition("[")[0] for row in true.index))


def rehearse(spec: Specification) -> None:
    """Raise now what would fail every replication, short of fitting anything."""
    if spec.replicate:
        return
    refusals: dict[str, InputError] = {}
    usable = set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for condition in spec.conditions:
            waiting = list(spec.methods)
            for number in range(_TRIAL_DATA_SETS):
                truth, data = _simulated(spec, condition, number) if waiting else ({}, None)
                for method in list(waiting):
                    of_model, of_fit = _options(spec, condition, method)
                    try:
                        model = declared(spec.model, truth, data, of_model)
                    except InputError as error:  # perhaps the fault of this data set alone
                        refusals[method] = error
                        continue
                    _check_fit(spec, model, truth, method, of_fit)
                    waiting.remove(method)
                    usable.add(method)
    for method in refusals.keys() - usable:
        raise InputError(f"The model of {method!r} cannot be declared. {refusals[method]}")


def _check_fit(
    spec: Specification, model: BaseModel, truth: Truth, name: str, of_fit: Record
) -> None:
    own = {key: value for key, value in of_fit.items() if key not in ("method", "draws", "chains")}
    resolved(model, of_fit["method"], own)
    known = _variables(true_values(model, truth))
    if unknown := [variable for variable in spec.variables or () if variable not in known]:
        raise InputError(
            f"The fits of {name!r} have no true {listing(unknown)}; they have "
            f"{listing(sorted(known))}."
        )

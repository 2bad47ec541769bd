"""One replication of one condition: the work of a worker."""

import json
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.format import versions
from ...samplers.fit import fit, resolved
from ...zoo.models.base import BaseModel
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, listing
from .estimates import rows_of, variables_of
from .simulation import Simulated, generator, simulated
from .specification import Condition, Specification
from .truth import by_row, declared, true_values

Record = dict[str, Any]  # as JSON

_TRIAL_DATA_SETS = 3
_ALONE = threading.Lock()  # warnings and thread limits belong to the whole process
_COMPILED: set[str] = set()  # the fits that this process has run


def replicate(spec: Specification, condition: Condition, number: int) -> Record:
    # Warnings are hidden, because the study counts failures from each fit's flags.
    with _ALONE, one_thread(), warnings.catch_warnings(action="ignore"):
        if spec.replicate:
            rng = generator(spec, condition.labels, number)
            work = partial(_custom, spec, number, rng, condition.settings)
            fits = [_timed("replicate", work, "")]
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
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        found["error"] = f"{kind}{error}"
    return {"seconds": time.perf_counter() - start} | found


def _custom(spec: Specification, number: int, rng: Any, settings: dict[str, Any]) -> Record:
    assert spec.replicate
    found = spec.replicate(number, rng, **settings)
    if isinstance(found, Mapping):
        if arrays := listing(name for name, value in found.items() if np.ndim(value)):
            raise InputError(f"{arrays} is not a single value. Return a DataFrame for more.")
        found = pd.DataFrame({name: [_listed(value)] for name, value in found.items()})
    elif not isinstance(found, pd.DataFrame):
        raise InputError("`replicate` must return a dict of numbers, or a DataFrame.")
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
        drawn = simulated(spec, condition, number)
    except InputError as error:
        return failure(spec, str(error))["fits"]
    fits = []
    for method in spec.methods:
        seed = int(generator(spec, condition.labels, number, method).integers(2**32))
        work = partial(_fitted, spec, drawn, *spec.options_of(condition, method), seed)
        shapes = [np.shape(drawn.truth.get(name, ())) for name in ("slope", "intercept")]
        fits.append(_timed(method, work, f"{spec.model} {shapes}"))
    return fits


def _fitted(
    spec: Specification, drawn: Simulated, of_model: Record, of_fit: Record, seed: int
) -> Record:
    start, model = time.perf_counter(), declared(spec.model, drawn.truth, drawn.data, of_model)
    plug_in = of_fit.pop("plug_in", False)
    result = fit(model, **of_fit, seed=seed, cores=1, progress=False)
    seconds, flags = time.perf_counter() - start, result.posterior.attrs
    rows = rows_of(spec, drawn, model, result, plug_in, np.random.default_rng(seed))
    return {
        "seconds": seconds,
        "unconverged": not flags["converged"],
        "on_bound": bool(flags["on_bound"]),
        "rows": rows.to_dict("list"),
    }


def rehearse(spec: Specification) -> None:
    """Raise now what would fail every replication, short of fitting anything."""
    refusals, usable = dict[str, InputError](), set()
    with warnings.catch_warnings(action="ignore"):
        for condition in () if spec.replicate else spec.conditions:
            data_set = cache(partial(simulated, spec, condition))
            for method in spec.methods:
                of_model, of_fit = spec.options_of(condition, method)
                for drawn in map(data_set, range(_TRIAL_DATA_SETS)):
                    try:
                        model = declared(spec.model, drawn.truth, drawn.data, of_model)
                    except InputError as error:  # perhaps the fault of this data set alone
                        refusals[method] = error
                        continue
                    _check_fit(spec, model, drawn, method, of_fit)
                    usable.add(method)
                    break
    for method in refusals.keys() - usable:
        raise InputError(f"The model of {method!r} cannot be declared. {refusals[method]}")


def _check_fit(
    spec: Specification, model: BaseModel, drawn: Simulated, name: str, of_fit: Record
) -> None:
    options = {key: of_fit[key] for key in of_fit.keys() - {"method", "draws", "chains"}}
    true = true_values(model, drawn.truth)
    has_scores = drawn.ability is not None and "slope" in true  # on the simulated factors
    if options.pop("plug_in", False) and not (has_scores and "ability" in (spec.variables or ())):
        raise InputError("`plug_in` is for scores, so list 'ability' among the `variables`.")
    resolved(model, of_fit["method"], options)
    known = [*variables_of(by_row(model, true)), *drawn.further, *["ability"] * has_scores]
    if taken := [name for name in spec.estimands if name in known]:
        raise InputError(f"The estimand {listing(taken)} has the name of a variable.")
    if unknown := [variable for variable in spec.variables or () if variable not in known]:
        raise InputError(
            f"The fits of {name!r} have no true {listing(unknown)}; they have "
            f"{listing(sorted(known))}."
        )

"""A replication's true values and data: as given, from a function, or from the model's prior."""

import hashlib
import inspect
import json
from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...zoo.models.base import BaseModel
from ...zoo.models.catalog import MODELS
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import InputError, listing
from .specification import Condition, Specification, arguments
from .truth import Truth, declared, n_categories
from .values import is_recipe, made

_MOST_REDRAWS = 10_000
_PRIOR_DRAWS = 50  # at a time


class Simulated(NamedTuple):
    truth: Truth
    data: Any
    ability: np.ndarray | None = None  # persons x factors, for a model that integrates them out
    further: Variables = {}  # noqa: RUF012  # hyperparameters, where the truth is from the prior


def generator(spec: Specification, *names: Any) -> np.random.Generator:
    """Seed one from names alone, so that no worker, order or other condition changes a draw."""
    text = json.dumps([spec.seed, *names], sort_keys=True, default=str)
    return np.random.default_rng(int.from_bytes(hashlib.sha256(text.encode()).digest()))


def simulated(spec: Specification, condition: Condition, number: int) -> Simulated:
    rng = generator(spec, condition.labels, number)
    truth = truth_of(spec, condition, rng)
    found = _complete(spec, repeat((truth, {}), _MOST_REDRAWS), rng)
    if not spec.from_prior:
        return found
    model = declared(spec.model, truth, found.data, spec.options_of(condition)[0])
    # Both are drawn again, so that the data alone decide what is kept, and no posterior changes.
    return _complete(spec, _from_prior(spec, model, truth, rng), rng)


def truth_of(spec: Specification, condition: Condition, rng: np.random.Generator) -> Truth:
    """Return the arguments of `simulate` for one replication."""
    given, known, truth = spec.truth, arguments(spec.model)[0], {}
    if callable(given):
        takes = inspect.signature(given).parameters
        given = given(rng, **{n: value for n, value in condition.settings.items() if n in takes})
        if not isinstance(given, dict) or given.keys() - known:
            raise InputError(
                f"`truth` must return a dict with some of {listing(sorted(known), 30)}."
            )
    for name, value in (given | condition.settings).items():
        if is_recipe(value):
            value = made(name, value, generator(spec, name) if value.get("once") else rng)
        elif callable(value) and name in known - {"ability"}:
            value = value(rng)
        if name in known:
            truth[name] = value
    return truth


def _from_prior(
    spec: Specification, model: BaseModel, design: Truth, rng: np.random.Generator
) -> Iterator[tuple[Truth, Variables]]:
    """Yield `design` with draws of the model's variables, and the draws of any hyperparameters."""
    from ...zoo.runtime.graphs import Given

    graph = model.pymc
    further = [rv.name for rv in graph.free_RVs if rv.name not in (*model.stored, *model.raw)]
    names = [name for name in model.stored if name in arguments(spec.model)[0]]
    draw = Given(graph).function([graph[n] for n in names + further], int(rng.integers(2**62)))
    for _ in range(_MOST_REDRAWS // _PRIOR_DRAWS):
        for values in zip(*draw({"": np.zeros(_PRIOR_DRAWS)}), strict=True):
            drawn = dict(zip(names + further, values, strict=True))
            yield design | {name: drawn.pop(name) for name in names}, drawn


def _complete(
    spec: Specification, truths: Iterator[tuple[Truth, Variables]], rng: np.random.Generator
) -> Simulated:
    """Return the first data set, or with `redraw` the first that uses every category."""
    kind: Any = MODELS[spec.model]
    options = {"return_ability": True} if kind.family == "items" else {}
    for truth, further in truths:
        try:
            data = kind.simulate(**truth, **options, seed=rng)
        except TypeError as error:
            raise InputError(f"The `truth` is incomplete or malformed: {error}.") from None
        data, ability = data if options else (data, None)
        if spec.redraw and not isinstance(data, pd.DataFrame):
            raise InputError("`redraw` is for models of responses.")
        items = data.drop(columns="group", errors="ignore") if spec.redraw else None
        if items is None or (items.nunique() >= n_categories(spec.model, truth)).all():
            return Simulated(truth, data, ability, further)
    raise InputError(f"{_MOST_REDRAWS:,} redraws gave no data in which every category was used.")

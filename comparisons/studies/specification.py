"""A study's specification: reading it, checking its form, and listing its conditions."""

import inspect
import json
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ...zoo.data.readers.files import contents
from ...zoo.items.expression import DEFINED
from ...zoo.models.catalog import MODELS
from ...zoo.models.diagnosis.q_matrix import read_q
from ...zoo.models.private.privatize import privatize
from ...zoo.runtime.errors import InputError, listing, one_of, probability, whole_number
from ...zoo.runtime.seeds import MAX_SEED
from .values import is_recipe

SHIPPED = Path(__file__).with_name("designs")
MAX_REPLICATIONS = 1_000_000
_OPTIONAL = ("from_prior", "estimands")  # a folder lists these only if they are set
_COLUMNS = {"method", "variable", "parameter", "measure", "value", "se", "replication"}
_COLUMNS |= {"replications", "true", "estimate", "lower", "upper", "seconds", "error", "condition"}

Options = dict[str, Any]


class Condition(NamedTuple):
    labels: dict[str, Any]
    settings: dict[str, Any]


@dataclass(frozen=True)
class Specification:
    title: str
    replications: int
    seed: int
    conditions: list[Condition]
    replicate: Callable[..., Any] | None
    model: str
    truth: Any  # a dict, or a function that returns one
    options: dict[str, Any]
    methods: dict[str, dict[str, Any]]
    variables: list[str] | None
    prob: float | list[float]
    redraw: bool
    from_prior: bool
    estimands: dict[str, Callable[..., Any]]

    @property
    def levels(self) -> list[float]:
        return self.prob if isinstance(self.prob, list) else [self.prob]

    def as_text(self) -> dict[str, str]:
        """Each field in a form that changes when the study does. The title does not count."""
        names = [field.name for field in fields(self) if field.name != "title"]
        names = [name for name in names if name not in _OPTIONAL or getattr(self, name)]
        return {name: json.dumps(getattr(self, name), default=_plain) for name in names}

    def options_of(self, condition: Condition, method: str = "") -> tuple[Options, Options]:
        """Return the arguments of the model, and those of `fit`."""
        simulated, declared = arguments(self.model)
        kept = (declared | {"draws", "chains"}) - simulated
        varied = {name: value for name, value in condition.settings.items() if name in kept}
        given = self.options | varied | self.methods.get(method, {})
        return {name: given.pop(name) for name in declared & given.keys()}, given


def arguments(model: str) -> tuple[set[str], set[str]]:
    """Return the names that `simulate` takes, and those that the model does."""
    kind: Any = MODELS[model]
    simulated = set(inspect.signature(kind.simulate).parameters)
    if "options" in simulated:
        simulated |= set(inspect.signature(privatize).parameters) - {"counts", "records", "missing"}
    if "custom" in simulated:
        simulated |= {name for custom in DEFINED.values() for name in custom._starts}
    declared = set(list(inspect.signature(kind).parameters)[1:]) - {"group", "by_component"}
    return simulated - {"seed", "options", "custom", "return_ability"}, declared


def read(source: Any) -> Specification:
    source, folder = _opened(source) if isinstance(source, str | os.PathLike) else (source, Path())
    if not isinstance(source, Mapping):
        raise InputError(f"A study is a TOML file or a dict; got {type(source).__name__}.")
    known = [field.name for field in fields(Specification)]
    is_custom = source.get("replicate") is not None
    _only("A study", source, known[: known.index("model")] if is_custom else known)
    if is_custom and not callable(source["replicate"]):
        raise InputError("`replicate` must be a Python function.")
    model = "" if is_custom else one_of("model", source.get("model"), MODELS)
    simulated, declared = (set(), set()) if is_custom else arguments(model)
    names = None if is_custom else simulated | declared | {"draws", "chains"}
    makes = source["truth"] if callable(source.get("truth")) else None
    truth, options = {} if makes else _table(source, "truth"), _table(source, "options")
    if makes and names:
        names |= set(list(inspect.signature(makes).parameters)[1:])
    _only("`truth`", truth, simulated)
    conditions = _grid(_table(source, "conditions"), names)
    methods = {"replicate": {}} if is_custom else _methods(source.get("methods"))
    varied = [condition.settings for condition in conditions]
    fixed = {*truth, *options} | set().union(*methods.values()) - simulated
    if twice := sorted(fixed & set().union(*varied)):
        raise InputError(f"{listing(twice)} is set both by a condition and elsewhere in the study.")
    for settings in () if is_custom else (truth, options, *methods.values(), *varied):
        _settle(settings, folder)
    variables = source.get("variables")
    for flag in ("redraw", "from_prior"):
        if not isinstance(source.get(flag, False), bool):
            raise InputError(f"`{flag}` must be true or false.")
    from_prior, estimands = source.get("from_prior", False), _table(source, "estimands")
    if not all(map(callable, estimands.values())):
        raise InputError("`estimands` must map names to Python functions of the variables.")
    given = np.ravel(source.get("prob", 0.95)).tolist() or [None]
    levels = [probability("prob", level) for level in given]
    if len(set(levels)) < len(levels) or (len(levels) > 1 and "level" in conditions[0].labels):
        raise InputError("Several `prob` must all differ, and no condition may be called 'level'.")
    return Specification(
        title=str(source.get("title", "")),
        replications=whole_number("replications", source.get("replications"), 1, MAX_REPLICATIONS),
        seed=whole_number("seed", source.get("seed", 0), 0, MAX_SEED),
        conditions=conditions,
        replicate=source.get("replicate"),
        model=model,
        truth=makes or truth,
        options=options,
        methods=methods,
        variables=None if variables is None else list(map(str, np.atleast_1d(variables))),
        prob=levels if len(levels) > 1 else levels[0],
        redraw=source.get("redraw", from_prior and MODELS[model].unit == "person"),
        from_prior=from_prior,
        estimands=estimands,
    )


def shipped() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def _opened(source: str | os.PathLike[str]) -> tuple[Options, Path]:
    """Return the table in a TOML file or a shipped study, and the file's folder."""
    path = Path(source).expanduser()
    if not path.is_file() and source in shipped():
        path = SHIPPED / f"{source}.toml"
    if not path.exists():
        raise InputError(
            f"There is no file {str(path)!r}. The studies that ship are {listing(shipped(), 30)}."
        )
    try:  # Windows' editors may start UTF-8 with a mark
        return tomllib.loads(contents(path).decode("utf-8-sig")), path.parent
    except UnicodeDecodeError:
        raise InputError(f"{str(path)!r} is not UTF-8, as TOML must be. Save it so.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{str(path)!r} is not valid TOML: {error}.") from None


def _only(owner: str, given: Mapping[str, Any], known: Any) -> None:
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"{owner} has no {listing(unknown)}; it takes {listing(sorted(known), 30)}."
        )


def _table(source: Mapping[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(table := source.get(name, {}), Mapping):
        raise InputError(f"`{name}` must be a table of names and values.")
    return dict(table)


def _methods(given: Any) -> dict[str, dict[str, Any]]:
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        given = {name: {} for name in names}
    if not isinstance(given, Mapping) or not given:
        raise InputError("`methods` must list methods, or hold a table of options for each.")
    return {str(name): {"method": name} | _table(given, name) for name in given}


def _grid(conditions: dict[str, Any], names: set[str] | None) -> list[Condition]:
    """`names` are the settings that may vary; None allows any."""
    axes = []
    for name, levels in conditions.items():
        if name in _COLUMNS:
            raise InputError(f"A condition cannot be called {name!r}, which names a column.")
        if not isinstance(levels, Mapping):
            listed = np.array(levels if is_list_like(levels) else [levels], dtype=object).tolist()
            listed = [level.item() if isinstance(level, np.generic) else level for level in listed]
            if not all(isinstance(level, str | Real) for level in listed):
                raise InputError(f"Name the levels of {name!r}, as in {name} = {{small = ...}}.")
            levels = {level: level for level in listed}
            if len(levels) < len(listed):
                raise InputError(f"The condition {name!r} lists a level twice.")
        if not levels or (is_recipe(levels) and levels.keys() & {"shape", "repeat"}):
            raise InputError(f"The condition {name!r} needs a list of levels, or named ones.")
        if names is None or name in names:
            levels = {label: {name: value} for label, value in levels.items()}
        for label, level in levels.items() if names else ():
            settings = level if isinstance(level, Mapping) else {name: level}
            _only(f"The condition {name} = {label!r}", settings, names)
        axes.append([(name, label, level) for label, level in levels.items()])
    return [_condition(parts) for parts in product(*axes)]


def _condition(parts: tuple[tuple[str, Any, Mapping[str, Any]], ...]) -> Condition:
    settings: dict[str, Any] = {}
    for *_, level in parts:
        for key, value in level.items():
            if key in settings:  # each may give part of a recipe, such as its range or its shape
                both = isinstance(value, Mapping) and isinstance(settings[key], Mapping)
                if not both or value.keys() & settings[key].keys():
                    raise InputError(f"Two conditions set {key!r}.")
                value = {**settings[key], **value}
            settings[key] = value
    return Condition({name: label for name, label, _ in parts}, settings)


def _settle(settings: dict[str, Any], folder: Path) -> None:
    """Put in values that are files or labelled arrays, so that a worker needs nothing else."""
    if taken := settings.keys() & {"seed", "cores", "progress"}:
        raise InputError(f"The study sets each fit's {listing(sorted(taken))} itself.")
    for name, value in settings.items():
        if name == "q" and isinstance(value, str | os.PathLike):
            settings[name] = read_q(folder / Path(value).expanduser())
        elif hasattr(value, "dims"):
            settings[name] = np.asarray(value)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return value.to_dict("split")
    if isinstance(value, pd.Series | Mapping):
        return [*value.items()]
    if hasattr(value, "rvs") and hasattr(value, "kwds"):  # a distribution of SciPy
        return [value.dist.name, value.args, value.kwds]
    if hasattr(value, "owner"):  # or of PyMC
        inputs = value.owner.inputs if value.owner else ()
        return [str(value.owner.op), *inputs] if inputs else getattr(value, "data", None)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if callable(value):
        try:
            return inspect.getsource(value)
        except (OSError, TypeError):
            code = getattr(value, "__code__", None)
            constants = code and [c for c in code.co_consts if not inspect.iscode(c)]
            return [code.co_code.hex(), code.co_names, repr(constants)] if code else repr(value)
    return value.tolist() if hasattr(value, "tolist") else repr(value)

"""A fit's estimates beside their true values: the rows that a replication records."""

from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...posteriors.format import APPROXIMATION
from ...posteriors.intervals import percentiles, spread_evenly
from ...posteriors.scores import score
from ...posteriors.summary import summary
from ...zoo.models.base import BaseModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.compat import Result, result_groups
from ...zoo.runtime.errors import InputError
from .simulation import Simulated
from .specification import Specification
from .truth import by_row, signs_of, true_values

_ESTIMAND_DRAWS = 1000
_RANKED_DRAWS = 100  # so far apart in a chain that they are nearly independent
_ENDS = ["estimate", "lower", "upper"]


def has_abilities(model: BaseModel, drawn: Simulated) -> bool:
    """Whether the model's factors are those of the simulated abilities, which it integrates out."""
    return drawn.ability is not None and "slope" in true_values(model, drawn.truth)


def rows_of(
    spec: Specification, drawn: Simulated, model: Any, result: Result, plug_in: bool, rng: Any
) -> pd.DataFrame:
    """Return a row for each parameter, estimand and level, turned to the truth's signs."""
    fitted = Fitted(model, result_groups(result))
    values = true_values(model, drawn.truth, centre := fitted.centre())
    signs = signs_of(model, values, centre)
    factors = np.sign(signs["slope"].sum(axis=0)) if "slope" in signs else np.ones(1)
    # Which hyperparameters turn with a factor is known only for the built-in ones.
    further = drawn.further if (factors > 0).all() or not model.has_custom_code else {}
    further = {n: value for n, value in further.items() if n in fitted.groups["posterior"]}
    signs = {n: signs.get(n, 1) for n in values} | {
        n: factors if n == "slope_mean" else 1 for n in further
    }
    values, posterior = values | further, fitted.groups["posterior"]
    true = pd.DataFrame(
        {"true": by_row(model, values, posterior), "sign": by_row(model, signs, posterior)}
    )
    true = true.dropna(subset="true")
    in_fit = {name: value * np.nan_to_num(signs[name], nan=1) for name, value in values.items()}

    scored = "ability" in (spec.variables or ()) and drawn.ability is not None
    asked = spec.variables and [
        name for name in spec.variables if not (scored and name == "ability")
    ]
    parts = []
    for level in spec.levels:
        own = [] if asked == [] else [_parameters(result, true, asked, level)]
        own += [_abilities(drawn, result, factors, level, plug_in)] if scored else []
        own += [
            _estimand(fitted, name, spec.estimands[name], in_fit, level, rng)
            for name in spec.estimands
        ]
        parts.append(pd.concat(own).assign(level=level))
    table = pd.concat(parts)
    if spec.from_prior:
        draws = _with_derived(fitted, _draws(fitted, _RANKED_DRAWS))
        known = by_row(model, {n: draws[n] for n in values if n in draws}, posterior, leading=1)
        turned = true.join(known, how="inner")
        ranks = _ranks(
            (turned[known.columns].T * turned["sign"]).to_numpy(), turned["true"].to_numpy(), rng
        )
        found = pd.Series(ranks, turned.index).reindex(table.index).to_numpy()
        table["rank"] = np.where(np.isnan(found), table.get("rank", np.nan), found)
    columns = ["variable", "parameter", "true", *_ENDS, *["level"] * (len(spec.levels) > 1)]
    return table.rename_axis("parameter").reset_index()[columns + ["rank"] * spec.from_prior]


def variables_of(true: pd.DataFrame | pd.Series) -> list[str]:
    return list(dict.fromkeys(row.partition("[")[0] for row in true.index))


def _parameters(result: Result, true: pd.DataFrame, asked: Any, level: float) -> pd.DataFrame:
    table = summary(result, asked, prob=level, rotation=None).join(true, how="inner")
    if not len(table) and not asked:  # none of the usual variables has a true value
        table = summary(result, variables_of(true), prob=level).join(true, how="inner")
    return _turned(table, table["sign"].to_numpy())


def _turned(table: pd.DataFrame, signs: np.ndarray) -> pd.DataFrame:
    ends = table[_ENDS].to_numpy(float)
    ends = np.where(signs[:, None] < 0, -ends[:, [0, 2, 1]], ends)
    return table[["variable", "true"]].assign(**dict(zip(_ENDS, ends.T, strict=True)))


def _abilities(
    drawn: Simulated, result: Result, factors: np.ndarray, level: float, plug_in: bool
) -> pd.DataFrame:
    table = score(result, prob=level, plug_in=plug_in, rotation=None, cores=1)
    table = table.assign(variable="ability", true=np.asarray(drawn.ability).ravel())
    signs = np.resize(factors, len(table))
    return _turned(table.set_axis([f"ability[{name}]" for name in table["factor"]]), signs)


def _draws(fitted: Fitted, most: int) -> Variables:
    """Return evenly thinned draws of every variable in the posterior."""
    every = {str(n): own.values for n, own in fitted.groups["posterior"].data_vars.items()}
    flat = {name: own.reshape(-1, *own.shape[2:]) for name, own in every.items()}
    return {name: own[spread_evenly(len(own), most)] for name, own in flat.items()}


def _with_derived(fitted: Fitted, variables: Variables) -> Variables:
    return variables | getattr(fitted.model, "derive", lambda _: {})(variables)


def _estimand(
    fitted: Fitted, name: str, function: Any, true: Variables, level: float, rng: Any
) -> pd.DataFrame:
    """Return the rows of a user's function of the variables, from its values at the draws."""
    draws = _with_derived(fitted, _draws(fitted, _ESTIMAND_DRAWS))
    try:
        wanted = np.ravel(function(true)).astype(float)
    except KeyError as error:
        raise InputError(f"The estimand {name!r} needs {error}, which has no true value.") from None
    each = (dict(zip(draws, values, strict=True)) for values in zip(*draws.values(), strict=True))
    values = np.array([np.ravel(function(variables)) for variables in each], dtype=float)
    columns = percentiles(values, level)
    if fitted.kind == APPROXIMATION:
        columns["estimate"] = np.ravel(function(_with_derived(fitted, fitted.centre())))
    columns["rank"] = _ranks(values[spread_evenly(len(values), _RANKED_DRAWS)], wanted, rng)
    rows = [name] if len(wanted) == 1 else [f"{name}[{k}]" for k in range(len(wanted))]
    return pd.DataFrame({"variable": name, "true": wanted, **columns}, rows)


def _ranks(draws: np.ndarray, true: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each true value's place among its column of draws: uniform from 0 to 1 if they are
    from its posterior."""
    below, ties = (draws < true).sum(axis=0), (draws == true).sum(axis=0)
    ranks = (below + rng.random(len(true)) * (ties + 1)) / (len(draws) + 1)
    return np.where(np.isnan(draws).any(axis=0), np.nan, ranks)

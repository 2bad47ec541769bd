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
COLUMNS = ["variable", "parameter", "true", *_ENDS]


def rows_of(
    spec: Specification,
    drawn: Simulated,
    model: BaseModel,
    result: Result,
    plug_in: bool,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return a row for each parameter, estimand and level, turned to the truth's signs."""
    fitted = Fitted(model, result_groups(result))
    values = true_values(model, drawn.truth, centre := fitted.centre())
    signs, posterior = signs_of(model, values, centre), fitted.groups["posterior"]
    factors = np.sign(signs["slope"].sum(axis=0)) if "slope" in signs else np.ones(1)
    # Which hyperparameters turn with a factor is known only for the built-in ones.
    if (factors > 0).all() or not model.has_custom_code:
        values |= {name: value for name, value in drawn.further.items() if name in posterior}
    signs = {name: (signs | {"slope_mean": factors}).get(name, 1) for name in values}
    columns = {"true": by_row(model, values, posterior), "sign": by_row(model, signs, posterior)}
    true = pd.DataFrame(columns).dropna(subset="true")
    in_fit = {name: value * np.nan_to_num(signs[name], nan=1) for name, value in values.items()}

    scored = "ability" in (spec.variables or ()) and drawn.ability is not None
    asked = spec.variables and [name for name in spec.variables if name != "ability" or not scored]
    parts = []
    for level in spec.levels:
        found = [] if asked == [] else [_parameters(result, true, asked, level)]
        found += [_abilities(drawn, result, factors, level, plug_in)] if scored else []
        found += [_estimand(fitted, *named, in_fit, level, rng) for named in spec.estimands.items()]
        parts.append(pd.concat(found).assign(level=level))
    table = pd.concat(parts)
    if spec.from_prior:
        draws = _draws(fitted, _RANKED_DRAWS)
        known = by_row(model, {n: draws[n] for n in values if n in draws}, posterior, leading=1)
        true, known = true.align(known, "inner", axis=0)
        ranks = _ranks((known.T * true["sign"]).to_numpy(), true["true"].to_numpy(), rng)
        ranks = pd.Series(ranks, true.index).reindex(table.index).to_numpy()
        table["rank"] = np.where(np.isnan(ranks), table.get("rank", np.nan), ranks)
    optional = ["level"] * (len(spec.levels) > 1) + ["rank"] * spec.from_prior
    return table.rename_axis("parameter").reset_index()[COLUMNS + optional]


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
    """Return evenly thinned draws of every variable in the posterior, and of the derived ones."""
    flat = {str(name): np.concatenate(v.values) for name, v in fitted.groups["posterior"].items()}
    return _with_derived(fitted, {name: v[spread_evenly(len(v), most)] for name, v in flat.items()})


def _with_derived(fitted: Fitted, variables: Variables) -> Variables:
    return variables | getattr(fitted.model, "derive", lambda _: {})(variables)


def _estimand(
    fitted: Fitted, name: str, function: Any, true: Variables, level: float, rng: Any
) -> pd.DataFrame:
    """Return the rows of a user's function of the variables, from its values at the draws."""
    draws = _draws(fitted, _ESTIMAND_DRAWS)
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

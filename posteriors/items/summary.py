"""The summary of an item model's fit."""

from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.items.logistic import ASYMPTOTES
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import InputError
from ..delta import delta_method
from ..diagnostics import diagnose
from ..effects import describe
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import COLUMNS, chosen_names, percentiles, wald
from ..low_rank import covariance_in
from ..rotation import DIMS, Rotation

_ENDS: dict[str, tuple[float, float]] = {
    "factor_correlation": (-1, 1),
    "rotated_correlation": (-1, 1),
}
_ENDS |= dict.fromkeys(ASYMPTOTES, (0, 1)) | {"group_sd": (0, np.inf)}
_ON_REQUEST = ("standard_threshold",)


def summary(fitted: Fitted, asked: Any, prob: float, rotation: str | None) -> pd.DataFrame:
    model, turn = fitted.model, Rotation(fitted, rotation)
    dims = model.dims | (DIMS if turn.name else {})
    names = [name for name in chosen_names(asked, list(dims)) if asked or name not in _ON_REQUEST]
    shown = {name: _shown(model, name, dims[name], turn.name) for name in names}
    columns_of = _wald if fitted.kind == APPROXIMATION else _percentiles
    columns = columns_of(fitted, turn if DIMS.keys() & names else None, shown, prob)
    rows = [row for name in shown for row in _labels(model, name, dims[name], shown[name])]
    table = pd.DataFrame(rows, columns=["parameter", "variable", "item", "category"], dtype=object)
    table = table.set_index("parameter").assign(**columns, kind=fitted.kind)
    # A threshold without data keeps its row; one that the item does not have gets none.
    table = table[table["estimate"].notna() | table["category"].notna()]
    table.attrs = {"rotation": turn.name} if turn.name else {}
    return table


def draws_of(fitted: Fitted, parameters: list[str], rotation: str | None, most: int) -> np.ndarray:
    """Parameters x draws, for names of the summary's rows."""
    model, turn, variables = fitted.model, Rotation(fitted, rotation), fitted.draws(most)
    rotated = turn.name and any(str(name).startswith(tuple(DIMS)) for name in parameters)
    dims = model.dims | (DIMS if rotated else {})
    variables = _with_derived(model, variables) | (turn.apply(variables) if rotated else {})
    shown = {name: _shown(model, name, dims[name], turn.name) for name in dims}
    names = [row[0] for name in dims for row in _labels(model, name, dims[name], shown[name])]
    columns = zip(names, _side_by_side(variables, shown).T, strict=True)
    known = {name.replace(", ", ","): draws for name, draws in columns if not np.isnan(draws[0])}
    for name in parameters:
        if str(name).replace(", ", ",") not in known:
            raise InputError(
                f"{name!r} is not a row of the summary with draws, such as {names[0]!r}."
            )
    return np.array([known[name.replace(", ", ",")] for name in parameters])


def _shown(model: ItemModel, name: str, dims: tuple[str, ...], rotation: str | None) -> np.ndarray:
    """Leave out what is fixed, and the second half of a symmetric matrix."""
    if "other_factor" in dims:
        return ~np.tri(model.n_factors, dtype=bool) & (rotation != "varimax")
    if (own := model.estimated(name)) is not None:
        return own
    return np.ones([len(model.coords[dim]) for dim in dims], dtype=bool)


def _labels(
    model: ItemModel, name: str, dims: tuple[str, ...], shown: np.ndarray
) -> list[tuple[Any, ...]]:
    rows = []
    for labels in compress(
        product(*(model.coords[d.removeprefix("other_")] for d in dims)), shown.flat
    ):
        where = dict(zip(dims, labels, strict=True))
        parameter = f"{name}[{', '.join(map(str, labels))}]"
        rows.append((parameter, name, where.get("item"), model.category_at(name, where)))
    return rows


def _with_derived(model: ItemModel, variables: Variables) -> Variables:
    return variables | model.derive(variables)


def _side_by_side(variables: Variables, shown: dict[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([variables[name][..., mask] for name, mask in shown.items()], axis=-1)


def _wald(
    fitted: Fitted, rotation: Rotation | None, shown: dict[str, np.ndarray], prob: float
) -> dict[str, Any]:
    model, variables = fitted.model, fitted.centre()
    at = model.unconstrain(variables), covariance_in(model, fitted.groups["estimate"])
    errors = delta_method(lambda vectors: _with_derived(model, model.constrain(vectors)), *at)
    if rotation:
        errors |= delta_method(lambda v: rotation.apply(model.constrain(v)), *at, analytic=False)
        variables |= rotation.apply(variables)
    centre, se = _side_by_side(_with_derived(model, variables), shown), _side_by_side(errors, shown)
    table = np.array(list(wald(centre, se, prob).values()))
    ends = [_ENDS.get(name, (-np.inf, np.inf)) for name in shown]
    sizes = [mask.sum() for mask in shown.values()]
    table[2:] = np.clip(table[2:], *np.repeat(ends, sizes, axis=0).T)
    owner = np.repeat(list(shown), sizes)
    for name in shown.keys() & model.inferred_from_draws(fitted.method):
        table[:, owner == name] = describe(fitted, name, prob)[:, shown[name]]
    return dict(zip(COLUMNS, table, strict=True))


def _percentiles(
    fitted: Fitted, rotation: Rotation | None, shown: dict[str, np.ndarray], prob: float
) -> dict[str, Any]:
    variables = _with_derived(fitted.model, fitted.chains())
    draws = _side_by_side(variables | (rotation.apply(variables) if rotation else {}), shown)
    columns = percentiles(draws, prob, axis=(0, 1))
    has_data = ~np.isnan(columns["estimate"])
    for name, values in diagnose(draws[..., has_data]).items():
        columns[name] = np.full(len(has_data), np.nan)
        columns[name][has_data] = values
    return columns

"""A table of estimates and intervals."""

from collections.abc import Sequence
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd

from ..zoo.models.diagnosis import Diagnosis
from ..zoo.models.dif import DIF
from ..zoo.models.model import ASYMPTOTES, Model, Variables
from ..zoo.models.private.model import PrivateTable
from ..zoo.models.rasch import Rasch
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, listing, probability
from .delta import delta_method
from .diagnosis.fitted import DiagnosisFit
from .diagnosis.summary import diagnosis_summary, usual_names
from .diagnostics import diagnose
from .effects import describe, moved_by_shift
from .fitted import Fitted
from .format import APPROXIMATION, is_fit_of, problems_of
from .intervals import COLUMNS, percentiles, wald
from .private_table import table_summary
from .rotation import DIMS, Rotation

_ENDS: dict[str, tuple[float, float]] = {
    "factor_correlation": (-1, 1),
    "rotated_correlation": (-1, 1),
}
_ENDS |= dict.fromkeys(ASYMPTOTES, (0, 1)) | {"group_sd": (0, np.inf)}


def summary(
    result: Result,
    var_names: str | Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
) -> pd.DataFrame:
    """Estimates and intervals of the parameters, difficulties and standardised loadings.

    Parameters
    ----------
    result
        From `fit` or `load`.
    var_names : str or list of str, optional
        Some of the model's variables, ``difficulty`` and ``loading``, or for an exploratory model
        ``rotated_slope``, ``rotated_loading`` and ``rotated_correlation``. By default, all.
        For `Diagnosis` there are also ``effect``, ``guessing``, ``slip`` and ``prevalence``.
    prob : float
        The intervals' level.
    rotation : str or None
        For an exploratory model, as in `rotate`.

    Returns
    -------
    pandas.DataFrame
        One row a parameter that is not fixed, named as ArviZ names it, with the columns

        - ``variable``, ``item``, and for a threshold the lowest ``category`` above it;
        - ``estimate``, ``se``, ``lower``, ``upper``: the median, standard deviation and
          equal-tailed interval of the draws, or for ``ml`` and ``gvem`` the maximum, its standard
          error by the delta method and the Wald interval (for ``ml1``, see `dif_table`);
        - ``ess_bulk``, ``ess_tail`` and ``r_hat``, for Markov chains only;
        - ``kind``: ``posterior``, ``fiducial`` or ``normal approximation``;
        - for `Rasch`, ``person``, and ``flag`` and ``note`` for what has no finite estimate;
        - for `Diagnosis`, ``mastered``: the attributes of a pattern or a profile;
        - for `PrivateTable`, the cell's name in ``category``.

        ``attrs["warnings"]`` lists the fit's problems.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml")
    >>> iz.summary(result, "loading")["estimate"].round(2).tolist()
    [0.5, 0.54, 0.71, 0.41, 0.4]
    """
    prob = probability("prob", prob)
    if is_fit_of(result, Rasch):
        from .rasch.summary import rasch_summary

        return rasch_summary(result, _names(var_names, ["ability", "difficulty"]), prob)
    if is_fit_of(result, PrivateTable):
        _names(var_names, ["probability"])
        return table_summary(result, prob)
    if is_fit_of(result, Diagnosis):
        own = DiagnosisFit(result, None)
        names = _names(var_names or usual_names(own.model), list(own.model.dims))
        table = diagnosis_summary(own, names, prob)
        table.attrs = {"warnings": problems_of(result)}
        return table
    fitted = Fitted.of(result)
    model, turn = fitted.model, Rotation(fitted, rotation)
    dims = model.dims | (DIMS if turn.name else {})
    names = _names(var_names, list(dims))
    shown = {name: _shown(model, name, dims[name], turn.name) for name in names}
    columns_of = _wald if fitted.kind == APPROXIMATION else _percentiles
    columns = columns_of(fitted, turn if DIMS.keys() & names else None, shown, prob)
    rows = [row for name in shown for row in _labels(model, name, dims[name], shown[name])]
    table = pd.DataFrame(rows, columns=["parameter", "variable", "item", "category"], dtype=object)
    table = table.set_index("parameter").assign(**columns, kind=fitted.kind)
    # A threshold without data keeps its row; one that the item does not have gets none.
    table = table[table["estimate"].notna() | table["category"].notna()]
    table.attrs = {"warnings": problems_of(result)} | ({"rotation": turn.name} if turn.name else {})
    return table


def _names(asked: str | Sequence[str] | None, known: list[str]) -> list[str]:
    names = [asked] if isinstance(asked, str) else list(asked or known)
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"Unknown variable {listing(unknown)}; choose from {listing(known)}.")
    return names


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


def _shown(model: Model, name: str, dims: tuple[str, ...], rotation: str | None) -> np.ndarray:
    """Leave out what is fixed, and the second half of a symmetric matrix."""
    if (own := model.estimated(name)) is not None:
        return own
    if "other_factor" in dims:
        return ~np.tri(model.n_factors, dtype=bool) & (rotation != "varimax")
    if "factor" in dims and name not in DIMS:
        return model.factors.free
    return np.ones([len(model.coords[dim]) for dim in dims], dtype=bool)


def _labels(
    model: Model, name: str, dims: tuple[str, ...], shown: np.ndarray
) -> list[tuple[Any, ...]]:
    rows = []
    for labels in compress(
        product(*(model.coords[d.removeprefix("other_")] for d in dims)), shown.flat
    ):
        where = dict(zip(dims, labels, strict=True))
        parameter = f"{name}[{', '.join(map(str, labels))}]"
        rows.append((parameter, name, where.get("item"), model.category_at(where)))
    return rows


def _with_derived(model: Model, variables: Variables) -> Variables:
    return variables | model.derive(variables)


def _side_by_side(variables: Variables, shown: dict[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([variables[name][..., mask] for name, mask in shown.items()], axis=-1)


def _wald(
    fitted: Fitted, rotation: Rotation | None, shown: dict[str, np.ndarray], prob: float
) -> dict[str, Any]:
    model, variables = fitted.model, fitted.centre()
    at = model.unconstrain(variables), fitted.groups["estimate"]["covariance"].values
    errors = delta_method(lambda vectors: _with_derived(model, model.constrain(vectors)), *at)
    if rotation:
        errors |= delta_method(lambda v: rotation.apply(model.constrain(v)), *at, analytic=False)
        variables |= rotation.apply(variables)
    centre, se = _side_by_side(_with_derived(model, variables), shown), _side_by_side(errors, shown)
    table = np.array(list(wald(centre, se, prob).values()))
    ends = [_ENDS.get(name, (-np.inf, np.inf)) for name in shown]
    sizes = [mask.sum() for mask in shown.values()]
    table[2:] = np.clip(table[2:], *np.repeat(ends, sizes, axis=0).T)
    if isinstance(model, DIF) and fitted.method != "ml":
        moved, owner = moved_by_shift(model), np.repeat(list(shown), sizes)
        for name in shown.keys() & {*moved, *["difficulty"] * ("intercept" in moved)}:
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

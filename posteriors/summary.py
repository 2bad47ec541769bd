"""A table of estimates and intervals."""

from collections.abc import Callable, Sequence
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import probability
from .diagnostics import diagnose
from .families import code_for
from .fitted import Fitted
from .format import APPROXIMATION, UNCHAINED, problems_of
from .intervals import chosen_names, is_few, percentiles, wald

POSITIVE = 0, np.inf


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
        ``rotated_slope``, ``rotated_loading`` and ``rotated_correlation``. By default, all
        but ``standard_threshold``, which goes with ``loading`` as in factor analysis.
        Partial-credit items have ``thurstonian`` and more, and nominal ones ``category_slope``.
        For `Diagnosis` there are also ``effect``, ``guessing``, ``slip`` and ``prevalence``.
        Hyperparameters and your own variables come last, from their draws; those by person only if
        you name them.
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
          error by the delta method and the Wald interval, which for loadings, correlations and
          standard deviations is taken on an unbounded scale (for ``ml1``, see `dif_table`);
        - ``df``, the degrees of freedom of Student's t, where a design or a link has few;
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
    prob, fitted = probability("prob", prob), Fitted.of(result)
    model, posterior = fitted.model, fitted.groups["posterior"]
    module = code_for(model, "summary")  # without one, all variables are summarised as they are
    known = (*model.dims, *model.raw) if module else ()
    further = [str(name) for name in posterior.data_vars if name not in known]
    asked = [var_names] if isinstance(var_names, str) else list(var_names or ())
    usual = [name for name in further if "person" not in posterior[name].dims]
    wanted = [name for name in asked if name in further] if asked else usual
    rest, parts = [name for name in asked if name not in further], []
    if not module and rest:
        chosen_names(rest, further)
    if module and (rest or not asked):
        parts.append(module.summary(fitted, rest or None, prob, rotation))
    parts += [rows_of(fitted, name, prob) for name in wanted]
    table = parts[0] if len(parts) == 1 else pd.concat(parts)
    if fitted.kind == UNCHAINED:
        table = table.drop(columns=["ess_bulk", "ess_tail", "r_hat"], errors="ignore")
    table.attrs = {"warnings": problems_of(result)} | parts[0].attrs
    return table


def rows_of(fitted: Fitted, name: str, prob: float) -> pd.DataFrame:
    """Return a row for each entry of a variable, from its estimate or else from its draws."""
    variable, estimate = fitted.groups["posterior"][name], fitted.estimate
    coords = {d: variable[d].values.tolist() for d in variable.dims if d not in ("chain", "draw")}
    if f"{name}_se" in estimate:
        values, error = estimate[name].values, estimate[f"{name}_se"].values
    else:
        values, error = variable.transpose("chain", "draw", ...).values, None
    found = Errors(error, ends=POSITIVE if name.endswith("_sd") else None)
    return Entries(name, coords).table(fitted, values, found, prob, lambda at: at.get("cell"))


class Errors(NamedTuple):
    """What an optimiser's intervals need beside its estimates; see `wald`."""

    se: np.ndarray | None  # None for draws
    df: Any = np.inf
    ends: Any = None


class Entries:
    """Those entries of a variable that are `shown`, by the name that ArviZ gives each."""

    def __init__(self, name: str, coords: dict[Any, Any], shown: Any = True) -> None:
        self.name, self.shown = name, np.broadcast_to(shown, tuple(map(len, coords.values())))
        places = list(compress(product(*coords.values()), self.shown.flat))
        self.rows = [f"{name}[{', '.join(map(str, at))}]" if at else name for at in places]
        self.places = [dict(zip(coords, at, strict=True)) for at in places]

    def table(
        self, fitted: Fitted, values: np.ndarray, errors: Errors, prob: float, category: Callable
    ) -> pd.DataFrame:
        """Describe estimates with `errors`, or else draws by chain.

        `category` gives that column from an entry's coordinates.
        """
        labels = [(self.name, place.get("item"), category(place)) for place in self.places]
        index = pd.Index(self.rows, object, name="parameter")
        table = pd.DataFrame(labels, index, ["variable", "item", "category"], dtype=object)
        if errors.se is not None:
            found = wald(values, errors.se, prob, errors.df, errors.ends)
            found |= {"df": errors.df + np.zeros(values.shape)} if is_few(errors.df) else {}
            return table.assign(**{n: v[self.shown] for n, v in found.items()}, kind=fitted.kind)
        values = values[..., self.shown].astype(float)
        table = table.assign(**percentiles(values, prob, axis=(0, 1)))
        if fitted.kind != APPROXIMATION:
            has_data = table["estimate"].notna().to_numpy()
            for column, measured in diagnose(values[..., has_data]).items():
                table[column] = np.nan
                table.loc[has_data, column] = measured
        return table.assign(kind=fitted.kind)

"""A table of estimates and intervals."""

from collections.abc import Sequence

import pandas as pd

from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import probability
from .families import module_for
from .fitted import Fitted
from .format import problems_of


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
        Partial-credit items have ``thurstonian`` and more, and nominal ones ``category_slope``.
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
    prob, fitted = probability("prob", prob), Fitted.of(result)
    table = module_for(fitted.model, "summary").summary(fitted, var_names, prob, rotation)
    table.attrs = {"warnings": problems_of(result)} | table.attrs
    return table

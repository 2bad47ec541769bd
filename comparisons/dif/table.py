"""`dif_table`: each item's effect, test and flag."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2
from threadpoolctl import threadpool_limits

from ...posteriors.effects import describe, hotelling, p_values
from ...posteriors.fitted import Fitted
from ...posteriors.format import problems_of
from ...zoo.models.dif import DIF
from ...zoo.models.dif.groups import FEW_RESPONSES
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, one_of, probability, warn
from ..discoveries import q_values
from .refits import Refits, opened

_DRAWS_A_GROUP = 20  # the fewest for Hotelling's covariance


def dif_table(
    result: Result,
    *,
    by: str = "group",
    rule: str | None = None,
    fdr: float = 0.05,
    prob: float = 0.95,
) -> pd.DataFrame:
    """List the items' DIF effects, with tests and flags.

    The tests follow the fit: Monte Carlo tests for ``ml1`` and ``nuts``, and likelihood-ratio tests
    for ``ml`` with anchors. ``gvem`` has none, and flags what its lasso kept.

    Parameters
    ----------
    result
        A fit of `DIF`, from `fit` or `load`.
    by : {"group", "item"}
        Test each item in each focal group, or once in all of them together. With two groups the
        tests are the same.
    rule : {"fdr", "threshold"}, optional
        Flag by Benjamini and Hochberg's procedure (the default), or where the effect is above a
        threshold that BIC chooses. That finds more, with no bound on the false ones.
    fdr : float
        The false discovery rate.
    prob : float
        The intervals' level.

    Returns
    -------
    pandas.DataFrame
        Indexed by item, with a row for each focal group, and the columns

        - ``group``;
        - ``effect``, ``se``, ``lower`` and ``upper``: the log odds ratio of a 1 against the
          reference at equal ability, its standard error and its interval;
        - ``odds_ratio``;
        - ``p_value``, ``q_value`` by Benjamini and Hochberg over the table, and ``flag``;
        - ``note``: ``anchor``, ``not estimable``, a reason for care, or ``anchors the scale``
          for the median item of ``ml1``, whose effect is 0 by definition.

        With ``by="item"`` there is one row an item, with the test's ``statistic`` and ``df``. Its
        ``group``, ``effect`` and ``odds_ratio`` are those of the largest effect. ``attrs`` has the
        ``reference``, the ``rule``, any ``threshold``, and the fit's ``warnings``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> dif = [0] * 9 + [1]
    >>> data = iz.DIF.simulate([1.5] * 10, [0] * 10, dif, group_mean=[0, 1], persons=2000, seed=1)
    >>> iz.dif_table(iz.fit(iz.DIF(data), seed=1)).query("flag").index.tolist()
    ['item10']

    References
    ----------
    Li, C. (2022). Statistical estimation and inference for large-scale categorical data,
    Algorithms 4 and 7.
    """
    by = one_of("by", by, ("group", "item"))
    fdr, prob = probability("fdr", fdr), probability("prob", prob)
    fitted, model = opened(result, "DIF effects")
    if fitted.method == "gvem" and rule is not None:
        raise InputError("A `gvem` fit is flagged by its lasso, and takes no `rule`.")
    rule = (
        "lasso" if fitted.method == "gvem" else one_of("rule", rule or "fdr", ("fdr", "threshold"))
    )
    design, attrs = model.design, dict[str, Any]()
    effect, se, lower, upper = describe(fitted, "dif", prob)
    tested = model.effects.free & ~np.isnan(se)
    se, lower, upper = np.where(tested, [se, lower, upper], np.nan)
    columns = {"group": np.array(design.labels, dtype=object), "effect": effect, "se": se}
    columns |= {"lower": lower, "upper": upper, "odds_ratio": np.exp(effect)}
    notes = _notes(model, tested | (fitted.method == "gvem") & (effect == 0))
    if fitted.method == "ml1":
        # The shift sets the median item's effect to 0, and in many draws too, hence a small error.
        median = tested & (effect == 0)
        notes[median] = [", ".join(filter(None, ["anchors the scale", n])) for n in notes[median]]

    with threadpool_limits(1):
        if rule == "threshold":
            attrs["threshold"] = Refits(fitted, model).threshold()
        large = np.abs(effect) > attrs.get("threshold", 0)
        if by == "item":
            table = _by_item(fitted, model, columns, tested, notes, large)
        else:
            columns |= {
                "p_value": _effect_tests(fitted, model, effect, se),
                "flag": large,
                "note": notes,
            }
            table = pd.DataFrame(
                {
                    n: np.broadcast_to(v, effect.shape)[:, design.focal].ravel()
                    for n, v in columns.items()
                },
                index=np.repeat(model.data.items, design.focal.sum()),
            )
    table.insert(table.shape[1] - 2, "q_value", q_values(table["p_value"].to_numpy()))
    if rule == "fdr":
        table["flag"] = table["q_value"] <= fdr
        _warn_of_few_draws(fitted, table, fdr)
    table = table.rename_axis("item").infer_objects()
    table.attrs = attrs | {
        "reference": design.labels[design.reference],
        "method": fitted.method,
        "rule": rule,
        "fdr": fdr,
        "prob": prob,
        "warnings": problems_of(result),
    }
    return table


def _effect_tests(fitted: Fitted, model: DIF, effect: np.ndarray, se: np.ndarray) -> np.ndarray:
    if fitted.method == "gvem":
        return np.full(effect.shape, np.nan)
    if fitted.method != "ml":
        return p_values(effect, fitted.chains()["dif"]) + 0 * se
    if effect.shape[1] == 2:
        return _item_tests(fitted, model, effect, ~np.isnan(se))[:, 1:] + 0 * se
    return chi2.sf((effect / se) ** 2, 1)


def _item_tests(fitted: Fitted, model: DIF, effect: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """Items x (statistic, p-value)."""
    found, items = np.full((len(effect), 2), np.nan), np.flatnonzero(tested.any(axis=1))
    if fitted.method == "ml":
        refits = Refits(fitted, model)
        found[items, 0] = [refits.likelihood_ratio(item) for item in items.tolist()]
        found[items, 1] = chi2.sf(found[items, 0], tested[items].sum(axis=1))
    elif fitted.method != "gvem":
        draws = fitted.chains()["dif"]
        if (fewest := _DRAWS_A_GROUP * (effect.shape[1] - 1)) > draws.shape[0] * draws.shape[1]:
            raise InputError(f"Testing an item in all groups needs at least {fewest:,} `draws`.")
        for item in items:
            found[item] = hotelling(
                effect[item, tested[item]], draws[:, :, item][..., tested[item]]
            )
    return found


def _by_item(
    fitted: Fitted,
    model: DIF,
    columns: dict[str, np.ndarray],
    tested: np.ndarray,
    notes: np.ndarray,
    large: np.ndarray,
) -> pd.DataFrame:
    effect, focal = columns["effect"], model.design.focal
    size = np.where(focal, np.nan_to_num(np.abs(effect), nan=-1), -2)
    at = np.arange(len(effect)), size.argmax(axis=1)
    statistic, p_value = _item_tests(fitted, model, effect, tested).T
    return pd.DataFrame(
        {
            "group": columns["group"][at[1]],
            "effect": effect[at],
            "odds_ratio": columns["odds_ratio"][at],
            "statistic": statistic,
            "df": tested.sum(axis=1) * ~np.isnan(statistic),
            "p_value": p_value,
            "flag": large.any(axis=1),
            "note": [_item_note(row) for row in notes[:, focal]],
        },
        index=model.data.items,
    )


def _item_note(notes: np.ndarray) -> str:
    distinct = list(dict.fromkeys(notes))
    some = "" if len(distinct) == 1 else " in some groups"
    return "; ".join(note + some for note in distinct if note)


def _notes(model: DIF, determined: np.ndarray) -> np.ndarray:
    """Items x groups. A later note takes the place of an earlier one."""
    design, effects = model.design, model.effects
    notes, items = np.full(effects.free.shape, "", dtype=object), np.arange(len(effects.free))
    few = design.counts.sum(axis=-1) < FEW_RESPONSES
    notes[few | few[items, effects.base, None]] = "few responses"
    by_intercept, by_effect = effects.infinite(design)
    notes[by_intercept] = "constant in the reference"
    notes[by_effect] = "constant"
    for item in np.flatnonzero(effects.base != design.reference):
        against = f"against {design.labels[effects.base[item]]}"
        notes[item] = [", ".join(filter(None, [against, note])) for note in notes[item]]
    notes[~determined] = "not determined"
    notes[~effects.free] = "anchor"
    notes[~effects.known] = "not estimable"
    return notes


def _warn_of_few_draws(fitted: Fitted, table: pd.DataFrame, fdr: float) -> None:
    """A p-value that is as small as the draws allow should earn a flag."""
    draws = fitted.groups["posterior"].sizes["chain"] * fitted.groups["posterior"].sizes["draw"]
    if fitted.method != "ml" and (table["p_value"][~table["flag"]] < 1.5 / (1 + draws)).any():
        warn(
            f"With {draws:,} draws, no p-value can be small enough to flag one of "
            f"{table['p_value'].count():,} tests alone. Refit with "
            f"{int(np.ceil(4 * table['p_value'].count() / fdr)):,} `draws`."
        )

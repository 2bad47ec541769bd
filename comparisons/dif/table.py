"""`dif_table`: each item's effect, test and flag."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from ...posteriors.effects import describe, hotelling, p_values
from ...posteriors.fitted import Fitted
from ...posteriors.format import checked_groups, problems_of
from ...samplers.dif.refits import Refits
from ...zoo.models.dif import DIF
from ...zoo.models.dif.groups import FEW_RESPONSES
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, one_of, probability, warn
from ..discoveries import q_values
from .sizes import score_gaps, whole_test

_DRAWS_A_GROUP = 20  # the fewest for Hotelling's covariance
_LASSOS = ("gvem", "lasso")


def opened(result: Result, product: str) -> tuple[Fitted, DIF]:
    """Open a fit of `DIF` to make a `product`, and refuse any other."""
    if "dif" not in checked_groups(result)["posterior"]:
        raise InputError(f"Only a fit of the DIF model has {product}.")
    fitted = Fitted.of(result, product)
    return fitted, fitted.model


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
    for ``ml`` with anchors. ``lasso`` and ``gvem`` have none, and flag what their lasso kept.

    Parameters
    ----------
    result
        A fit of `DIF`, from `fit` or `load`.
    by : {"group", "item", "test"}
        Test each item in each focal group, or once in all of them together. With two groups the
        tests are the same. "test" adds up the items' effects on the scores.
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
        - ``effect``, ``se``, ``lower`` and ``upper``: the log odds ratio of a higher response
          against the reference at equal ability, its standard error and its interval;
        - ``odds_ratio``;
        - with effects on the slopes, ``slope_effect`` (the log of their ratio), ``slope_se``,
          ``slope_lower``, ``slope_upper``, and the tests of each alone, ``slope_p_value`` and
          ``effect_p_value``. The ``effect`` is then at an ability of 0, and ``p_value`` tests both;
        - ``score_gap`` and ``unsigned_gap``: the mean over the group of its expected score less the
          reference's at the same ability, and of the size of that;
        - ``p_value``, ``q_value`` by Benjamini and Hochberg over the table, and ``flag``;
        - ``note``: ``anchor``, ``not estimable``, a reason for care, or ``anchors the scale``
          for the median item of ``ml1``, whose effect is 0 by definition.

        With ``by="item"`` there is one row an item, with the test's ``statistic`` and ``df``. Its
        ``group``, ``effect`` and sizes are those of the largest effect. ``attrs`` has the
        ``reference``, the ``rule``, any ``threshold``, and the fit's ``warnings``.

        With ``by="test"`` there is one row a focal group: the sum ``score_gap`` with its ``se``,
        ``lower`` and ``upper``, the sum ``unsigned_gap``, and the number of ``items``. With several
        factors, each ``factor`` has such rows, of its own items.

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
    by = one_of("by", by, ("group", "item", "test"))
    fdr, prob = probability("fdr", fdr), probability("prob", prob)
    fitted, model = opened(result, "DIF effects")
    design, rule = model.design, _rule(fitted, rule, by)
    attrs = {"reference": design.labels[design.reference], "method": fitted.method, "rule": rule}
    attrs |= {"fdr": fdr, "prob": prob, "warnings": problems_of(result)}
    with one_thread():
        if rule == "threshold":
            attrs["threshold"] = Refits(model, fitted.centre()).threshold()
        table = whole_test(fitted, prob) if by == "test" else _by_effects(fitted, by, attrs)
    table.attrs = attrs
    return table


def _rule(fitted: Fitted, asked: str | None, by: str) -> str:
    if asked is not None and by == "test":
        raise InputError("The whole test gets no flags, so it takes no `rule`.")
    if fitted.method in _LASSOS:
        if asked is not None:
            raise InputError(
                f"A `{fitted.method}` fit is flagged by its lasso, and takes no `rule`."
            )
        return "lasso"
    if asked == "threshold" and len(fitted.model.effect_names) > 1:
        raise InputError("One threshold cannot serve slopes and intercepts. Fit by `lasso`.")
    return one_of("rule", asked or "fdr", ("fdr", "threshold"))


def _by_effects(fitted: Fitted, by: str, attrs: dict[str, Any]) -> pd.DataFrame:
    """Return the table by item and group, or by item."""
    model, design = fitted.model, fitted.model.design
    # Estimates, errors and ends, by kind of effect, item and group.
    found = np.stack([describe(fitted, name, attrs["prob"]) for name in model.effect_names], axis=1)
    effects, tested = found[0], model.effects.free & ~np.isnan(found[1])
    found[1:] = np.where(tested, found[1:], np.nan)
    columns = {"group": np.array(design.labels, dtype=object), "effect": effects[0]}
    columns |= dict(zip(("se", "lower", "upper"), found[1:, 0], strict=True))
    columns["odds_ratio"] = np.exp(effects[0])
    notes = _notes(model, tested[0] | (fitted.method in _LASSOS) & (effects[0] == 0))
    if fitted.method == "ml1":
        # The shift sets the median item's effect to 0, and in many draws too, hence a small error.
        median = (tested & (effects == 0)).any(axis=0)
        notes[median] = [", ".join(filter(None, ["anchors the scale", n])) for n in notes[median]]
    large = (np.abs(effects) > attrs.get("threshold", 0)).any(axis=0)
    sizes = dict(
        zip(("score_gap", "unsigned_gap"), score_gaps(model, fitted.centre()), strict=True)
    )
    if by == "item":
        table = _by_item(fitted, columns | sizes, effects, tested, notes, large)
    else:
        alone = _single_tests(fitted, effects, found[1])
        if len(effects) > 1:
            names = [f"slope_{name}" for name in ("effect", "se", "lower", "upper", "p_value")]
            columns |= dict(zip(names, (*found[:, 1], alone[1]), strict=True))
            columns["effect_p_value"] = alone[0]
        columns |= sizes | {"p_value": _group_tests(fitted, effects, tested, alone)}
        columns |= {"flag": large, "note": notes}
        table = pd.DataFrame(
            {
                n: np.broadcast_to(v, large.shape)[:, design.focal].ravel()
                for n, v in columns.items()
            },
            index=np.repeat(model.data.items, design.focal.sum()),
        )
    table.insert(table.shape[1] - 2, "q_value", q_values(table["p_value"].to_numpy()))
    if attrs["rule"] == "fdr":
        table["flag"] = table["q_value"] <= attrs["fdr"]
        _warn_of_few_draws(fitted, table, attrs["fdr"])
    return table.rename_axis("item").infer_objects()


def _single_tests(fitted: Fitted, effects: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Return the p-value of each effect alone, by kind, item and group."""
    if fitted.method in _LASSOS:
        return np.full(effects.shape, np.nan)
    if fitted.method == "ml":
        return chi2.sf((effects / se) ** 2, 1)
    draws = (fitted.chains()[name] for name in fitted.model.effect_names)
    return np.array(list(map(p_values, effects, draws))) + 0 * se


def _group_tests(
    fitted: Fitted, effects: np.ndarray, tested: np.ndarray, alone: np.ndarray
) -> np.ndarray:
    """Return the p-value of no DIF, by item and group."""
    if fitted.method == "ml" and effects.shape[2] == 2:
        return _item_tests(fitted, effects, tested)[:, 1:] + 0 * alone[0]
    found, draws = alone[0].copy(), fitted.chains()
    for item, group in (
        np.argwhere(tested.all(axis=0) & ~np.isnan(found)) if len(effects) > 1 else ()
    ):
        both = np.stack([draws[name][:, :, item, group] for name in fitted.model.effect_names], -1)
        value, share = hotelling(effects[:, item, group], both)
        found[item, group] = chi2.sf(value, 2) if fitted.method == "ml" else share
    return found


def _item_tests(fitted: Fitted, effects: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """Return items x (statistic, p-value), of all of an item's effects together."""
    counts, model = tested.sum(axis=(0, 2)), fitted.model
    found, items = np.full((len(counts), 2), np.nan), np.flatnonzero(counts)
    if fitted.method == "ml":
        refits = Refits(model, fitted.centre())
        found[items, 0] = [refits.likelihood_ratio(item) for item in items.tolist()]
        found[items, 1] = chi2.sf(found[items, 0], counts[items])
    elif fitted.method not in _LASSOS:
        draws = [fitted.chains()[name] for name in model.effect_names]
        if (fewest := _DRAWS_A_GROUP * len(draws) * (effects.shape[2] - 1)) > draws[0][
            ..., 0, 0
        ].size:
            raise InputError(f"Testing an item in all groups needs at least {fewest:,} `draws`.")
        for item in items:
            own = np.stack([values[:, :, item] for values in draws], axis=2)
            found[item] = hotelling(effects[:, item][tested[:, item]], own[:, :, tested[:, item]])
    return found


def _by_item(
    fitted: Fitted,
    columns: dict[str, np.ndarray],
    effects: np.ndarray,
    tested: np.ndarray,
    notes: np.ndarray,
    large: np.ndarray,
) -> pd.DataFrame:
    model, focal = fitted.model, fitted.model.design.focal
    size = np.where(focal, np.nan_to_num(np.abs(effects[0]), nan=-1), -2)
    at = np.arange(len(size)), size.argmax(axis=1)
    statistic, p_value = _item_tests(fitted, effects, tested).T
    return pd.DataFrame(
        {
            "group": columns["group"][at[1]],
            **{n: columns[n][at] for n in ("effect", "odds_ratio", "score_gap", "unsigned_gap")},
            "statistic": statistic,
            "df": tested.sum(axis=(0, 2)) * ~np.isnan(statistic),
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

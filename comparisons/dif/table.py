"""`dif_table`: each item's effect, test and flag."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ...posteriors.effects import describe, df_of, hotelling, p_values
from ...posteriors.fitted import Fitted
from ...posteriors.format import checked_groups, problems_of
from ...posteriors.intervals import is_few, two_sided
from ...samplers.dif.refits import Refits
from ...zoo.models.dif.effects import Effects
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, one_of, probability, warn
from ..discoveries import q_values
from .sizes import score_gaps, whole_test

_DRAWS_A_GROUP = 20  # the fewest for Hotelling's covariance
_FEW_RESPONSES = 10  # of one group to one item
_LASSOS, _RULES = ("gvem", "lasso"), ("fdr", "threshold")
_BY_WALD = ("ml", "robust")
_COLUMNS = ("effect", "se", "lower", "upper")


def opened(result: Result, product: str) -> Fitted:
    """Open a fit of `DIF` to make a `product`, and refuse any other."""
    if "dif" not in checked_groups(result)["posterior"]:
        raise InputError(f"Only a fit of the DIF model has {product}.")
    return Fitted.of(result, product)


def dif_table(
    result: Result,
    *,
    by: str = "group",
    rule: str | None = None,
    fdr: float = 0.05,
    prob: float = 0.95,
) -> pd.DataFrame:
    """List the items' DIF effects, with tests and flags.

    The tests follow the fit: Wald tests for ``robust``, Monte Carlo tests for ``ml1`` and ``nuts``,
    and likelihood-ratio tests for ``ml`` with anchors, or under a survey's design Wald tests.
    ``lasso`` and ``gvem`` have none, and flag what their lasso kept.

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
    fitted = opened(result, "DIF effects")
    effects, rule = fitted.model.effects, _rule(fitted, rule, by)
    attrs = {"reference": effects.labels[effects.reference], "method": fitted.method, "rule": rule}
    attrs |= {"fdr": fdr, "prob": prob, "warnings": problems_of(result)}
    with one_thread():
        if rule == "threshold":
            attrs["threshold"] = Refits(fitted.model, fitted.centre()).threshold()
        table = whole_test(fitted, prob) if by == "test" else _by_effects(fitted, by, attrs)
    table.attrs = attrs
    return table


def _rule(fitted: Fitted, asked: str | None, by: str) -> str:
    if asked is not None and by == "test":
        raise InputError("The whole test gets no flags, so it takes no `rule`.")
    if asked is not None and fitted.method in _LASSOS:
        raise InputError(f"A `{fitted.method}` fit is flagged by its lasso, and takes no `rule`.")
    if asked == "threshold" and "slope_dif" in fitted.model.dims:
        raise InputError("One threshold cannot serve slopes and intercepts. Fit by `lasso`.")
    if asked == "threshold" and fitted.model.data.is_survey:
        raise InputError("BIC chooses the threshold, and it assumes a simple random sample.")
    return "lasso" if fitted.method in _LASSOS else one_of("rule", asked or "fdr", _RULES)


def _by_effects(fitted: Fitted, by: str, attrs: dict[str, Any]) -> pd.DataFrame:
    """Return the table by item and group, or by item."""
    model, effects, focal = fitted.model, fitted.model.effects, fitted.model.effects.focal
    # Estimates, errors and ends, by kind of effect, item and group.
    found = np.stack([describe(fitted, name, attrs["prob"]) for name in effects.names], axis=1)
    estimate, tested = found[0], effects.free & ~np.isnan(found[1])
    found[1:] = np.where(tested, found[1:], np.nan)
    tests = _Tests(fitted, estimate, found[1])
    notes = _notes(effects, tested[0] | (fitted.method in _LASSOS) & (estimate[0] == 0))
    if fitted.method == "ml1":
        # The shift sets the median item's effect to 0, and in many draws too, hence a small error.
        median = (tested & (estimate == 0)).any(axis=0)
        notes[median] = [", ".join(filter(None, ["anchors the scale", n])) for n in notes[median]]
    large = (np.abs(estimate) > attrs.get("threshold", 0)).any(axis=0)
    group = np.broadcast_to(np.array(effects.labels, dtype=object), large.shape)
    columns = {"group": group} | dict(zip(_COLUMNS, found[:, 0], strict=True))
    columns["odds_ratio"] = np.exp(estimate[0])
    gap, unsigned = score_gaps(model, {name: v[None] for name, v in fitted.centre().items()})[:, 0]
    sizes = {"score_gap": gap, "unsigned_gap": unsigned}
    if by == "item":
        largest = np.where(focal, np.nan_to_num(np.abs(estimate[0]), nan=-1), -2).argmax(axis=1)
        columns = {name: columns[name] for name in ("group", "effect", "odds_ratio")} | sizes
        columns = {name: v[np.arange(len(v)), largest] for name, v in columns.items()}
        statistic, p_value = tests.of_items().T
        columns |= {"statistic": statistic, "df": tested.sum(axis=(0, 2)) * ~np.isnan(statistic)}
        columns |= {"p_value": p_value, "flag": large.any(axis=1)}
        table = pd.DataFrame(columns, model.data.items)
        table["note"] = list(map(_item_note, notes[:, focal]))
    else:
        alone = tests.of_each()
        if len(estimate) > 1:
            columns |= {f"slope_{n}": v for n, v in zip(_COLUMNS, found[:, 1], strict=True)}
            columns |= {"slope_p_value": alone[1], "effect_p_value": alone[0]}
        columns |= sizes | {"p_value": tests.in_groups(alone[0]), "flag": large, "note": notes}
        columns = {name: values[:, focal].ravel() for name, values in columns.items()}
        table = pd.DataFrame(columns, np.repeat(model.data.items, focal.sum()))
    table.insert(table.shape[1] - 2, "q_value", q_values(table["p_value"].to_numpy()))
    if attrs["rule"] == "fdr":
        table["flag"] = table["q_value"] <= attrs["fdr"]
        tests.warn_of_few_draws(table, attrs["fdr"])
    return table.rename_axis("item").infer_objects()


class _Tests:
    """Tests of effects that are kinds x items x groups. One without a standard error has none."""

    def __init__(self, fitted: Fitted, estimate: np.ndarray, se: np.ndarray) -> None:
        self.fitted, self.estimate, self.se = fitted, estimate, se
        self.tested = ~np.isnan(se) & (fitted.method not in _LASSOS)
        names, self.is_ml = fitted.model.effects.names, fitted.method == "ml"
        self.draws = [fitted.chains()[name] for name in names]
        self.df = np.array([np.broadcast_to(df_of(fitted, name), se.shape[1:]) for name in names])
        self.n_draws, self.by_wald = self.draws[0][..., 0, 0].size, fitted.method in _BY_WALD
        # Under weights or clusters, a likelihood ratio is no chi-square.
        self.by_ratio = self.is_ml and not fitted.model.data.is_survey

    def of_each(self) -> np.ndarray:
        """Return the p-value of each effect alone."""
        if self.by_wald:
            return two_sided(self.estimate / self.se, self.df)
        found = list(map(p_values, self.estimate, self.draws, self.df))
        return np.where(self.tested, found, np.nan)

    def _together(self, item: int, groups: slice) -> tuple[float, float]:
        """Return the statistic and p-value of an item's effects in some groups.

        Few degrees of freedom give Wald's statistic Korn and Graubard's (1990) F distribution.
        """
        model, chosen = self.fitted.model, self.tested[:, item, groups]
        estimate, se, df = (v[:, item, groups][chosen] for v in (self.estimate, self.se, self.df))
        if (most := model.data.survey.df) < (size := len(estimate)):
            raise InputError(
                f"The design has {most} degrees of freedom, too few to test {size} effects at once."
            )
        df = max(1 / np.mean(1 / df), size - 0.5) if is_few(df) else np.inf
        draws = np.stack([values[:, :, item, groups] for values in self.draws], axis=2)
        draws = draws[:, :, chosen]
        if not self.by_wald:
            return hotelling(estimate, draws, df)
        if self.is_ml:
            at = np.array([model.layout.elements(n)[item, groups] for n in model.effects.names])
            covariance = self.fitted.estimate["covariance"].values[np.ix_(at[chosen], at[chosen])]
        elif size > 1:  # the draws give the correlations, whose noise counts as a design's does
            covariance = np.corrcoef(draws.reshape(-1, size).T) * np.outer(se, se)
            df = min(df, self.n_draws)
        else:
            covariance = np.outer(se, se)
        statistic = estimate @ np.linalg.pinv(covariance, hermitian=True) @ estimate
        if not is_few(df):
            return statistic, chdtrc(size, statistic)
        return statistic, fdtrc(size, left := df - size + 1, statistic * left / (df * size))

    def in_groups(self, of_intercepts: np.ndarray) -> np.ndarray:
        """Return the p-value of no DIF, by item and group."""
        if self.by_ratio and of_intercepts.shape[1] == 2:
            return self.of_items()[:, 1:] + 0 * of_intercepts
        found = of_intercepts.copy()
        for item, group in np.argwhere(self.tested.sum(axis=0) > 1):
            found[item, group] = self._together(item, slice(group, group + 1))[1]
        return found

    def of_items(self) -> np.ndarray:
        """Return items x (statistic, p-value), of all of an item's effects together."""
        counts, fewest = self.tested.sum(axis=(0, 2)), _DRAWS_A_GROUP * self.se[:, 0, 1:].size
        found, items = np.full((len(counts), 2), np.nan), np.flatnonzero(counts).tolist()
        if self.by_ratio:
            refits = Refits(self.fitted.model, self.fitted.centre())
            found[items, 0] = list(map(refits.likelihood_ratio, items))
            found[items, 1] = chdtrc(counts[items], found[items, 0])
        elif items:
            if not self.is_ml and fewest > self.n_draws:
                raise InputError(f"A test in all groups needs at least {fewest:,} `draws`.")
            found[items] = [self._together(item, slice(None)) for item in items]
        return found

    def warn_of_few_draws(self, table: pd.DataFrame, fdr: float) -> None:
        """A p-value that is as small as the draws allow should earn a flag."""
        count, smallest = table["p_value"].count(), table["p_value"][~table["flag"]].min()
        if not self.by_wald and smallest < 1.5 / (1 + self.n_draws):
            warn(
                f"With {self.n_draws:,} draws, no p-value can be small enough to flag one of "
                f"{count:,} tests alone. Refit with {int(np.ceil(4 * count / fdr)):,} `draws`."
            )


def _item_note(notes: np.ndarray) -> str:
    distinct = list(dict.fromkeys(notes))
    some = "" if len(distinct) == 1 else " in some groups"
    return "; ".join(note + some for note in distinct if note)


def _notes(effects: Effects, determined: np.ndarray) -> np.ndarray:
    """Items x groups. A later note takes the place of an earlier one."""
    notes, few = np.full(effects.free.shape, "", dtype=object), effects.responses < _FEW_RESPONSES
    notes[few | few[np.arange(len(few)), effects.base, None]] = "few responses"
    notes[effects.infinite[0]] = "constant in the reference"
    notes[effects.infinite[1]] = "constant"
    for item in np.flatnonzero(effects.base != effects.reference):
        against = f"against {effects.labels[effects.base[item]]}"
        notes[item] = [", ".join(filter(None, [against, note])) for note in notes[item]]
    notes[~determined] = "not determined"
    notes[~effects.free] = "anchor"
    notes[~effects.known] = "not estimable"
    return notes

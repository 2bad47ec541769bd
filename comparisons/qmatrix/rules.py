"""`choose_rules`: Wald tests of the simpler rules against G-DINA, item by item."""

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import chdtrc, fdtrc

from ...posteriors.covariance import Covariance
from ...posteriors.fitted import Fitted
from ...samplers.diagnosis.em import EM
from ...samplers.diagnosis.normal import FLAT, Steps
from ...zoo.models.diagnosis.items import Block
from ...zoo.models.diagnosis.rules import ADDITIVE, GENERAL, TWO_LEVEL, design, link_of
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, probability

_SIMPLER = (*TWO_LEVEL, *ADDITIVE)
_NEAR_AN_END = 1e-3


def choose_rules(result: Result, alpha: float = 0.05) -> pd.DataFrame:
    """Test for each item whether a simpler rule would do, and choose one.

    Parameters
    ----------
    result
        A fit of `Diagnosis` by ``ml``. Its G-DINA and LCDM items are tested.
    alpha : float
        A rule is rejected if its p-value is at most this.

    Returns
    -------
    pandas.DataFrame
        One row an item: its number of ``attributes``, the p-values of ``dina``, ``dino``, ``acdm``,
        ``llm`` and ``rrum``, and the chosen ``rule``. `Diagnosis` takes that column as `rule`.
        Of the rules that are not rejected, it has the fewest parameters, and then the largest
        p-value. An item keeps its own rule if all are rejected, or if there is nothing to test.
        Where the ``note`` says that a success is 0 or 1, a rule on whose scale that is infinite
        is not chosen, as its test can hardly reject.
        ``attrs["statistic"]`` and ``attrs["df"]`` have the chi-squares, by item and rule.

    Examples
    --------
    >>> import itemzoo as iz
    >>> q, rules = [[1, 0], [0, 1]] * 3 + [[1, 1]] * 2, ["dina"] * 7 + ["dino"]
    >>> data = iz.Diagnosis.simulate(q, rule=rules, persons=2000, seed=1)
    >>> iz.choose_rules(iz.fit(iz.Diagnosis(data, q), seed=1))["rule"].tolist()[-2:]
    ['dina', 'dino']

    References
    ----------
    de la Torre, J. (2011). The generalized DINA model framework.
    """
    alpha, fitted = probability("alpha", alpha), Fitted.of(result, "Wald tests", "diagnosis")
    model, items = fitted.model, fitted.model.items
    if fitted.method != "ml" or not np.isin(items.rules, GENERAL).any() or items.monotone:
        raise InputError(
            "Wald tests need a fit by `ml` with the rule 'gdina' or 'lcdm', and without `monotone`."
        )
    with one_thread():
        steps = Steps(em := EM(model), em.point_of(fitted.centre()), holds_items=False)
        size, axes = np.linalg.eigh(steps.information())
        inverse = Covariance(axes / np.sqrt(np.maximum(size, FLAT)), np.zeros(len(size), bool))
        root = steps.for_design(inverse).root
    root = steps.item_moves @ root[: items.n_coefficients]
    value, df, is_moot = np.full((3, len(items.q), len(_SIMPLER)), np.nan)
    for block in items.blocks:
        for j, at in zip(block.items, block.coefficients, strict=True):
            if block.rule in GENERAL:
                tests = [_wald(block, rule, steps.item[at], root[at]) for rule in _SIMPLER]
                value[j], df[j], is_moot[j] = np.transpose(tests)
    index = pd.Index(model.data.items, name="item")
    p_value = chdtrc(df, value)
    if design := model.data.survey.design:  # the adjusted Wald test of Korn and Graubard (1990)
        p_value = fdtrc(df, left := design.df - df + 1, value * left / (design.df * df))
    table = pd.DataFrame(p_value, index, _SIMPLER)
    merit = np.where((p_value > alpha) & (is_moot == 0), df + p_value / 2, -1)
    table.insert(0, "attributes", items.sizes)
    simplest = np.take(_SIMPLER, merit.argmax(axis=1))
    table["rule"] = np.where(merit.max(axis=1) > 0, simplest, items.rules)
    table["note"] = np.where((is_moot == 1).any(axis=1), "a success is 0 or 1", "")
    for name, values in (("statistic", value), ("df", df)):
        table.attrs[name] = pd.DataFrame(values, index, _SIMPLER).to_dict("index")
    return table


def _wald(block: Block, rule: str, success: np.ndarray, root: np.ndarray) -> tuple[float, ...]:
    """Return the chi-square and its degrees of freedom, from the patterns that can occur; and
    whether a success is infinite on the rule's scale, so that the test has lost its power."""
    link, contrasts = link_of(rule), null_space(design(rule, block.size)[block.occurs].T).T
    if not len(contrasts):
        return np.nan, np.nan, False
    gap, spread = contrasts @ link.of(success), contrasts / link.slope(success) @ root
    value = gap @ np.linalg.pinv(spread @ spread.T, 1e-15) @ gap
    return value, len(gap), bool(np.min(link.slope(success)) < _NEAR_AN_END)

"""Which models are special cases of others, for likelihood-ratio tests."""

from typing import Any

import numpy as np
import pandas as pd

from ..posteriors.families import code_for
from ..zoo.items.bank_errors import COLUMNS
from ..zoo.items.catalog import TYPES
from ..zoo.items.family import Family
from ..zoo.models.base import BaseModel
from ..zoo.models.diagnosis import Diagnosis
from ..zoo.models.diagnosis.rules import GENERAL
from ..zoo.models.item_model.model import ItemModel
from ..zoo.population.normal import Members, independent

REGULAR = ""
ON_A_BOUND = "The smaller model lies on a bound of the larger, so the p-value is only a guide."
# The smaller model leaves a further factor's slopes undetermined (Hayashi, Bentler and Yuan, 2007).
NO_TEST = "With another factor's free slopes, the chi-square is far too liberal. Go by AIC and BIC."


def nested(small: BaseModel, large: BaseModel) -> str | None:
    """Return None unless `small` is a special case of `large`; then any remark on its test."""
    test = code_for(small, "nesting") if small.family == large.family else None
    remarks: list[Any] = test(small, large) if test else [None]
    return None if None in remarks else max(remarks, key=lambda r: (r == NO_TEST, len(r)))


def of_items(small: ItemModel, large: ItemModel) -> list[Any]:
    order = [small.data.items.index(item) for item in large.data.items]
    is_binary = large.items.possible.sum(axis=1) == 2
    pairs = zip(np.array(small.items.by_item)[order], large.items.by_item, is_binary, strict=True)
    return [
        *(_types(*pair) for pair in pairs),
        _factors(small, large, order),
        *(test(small, large) for test in (_groups, _covariates, _banks)),
    ]


def _types(small: Family, large: Family, is_binary: bool) -> str | None:
    one, other = (family.as_binary() if is_binary else family.key for family in (small, large))
    if one == other:
        return REGULAR
    if one not in TYPES or other not in TYPES[one].within:
        return None
    return ON_A_BOUND if other in ("3pl", "4pl") else REGULAR


def _factors(small: ItemModel, large: ItemModel, order: list[int]) -> str | None:
    one, other = small.factors, large.factors
    more = NO_TEST if large.layout.holds("slope").sum() > len(order) else ON_A_BOUND
    fewer = more if small.n_factors < large.n_factors else REGULAR
    if small.n_factors > large.n_factors:
        return None
    if other.anchors or (small.n_factors == 1 and other.correlated):
        return fewer
    if one.anchors or (one.correlated and not other.correlated):
        return None
    from scipy.optimize import linear_sum_assignment

    outside = one.free[order].T.astype(int) @ ~other.free  # a factor's items that another lacks
    return None if outside[linear_sum_assignment(outside)].any() else fewer


def _groups(small: Any, large: Any) -> str | None:
    if not small.is_grouped:
        return REGULAR
    if not (
        large.is_grouped and small.data.groups.astype(str).equals(large.data.groups.astype(str))
    ):
        return None
    if not small.has_dif:
        return None if large.has_dif and large.equal_variance else REGULAR
    if not large.has_dif:
        return None
    anchors = [set(model.declaration["anchors"]) for model in (small, large)]
    is_inside = anchors[1] <= anchors[0] or len(anchors[1]) == large.n_factors == 1
    is_inside &= small.equal_variance >= large.equal_variance
    return REGULAR if is_inside and {*small.effects.names} <= {*large.effects.names} else None


def _covariates(small: ItemModel, large: ItemModel) -> str | None:
    """The larger model's groups and columns must give all the columns of the smaller."""
    if not small.covariates:
        return REGULAR
    if not large.covariates:
        return None
    (group, columns), fewer = large.population.members, small.population.members.covariates
    both, size = Members(group, np.hstack([columns, fewer])), columns.shape[1] + fewer.shape[1]
    kept = independent(both, np.ones(len(group)), [""] * size, [True] * size)
    return None if kept[columns.shape[1] :].any() else REGULAR


def _banks(small: ItemModel, large: ItemModel) -> str | None:
    """Every item that the larger model fixes must be fixed alike in the smaller."""
    if not large.fixed:
        return REGULAR
    if not small.fixed:
        return None
    one, other = (pd.DataFrame(m.declaration["fixed"]).set_index("item") for m in (small, large))
    other = other.drop(columns=[*COLUMNS], errors="ignore")
    return REGULAR if one.reindex_like(other).fillna(0).equals(other.fillna(0)) else None


def of_diagnosis(small: Diagnosis, large: Diagnosis) -> list[Any]:
    one, other = small.declaration, large.declaration
    order = [small.data.items.index(item) for item in large.data.items]
    rules, wider = small.items.rules[order], large.items.rules
    chains = [{tuple(pair) for pair in declared.get("hierarchy", ())} for declared in (one, other)]
    is_inside = (
        {k: set(v) for k, v in one["q"].items()} == {k: set(v) for k, v in other["q"].items()}
        and ((rules == wider) | np.isin(wider, GENERAL) | (large.items.sizes == 1)).all()
        and other["profiles"] in (one["profiles"], "saturated")
        and one["monotone"] >= other["monotone"]
        and chains[0] >= chains[1]
    )
    remark = ON_A_BOUND if one["monotone"] or chains[0] != chains[1] else REGULAR
    return [remark if is_inside else None, _groups(small, large)]

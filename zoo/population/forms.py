"""The forms of a test, whose takers get their own means and SDs unless the user pools them."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.responses import Responses
from ..data.screening.pooling import gap_between
from ..data.screening.routing import routing_of
from ..data.screening.sample import Sample
from ..runtime.errors import InputError
from .formula import GROUP, names_in, terms_of
from .groups import FEWEST_PERSONS

POOLED = "1"  # the formula of one population

_LARGE = 30  # persons, of a form that can set the scale


def groups_are_forms(data: Responses) -> bool:
    """Whether the groups were read as separate forms, or two large ones took different items."""
    if data.groups is None:
        return False
    group = pd.factorize(data.groups)[0]
    sizes = np.bincount(group, data.answered > 0)
    if (is_large := sizes >= _LARGE).sum() < 2 or data.coding.group is None:
        return bool(is_large.any() and not data.coding.group and sum(sizes >= FEWEST_PERSONS) > 1)
    width = len(data.items)
    took = np.bincount(
        group.repeat(data.answered) * width + data.cells.item, None, len(sizes) * width
    )
    share = took.reshape(-1, width)[is_large] / sizes[is_large, None]
    return bool(((share == 0).any(axis=0) & (share > 0.5).any(axis=0)).any())


def with_forms(data: Responses, formula: Any) -> Any:
    """Return the formula with the groups added, if they are forms and no routes."""
    if formula == POOLED or not groups_are_forms(data) or routing_of(data).by_group:
        return formula
    if formula is None:
        return GROUP
    terms = terms_of(formula, list(data.covariates), data.coding.group)
    return formula if GROUP in names_in(terms) else f"{GROUP} + {formula}"


def refuse_unequal_forms(data: Responses, group: np.ndarray, columns: Any, explores: bool) -> None:
    """Refuse forms whose takers differ in ability, if a model's groups and columns pool them."""
    forms = data.groups if explores and groups_are_forms(data) else data.forms
    if forms is None or routing_of(data, sample := Sample(data)).is_routed:
        return
    form, labels = pd.factorize(forms[sample.persons])
    design = np.c_[pd.get_dummies(group[sample.persons]), columns[sample.persons]] * 1.0
    marks = np.eye(len(labels))[form]
    if np.allclose(design @ np.linalg.lstsq(design, marks)[0], marks, atol=1e-6):
        return
    if found := gap_between(sample, form, [repr(str(x)) for x in labels], group[sample.persons]):
        choices = (
            "An exploratory model has one population, so name each factor's items in `factors`, "
            "or fit each form apart"
            if explores
            else f"The groups are those of {data.coding.group!r}, so read that column in "
            "`covariates` instead, or add a column that names the form to `population`"
        )
        raise InputError(f"The forms {found} {choices}. To pool them, give population='1'.")

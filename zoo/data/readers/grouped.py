"""Responses with a group for every person."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from ..coding import PerItem
from ..responses import Responses
from .labels import distinct_labels
from .read import group_column, read_responses
from .scale_ends import refuse_two_origins
from .table import Column, Rows


def read_grouped(source: Any, group: Any, user: str, covariates: Any = None) -> Responses:
    """Read responses with their groups.

    `group` is None, a column's name, or each person's label. A Series is matched by its index if
    that holds just these persons.
    """
    group = group_column(source, group)
    if isinstance(group, Hashable):
        data = read_responses(source, group=group, covariates=covariates or None)
    else:
        data = read_responses(source, covariates=covariates or None)
        labels = pd.Series(group) if np.ndim(group) == 1 else pd.Series()
        if len(labels) != len(data.persons):
            raise InputError(
                f"`group` must be a column's name, or one label for each of the "
                f"{len(data.persons):,} persons."
            )
        if isinstance(group, pd.Series):
            index = source.index if isinstance(source, pd.DataFrame) else data.persons
            if index.is_unique and index.isin(labels.index).all():
                labels = labels.loc[index]
        column = Column.of("group", labels.array, Rows("person", data.persons))
        positions, names = distinct_labels(column, "group")
        data = replace(data, groups=names.take(positions))
        if not isinstance(source, Responses):
            refuse_two_origins(data, {"the group": data.groups}, PerItem())
    if data.groups is None:
        raise InputError(
            f"{user} needs each person's group. Name its column with the `group` option."
        )
    return data

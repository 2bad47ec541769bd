"""A DIF model's assumption that its items' types hold within each group, tested by a refit."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...samplers.fit import fit
from ...zoo.data.readers import read_responses
from ...zoo.data.responses import MISSING
from ...zoo.models.dif import DIF
from ...zoo.models.item_model import ItemModel
from ...zoo.runtime.errors import InputError, ItemzooWarning
from .limited_information import overall
from .statistics import Tabulator
from .with_abilities import WithAbilities

_MOST_GROUPS = 10


def within_groups(model: DIF, fewest: int) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Return a row of M2 for each of the largest groups, and why any has none."""
    groups, rows = pd.Series(model.data.groups), dict[str, Any]()
    notes = [f"M2 is of the {_MOST_GROUPS} largest groups."] * (groups.nunique() > _MOST_GROUPS)
    for group in groups.value_counts().index[:_MOST_GROUPS]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ItemzooWarning)
                own = _group_model(model, np.flatnonzero(groups == group))
                fitted = Fitted.of(fit(own, "ml", seed=0, draws=1, progress=False))
            found, why = overall(
                WithAbilities(fitted, 1), own.data, Tabulator(own.data, 2, True), fewest
            )
            rows |= {f"{name}[{group}]": row for name, row in found.items()}
            why += ["Its fit did not converge."] * (
                not fitted.groups["posterior"].attrs["converged"]
            )
        except InputError as error:
            why = [f"Its model could not be tested. {error}"]
        notes += [f"In the group {str(group)!r}: {note}" for note in why]
    return rows, notes


def _group_model(model: DIF, members: np.ndarray) -> ItemModel:
    """Return that of the items to which the group gave different responses."""
    codes = model.data.cells.of(members).to_codes(len(model.data.items))
    frame = pd.DataFrame(codes, columns=model.data.items).where(codes != MISSING)
    kept = (frame.nunique() > 1).to_numpy()
    loads = pd.DataFrame(model.factors.free, frame.columns, model.factors.names)[kept]
    data = read_responses(frame, items=list(loads.index))
    types = [family.key for family in np.compress(kept, model.items.by_item)]
    return ItemModel(data, types, loads.loc[:, loads.any()], correlated=model.factors.correlated)

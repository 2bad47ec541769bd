"""What the two lassos share: the table of a path, and the covariance of the pattern chosen."""

import numpy as np
import pandas as pd

from ...posteriors.information_criteria import with_criteria
from ...zoo.models.dif import DIF
from ..normal import covariance_of


def path_table(model: DIF, rows: list[tuple[float, int, float]], height: str) -> pd.DataFrame:
    """Return the criteria, from each step's strength, number of effects and `height`."""
    table = pd.DataFrame(rows, columns=["strength", "n_effects", height])
    others = model.restricted(model.effects.free & False).layout.size
    table["n_parameters"] = others + table["n_effects"]
    return with_criteria(table, height, model.data).rename_axis("step")


def as_declared(
    model: DIF, sparse: DIF, vector: np.ndarray, root: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Return the covariance of the model's own vector, from that of a `sparse` one and its root."""
    root = model.unconstrain(sparse.constrain(vector + 1e-20j * root.T)).imag.T * 1e20
    unknown = np.isin(model.layout.item, sparse.layout.item[np.isnan(np.diag(covariance))])
    return covariance_of(model, root, unknown, unknown & False)

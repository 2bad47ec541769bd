"""How often a diagnosis fit classifies a person rightly."""

import numpy as np
import pandas as pd

from ...zoo.runtime.cores import checked_cores
from ..families import Scoring
from ..fitted import Fitted
from .scores import scores


def accuracy(fitted: Fitted) -> pd.DataFrame:
    """Return the mean probability that `mastered` is right, by attribute, and that `profile` is."""
    data, names = fitted.persons, list(fitted.model.q.columns)
    table = scores(fitted, data, Scoring(True, 0.5, None, 1, checked_cores(None)))
    mastery, whole = (
        table[column].to_numpy().reshape(-1, len(names))[data.answered > 0]
        for column in ("estimate", "profile_probability")
    )
    estimate = np.append(np.maximum(mastery, 1 - mastery).mean(axis=0), whole.mean())
    kind = pd.Index(["attribute accuracy"] * len(names) + ["profile accuracy"], name="kind")
    return pd.DataFrame({"attribute": [*names, ""], "estimate": estimate}, kind)

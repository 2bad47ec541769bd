"""A lasso's path, over the slopes of `learn_loadings` or the effects of DIF.

Each strength of the penalty leaves a pattern of nonzero values. Each new pattern is refitted
without the penalty, and an information criterion chooses among the refits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..posteriors.information_criteria import with_criteria
from ..zoo.data.responses import Responses

STEPS = 40


class Path:
    """The steps so far. A refit has the attribute that `height` names: ``loglik`` or ``bound``."""

    def __init__(self, height: str) -> None:
        self.height, self.refits, self._known = height, list[Any](), dict[bytes, Any]()
        self._rows: list[tuple[float, int, float]] = []

    def add(self, strength: float, pattern: np.ndarray, refit: Callable[[], Any]) -> float:
        """Add a step, with a call of `refit` if its pattern is new, and return its height."""
        if (key := pattern.tobytes()) not in self._known:
            self._known[key] = refit()
        self.refits.append(self._known[key])
        self._rows.append((strength, pattern.sum(), getattr(self._known[key], self.height)))
        return self._rows[-1][2]

    def table(self, data: Responses, count: str, n_others: int) -> pd.DataFrame:
        """Return the criteria by step. The column `count` has the size of each pattern, and
        `n_others` is the number of the model's other parameters."""
        table = pd.DataFrame(self._rows, columns=["strength", count, self.height])
        return with_criteria(table.assign(n_parameters=n_others + table[count]), self.height, data)

"""Information criteria, from a log-likelihood or a bound on it."""

import numpy as np
import pandas as pd

from ..zoo.data.responses import Responses

CRITERIA = ("aic", "bic", "gic")


def costs(data: Responses) -> dict[str, float]:
    """Of one parameter. Persons with no response do not count."""
    log = np.log(max(int(np.count_nonzero(data.answered)), 3))
    return dict(zip(CRITERIA, (2, log, np.log(log) * log), strict=True))


def with_criteria(table: pd.DataFrame, column: str, data: Responses) -> pd.DataFrame:
    """For a table that has ``n_parameters``."""
    return table.assign(
        **{n: cost * table["n_parameters"] - 2 * table[column] for n, cost in costs(data).items()}
    )

"""The probabilities of a diagnosis model's cells, observed or not."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from ...zoo.models.diagnosis.classes import Classes
from ...zoo.runtime.cores import chunks
from ..fitted import Fitted
from ..intervals import percentiles

_DRAWS = 400
_CHUNK_VALUES = 2**24
_TINY = 1e-12


def predictions(
    fitted: Fitted, person: np.ndarray, item: np.ndarray, prob: float, variance: str | None
) -> dict[str, Any]:
    """Return the columns for the cells of some persons and items, given by position.

    The probability is summed over the profiles. For its interval each draw takes one profile, at a
    quantile of the posterior that is the same for everyone, so no cell depends on the others asked.
    """
    model, drawn, found = fitted.model, fitted.draws(_DRAWS), np.zeros((5, len(person)))
    success, shares = drawn["success"], drawn["profile_probability"]
    group = model.group_of(model.data)
    levels = (np.random.default_rng(0).permutation(len(shares)) + 0.5) / len(shares)
    for span in chunks(len(person), _CHUNK_VALUES // max(len(shares), shares.shape[-1])):
        (rows, place), chosen = np.unique_inverse(person[span]), []
        classes = Classes(fitted.persons.cells.of(rows), len(model.q), group[rows])
        pattern, (items, column) = classes.of_person[place], np.unique_inverse(item[span])
        for table, share, level in zip(map(model.table, success), shares, levels, strict=True):
            posterior = classes.posterior(table, share)
            found[0, span] += (posterior @ table[items].T)[pattern, column] / len(shares)
            profile = (posterior.cumsum(axis=1)[:, :-1] < level).sum(axis=1)
            chosen.append(logit(table[items].clip(_TINY, 1 - _TINY))[column, profile[pattern]])
        found[1:, span] = list(percentiles(np.array(chosen), prob).values())
    probability, centre, se, lower, upper = found
    columns = {"probability": probability, "lower": expit(lower), "upper": expit(upper)}
    return columns | {"logit": centre, "se": se, "note": np.full(len(person), "", object)}

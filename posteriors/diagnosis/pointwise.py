"""The ``log_likelihood`` group of a diagnosis model, with the profiles summed out."""

import numpy as np
import xarray as xr

from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.runtime.cores import in_threads, thread_pool
from ..lazy import MAX_HELD_VALUES
from ..person_group import person_group


def group(
    model: Diagnosis, posterior: xr.Dataset, cores: int, hold: bool
) -> tuple[xr.Dataset, list[str]]:
    """With `hold`, it is computed now if it is small enough."""
    draws, persons = model.variables_in(posterior), np.flatnonzero(model.data.answered)

    def compute(chain: np.ndarray, draw: np.ndarray, person: np.ndarray) -> np.ndarray:
        rows = persons[person]
        classes = Classes(model.data.cells.of(rows), len(model.q), model.group_of(model.data)[rows])
        values = np.empty((len(chain), len(draw), len(person)))

        def fill(place: tuple[int, ...]) -> None:
            at = chain[place[0]], draw[place[1]]
            table, share = model.table(draws["success"][at]), draws["profile_probability"][at]
            values[place] = classes.by_pattern(table, share)[classes.of_person]

        with thread_pool(cores):
            list(in_threads(fill, list(np.ndindex(values.shape[:2]))))
        return values

    size = posterior.sizes["chain"] * posterior.sizes["draw"] * len(persons)
    return person_group(model.data, posterior, compute, hold and size <= MAX_HELD_VALUES), []

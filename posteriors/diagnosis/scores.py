"""Which attributes each person has mastered."""

import numpy as np
import pandas as pd

from ...zoo.data.responses import Responses
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.rules import bits
from ...zoo.runtime.cores import thread_pool
from .fitted import DiagnosisFit

_CHUNK_PERSONS = 1024
_CHUNK_VALUES = 2**22
_EQUAL = 1e-9


def mastery(
    fitted: DiagnosisFit, persons: Responses, plug_in: bool, draws: int, cores: int
) -> pd.DataFrame:
    """A row for each person and attribute."""
    model, centre = fitted.model, fitted.centre()
    drawn = [(centre["success"], centre["profile_probability"])] if plug_in else fitted.draws(draws)
    has = bits(model.q.shape[1])
    size = min(_CHUNK_PERSONS, _CHUNK_VALUES // len(has))

    def run(first: int) -> tuple[np.ndarray, ...]:
        classes = Classes(persons._cells.between(first, first + size), len(persons.items))
        every = slice(0, len(classes.frequency))
        mean = np.zeros((every.stop, len(has)))
        for success, share in drawn:
            mean += classes.posterior(model.table(success), share, every) / len(drawn)
        top = mean >= mean.max(axis=1, keepdims=True) * (1 - _EQUAL)
        found = (mean @ has).clip(0, 1), top.argmax(axis=1), mean.max(axis=1), top.sum(axis=1) > 1
        return tuple(values[classes.of_person] for values in found)

    with thread_pool(cores) as pool:
        parts = zip(*pool.map(run, range(0, len(persons.persons), size)), strict=True)
    probability, likeliest, share, tied = map(np.concatenate, parts)
    return pd.DataFrame(
        {
            "estimate": probability.ravel(),
            "mastered": probability.ravel() > 0.5 + _EQUAL,
            "profile": np.array(model.coords["profile"])[likeliest].repeat(has.shape[1]),
            "profile_probability": share.repeat(has.shape[1]),
            "tied": tied.repeat(has.shape[1]),
        }
    )

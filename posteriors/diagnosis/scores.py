"""Which attributes each person has mastered."""

import numpy as np
import pandas as pd

from ...zoo.data.responses import Responses
from ...zoo.models.diagnosis.rules import bits
from ...zoo.runtime.cores import thread_pool
from ..families import Scoring
from ..fitted import Fitted

_CHUNK_PERSONS = 1024
_CHUNK_VALUES = 2**22
_EQUAL = 1e-9

METHODS = ("eap",)


def scores(fitted: Fitted, persons: Responses, options: Scoring) -> pd.DataFrame:
    """Return a row for each person and attribute."""
    model = fitted.model
    drawn = (
        {n: v[None] for n, v in fitted.centre().items()}
        if options.plug_in
        else fitted.draws(options.draws)
    )
    has = bits(model.q.shape[1])
    size = min(_CHUNK_PERSONS, _CHUNK_VALUES // len(has))

    def run(first: int) -> tuple[np.ndarray, ...]:
        classes = model.classes(persons, np.arange(first, min(first + size, len(persons.persons))))
        mean = np.zeros((len(classes.frequency), len(has)))
        for success, share in zip(drawn["success"], drawn["profile_probability"], strict=True):
            mean += classes.posterior(model.table(success), share) / len(drawn["success"])
        top = mean >= mean.max(axis=1, keepdims=True) * (1 - _EQUAL)
        found = (mean @ has).clip(0, 1), top.argmax(axis=1), mean.max(axis=1), top.sum(axis=1) > 1
        return tuple(values[classes.of_person] for values in found)

    with thread_pool(options.cores) as pool:
        parts = zip(*pool.map(run, range(0, len(persons.persons), size)), strict=True)
    probability, likeliest, share, tied = map(np.concatenate, parts)
    return pd.DataFrame(
        {
            "attribute": list(model.q.columns) * len(share),
            "estimate": probability.ravel(),
            "mastered": probability.ravel() > 0.5 + _EQUAL,
            "profile": np.array(model.coords["profile"])[likeliest].repeat(has.shape[1]),
            "profile_probability": share.repeat(has.shape[1]),
            "tied": tied.repeat(has.shape[1]),
        }
    )

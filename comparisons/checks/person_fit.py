"""Person fit: lz, corrected for the estimated ability (Snijders, 2001; Sinharay, 2016)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...posteriors.items.modes import Tabulated, inverse
from ...posteriors.items.populations import Measured
from ...zoo.data.responses import Responses
from ...zoo.runtime.cores import chunks, in_threads

_CHUNK_CELLS = 2**17
_FLAG_LEVEL = 0.01


def person_fit(parts: Sequence[Measured], data: Responses) -> pd.DataFrame:
    """Return each person's row. A low lz means responses that are unlikely at any ability."""
    lz = np.full(len(data.persons), np.nan)
    for part in parts:
        lz[part.rows] = _lz(part)
    columns = {
        "answered": data.answered,
        "lz": lz,
        "p_value": ndtr(lz),
        "flag": ndtr(lz) < _FLAG_LEVEL,
    }
    return pd.DataFrame(columns, data.persons.rename("person"))


def _lz(part: Measured) -> np.ndarray:
    tables = Tabulated(part)
    centred = tables.log_prob - tables.expected(tables.log_prob)[:, None]
    variance, against = tables.expected(centred**2), tables.expected(centred * tables.rise)
    z = tables.modes(part.cells, "wle" if len(part.axes) == 1 else "map", part.offset).z

    def of_chunk(span: slice) -> np.ndarray:
        here = tables.at(part.cells.between(span.start, span.stop), z[span])
        # What the score function explains of the log-likelihood is taken out of it.
        shared, information = here.along(against), here.outer(tables.information)
        slope = (inverse(information + 1e-9 * np.eye(z.shape[1])) @ shared[..., None])[..., 0]
        value = here.total(centred) - (slope * here.along(tables.rise)).sum(axis=1)
        whole = here.total(variance)
        left = whole - (slope * shared).sum(axis=1)
        return value / np.sqrt(np.where(left > 1e-3 * whole, left, np.nan))

    spans = chunks(len(z), _CHUNK_CELLS * len(z) // (1 + len(part.cells.code)))
    return np.concatenate(list(in_threads(of_chunk, spans)))

"""Person fit: lz, corrected for the estimated ability (Snijders, 2001; Sinharay, 2016)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaincc

from ...posteriors.items.modes import Tabulated, inverse
from ...posteriors.items.populations import Measured
from ...zoo.data.responses import Responses
from ...zoo.runtime.cores import chunks, in_threads

_CHUNK_CELLS = 2**17
_FLAG_LEVEL = 0.01


def person_fit(parts: Sequence[Measured], data: Responses) -> pd.DataFrame:
    """Return each person's row. A low lz means responses that are unlikely at any ability."""
    lz, skewness = np.full((2, len(data.persons)), np.nan)
    for part in parts:
        lz[part.rows], skewness[part.rows] = _lz(part)
    # lz has a long lower tail, so it is referred to a reversed gamma with its first three moments.
    shape = 4 / np.minimum(skewness, -0.01) ** 2
    tail = gammaincc(shape, np.maximum(shape - lz * np.sqrt(shape), 0))
    columns = {"answered": data.answered, "lz": lz, "p_value": tail, "flag": tail < _FLAG_LEVEL}
    return pd.DataFrame(columns, data.persons.rename("person"))


def _lz(part: Measured) -> np.ndarray:
    """Return (lz, its skewness) x persons."""
    tables = Tabulated(part)
    centred = tables.log_prob - tables.expected(tables.log_prob)[:, None]
    variance, against = tables.expected(centred**2), tables.expected(centred * tables.rise)
    both = centred, tables.rise
    cubes = [np.einsum("jkq,jkq,jkq->qj", tables.prob * x, x, y) for x in both for y in both]
    z = tables.modes(part.cells, "wle" if len(part.axes) == 1 else "map", part.offset).z

    def of_chunk(span: slice) -> np.ndarray:
        here = tables.at(part.cells.between(span.start, span.stop), z[span])
        # What the score function explains of the log-likelihood is taken out of it.
        shared, information = here.along(against), here.outer(tables.information)
        slope = (inverse(information + 1e-9 * np.eye(z.shape[1])) @ shared[..., None])[..., 0]
        value = here.total(centred) - (slope * here.along(tables.rise)).sum(axis=1)
        whole = here.total(variance)
        left = whole - (slope * shared).sum(axis=1)
        sd = np.sqrt(np.where(left > 1e-3 * whole, left, np.nan))
        b = here.products(slope, tables.direction)
        c3, c2r, cr2, r3 = (cube.take(here.by_item) for cube in cubes)  # the node below will do
        third = here.summed(c3 - b * (3 * c2r - b * (3 * cr2 - b * r3)), np.ones(len(variance)))
        return np.array([value / sd, third / sd**3])

    spans = chunks(len(z), _CHUNK_CELLS * len(z) // (1 + len(part.cells.code)))
    return np.concatenate(list(in_threads(of_chunk, spans)), axis=1)

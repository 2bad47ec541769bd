"""Which known conditions for identifiability a Q-matrix meets."""

from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import listing
from .q_matrix import read_q

_MEANS = {
    "three items": "necessary for all parameters to be determined, under every rule",
    "complete": "necessary under DINA and DINO",
    "distinct": "with the two above, necessary and sufficient under DINA and DINO",
    "matching": "necessary under the other rules",
    "two matchings": "sufficient under the other rules if monotone, for almost all parameters",
    "three identities": "sufficient for the parameters under every rule, if strictly monotone",
}


def identifiability(q: Any) -> pd.DataFrame:
    """Check a Q-matrix against the known conditions under which data can determine a model.

    They are about Q and the parameters together, and assume that every profile occurs and that
    having an item's attributes raises its success.

    Parameters
    ----------
    q : path, DataFrame, array or mapping
        As for `Diagnosis`.

    Returns
    -------
    pandas.DataFrame
        With the columns ``met``, ``means`` and ``fails_for``, and these rows:

        - ``three items``: each attribute is needed by at least three;
        - ``complete``: each attribute has an item that needs no other;
        - ``distinct``: without one such item for each, no two columns are equal;
        - ``matching``: each attribute can be paired with an item that needs it, no item twice;
        - ``two matchings``: each can be so paired with two, and the rest still need them all;
        - ``three identities``: each attribute has three items that need no other.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.identifiability([[1, 0], [0, 1], [1, 1], [1, 1]])["met"].tolist()
    [True, True, False, True, False, False]

    References
    ----------
    Gu, Y. and Xu, G. (2019). The sufficient and necessary condition for the identifiability and
    estimability of the DINA model.
    Gu, Y. and Xu, G. (2021). Sufficient and necessary conditions for the identifiability of the
    Q-matrix.
    Xu, G. (2017). Identifiability of restricted latent class models with binary responses.
    """
    frame = read_q(q)
    matrix, names = frame.to_numpy(), frame.columns
    alone = matrix * (matrix.sum(axis=1, keepdims=True) == 1)
    rest = np.delete(matrix, alone.argmax(axis=0)[alone.any(axis=0)], axis=0)
    equal = (rest[:, :, None] == rest[:, None, :]).all(axis=0)
    failing = {
        "three items": matrix.sum(axis=0) < 3,
        "complete": ~alone.any(axis=0),
        "distinct": equal.sum(axis=0) > 1,
        "three identities": alone.sum(axis=0) < 3,
    }
    met = {name: not fails.any() for name, fails in failing.items()}
    met |= {"matching": _can_pair(matrix, 1, 0), "two matchings": _can_pair(matrix, 2, 1)}
    rows = [(met[n], means, listing(names[failing.get(n, [])], 30)) for n, means in _MEANS.items()]
    return pd.DataFrame(rows, pd.Index(_MEANS, name="condition"), ["met", "means", "fails_for"])


def _can_pair(q: np.ndarray, times: int, spare: int) -> bool:
    """Whether each attribute can have `times` items to itself, with `spare` unpaired ones left."""
    from scipy.optimize import milp

    item, attribute = np.nonzero(q)
    constraints = [
        (attribute == np.arange(q.shape[1])[:, None], times, times),
        (item == np.arange(len(q))[:, None], 0, 1),
        (q[item].T, -np.inf, q.sum(axis=0) - spare if spare else np.inf),
    ]
    return bool(milp(np.zeros(len(item)), integrality=1, constraints=constraints).success)

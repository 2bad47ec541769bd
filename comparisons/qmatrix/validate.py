"""`validate_q`: where the responses contradict a Q-matrix."""

from typing import Any

import numpy as np
import pandas as pd

from ...samplers.qmatrix.search import bic_prices
from ...samplers.qmatrix.starts import filled
from ...samplers.qmatrix.stepwise import repair
from ...samplers.run import Run
from ...zoo.models.diagnosis.q_matrix import read_q
from ...zoo.runtime.cores import in_threads, thread_pool
from ...zoo.runtime.errors import InputError, probability, warn, whole_number
from .result import QMatrix, answers, changes, unrelated

_ENOUGH_PERSONS = 1000
_TOO_MANY = 0.5  # of the rows


def validate_q(
    data: Any,
    q: Any,
    *,
    rule: str | None = None,
    bootstrap: int = 50,
    cut: float = 0.5,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> QMatrix:
    """Repair a Q-matrix, one row at a time, and bag the repairs over bootstrap samples.

    Parameters
    ----------
    data : Responses, DataFrame, array or path
        Binary responses.
    q : path, DataFrame, array or mapping
        As for `Diagnosis`.
    rule : {"dina", "dino", "acdm", "gdina"}, optional
        By default each item takes the one that suits it.
    bootstrap : int
        The number of samples. With 0, the repair of the data themselves stands.
    cut : float
        An entry is changed if more than this share of the samples change it. Raise it to trust the
        given Q-matrix more.
    seed, cores, progress
        As in `fit`.

    Returns
    -------
    QMatrix
        Its `confidence` is the share of samples that agree with `q`, or without samples as in
        `learn_q`. Its `changes` has a row for each entry that the repair or the bagging changes:

        - ``item``, ``attribute``, and the entry as ``given`` and as ``suggested``;
        - ``step``: when the repair changed the item's row, and ``gain``: by how much that lowered
          the criterion, with all else held;
        - ``support``: the share of samples that made the change. If it is at most `cut`, the
          suggestion is the given entry.

    Examples
    --------
    >>> import itemzoo as iz
    >>> q = [[1, 0], [0, 1], [1, 1]] * 3
    >>> data = iz.Diagnosis.simulate(q, rule="dina", persons=1000, seed=1)
    >>> found = iz.validate_q(data, [*q[:-1], [1, 0]], bootstrap=5, seed=1)
    >>> found.changes[["item", "attribute", "suggested", "support"]].values.tolist()
    [['item9', 'A2', 1, 1.0]]

    References
    ----------
    Xu, G. and Shang, Z. (2018). Identifying latent structures in restricted latent class models.
    """
    bootstrap = whole_number("bootstrap", bootstrap, 0, 100_000)
    if probability("cut", cut) != 0.5 and not bootstrap:
        raise InputError("`cut` is a share of bootstrap samples, so it needs `bootstrap`.")
    settings, (responses, y) = Run.checked(seed, 1, 1, cores, progress), answers(data)
    given = read_q(q, responses.items)
    first = given.to_numpy()
    prices = bic_prices(y, first, rule)
    rng, *others = np.random.default_rng(settings.seed).spawn(1 + bootstrap)

    def resampled(child: np.random.Generator) -> np.ndarray:
        return repair(y[child.integers(len(y), size=len(y))], first, prices, child)[0].q

    with thread_pool(settings.cores), settings.bar("bootstrap", bootstrap) as advance:
        search, steps = repair(y, first, prices, rng)
        inclusion, changed = search.inclusion(), np.zeros(first.shape)
        for sample in in_threads(resampled, others):
            changed += sample != first
            advance()
    final, share, support = search.q, inclusion, changed / (bootstrap or np.nan)
    if bootstrap:
        share = np.abs(first - support)
        final = filled(np.where(support > cut, 1 - first, first), share)

    number, gain = np.full((2, len(first), 1), np.nan)
    for place, (item, fall) in enumerate(steps, start=1):
        number[item], gain[item] = np.fmin(number[item], place), np.nan_to_num(gain[item]) + fall
    number, gain = np.where(search.q != first, [number, gain], np.nan)
    table = changes(given, final, step=number, gain=gain, support=support)
    table = table.astype({"step": "Int64"}).sort_values("step", kind="stable", ignore_index=True)
    notes = unrelated(given, inclusion)
    if (final < first).any() and len(y) < _ENOUGH_PERSONS:
        notes.append(
            f"With {len(y)} persons, a true entry may be dropped for want of evidence. Keep those "
            "that the item's content supports, unless the gain is large."
        )
    if (count := int((final != first).any(axis=1).sum())) > _TOO_MANY * len(first):
        notes.append(
            f"{count} of {len(first)} rows were changed, so the attributes may no longer mean what "
            "their names say. The data may support fewer; `learn_q` can tell."
        )
    for note in notes:
        warn(note)
    frame = pd.DataFrame(final, given.index, given.columns)
    confidence = 1 - (frame - share).abs()
    return QMatrix(frame, confidence, table, pd.DataFrame(), settings.seed, tuple(notes))

"""`privatize`: from true counts to a release."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.errors import InputError, one_of, warn
from ...runtime.seeds import generator
from .budget import calibrated
from .counts import from_counts, from_records
from .noise import Laplace
from .optimal import Loss, custom_remap
from .release import MECHANISMS, NOT_PRIVATE, Release


def privatize(
    counts: Any = None,
    *,
    records: Any = None,
    categories: Any = None,
    missing: Any = None,
    epsilon: float | None = None,
    cell_epsilon: float | None = None,
    delta: float | None = None,
    mechanism: str = "optimal",
    loss: Loss | None = None,
    seed: int | np.random.Generator | None = None,
) -> Release:
    """Release a frequency table under differential privacy.

    The total is released as it is. Each call spends the budget again.

    Parameters
    ----------
    counts : list, array, dict or Series
        The true counts: in the order of `categories`, or by name.
    records : list, array or Series
        In place of `counts`, each person's category. A person must have just one record.
    categories : list
        All possible categories, chosen without looking at the data. Only counts without names
        may go without; their cells are then numbered from 1.
    missing : str, optional
        The category that takes missing records. Without it they are an error.
    epsilon : float
        The guarantee for the whole release, where neighbouring tables have the same total and
        differ in one person's category.
    cell_epsilon : float
        In place of `epsilon`, Li's budget for each cell. The whole release then costs twice as
        much, or with Gaussian noise what the release states.
    delta : float
        For the Gaussian mechanisms.
    mechanism : str
        ``optimal``, ``laplace``, ``truncated-laplace``, ``gaussian``, ``truncated-gaussian`` or
        ``mcclure-reiter``.
    loss : "l1", "l2" or function
        What the optimal mechanism minimises; L1 by default. ``loss(true, released)`` must not be
        negative, nor fall as `released` moves away from `true`, nor depend on the data.
    seed : int or numpy.random.Generator, optional
        For simulation only: the result is marked as not private. Without it, the noise comes from
        OpenDP's secure samplers, which need the ``privacy`` extra.

    Returns
    -------
    Release

    Examples
    --------
    >>> import itemzoo as iz
    >>> release = iz.privatize(records=["a", "b", "a"], categories=["a", "b", "c"], epsilon=1)
    >>> release.guarantee
    'The whole release is differentially private with epsilon = 1.0.'

    References
    ----------
    Li, C. (2022). Statistical Estimation and Inference for Large-Scale Categorical Data, chapter V.
    """
    mechanism = one_of("mechanism", mechanism, MECHANISMS)
    if mechanism != "optimal" and loss is not None:
        raise InputError("Only the optimal mechanism takes a `loss`.")
    if (counts is None) == (records is None):
        raise InputError("Give either `counts` or `records`.")
    rng = None if seed is None else generator(seed)
    if records is None:
        names, true = from_counts(counts, categories, missing)
    else:
        names, true = from_records(records, categories, missing)
    total = int(true.sum())
    budget = calibrated(mechanism, total, epsilon, cell_epsilon, delta)
    remap, loss_name = None, None
    if callable(loss):
        remap = tuple(custom_remap(total, Laplace(budget.scale), loss).tolist())
        loss_name = "custom"
    elif mechanism == "optimal":
        loss = loss.lower() if isinstance(loss, str) else loss
        loss_name = one_of("loss", "l1" if loss is None else loss, ("l1", "l2"))
    blank = Release(names, (), total, mechanism, loss_name, rng is None, *budget, remap)
    if rng is not None:
        warn(NOT_PRIVATE)
    return replace(blank, _counts=tuple(blank._mechanism.release(true, rng).tolist()))

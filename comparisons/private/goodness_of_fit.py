"""`goodness_of_fit`: whether released tables agree with given probabilities."""

import os
from collections.abc import Mapping
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ...zoo.data.readers.values import as_text
from ...zoo.models.private.cells import places, probabilities
from ...zoo.models.private.release import Release, as_release
from ...zoo.runtime.errors import InputError, listing, warn, whole_number
from ...zoo.runtime.seeds import generator
from .statistic import MAX_CELLS, Hypothesis
from .weighted_chi_square import upper_tail

_SIMULATIONS = 1999
_VALUES_AT_ONCE = 1_000_000


def goodness_of_fit(
    releases: Any,
    null: Any,
    *,
    merge_tables: bool = False,
    merge_cells: Mapping[Any, Any] | None = None,
    simulations: int | None = None,
    asymptotic: bool = False,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Test released tables against given cell probabilities, allowing for the noise.

    Parameters
    ----------
    releases : Release or path, or a list or dict of them
        Several tables must have the same categories, and no persons in common.
    null : list or dict
        The probabilities, in the first table's order or by name. With `merge_cells`, either of the
        original cells or of the merged ones, each of which stands where its first member did.
    merge_tables : bool
        Add the tables up, and test their sum. By default each is tested, and then all jointly.
    merge_cells : dict, optional
        From the name of a new cell to the cells that it joins.
    simulations : int, optional
        Simulate the null distribution this many times. By default it is the weighted chi-square
        where that holds its level, and 1,999 simulations where the counts are too small for it.
    asymptotic : bool
        Take the paper's weighted chi-square, however small the counts.
    seed : int, optional
        For the simulations. By default it comes from the counts, so a release has one p-value.

    Returns
    -------
    pandas.DataFrame
        A row for each table and a last one, ``joint``; or the one row ``merged``. The columns are
        ``statistic``, ``p_value``, its Monte Carlo error ``p_value_se`` (0 without simulation),
        ``null`` (``weighted chi-square`` or ``simulated``), ``total``, ``cells`` and ``private``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> release = iz.privatize([200, 100, 700], epsilon=1)
    >>> iz.goodness_of_fit(release, [0.1, 0.1, 0.8])["p_value"].item() < 0.001
    True

    References
    ----------
    Li, C. (2022). Statistical Estimation and Inference for Large-Scale Categorical Data, 5.4.
    """
    tables = _tables(releases)
    cells = next(iter(tables.values())).categories
    merged_into, names = _merging(merge_cells, cells)
    has_theorem = all(table.mechanism != "mcclure-reiter" for table in tables.values())
    can_integrate = has_theorem and simulations is None and len(names) <= MAX_CELLS
    if asymptotic and not can_integrate:
        raise InputError(
            f"`asymptotic` takes no `simulations`, no more than {MAX_CELLS:,} cells, and no "
            "release by 'mcclure-reiter'."
        )
    sets = {name: [table] for name, table in tables.items()}
    sets = {"merged": list(tables.values())} if merge_tables else sets
    hypotheses = []
    for members in sets.values():
        by_name = (dict(zip(t.categories, t._counts, strict=True)) for t in members)
        counts = [np.array([table[cell] for cell in cells]) for table in by_name]
        chances = _null(null, cells, names, merged_into, np.sum(counts, axis=0))
        hypotheses.append(Hypothesis([t._mechanism for t in members], counts, merged_into, chances))
    statistic = np.array([h.statistic(h.released) for h in hypotheses])
    if joint := len(sets) > 1:
        statistic, sets["joint"] = np.append(statistic, statistic.sum()), list(tables.values())
    if asymptotic or (can_integrate and all(h.is_asymptotic() for h in hypotheses)):
        weights = [hypothesis.weights() for hypothesis in hypotheses]
        p_value = list(map(upper_tail, statistic, weights + [np.concatenate(weights)] * joint))
        found = {"p_value": p_value, "p_value_se": 0.0, "null": "weighted chi-square"}
    else:
        simulations = _SIMULATIONS if simulations is None else simulations
        size = whole_number("simulations", simulations, 19, 10_000_000)
        if seed is None:  # one seed for all releases would give them all the same error
            seed = crc32(np.concatenate([h.released for h in hypotheses]).astype("<i8").tobytes())
        found = _simulated(hypotheses, statistic, size, generator(seed))
    about = {
        "total": [sum(table.total for table in members) for members in sets.values()],
        "cells": len(names),
        "private": [all(table.private for table in members) for members in sets.values()],
    }
    return pd.DataFrame({"statistic": statistic} | found | about, pd.Index(sets, name="table"))


def _tables(releases: Any) -> dict[str, Release]:
    if isinstance(releases, Mapping):
        given = [(str(name), source) for name, source in releases.items()]
    else:
        sources = list(releases) if isinstance(releases, list | tuple) else [releases]
        given = [
            (str(source) if isinstance(source, str | os.PathLike) else f"table {number}", source)
            for number, source in enumerate(sources, start=1)
        ]
    tables = {name: as_release(source) for name, source in given}
    if not tables:
        raise InputError("There is no release to test.")
    origins = {id(s) if isinstance(s, Release) else os.path.realpath(s) for _, s in given}
    if min(len(origins), len(tables)) < len(given):
        raise InputError("A release is given twice; the tables must be of different persons.")
    if len(set(tables.values())) < len(tables):
        warn("Two of the releases are equal. If they are copies of one, the test is not valid.")
    if "joint" in tables and len(tables) > 1:
        raise InputError("The name 'joint' is kept for the test of all tables; choose another.")
    (first, reference), *others = tables.items()
    for name, table in others:
        if odd := sorted(set(table.categories) ^ set(reference.categories)):
            raise InputError(
                f"{first!r} and {name!r} have different categories: only one has {listing(odd)}."
            )
    return tables


def _merging(merge_cells: Any, cells: tuple[str, ...]) -> tuple[np.ndarray, list[str]]:
    """The merged cell of each cell, and their names."""
    merges = {} if merge_cells is None else merge_cells
    if not isinstance(merges, Mapping) or not all(
        is_list_like(m) and len(m) for m in merges.values()
    ):
        raise InputError("`merge_cells` takes a dict from new names to lists of cells.")
    joined = places("merge_cells", [cell for members in merges.values() for cell in members], cells)
    names, new = np.array(cells, dtype=object), list(map(as_text, merges))
    taken = set(np.delete(names, joined)) & set(new)
    if taken or len(set(new)) < len(new):
        raise InputError(f"`merge_cells` gives two cells the same name: {listing(taken or new)}.")
    names[joined] = np.repeat(np.array(new, object), list(map(len, merges.values())))
    merged_into, distinct = pd.factorize(names)
    if len(distinct) < 2:
        raise InputError("`merge_cells` leaves only one cell, and nothing to test.")
    return merged_into, list(distinct)


def _null(
    null: Any, cells: tuple[str, ...], names: list[str], merged_into: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """For the released cells. What the null leaves open within a merged cell is estimated."""
    if len(names) < len(cells) and hasattr(null, "__len__") and len(null) == len(cells):
        chances = probabilities("null", null, cells)
    else:
        size = np.maximum(counts, 0) + 0.5
        share = size / np.bincount(merged_into, size)[merged_into]
        chances = probabilities("null", null, names)[merged_into] * share
    if empty := [names[k] for k in np.flatnonzero(np.bincount(merged_into, chances) < 1e-100)]:
        raise InputError(f"`null` gives no probability to {listing(empty)}; merge such cells.")
    return chances


def _simulated(
    hypotheses: list[Hypothesis], statistic: np.ndarray, size: int, rng: np.random.Generator
) -> dict[str, Any]:
    batch = max(_VALUES_AT_ONCE // sum(len(h.null) * len(h.released) for h in hypotheses), 1)
    as_large = np.ones(len(statistic))  # the observed table counts, which keeps the test exact
    for start in range(0, size, batch):
        drawn = [hypothesis.simulated(min(batch, size - start), rng) for hypothesis in hypotheses]
        drawn += [np.sum(drawn, axis=0)] * (len(statistic) > len(hypotheses))
        as_large += (np.array(drawn) >= statistic[:, None] * (1 - 1e-12)).sum(axis=1)
    p_value = as_large / (size + 1)
    error = np.sqrt(p_value * (1 - p_value) / size)
    return {"p_value": p_value, "p_value_se": error, "null": "simulated"}

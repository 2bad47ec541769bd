"""Responses drawn from a diagnosis model."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ...data.responses import MAX_DENSE_CELLS
from ...parameters.blocks import Variables
from ...runtime.errors import InputError, whole_number
from .items import Items
from .q_matrix import read_q
from .rules import from_bits, pattern_values, rules_of, to_bits


def simulate(
    q: Any,
    success: Any = (0.2, 0.8),
    profile_probability: Any = None,
    *,
    rule: Any = "gdina",
    persons: int | Any,
    seed: Any = None,
) -> pd.DataFrame:
    """Draw responses.

    Parameters
    ----------
    q : path, DataFrame, array or mapping
        As for `Diagnosis`, with any number of attributes.
    success : array
        Items x patterns, as a fit has it. Or the success with none of an item's attributes and
        with all of them, as a pair for all items or for each; `rule` then fills in the patterns
        between, by equal main effects unless it is ``dina`` or ``dino``. It may differ
        by item, as for `Diagnosis`.
    profile_probability : array, optional
        As a fit has it. By default, all profiles are equally likely. With a row for each group,
        the table gets a last column ``group``: the fit's labels, or numbers from 0.
    persons : int or array
        Their number, or their profiles as persons x attributes zeros and ones. For groups, the
        total, which is split evenly, or each group's size.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.Diagnosis.simulate([[1, 0], [1, 1]], (0, 1), rule="dina", persons=[[1, 0]]).values
    array([[1, 0]], dtype=int8)
    """
    frame, rng = read_q(q), np.random.default_rng(seed)
    items = Items(frame.to_numpy(), rules_of(rule, frame), False)
    cells = success_cells(items, success)
    groups = _by_group(profile_probability, persons)
    has = np.vstack([_profiles(len(frame), frame.shape[1], *group, rng) for group in groups])
    codes = np.empty((len(frame), len(has)), dtype=np.int8)
    for row, first, values in zip(codes, items.first_cell, pattern_values(items.q), strict=False):
        row[:] = rng.random(len(has)) < cells[first + has @ values]
    table = pd.DataFrame(codes.T, columns=list(frame.index))
    if np.ndim(profile_probability) == 2:
        labels = getattr(profile_probability, "indexes", {}).get("group", range(len(groups)))
        table["group"] = np.repeat(labels, [size for _, size in groups])
    return table


def _by_group(share: Any, persons: Any) -> list[tuple[Any, Any]]:
    """Return each group's probabilities of the profiles, and its persons."""
    if (rows := np.array(share, dtype=object)).ndim != 2:
        return [(share, persons)]
    if not pd.api.types.is_list_like(persons):
        total = whole_number("persons", persons, len(rows), MAX_DENSE_CELLS)
        persons = (total + np.arange(len(rows))[::-1]) // len(rows)
    if np.shape(persons) != (len(rows),):
        raise InputError("`persons` must be one number, or one for each group.")
    return list(zip(rows, persons, strict=True))


def success_cells(items: Items, success: Any) -> np.ndarray:
    try:
        table = np.asarray(success, dtype=float)
        given = table[items.has] if table.shape == items.has.shape else table
        if ((given >= 0) & (given <= 1)).all():
            if table.shape == items.has.shape:
                return given
            if table.shape[-1:] == (2,):
                ends = np.broadcast_to(table, (len(items.q), 2)).clip(1e-12, 1 - 1e-12)
                return items.success(items.rising(*ends.T))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"`success` must hold probabilities: a pair, a pair for each item, or "
        f"{len(items.q)} items x {items.has.shape[1]} patterns."
    )


def _profiles(n_items: int, size: int, share: Any, persons: Any, rng: Generator) -> np.ndarray:
    if pd.api.types.is_list_like(persons):
        has = np.asarray(persons, dtype=object)
        if share is not None or has.shape[1:] != (size,) or not np.isin(has, (0, 1)).all():
            raise InputError(
                f"Profiles in `persons` must be rows of {size} zeros and ones, and leave no use "
                "for `profile_probability`."
            )
        return has.astype(int)
    count = whole_number("persons", persons, 1, MAX_DENSE_CELLS // n_items)
    if share is None:
        return rng.integers(2, size=(count, size))
    try:
        return to_bits(rng.choice(2**size, count, p=np.asarray(share, dtype=float)), size)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"`profile_probability` must be {2**size:,} probabilities that sum to 1."
        ) from None


def true_variables(truth: dict[str, Any], q_of_model: Any, is_grouped: bool) -> Variables:
    """Return the true variables of a model with this Q-matrix, from the arguments of `simulate`."""
    frame = read_q(truth["q"])
    items = Items(q := frame.to_numpy(), rules_of(truth.get("rule", "gdina"), frame), False)
    cells, size = success_cells(items, truth.get("success", (0.2, 0.8))), 2 ** q.shape[1]
    if not np.array_equal(q, q_of_model):  # patterns then mean other things, but the ends do not
        first = items.first_cell
        return {"guessing": cells[first[:-1]], "slip": 1 - cells[first[1:] - 1]}
    share = np.array(truth.get("profile_probability"), dtype=float)
    if np.ndim(truth["persons"]) == 2:  # given profiles are the population
        share = np.bincount(from_bits(np.array(truth["persons"])), None, size)
    elif share.ndim == 2 and not is_grouped:
        share = np.broadcast_to(truth["persons"], len(share)) @ share
    share = share / share.sum(axis=-1, keepdims=True) if share.ndim else np.full(size, 1 / size)
    return {"success": items.padded(cells), "profile_probability": share}

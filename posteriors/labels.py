"""Finding a fit's persons and items by their labels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..zoo.data.readers.values import as_text
from ..zoo.data.responses import Responses
from ..zoo.runtime.errors import InputError, listing, warn


def positions(known: pd.Index, labels: Iterable[Any], noun: str) -> np.ndarray:
    """Return where each of the `labels` is among the `known` ones, which are called `noun`."""
    number, asked = pd.factorize(pd.Index(list(labels), tupleize_cols=False), use_na_sentinel=False)
    if not known.dtype.kind == asked.dtype.kind == "i":
        known, asked = known.astype(str), pd.Index(list(map(as_text, asked)))
    found = known.get_indexer(asked)
    if (found < 0).any():
        raise InputError(
            f"The fit has no {noun} {listing(asked[found < 0])}; it has {listing(known)}."
        )
    return found[number]


def groups_of(data: Responses) -> tuple[np.ndarray, pd.Index]:
    """Return each person's group as a number, and the groups' labels."""
    if data.groups is None:
        raise InputError("The fit has no groups. Read the data with `group`, or as several forms.")
    return pd.factorize(data.groups)


def weights_table(kind: str, given: Any, labels: Any) -> pd.DataFrame:
    """Return the forms x labels weights in the argument `kind`. An array follows the `labels`."""
    try:
        if isinstance(given, Mapping | pd.Series):
            given = pd.Series(given).to_frame(0).T
        elif not isinstance(given, pd.DataFrame) and labels is not None:
            given = pd.DataFrame(np.atleast_2d(given), columns=labels)
        table = given.astype(float)
        if isinstance(table, pd.DataFrame) and table.size and np.isfinite(table.to_numpy()).all():
            return table
    except (AttributeError, TypeError, ValueError):
        pass
    in_order = "" if labels is None else f", or be {len(labels):,} such numbers in order"
    raise InputError(f"`{kind}` must map labels to finite numbers{in_order}.")


def spread_weights(data: Responses, kind: str, table: pd.DataFrame, flagged: Any = False) -> Any:
    """Return such a table as a sparse matrix, whose columns are the persons and then the items.

    A group stands for the mean of its persons who are not `flagged`.
    """
    labels, n_persons = table.columns, len(data.persons)
    unit = sparse.eye_array(n_persons + len(data.items), format="csr")
    persons, items = unit[:n_persons], unit[n_persons:]
    if kind == "ability":
        terms = persons[positions(data.persons, labels, "person")]
    elif kind == "difficulty":
        terms = items[positions(pd.Index(data.items), labels, "item")]
    elif kind == "cells":
        if not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
            raise InputError("The keys of `cells` must be pairs of a person and an item.")
        rows, columns = zip(*labels, strict=True)
        terms = persons[positions(data.persons, rows, "person")]
        terms -= items[positions(pd.Index(data.items), columns, "item")]
    else:
        (number, known), counted = groups_of(data), np.flatnonzero(~np.resize(flagged, n_persons))
        asked = positions(known, labels, "group")
        sizes = np.bincount(number[counted], minlength=len(known))
        if not sizes[asked].all():
            raise InputError(f"Every person in {listing(labels[sizes[asked] == 0])} is flagged.")
        if left := int((np.bincount(number) - sizes)[asked].sum()):
            warn(f"The groups' means leave out {left:,} flagged persons, such as perfect scorers.")
        means = 1 / sizes[number[counted]], (number[counted], counted)
        terms = sparse.csr_array(means, shape=(len(known), unit.shape[0]))[asked]
    return sparse.csr_array(table.to_numpy()) @ terms

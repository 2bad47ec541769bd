"""Attributes that can be mastered only after others (Leighton, Gierl and Hunka, 2004)."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from ...runtime.errors import InputError, listing
from .rules import bits, from_bits


def read_hierarchy(chains: Any, names: list[str]) -> np.ndarray:
    """Return attributes x attributes: whether the row's needs the column's, directly or not.

    Each of `chains` lists attributes, the most basic first. One chain may stand alone.
    """
    needs = np.zeros((len(names),) * 2, dtype=bool)
    if chains is None:
        return needs
    listed = list(chains) if _is_a_list(chains) else [[]]
    for chain in listed if any(map(is_list_like, listed)) or not listed else [listed]:
        if not _is_a_list(chain) or len(named := list(map(str, chain))) < 2:
            raise InputError(
                "`hierarchy` must list chains of two or more attributes, each with the most basic "
                "first, as in [('add', 'carry'), ('add', 'borrow')]."
            )
        if unknown := [name for name in named if name not in names]:
            raise InputError(
                f"`hierarchy` names {listing(unknown)}, but the attributes are {listing(names)}."
            )
        for earlier, later in pairwise(map(names.index, named)):
            needs[later, earlier] = True
    for middle in range(len(names)):  # Warshall's algorithm
        needs |= np.outer(needs[:, middle], needs[middle])
    if needs.diagonal().any():
        circle = listing(np.compress(needs.diagonal(), names))
        raise InputError(f"`hierarchy` goes in a circle: {circle} would come before itself.")
    return needs


def _is_a_list(value: Any) -> bool:
    return is_list_like(value, allow_sets=False) and not isinstance(value, Mapping)


def counted(needs: np.ndarray) -> np.ndarray:
    """Return, for each profile, the profile without the attributes that lack a prerequisite.

    A profile is possible if that is itself.
    """
    has = bits(len(needs))
    return from_bits(has * ((1 - has) @ needs.T == 0))

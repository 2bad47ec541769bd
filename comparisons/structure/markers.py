"""Marker items, which give each factor its meaning, and a start that has their zeros."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...posteriors.simple_structure import simplest
from ...samplers.gvem.state import State
from ...zoo.items.family import PROBIT_SCALE
from ...zoo.population.factors import MAX_FACTORS, positions
from ...zoo.runtime.errors import InputError, whole_number


def declared(factors: Any, items: tuple[str, ...]) -> tuple[list[str], list[int] | None]:
    """Return the factors' names, and their markers if they were given."""
    if isinstance(factors, Integral | str) or not isinstance(factors, Iterable):
        size, markers = factors, None
    else:
        listed = list(factors.values() if isinstance(factors, Mapping) else factors)
        if any(isinstance(item, Iterable) and not isinstance(item, str) for item in listed):
            raise InputError("Each factor takes one marker item, as in {'verbal': 'item1'}.")
        size, markers = len(listed), positions(listed, items, "`factors`")
    names = [f"F{k + 1}" for k in range(whole_number("factors", size, 2, MAX_FACTORS))]
    return (list(map(str, factors)) if isinstance(factors, Mapping) else names), markers


def along(state: State, markers: list[int]) -> State:
    """An exploratory fit turned so that each factor is what its marker measures."""
    slope = state.slope[markers]
    return state.turned(slope / np.linalg.norm(slope, axis=1, keepdims=True))


def marked(state: State, markers: list[int] | None, constraint: int) -> tuple[State, list[int]]:
    """An exploratory fit turned so that each marker loads on its own factor, and the markers.

    Under constraint 1 the markers fix the rotation. Under constraint 2 they do not, and the
    simplest one is taken. Markers that were not given are the purest items in that.
    """
    length = np.hypot(np.linalg.norm(state.slope, axis=1, keepdims=True), PROBIT_SCALE)
    simple = state.turned(simplest(state.slope / length, "geomin"))
    size = np.abs(simple.slope / length)
    if markers is None:
        purity = 2 * size - size.sum(axis=1, keepdims=True)
        markers = linear_sum_assignment(purity, maximize=True)[0].tolist()
    if constraint == 1:
        return along(state, markers), markers
    order = linear_sum_assignment(size[markers], maximize=True)[1]
    signs = np.copysign(1, simple.slope[markers, order])
    return simple.turned(signs[:, None] * np.eye(len(order))[order]), markers

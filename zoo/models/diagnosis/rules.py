"""How an item's chance of success follows the attributes that it needs.

A *profile* says which of all the attributes a person has, and a *pattern* which of an item's. Both
are numbers whose lowest bit is the first attribute. Every rule is linear on the scale of its link:

    link(success[pattern]) = design[pattern] @ coefficients.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing, one_of

RULES = ("dina", "dino", "acdm", "llm", "rrum", "gdina", "lcdm")
MOST_FOR_AN_ITEM = 8  # attributes
TWO_LEVEL, ADDITIVE, GENERAL = RULES[:2], RULES[2:5], RULES[5:]


class Link(NamedTuple):
    """A scale for success. The derivatives are functions of the success."""

    of: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of the success, by its value on this scale
    slope_change: Callable[[Any], Any]  # of that slope, by the success


IDENTITY = Link(lambda p: p, lambda value: value, np.ones_like, np.zeros_like)
LOG = Link(np.log, np.exp, lambda p: p, np.ones_like)
LOGIT = Link(
    lambda p: np.log(p / (1 - p)),
    lambda value: 1 / (1 + np.exp(-value)),
    lambda p: p * (1 - p),
    lambda p: 1 - 2 * p,
)


def link_of(rule: str) -> Link:
    """Return the scale of a rule's coefficients."""
    return {"llm": LOGIT, "rrum": LOG}.get(rule, IDENTITY)


def scale_of_effects(rule: str) -> Link:
    return LOGIT if rule == "lcdm" else link_of(rule)


def rules_of(given: Any, q: pd.DataFrame) -> np.ndarray:
    """Return each item's rule, from one for all, a list, or a mapping whose default is G-DINA."""
    if len(wide := q.index[q.sum(axis=1) > MOST_FOR_AN_ITEM]):
        raise InputError(
            f"An item may need at most {MOST_FOR_AN_ITEM} attributes, unlike {listing(wide)}."
        )
    items = list(q.index)
    if hasattr(given, "items"):
        named = {str(item): rule for item, rule in given.items()}
        if unknown := [item for item in named if item not in items]:
            raise InputError(
                f"`rule` names {listing(unknown)}, but the items are {listing(items)}."
            )
        given = [named.get(item, "gdina") for item in items]
    elif not isinstance(given, list | tuple | np.ndarray):
        given = [given] * len(items)
    if len(given) != len(items):
        raise InputError(f"`rule` lists {len(given)} rules for {len(items)} items.")
    return np.array([one_of("rule", r.lower() if isinstance(r, str) else r, RULES) for r in given])


def to_bits(numbers: Any, size: int) -> np.ndarray:
    """Return profiles of `size` attributes as rows of zeros and ones."""
    return np.asarray(numbers, dtype=np.int64)[..., None] >> np.arange(size) & 1


def from_bits(rows: np.ndarray) -> np.ndarray:
    return rows.astype(np.int64) @ 2 ** np.arange(rows.shape[-1])


@cache
def bits(size: int) -> np.ndarray:
    """Return all profiles of `size` attributes, as rows of zeros and ones."""
    return to_bits(np.arange(2**size), size)


def labels(size: int) -> list[str]:
    return [f"{profile:0{size}b}"[::-1] for profile in range(2**size)]


def pattern_values(q: np.ndarray) -> np.ndarray:
    """Return items x attributes: what having the attribute adds to the item's pattern."""
    return q << np.maximum(q.cumsum(axis=1) - 1, 0)


def patterns(q: np.ndarray) -> np.ndarray:
    """Return the pattern that each item sees in each profile, as items x profiles."""
    return pattern_values(q) @ bits(q.shape[1]).T


@cache
def design(rule: str, size: int) -> np.ndarray:
    """Return the patterns x coefficients design of an item with `size` attributes.

    But for the additive rules, a coefficient is the success of the patterns that the rule does not
    tell apart.
    """
    has = bits(size)
    if rule in ADDITIVE or not size:
        return np.column_stack([np.ones(len(has)), has])
    if rule in TWO_LEVEL:
        return np.eye(2)[(has.all if rule == "dina" else has.any)(axis=1).astype(int)]
    return np.eye(len(has))


@cache
def steps(size: int) -> np.ndarray:
    """Return the patterns before and after each gain of one attribute, and which it is, as three
    rows."""
    before, gained = np.nonzero(bits(size) == 0)
    return np.stack([before, before + 2**gained, gained])


@cache
def subsets(size: int) -> np.ndarray:
    """Return patterns x effects, with 1 where a pattern has all the attributes of an effect."""
    every = np.arange(2**size)
    return (every[:, None] & every == every).astype(float)


def gains(success: np.ndarray, size: int) -> np.ndarray:
    """Return the mean change in success with each of an item's attributes.

    Patterns are the last axis.
    """
    return success[..., : 2**size] @ (2 * bits(size) - 1) / 2 ** (size - 1)

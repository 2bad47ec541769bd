"""How an item's chance of success follows the attributes that it needs.

A *profile* says which of all the attributes a person has, and a *pattern* which of an item's. Both
are numbers whose lowest bit is the first attribute. Every rule is linear on the scale of its link:

    link(success[pattern]) = design[pattern] @ coefficients.
"""

from functools import cache

import numpy as np

RULES = ("dina", "dino", "acdm", "llm", "gdina", "lcdm")
MOST_FOR_AN_ITEM = 8  # attributes
ADDITIVE = ("acdm", "llm")
LOGIT_EFFECTS = ("llm", "lcdm")


@cache
def bits(size: int) -> np.ndarray:
    """Return all profiles of `size` attributes, as rows of zeros and ones."""
    return np.arange(2**size)[:, None] >> np.arange(size) & 1


def labels(size: int) -> list[str]:
    return [f"{profile:0{size}b}"[::-1] for profile in range(2**size)]


def have_own_item(q: np.ndarray) -> np.ndarray:
    """Return which attributes have an item that needs no other."""
    return q[q.sum(axis=1) == 1].any(axis=0)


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
    if rule in ("dina", "dino"):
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

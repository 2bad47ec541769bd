"""What a model expects of functions of one item and of products of two, in the population."""

from typing import NamedTuple

import numpy as np

from ...zoo.integration.abilities.rules import NormalRule
from ...zoo.items.curves import Curves


class Features(NamedTuple):
    """Functions of a response, as items x features x categories."""

    single: np.ndarray  # whose means are taken
    paired: np.ndarray  # whose products between two items are averaged


class Moments(NamedTuple):
    single: np.ndarray  # items x features
    paired: np.ndarray  # (items, features) x (items, features); not for an item with itself


def at_least(n_items: int, n_categories: int) -> np.ndarray:
    """Return the features "category k or above", from k = 1."""
    return np.tile(np.triu(np.ones((n_categories, n_categories)))[1:], (n_items, 1, 1))


def scores(centre: np.ndarray, n_categories: int) -> np.ndarray:
    """Return the one feature "category less the item's `centre`"."""
    return np.arange(n_categories) - centre[:, None, None]


def expected(prob: np.ndarray, weight: np.ndarray, features: Features) -> Moments:
    """`prob` is items x categories x nodes."""
    given = (features.paired @ prob).reshape(-1, len(weight))
    return Moments((features.single @ (prob @ weight)[..., None])[..., 0], given * weight @ given.T)


def derivatives(curves: Curves, prob: np.ndarray, rule: NormalRule, features: Features) -> Moments:
    """By the local parameters of the first item: items x features x local parameters, and for
    products a last dimension for the second item and its feature."""
    given = (features.paired @ prob).reshape(-1, len(rule.weight))
    term, against = curves.slope @ rule.node, (given * rule.weight).T
    by_term = curves.by_term(term)

    def by_local(feature: np.ndarray) -> np.ndarray:
        """Items x features x local parameters x nodes."""
        by_slope = (feature @ by_term)[:, :, None] * rule.node
        return np.concatenate([by_slope, curves.by_shape(term, feature)], axis=2)

    paired = by_local(features.paired)
    paired = (paired.reshape(-1, len(against)) @ against).reshape(*paired.shape[:-1], -1)
    return Moments(by_local(features.single) @ rule.weight, paired)

"""Means of functions of one item and of products of two: in data, in a model, and derivatives."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .subject import Derivatives


def at_least(n_items: int, n_categories: int) -> np.ndarray:
    """Return the features "category k or above", from k = 1, as items x features x categories."""
    return np.tile(np.triu(np.ones((n_categories, n_categories)))[1:], (n_items, 1, 1))


class Moments(NamedTuple):
    """A moment is the mean product of two rows of `value`; its last row is a constant 1."""

    value: np.ndarray  # rows x categories
    item: np.ndarray  # per row; the constant has the number after the last item's
    one: np.ndarray  # per moment
    other: np.ndarray

    @classmethod
    def of(cls, paired: np.ndarray, single: np.ndarray, together: np.ndarray) -> Self:
        """Return the products of `paired` features, and then the means of `single` ones.

        `together` marks the items x items that count. A feature that is all zero does not.
        """
        value = np.vstack([*paired, *single, np.ones(single.shape[2])])
        item = [np.repeat(np.arange(len(kind)), kind.shape[1]) for kind in (paired, single)]
        used = paired.any(axis=-1).ravel()
        pairs = np.nonzero(np.triu(together, 1)[np.ix_(item[0], item[0])] & used & used[:, None])
        alone = len(used) + np.flatnonzero(single.any(axis=-1) & np.diag(together)[:, None])
        one, other = np.hstack([pairs, [alone, np.full(len(alone), len(value) - 1)]])
        return cls(value, np.concatenate([*item, [len(single)]]), one, other)

    def given(self, prob: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `prob` with an item added for the constant, and the rows' means at each node."""
        prob = np.concatenate([prob, np.full((1, *prob.shape[1:]), 1 / prob.shape[1])])
        return prob, (self.value[:, None] @ prob[self.item])[:, 0]

    def expected(self, prob: np.ndarray, weight: np.ndarray) -> np.ndarray:
        given = self.given(prob)[1]
        return (given * weight @ given.T)[self.one, self.other]

    def jacobian(self, chunks: Iterable[Derivatives]) -> Any:
        """Return the sparse moments x parameters derivatives. A moment is linear in each item."""
        crossed: Any = 0  # rows x their local parameters x rows
        by_weight: Any = 0
        for (prob, weight), moves, local, shares in chunks:  # noqa: B007
            given, moves = self.given(prob)[1], np.concatenate([moves, 0 * moves[:1]])
            by_row = np.einsum("rk,rlkq->rlq", self.value, moves[self.item])
            crossed += np.tensordot(by_row, given * weight, (2, 1))
            if shares is not None:
                by_weight += sparse.csr_array(given[self.one] * given[self.other] @ shares)
        size, moved = crossed.shape[1], np.c_[self.one, self.other]
        values = crossed[moved, :, moved[:, ::-1]]  # moments x their two rows x local parameters
        columns = self.item[moved, None] * size + np.arange(size)
        starts = 2 * size * np.arange(len(moved) + 1)
        shape = len(moved), local.shape[0] + size
        by_local = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)
        return by_local[:, :-size] @ local + by_weight

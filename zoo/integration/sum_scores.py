"""The distribution of a sum score at each node (Lord and Wingersky, 1984)."""

import numpy as np

from ..runtime.compiled import cached_kernel


def sum_scores(prob: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return nodes x sums, from items x categories x nodes probabilities.

    `before` is the nodes' weights, or nodes x sums of other items to which these are added.
    """
    given = (np.ascontiguousarray(x, float) for x in (prob, before.reshape(len(before), -1)))
    return _sum_scores(*given)


@cached_kernel
def _sum_scores(prob: np.ndarray, before: np.ndarray) -> np.ndarray:
    n_items, n_categories, n_nodes = prob.shape
    found = np.empty((n_nodes, before.shape[1] + n_items * (n_categories - 1)))
    old, new = np.empty(found.shape[1]), np.empty(found.shape[1])
    for q in range(n_nodes):
        size = before.shape[1]
        for level in range(size):
            old[level] = before[q, level]
        for item in range(n_items):
            new[: size + n_categories - 1] = 0
            for k in range(n_categories):
                chance, shifted = prob[item, k, q], new[k:]
                for level in range(np.uint64(size)):
                    shifted[level] += chance * old[level]
            old, new, size = new, old, size + n_categories - 1
        for level in range(size):
            found[q, level] = old[level]
    return found

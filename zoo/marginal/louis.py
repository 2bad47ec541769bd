"""The information lost by not seeing the abilities (Louis, 1982), on one rule for all persons."""

import numpy as np

from .kernels import mean_scores, node_posterior, outcomes_by_item, pair_counts
from .patterns import Packed
from .quadrature import Rule

_CHUNK_VALUES = 2**21
_CHUNK_PATTERNS = 1024  # at least


def missing_information(
    table: np.ndarray, rule: Rule, score: np.ndarray, packed: Packed, item_of: np.ndarray
) -> np.ndarray:
    """The posterior variance of the complete score, summed over persons, by item and k.

    ``score[outcome, node, k]`` is the derivative of log P by the k-th parameter of the outcome's
    item, which is `item_of` it.
    """
    n_items, width, n_patterns = item_of[-1] + 1, score.shape[-1], len(packed.frequency)
    bounds = np.searchsorted(item_of, np.arange(n_items + 1))
    size = max(_CHUNK_VALUES // max(len(rule.node), n_items * width), _CHUNK_PATTERNS)
    missing, square = np.zeros((n_items * width,) * 2), np.empty((n_items, width) * 2)
    for first in range(0, n_patterns, size):
        stop = min(first + size, n_patterns)
        frequency = packed.frequency[first:stop]
        posterior = node_posterior(table, rule.log_weight, packed.patterns, first, stop)
        chosen = outcomes_by_item(packed.patterns, item_of, first, stop)
        for item in range(n_items):
            low, high = bounds[item : item + 2]
            pairs = pair_counts(posterior, frequency, chosen, item, bounds).transpose(1, 2, 0)
            own = np.einsum("bqa,aqk->bkq", pairs, score[low:high], optimize=True)
            block = np.add.reduceat(own @ score[:high], bounds[: item + 1])
            square[item, :, : item + 1] = block.transpose(1, 0, 2)
            square[: item + 1, :, item] = block.transpose(0, 2, 1)
        mean = mean_scores(posterior, chosen, np.ascontiguousarray(score.transpose(0, 2, 1)))
        mean = mean.reshape(len(mean), -1) * np.sqrt(frequency)[:, None]
        missing += square.reshape(missing.shape) - mean.T @ mean
    return missing

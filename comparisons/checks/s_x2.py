"""S-X2 (Orlando and Thissen, 2000; Kang and Chen, 2008): an item's responses by the sum score."""

from collections.abc import Callable, Iterator

import numpy as np

from ...zoo.integration.sum_scores import sum_scores

REST_GROUPS = 10  # of persons, by what their other items predict
_LEAST_EXPECTED = 1.0


def by_sum_score(
    codes: np.ndarray, prob: np.ndarray, weight: np.ndarray
) -> Iterator[tuple[float, int]]:
    """Return each item's chi-square and its independent cells, from persons x items without gaps.

    `prob` is items x categories x nodes.
    """
    totals, size = codes.sum(axis=1, dtype=np.int64), prob.shape[1]
    tables = np.zeros((2, len(prob), len(prob) * (size - 1) + 1, size))
    for item, others in enumerate(without_each(prob, weight)):
        joint = np.zeros((others.shape[1] + size - 1, size))
        for k, row in enumerate(prob[item] @ others):
            joint[k : k + len(row), k] = row
        observed = np.bincount(totals * size + codes[:, item], None, joint.size).reshape(-1, size)
        sums = np.flatnonzero((joint > 0).sum(axis=1) > 1)
        observed, joint = observed[sums], joint[sums]
        expected = joint * (observed.sum(axis=1) / joint.sum(axis=1))[:, None]
        # The sums at each end that rule out some of the categories count as one.
        top = np.flatnonzero(prob[item].any(axis=1))[-1]
        last = max(len(sums) - top, top - 1)
        group = np.clip(np.arange(len(sums)), top - 1, last)
        np.add.at(tables[:, item].swapaxes(0, 1), group, np.stack([observed, expected], axis=1))
    return zip(*chi_square(*tables), strict=True)


def without_each(prob: np.ndarray, before: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the nodes x sums of all items but one, by halves, for the cost of a few whole tests."""
    if len(prob) == 1:
        yield before.reshape(len(before), -1)
        return
    first, second = np.array_split(prob, 2)
    yield from without_each(first, sum_scores(second, before))
    yield from without_each(second, sum_scores(first, before))


def chi_square(observed: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Pearson's statistic and its independent cells, from (..., groups, categories).

    Neighbouring groups are joined until two sides of each expect enough, and then the categories
    within a group.
    """
    *batch, n_groups, size = observed.shape
    tables = np.stack([observed, expected], axis=-1).reshape(-1, n_groups, size, 2)
    groups = _joined(tables.astype(float), _has_two_sides).reshape(-1, size, 2)
    seen, due = _joined(groups, lambda cell: cell[:, 1] >= _LEAST_EXPECTED).T
    cells = np.maximum((due > 0).sum(axis=0) - 1, 0)
    value = ((seen - due) ** 2 / np.where((due > 0) & (cells > 0), due, np.inf)).sum(axis=0)
    return value.reshape(*batch, -1).sum(axis=-1), cells.reshape(*batch, -1).sum(axis=-1)


def _has_two_sides(groups: np.ndarray) -> np.ndarray:
    below = np.cumsum(groups[..., 1], axis=1)
    return np.minimum(below, below[:, -1:] - below).max(axis=1) >= _LEAST_EXPECTED


def _joined(tables: np.ndarray, is_enough: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Add up each table's rows until they are just enough; what is left over joins the last sum.

    A sum takes the place of its last row, and the other rows become zero.
    """
    found, running = np.zeros_like(tables), np.zeros_like(tables[:, 0])
    last = np.zeros(len(tables), int)
    for row in range(tables.shape[1]):
        running += tables[:, row]
        ends = np.flatnonzero(is_enough(running))
        found[ends, row], running[ends], last[ends] = running[ends], 0, row
    found[np.arange(len(tables)), last] += running
    return found

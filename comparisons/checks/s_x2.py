"""S-X2 (Orlando and Thissen, 2000; Kang and Chen, 2008): an item's responses by the sum score."""

from collections.abc import Callable, Iterator

import numpy as np

from ...zoo.integration.sum_scores import sum_scores

_LEAST_EXPECTED = 1.0


def by_sum_score(
    codes: np.ndarray, prob: np.ndarray, weight: np.ndarray
) -> Iterator[tuple[float, int]]:
    """Yield each item's chi-square and its independent cells, from persons x items without gaps.

    `prob` is items x categories x nodes.
    """
    totals, size = codes.sum(axis=1, dtype=np.int64), prob.shape[1]
    for item, others in enumerate(without_each(prob, weight)):
        joint = np.zeros((others.shape[1] + size - 1, size))
        for k, row in enumerate(prob[item] @ others):
            joint[k : k + len(row), k] = row
        observed = np.bincount(totals * size + codes[:, item], minlength=joint.size).reshape(
            joint.shape
        )
        sums = np.flatnonzero((joint > 0).sum(axis=1) > 1)
        observed, joint = observed[sums], joint[sums]
        expected = joint * (observed.sum(axis=1) / joint.sum(axis=1))[:, None]
        # The sums at each end that rule out some of the categories count as one.
        top = np.flatnonzero(prob[item].any(axis=1))[-1]
        last = max(len(sums) - top, top - 1)
        groups = np.clip(np.arange(len(sums)), top - 1, last) == np.arange(len(sums))[:, None]
        yield chi_square(groups @ observed, groups @ expected)


def without_each(prob: np.ndarray, before: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the nodes x sums of all items but one, by halves, for the cost of a few whole tests."""
    if len(prob) == 1:
        yield before.reshape(len(before), -1)
        return
    first, second = np.array_split(prob, 2)
    yield from without_each(first, sum_scores(second, before))
    yield from without_each(second, sum_scores(first, before))


def chi_square(observed: np.ndarray, expected: np.ndarray) -> tuple[float, int]:
    """Return Pearson's statistic and its independent cells, from ordered groups x categories.

    Neighbouring groups are joined until two sides of each expect enough, and then the categories
    within a group.
    """
    value, cells = 0.0, 0
    for group in _joined(np.stack([observed, expected], axis=1), _has_two_sides):
        joined = np.array(_joined(group.T, lambda own: own[1] >= _LEAST_EXPECTED))
        if len(joined) > 1:
            value += ((joined[:, 0] - joined[:, 1]) ** 2 / joined[:, 1]).sum()
            cells += len(joined) - 1
    return value, cells


def _has_two_sides(group: np.ndarray) -> bool:
    below = np.cumsum(group[1])
    return bool(np.minimum(below, below[-1] - below).max() >= _LEAST_EXPECTED)


def _joined(rows: np.ndarray, is_enough: Callable[[np.ndarray], bool]) -> list[np.ndarray]:
    """Return sums of consecutive rows, each just enough; what is left over joins the last."""
    found, open_sum = [], np.zeros(rows.shape[1:])
    for row in rows:
        if is_enough(open_sum := open_sum + row):
            found.append(open_sum)
            open_sum = np.zeros(rows.shape[1:])
    return [*found[:-1], found[-1] + open_sum] if found else []

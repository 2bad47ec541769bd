"""Whether answers that were never reached have been scored as wrong.

A success shows that every earlier item was reached. So in a timed test, an item is failed far
more often by those with no later success than by those with one, who do no worse than those with
two. Hard last items make no such jump. A skill that only the last items need makes two, so the
second counts against the first.
"""

import numpy as np

from .sample import Sample

_FEWEST_ITEMS = 8
_LEAST_JUMP = 0.7  # in log odds
_FEWEST_ERRORS = 4.0
_LEVELS = 5  # of the score on the first half


def ran_out_of_time(sample: Sample) -> str | None:
    """Warn if persons end with runs of wrong answers that their other answers do not explain."""
    data, start, owner = sample.data, sample.cells.start, sample.owner
    scales = data.categories.values()  # one that runs from 1 to 0 is a reversed opinion or vote
    is_scored = all(scale[0] == 0 or (len(scale) == 2 and scale[1] != 0) for scale in scales)
    is_declared = any(data.coding.not_reached)
    if not is_scored or is_declared or data.answered.max() < _FEWEST_ITEMS:
        return None
    right, length = sample.cells.code > 0, np.diff(start)
    running = np.cumsum(right)
    later = running[start[1:] - 1][owner] - running
    to_come = start[1:][owner] - 1 - np.arange(len(owner))
    early = 2 * to_come >= length[owner]
    ability = sample.by_person(sample.value * early) / length
    level = np.searchsorted(np.quantile(ability, np.arange(1, _LEVELS) / _LEVELS), ability)
    tried = sample.by_person(right * early * 1.0) > 0
    used = np.flatnonzero((later <= 2) & (to_come >= 2) & ~early & tried[owner])
    stratum = sample.item[used] * _LEVELS + level[owner[used]]
    cell = (stratum * 3 + later[used]) * 2 + right[used]
    tables = np.bincount(cell, minlength=sample.n_items * _LEVELS * 6).reshape(-1, 3, 2)
    first, error = _log_odds_ratio(tables[:, :2])
    second, other_error = _log_odds_ratio(tables[:, 1:])
    jump = first - 2 * max(second, 0)
    if not jump > max(_LEAST_JUMP, _FEWEST_ERRORS * np.hypot(error, other_error * (second > 0))):
        return None
    run, long = sample.by_person((later == 0) * ~right * 1.0), max(3, int(np.median(length)) // 6)
    times = data.survey.weight[sample.persons]
    share = times @ (run >= long) / times.sum()
    return (
        f"The test seems speeded: {share:.0%} of the persons end with {long} or "
        "more wrong answers in a row, far more than their other answers explain. If those items "
        "were not reached, their slopes and difficulties are inflated. Name their code in "
        "the `not_reached` option; if they are only coded 0, give not_reached=0 or `exclude` them."
    )


def _log_odds_ratio(tables: np.ndarray) -> tuple[float, float]:
    """Return Mantel and Haenszel's estimate from strata x 2 x 2 counts, and its standard error."""
    total = np.maximum(tables.sum(axis=(1, 2)), 1)
    with_it, against = (tables[:, 0, k] * tables[:, 1, 1 - k] / total for k in (0, 1))
    if not (with_it.sum() and against.sum()):
        return 0.0, np.inf
    # Robins, Breslow and Greenland (1986).
    share = (tables[:, 0, 0] + tables[:, 1, 1]) / total
    weights = with_it / with_it.sum() + against / against.sum()
    variance = weights @ (share / with_it.sum() + (1 - share) / against.sum()) / 2
    return float(np.log(with_it.sum() / against.sum())), float(np.sqrt(variance))

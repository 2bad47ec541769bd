"""Whether the items that a person was given follow from their earlier answers.

That is so in multistage and adaptive tests. The likelihood of one pooled population stays right
(Mislevy and Wu, 1996), but the takers of a form are neither a population of their own nor a random
sample. Groups that only differ in ability are told apart from routes by measurement error: answers
show ability too roughly for such a group's form to follow them closely.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..responses import Responses
from .sample import Sample

_SAME_BLOCK = 0.75  # the share of an item's takers who took another item of its block
_ANSWERED = 0.9  # of a router's items; with fewer, the blanks alone can set a score apart
_MOST_ROUTERS, _MOST_MODULES = 6, 12  # of the blocks that are tried as each
_WINDOW = 0.75  # on each side of a cut, in standard errors of measurement
_JUMP = 0.3  # across a cut, in the share who take a module; a gap of 3 SDs gives under 0.25
_ROUGHNESS = 0.4  # over a router's length: what its coarse scores can add to that
_ERRORS, _ERRORS_OF_A_PAIR = 2.5, 4.0
_FEWEST_PERSONS, _PERSONS_A_WEIGHT = 30, 10


class Routing(NamedTuple):
    is_routed: bool = False
    by_group: bool = False  # whether the persons' groups only record their routes
    by_item: bool = False  # whether it is item by item, which hides the items' correlations


def routing_of(data: Responses, sample: Sample | None = None) -> Routing:
    """Look for an item that persons were given, or not, for their answers to others."""
    if len(data.cells.code) > 0.97 * np.count_nonzero(data.answered) * len(data.items):
        return Routing()
    blocks = _blocks(sample := sample or Sample(data))
    item, by_item = _after_a_cut(sample, blocks), len(blocks) > max(len(sample.paired) / 3, 2)
    if (item := _after_each_answer(sample) if item is None and by_item else item) is None:
        return Routing()
    took = pd.Series(sample.table[1][:, item])
    groups = 0 * took if data.groups is None else data.groups[sample.persons]
    between = took.groupby(groups).transform("mean").var()
    return Routing(True, bool(between > took.var() / 2), by_item)


def _blocks(sample: Sample) -> list[np.ndarray]:
    """Return the sets of `paired` items that the same persons took, the most answered first."""
    takers, blocks = np.diag(sample.overlap), list[np.ndarray]()
    is_left = takers[order := np.argsort(-takers, kind="stable")] >= _FEWEST_PERSONS
    for place, item in enumerate(order):
        if is_left[place]:
            joins = is_left & (sample.overlap[item, order] >= _SAME_BLOCK * takers[item])
            blocks.append(order[joins])
            is_left &= ~joins
    return blocks


def _after_a_cut(sample: Sample, blocks: list[np.ndarray]) -> int | None:
    """Return an item whose share of takers jumps at some score on a block, as in a test in stages.

    That score is the plain sum, or the weighted sum that best predicts who takes the item.
    """
    (values, seen), firsts = sample.table, np.array([block[0] for block in blocks])
    for router in blocks[:_MOST_ROUTERS]:
        if not len(rows := np.flatnonzero(seen[:, router].mean(axis=1) >= _ANSWERED)):
            continue
        answers, took = values[np.ix_(rows, router)].astype(float), seen[np.ix_(rows, firsts)]
        precision = np.linalg.inv(answers.T @ answers / len(rows) + 1e-3 * np.eye(len(router)))
        spread, plain = took.var(axis=0), sample.sd[sample.paired[router]]
        for module in np.argsort(-spread)[: min(_MOST_MODULES, np.count_nonzero(spread))]:
            products = answers.T @ ((is_taken := took[:, module]) - is_taken.mean())
            tried = [(np.sign((best := precision @ products).sum()) * plain, 1)]
            tried += [(best, len(router))] * (len(rows) >= _PERSONS_A_WEIGHT * len(router))
            for weight, df in tried:
                error = np.sqrt(weight**2 @ (1 / np.diag(precision))) + 1e-300
                score, least = answers @ weight, _JUMP + _ROUGHNESS / len(router)
                # A jump makes the score correlate with taking the item, by more than chance.
                chance = 2 * (df + 1) * spread[module] * (score @ score)
                if (weight @ products) ** 2 > chance and _jump(score / error, is_taken) > least:
                    return int(firsts[module])
    return None


def _jump(score: np.ndarray, took: np.ndarray) -> float:
    """Return a lower bound of the largest rise in the mean of `took` across a cut of the score."""
    order = np.argsort(score)
    score, total = score[order], np.append(0, np.cumsum(took[order]))
    cuts = np.flatnonzero(np.diff(score) > 1e-4) + 1
    first = np.searchsorted(score, score[cuts - 1] - _WINDOW)
    stop = np.searchsorted(score, score[cuts] + _WINDOW, "right")
    size = np.diff([first, cuts, stop], axis=0)  # below each cut, and above it
    share = (np.diff(total[[first, cuts, stop]], axis=0) + 1) / (size + 2)
    error = np.sqrt((share * (1 - share) / size).sum(axis=0))
    return float((share[1] - share[0] - _ERRORS * error).max(initial=0))


def _after_each_answer(sample: Sample) -> int | None:
    """Return an item whose takers follow from one answer, as in an adaptive test.

    An answer shares about as much variance with ability as it correlates with other answers, so it
    cannot share more with something that depends on ability alone.
    """
    (values, seen), overlap, signs = sample.table, sample.overlap, sample.signs[sample.paired]
    takers = np.diag(overlap)[:, None]
    z = np.abs(values.T @ seen) / np.sqrt(overlap * (1 - overlap / takers) + 1)
    shared = (np.maximum(z - _ERRORS_OF_A_PAIR, 0) ** 2 / takers).max(axis=0)
    correlation = signs @ sample.products @ signs / max(overlap.sum() - takers.sum(), 1)
    return int(shared.argmax()) if shared.max() > max(correlation, 0.02) else None

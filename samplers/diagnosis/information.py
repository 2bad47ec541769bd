"""The observed information of a diagnosis model, by Louis's (1982) formula."""

from typing import Any

import numpy as np

from ...zoo.runtime.cores import chunks
from .em import EM

_NEGLIGIBLE = 1e-9  # a person's posterior probability of a class
_CHUNK_VALUES = 2**23


def information(
    em: EM, success: np.ndarray, share: np.ndarray, moves: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return minus the Hessian, and the gradients by each cell's success and by each share.

    The Hessian is by the successes and then by the columns of `moves`, which are changes of the
    groups x classes shares, flattened.
    """
    classes, n_cells, n_items = em.classes, len(success), len(em.cell_of)
    live = np.flatnonzero(share.max(axis=0) > 1e-16)
    cell_of, owner = em.cell_of[:, live], np.nonzero(em.items.has)[0]
    holds, size = np.zeros((len(live), n_cells)), n_cells + moves.shape[1]
    holds[np.arange(len(live)), cell_of] = 1
    persons = np.unique(classes.of_person, return_index=True)[1]  # one for each pattern
    total, by_cell, by_share = np.zeros((size, size)), np.zeros(n_cells), np.zeros(share.shape)
    for group, shares in enumerate(share[:, live]):
        patterns, across = np.flatnonzero(em.group[persons] == group), np.zeros(holds.shape)
        inverse = 1 / np.where(shares > 1e-16, shares, np.inf)
        of_shares = moves[group * share.shape[1] + live]
        for chunk in chunks(len(patterns), _CHUNK_VALUES // max(len(live), size)):
            codes = em.model.data.cells.of(persons[patterns[chunk]]).to_codes(n_items)[:, owner]
            posterior = classes.posterior(success[cell_of], share[:, live], patterns[chunk])
            # A response's score, given a class, depends only on the cell.
            given = (codes == 1) / success - (codes == 0) / (1 - success)
            score = np.hstack([posterior @ holds * given, posterior * inverse @ of_shares])
            frequency = classes.frequency[patterns[chunk]]
            by_cell += frequency @ score[:, :n_cells]
            by_share[group, live] += frequency @ posterior * inverse
            score *= np.sqrt(frequency)[:, None]
            total += score.T @ score
            for c, weight in enumerate(np.ascontiguousarray(posterior.T)):
                near, at = np.flatnonzero(weight > _NEGLIGIBLE), cell_of[:, c]
                scores, weight = given[near[:, None], at], (weight * frequency)[near]
                pairs = scores.T * weight @ scores
                np.fill_diagonal(pairs, 0)  # the likelihood is linear in any one item's success
                total[at[:, None], at] -= pairs
                across[c, at] += weight @ scores * inverse[c]
        total[n_cells:, :n_cells] -= of_shares.T @ across
    total[:n_cells, n_cells:] = total[n_cells:, :n_cells].T
    return total, by_cell, by_share.ravel()

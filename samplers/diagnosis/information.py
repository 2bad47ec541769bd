"""The observed information of a diagnosis model, by Louis's (1982) formula."""

import numpy as np
from scipy import sparse

from ...zoo.data.responses import Cells
from ...zoo.models.diagnosis.classes import Classes
from .em import EM

_NEGLIGIBLE = 1e-9  # a person's posterior probability of a class


def information(
    ascent: EM, success: np.ndarray, share: np.ndarray, moves: np.ndarray | sparse.csr_array
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minus the Hessian by each cell's success and then by the columns of `moves`, which are
    changes of the groups x classes shares, flattened. Also the gradient by each cell and share."""
    total, by_cell, by_share, size = 0, 0, [], share.shape[1]
    for number, part in enumerate(zip(ascent.classes.parts, ascent.classes.cells, strict=True)):
        own = moves[number * size : (number + 1) * size]
        found = _of_group(ascent, *part, success, share[number], own)
        total, by_cell = total + found[0], by_cell + found[1]
        by_share.append(found[2])
    return np.asarray(total), np.asarray(by_cell), np.concatenate(by_share)


def _of_group(
    ascent: EM,
    classes: Classes,
    cells: Cells,
    success: np.ndarray,
    share: np.ndarray,
    moves: np.ndarray | sparse.csr_array,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n_cells, live = len(success), np.flatnonzero(share > 1e-16)
    cell_of, share_of, moves = ascent.cell_of[:, live], share[live], moves[live]
    table, n_items = success[cell_of], len(cell_of)
    owner = np.repeat(np.arange(n_items), np.diff(ascent.items.first_cell))
    holds = np.zeros((len(live), n_cells))
    holds[np.arange(len(live)), cell_of] = 1
    persons = np.unique(classes.of_person, return_index=True)[1]

    size = n_cells + moves.shape[1]
    total, by_cell, by_share = np.zeros((size, size)), np.zeros(n_cells), np.zeros(len(share))
    across = np.zeros((len(live), n_cells))
    for chunk in classes.chunks(max(len(live), size)):
        codes = cells.of(persons[chunk]).to_codes(n_items)
        posterior, frequency = classes.posterior(table, share_of, chunk), classes.frequency[chunk]
        # A response's score, given a class, depends only on the cell.
        own = (codes[:, owner] == 1) / success - (codes[:, owner] == 0) / (1 - success)
        score = np.hstack([posterior @ holds * own, posterior / share_of @ moves])
        by_cell += frequency @ score[:, :n_cells]
        score *= np.sqrt(frequency)[:, None]
        total += score.T @ score
        for c, weight in enumerate(np.ascontiguousarray(posterior.T)):
            near, at = np.flatnonzero(weight > _NEGLIGIBLE), cell_of[:, c]
            scores, weight = own[near[:, None], at], (weight * frequency)[near]
            pairs = scores.T * weight @ scores
            np.fill_diagonal(pairs, 0)  # the likelihood is linear in any one item's success
            total[at[:, None], at] -= pairs
            across[c, at] += weight @ scores / share_of[c]
        by_share[live] += frequency @ posterior / share_of
    total[n_cells:, :n_cells] -= moves.T @ across
    total[:n_cells, n_cells:] = total[n_cells:, :n_cells].T
    return total, by_cell, by_share

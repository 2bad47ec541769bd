"""A diagnosis model's scores by person, and its observed information by Louis's (1982) formula.

Derivatives are by each cell's success, and then by the columns of `moves`, which are changes of the
groups x classes shares, flattened.
"""

from typing import Any

import numpy as np

from ...zoo.runtime.cores import chunks
from .em import EM

_NEGLIGIBLE = 1e-9  # a person's posterior probability of a class
_CHUNK_PERSONS, _CHUNK_VALUES = 4096, 2**23


class Derivatives:
    def __init__(self, em: EM, success: np.ndarray, share: np.ndarray, moves: Any) -> None:
        self.em, self.success, self.moves, self.shape = em, success, moves, share.shape
        self.live = live = np.flatnonzero(share.max(axis=0) > 1e-16)
        self.cell_of, self.share = em.cell_of[:, live], share[:, live]
        self.inverse = 1 / np.where(self.share > 1e-16, self.share, np.inf)
        self.holds, self.size = np.zeros((len(live), len(success))), len(success) + moves.shape[1]
        self.holds[np.arange(len(live)), self.cell_of] = 1

    def _moves(self, group: int) -> Any:
        return self.moves[group * self.shape[1] + self.live]

    def split(self, persons: np.ndarray, group: int) -> list[np.ndarray]:
        """Return those of the `persons` who are in a group, in chunks."""
        persons, width = persons[self.em.group[persons] == group], max(len(self.live), self.size)
        most = min(_CHUNK_PERSONS, _CHUNK_VALUES // width)
        return [persons[chunk] for chunk in chunks(len(persons), most)]

    def scores(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a chunk's scores, its posteriors, and its responses' scores given a class, which
        depend only on the cell."""
        em, success, group = self.em, self.success, self.em.group[rows[0]]
        codes = em.model.data.cells.of(rows).to_codes(len(em.cell_of))[:, em.items.has.nonzero()[0]]
        given = (codes == 1) / success - (codes == 0) / (1 - success)
        patterns = em.classes.of_person[rows]
        posterior = em.classes.posterior(success[self.cell_of], self.share, patterns)
        by_share = posterior * self.inverse[group] @ self._moves(group)
        return np.hstack([posterior @ self.holds * given, by_share]), posterior, given

    def information(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return minus the Hessian, and the gradients by each cell's success and by each share."""
        classes, n_cells, total = self.em.classes, len(self.success), np.zeros((self.size,) * 2)
        by_cell, by_share = np.zeros(n_cells), np.zeros(self.shape)
        for group, inverse in enumerate(self.inverse):
            across = np.zeros(self.holds.shape)
            for rows in self.split(self.em.one_per_pattern, group):
                score, posterior, given = self.scores(rows)
                frequency = classes.frequency[classes.of_person[rows]]
                by_cell += frequency @ score[:, :n_cells]
                by_share[group, self.live] += frequency @ posterior * inverse
                score *= np.sqrt(frequency)[:, None]
                total += score.T @ score
                for c, weight in enumerate(np.ascontiguousarray(posterior.T)):
                    near, at = np.flatnonzero(weight > _NEGLIGIBLE), self.cell_of[:, c]
                    scores, weight = given[near[:, None], at], (weight * frequency)[near]
                    pairs = scores.T * weight @ scores
                    np.fill_diagonal(pairs, 0)  # the likelihood is linear in any one item's success
                    total[at[:, None], at] -= pairs
                    across[c, at] += weight @ scores * inverse[c]
            total[n_cells:, :n_cells] -= self._moves(group).T @ across
        total[:n_cells, n_cells:] = total[n_cells:, :n_cells].T
        return total, by_cell, by_share.ravel()

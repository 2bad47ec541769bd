"""The marginal likelihood of binary responses, with latent classes for nodes.

A person's group counts as one more item, answered rightly, whose success in each class is that
class's share of the group. So one sum serves all groups, and it counts their members too.
"""

from typing import Any, NamedTuple

import numpy as np

from ...data.responses import Cells
from ...integration.marginal.kernels import expect, node_posterior
from ...integration.marginal.op import NO_COUNTS
from ...integration.marginal.patterns import pack


class Counts(NamedTuple):
    """The E-step's expected numbers of persons."""

    loglik: float
    wrong: np.ndarray  # items x classes
    right: np.ndarray
    members: np.ndarray  # shaped like the shares


def outcomes(n_items: int) -> np.ndarray:
    """Return the row of the table log P for each item and response."""
    return np.arange(2 * n_items).reshape(-1, 2)


def log_table(xp: Any, success: Any) -> Any:
    return xp.log(xp.stack([1 - success, success], axis=1)).reshape((-1, success.shape[1]))


class Classes:
    """Its methods take an items x classes table of `success`, and the classes' `share`.

    With each person's `group`, the shares are groups x classes.
    """

    def __init__(self, cells: Cells, n_items: int, group: np.ndarray | None = None) -> None:
        self.is_grouped = group is not None and bool(group.any())
        if group is not None and self.is_grouped:
            item = np.insert(cells.item, cells.start[1:], n_items + group)
            code = np.insert(cells.code, cells.start[1:], 1)
            cells = Cells(cells.start + np.arange(len(cells.start)), item, code)
            n_items += group.max() + 1
        self.patterns, self.frequency, self.of_person = pack(cells, outcomes(n_items))

    def counts(self, success: np.ndarray, share: np.ndarray) -> Counts:
        loglik, table, members = expect(*self._logs(success, share), *self.patterns, self.frequency)
        wrong, right, size = table[::2], table[1::2], len(success)
        members = right[size:] if self.is_grouped else members.reshape(share.shape)
        return Counts(float(self.frequency @ loglik), wrong[:size], right[:size], members)

    def by_pattern(self, success: np.ndarray, share: np.ndarray) -> np.ndarray:
        return expect(*self._logs(success, share), *self.patterns, NO_COUNTS)[0]

    def posterior(
        self, success: np.ndarray, share: np.ndarray, chosen: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the response patterns x classes posterior, of all patterns or the `chosen`."""
        patterns = self.patterns if chosen is None else self.patterns.of(chosen)
        return node_posterior(*self._logs(success, share), patterns, 0, len(patterns.start) - 1)

    def _logs(self, success: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.is_grouped:
            success, share = np.vstack([success, share.clip(max=1)]), np.ones(share.shape[1])
        with np.errstate(divide="ignore"):
            return np.ascontiguousarray(log_table(np, success)), np.log(np.atleast_2d(share)[0])

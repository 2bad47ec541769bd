"""The marginal likelihood of binary responses, with latent classes for nodes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...data.responses import Cells
from ...integration.marginal.kernels import expect, node_posterior
from ...integration.marginal.op import NO_COUNTS
from ...integration.marginal.patterns import pack

_CHUNK_VALUES = 2**23


class Counts(NamedTuple):
    """The E-step's expected numbers of persons."""

    loglik: float
    wrong: np.ndarray  # items x classes
    right: np.ndarray
    members: np.ndarray  # per class


def outcomes(n_items: int) -> np.ndarray:
    """Return the row of the table log P for each item and response."""
    return np.arange(2 * n_items).reshape(-1, 2)


def log_table(xp: Any, success: Any) -> Any:
    return xp.log(xp.stack([1 - success, success], axis=1)).reshape((-1, success.shape[1]))


class Classes:
    """Its methods take an items x classes table of `success`, and the classes' `share`."""

    def __init__(self, cells: Cells, n_items: int) -> None:
        self.patterns, self.frequency, self.of_person = pack(cells, outcomes(n_items))

    def counts(self, success: np.ndarray, share: np.ndarray) -> Counts:
        loglik, counts, members = expect(*_logs(success, share), *self.patterns, self.frequency)
        return Counts(float(self.frequency @ loglik), counts[::2], counts[1::2], members)

    def by_pattern(self, success: np.ndarray, share: np.ndarray) -> np.ndarray:
        return expect(*_logs(success, share), *self.patterns, NO_COUNTS)[0]

    def chunks(self, n_classes: int) -> Iterator[slice]:
        """Yield slices of the response patterns, small enough to hold their posteriors."""
        size, count = max(1, _CHUNK_VALUES // n_classes), len(self.frequency)
        return (slice(first, min(first + size, count)) for first in range(0, count, size))

    def posterior(self, success: np.ndarray, share: np.ndarray, chunk: slice) -> np.ndarray:
        """Return the response patterns x classes posterior of a chunk."""
        return node_posterior(*_logs(success, share), self.patterns, chunk.start, chunk.stop)


class ClassesByGroup:
    """The same for persons in groups, whose `share` is groups x classes.

    The response patterns are those of one group after another.
    """

    def __init__(self, cells: Cells, n_items: int, group: np.ndarray, n_groups: int) -> None:
        """`group` has each person's number. A group may have nobody."""
        self.present, self.n_groups = np.unique(group), n_groups
        members = [np.flatnonzero(group == number) for number in self.present]
        self.cells = [cells] if len(members) == 1 else list(map(cells.of, members))
        self.parts = [Classes(own, n_items) for own in self.cells]
        self.frequency = np.concatenate([part.frequency for part in self.parts])
        self.of_person, first = np.empty(len(group), dtype=np.int64), 0
        for part, persons in zip(self.parts, members, strict=True):
            self.of_person[persons], first = first + part.of_person, first + len(part.frequency)

    def each(self, share: np.ndarray) -> Iterator[tuple[Classes, np.ndarray]]:
        """Yield the groups that have persons, each with its own shares."""
        return zip(self.parts, share.reshape(self.n_groups, -1)[self.present], strict=True)

    def counts(self, success: np.ndarray, share: np.ndarray) -> Counts:
        """The `members` are groups x classes."""
        *sums, members = zip(*(p.counts(success, own) for p, own in self.each(share)), strict=True)
        return Counts._make([*map(sum, sums), np.array(members)])

    def by_pattern(self, success: np.ndarray, share: np.ndarray) -> np.ndarray:
        return np.concatenate([part.by_pattern(success, own) for part, own in self.each(share)])

    def posterior(self, success: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Return the response patterns x classes posterior of everyone."""
        return np.concatenate(
            [p.posterior(success, own, slice(0, len(p.frequency))) for p, own in self.each(share)]
        )


def _logs(success: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(divide="ignore"):
        return np.ascontiguousarray(log_table(np, success)), np.log(share)

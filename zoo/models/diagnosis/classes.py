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


def _logs(success: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(divide="ignore"):
        return np.ascontiguousarray(log_table(np, success)), np.log(share)

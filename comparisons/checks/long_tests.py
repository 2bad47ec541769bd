"""Item fit for very many items, in time and memory that are linear in the responses.

A grid common to all persons would need thousands of nodes. But an item sees the abilities only
along its own direction, and there a person's posterior is nearly normal. So each response gets
three Gauss-Hermite nodes, which are then counted in bins along that direction.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...posteriors.items.modes import Tabulated
from ...posteriors.items.populations import Measured
from ...zoo.data.forms import Form
from ...zoo.data.responses import Cells
from ...zoo.runtime.cores import chunks, in_threads
from .s_x2 import REST_GROUPS, chi_square

_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
_REACH, _BIN = 6, 0.25  # in standard deviations of ability
_WIDE = 0.15  # a posterior with a smaller standard deviation is as good as symmetric
_CHUNK_CELLS = 2**16


class LongPart:
    """Stands in for a `Part`. Its nodes are the middles of the bins."""

    def __init__(self, measured: Measured) -> None:
        self.measured, self.cells = measured, measured.cells
        self.node, tables = np.arange(-_REACH, _REACH + _BIN, _BIN), Tabulated(measured)
        self.modes = tables.modes(self.cells, "map", measured.offset)
        self.direction = tables.direction  # items x axes
        self.length = (measured.curves.slope * self.direction).sum(axis=1, keepdims=True)
        self.prob = measured.curves.probabilities(self.length * self.node)

    def of_form(self, form: Form) -> tuple[np.ndarray, np.ndarray]:
        node, weight = self.measured.rule(form.persons)
        curves = self.measured.curves.at(form.items)
        return curves.probabilities(curves.slope @ node), weight

    def _responses(self, span: slice) -> tuple[Cells, np.ndarray, np.ndarray, np.ndarray]:
        """Return some persons' responses, their bins, their chances given the others, and weights.

        The bins are those of the nodes, and then that of the mean given the other responses.
        """
        cells = self.cells.between(span.start, span.stop)
        person, direction = cells.persons(), self.direction[cells.item]
        curves, every = self.measured.curves.at(cells.item), np.arange(len(person))
        z, covariance = self.modes.z[span], self.modes.covariance[span]
        for is_last in (False, True):
            variance = np.einsum("ca,cab,cb->c", direction, covariance[person], direction)
            sd = np.sqrt(variance + 1e-12)
            along = np.einsum("ca,ca->c", z[person], direction)[:, None] + sd[:, None] * _NODES
            prob = curves.probabilities(self.length[cells.item] * along)
            chosen = np.maximum(prob[every, cells.code], 1e-100)
            if is_last or (sd < _WIDE).all():
                break
            # One variational Newton step moves from the mode of a skewed posterior to its mean.
            first, second = _WEIGHTS * [_NODES, 1 - _NODES**2] @ np.log(chosen).T / [sd, sd**2]
            total = sparse.csr_array((np.ones(len(every)), every, cells.start))
            squares = np.einsum("c,ca,cb->cab", second, direction, direction)
            precision = (total @ squares.reshape(len(every), -1)).reshape(covariance.shape)
            precision += np.eye(z.shape[1])
            is_peaked = np.linalg.eigvalsh(precision)[:, :1, None] > 0.5  # a 3PL's may not be
            covariance = np.where(is_peaked, np.linalg.pinv(precision, hermitian=True), covariance)
            gradient = total @ (first[:, None] * direction) + self.measured.prior_means(span) - z
            z = z + (covariance @ gradient[..., None])[..., 0]
        # Dividing by the response's own probability leaves the posterior given the others.
        others = _WEIGHTS / chosen / (1 / chosen @ _WEIGHTS)[:, None]
        places = np.c_[along, np.einsum("cq,cq->c", others, along)].clip(-_REACH, _REACH)
        bins = np.rint((places + _REACH) / _BIN).astype(np.int8)
        weight = np.ones(1) if self.measured.weight is None else self.measured.weight[span][person]
        return cells, bins, np.einsum("ckq,cq->ck", prob, others), weight

    @cached_property
    def _binned(self) -> np.ndarray:
        """The posterior counts; and the observed and expected ones, by the other responses."""
        n_persons, (_, size, n_bins) = len(self.modes.z), self.prob.shape
        counts, observed, expected = sums = np.zeros((3, self.prob.size))
        spans = chunks(n_persons, _CHUNK_CELLS * n_persons // (1 + len(self.cells.code)))
        for cells, bins, chance, weight in in_threads(self._responses, spans):
            row = cells.item.astype(np.int64) * size
            place = ((row + cells.code) * n_bins)[:, None] + bins
            for node, share in enumerate(_WEIGHTS):
                np.add.at(counts, place[:, node], np.broadcast_to(share * weight, len(row)))
            np.add.at(observed, place[:, -1], 1.0)
            for k in range(size):
                np.add.at(expected, (row + k) * n_bins + bins[:, -1], chance[:, k])
        return sums.reshape(3, *self.prob.shape)

    @property
    def counts(self) -> np.ndarray:
        return self._binned[0]

    def by_other_items(self, items: np.ndarray) -> np.ndarray:
        both = self._binned[1:, items].mT  # (observed, expected) x items x bins x categories
        persons = both[0].sum(axis=2)
        below = (np.cumsum(persons, axis=1) - persons / 2) / (persons.sum(axis=1)[:, None] + 1e-9)
        groups = (REST_GROUPS * below).astype(int)[:, None] == np.arange(REST_GROUPS)[:, None]
        return np.array(chi_square(*(groups @ both)))

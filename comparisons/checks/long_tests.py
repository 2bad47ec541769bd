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
        self.direction, self.modes = (
            tables.direction,
            tables.modes(self.cells, "map", measured.offset),
        )
        self.length = (measured.curves.slope * self.direction).sum(axis=1, keepdims=True)
        self.prob = measured.curves.probabilities(self.length * self.node)

    def of_form(self, form: Form) -> tuple[np.ndarray, np.ndarray]:
        curves, (node, weight) = (
            self.measured.curves.at(form.items),
            self.measured.rule(form.persons),
        )
        return curves.probabilities(curves.slope @ node), weight

    def _responses(self, span: slice) -> tuple[np.ndarray, ...]:
        """Return where some persons' responses lie, and what their other responses predict."""
        cells = self.cells.between(span.start, span.stop)
        person, direction = cells.persons(), self.direction[cells.item]
        curves, every = self.measured.curves.at(cells.item), np.arange(len(person))
        z, covariance = self.modes.z[span], self.modes.covariance[span]

        def at_nodes(z: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, ...]:
            mean = np.einsum("ca,ca->c", z[person], direction)
            sd = np.sqrt(np.einsum("ca,cab,cb->c", direction, covariance[person], direction))
            along = mean[:, None] + sd[:, None] * _NODES
            prob = curves.probabilities(self.length[cells.item] * along)
            return sd, along, prob, np.maximum(prob[every, cells.code], 1e-100)

        sd, along, prob, chosen = at_nodes(z, covariance)
        if (sd > _WIDE).any():  # a variational Newton step moves a skewed posterior to its mean
            gradients, curvatures = (
                _WEIGHTS * [_NODES, 1 - _NODES**2] @ np.log(chosen).T / [sd, sd**2]
            )
            total = sparse.csr_array((np.ones(len(every)), every, cells.start))
            squares = np.einsum("c,ca,cb->cab", curvatures, direction, direction).reshape(
                len(every), -1
            )
            precision = (total @ squares).reshape(covariance.shape) + np.eye(z.shape[1])
            is_hill = np.linalg.eigvalsh(precision)[:, :1, None] > 0.5
            covariance = np.where(is_hill, np.linalg.pinv(precision, hermitian=True), covariance)
            gradient = (
                total @ (gradients[:, None] * direction) + self.measured.prior_means(span) - z
            )
            _, along, prob, chosen = at_nodes(
                z + (covariance @ gradient[..., None])[..., 0], covariance
            )
        # Dividing by the response's own probability leaves the posterior given the others.
        others = _WEIGHTS / chosen
        others /= (others @ np.ones(len(_NODES)))[:, None]
        places = np.c_[along, np.einsum("cq,cq->c", others, along)].clip(-_REACH, _REACH)
        bins = np.rint((places + _REACH) / _BIN).astype(np.int8)
        return (
            span.start + person,
            cells.item,
            cells.code,
            bins,
            np.einsum("ckq,cq->ck", prob, others),
        )

    @cached_property
    def _binned(self) -> np.ndarray:
        """The posterior counts; and the observed and expected ones, by the other responses."""
        (n_persons, _), (_, size, n_bins) = self.modes.z.shape, self.prob.shape
        sums, weight = np.zeros((3, self.prob.size)), self.measured.weight
        spans = chunks(n_persons, _CHUNK_CELLS * n_persons // (1 + len(self.cells.code)))
        for person, item, code, bins, chance in in_threads(self._responses, spans):
            first = item.astype(np.int64) * size * n_bins
            place = (first + code.astype(np.int64) * n_bins)[:, None] + bins
            for node, share in enumerate(_WEIGHTS):
                np.add.at(
                    sums[0], place[:, node], share * (1 if weight is None else weight[person])
                )
            np.add.at(sums[1], place[:, -1], 1.0)
            for k in range(size):
                np.add.at(sums[2], first + k * n_bins + bins[:, -1], chance[:, k])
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

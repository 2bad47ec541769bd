"""Add up persons' posteriors over many draws of the item parameters."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...items.curves import Curves
from ...runtime.compiled import cached_kernel
from .laplace import prepare, settle
from .posterior import empty_posterior, size_of, weigh
from .rules import Nodes

_BINS = 512
_SQUEEZE = 4.0  # bins are even in x / (|x| + this), so that they cover the whole line
_NEAR_ENOUGH = 0.01  # to the mode, as the squared distance in standard deviations


class Tally(NamedTuple):
    """Persons x factors. A factor's value is counted as x = (value - middle) / scale."""

    middle: np.ndarray
    scale: np.ndarray
    moments: np.ndarray  # x 2: the sums of x and its square
    bins: np.ndarray  # x bins
    mode: np.ndarray  # on the axes, at the last draw

    @classmethod
    def empty(cls, middle: np.ndarray, scale: np.ndarray, mode: np.ndarray) -> "Tally":
        moments, bins = (np.zeros((*scale.shape, n)) for n in (2, _BINS))
        return cls(middle, scale, moments, bins, mode)

    def mean_and_sd(self) -> tuple[np.ndarray, np.ndarray]:
        mean, square = np.moveaxis(self.moments, -1, 0) / self.bins.sum(axis=-1)
        return self.middle + self.scale * mean, self.scale * np.sqrt(square - mean**2)

    def quantile(self, level: float) -> np.ndarray:
        below = np.cumsum(self.bins, axis=-1)
        wanted = level * below[..., -1:]
        found = np.argmax(below >= wanted, axis=-1, keepdims=True)
        past, mass = (np.take_along_axis(a, found, -1) for a in (below - wanted, self.bins))
        even = np.clip((found + 0.5 - past / mass)[..., 0] * 2 / (_BINS - 1) - 1, -0.999, 0.999)
        return self.middle + self.scale * _SQUEEZE * even / (1 - np.abs(even))


@cached_kernel
def add_draw(
    curves: Curves,
    guide: Curves,
    bundle: np.ndarray,
    cells: Cells,
    nodes: Nodes,
    axes: np.ndarray,
    mean: np.ndarray,
    tally: Tally,
) -> None:
    """Add each person's posterior under one draw of the curves to `tally`.

    Row f of `axes` gives factor f from the axes. It is an inner axis, or involves none. `mean`
    is the persons x axes mean of their priors.
    """
    n_axes = len(axes)
    items = prepare(curves, bundle, n_axes - len(nodes.outer))
    guiding = prepare(guide, bundle, items.n_inner)
    at, root = empty_posterior(items, cells, nodes), np.empty((n_axes, n_axes))
    for i in range(len(tally.mode)):
        settle(guiding, cells, i, tally.mode[i], root, mean[i], _NEAR_ENOUGH)
        weigh(items, cells, i, nodes, tally.mode[i], root, mean[i], at)
        for f in range(n_axes):
            axis = items.n_inner
            for d in range(items.n_inner):
                axis = d if axes[f, d] else axis
            size, value, mass = uint64(size_of(items, nodes, axis)), at.scratch[0], at.mass[axis]
            for q in range(size):
                value[q] = -tally.middle[i, f] / tally.scale[i, f]
            for d in range(n_axes):
                times, ability = axes[f, d] / tally.scale[i, f], at.ability[d]
                for q in range(size if times else uint64(0)):
                    value[q] += times * ability[q]
            bins, first, second = tally.bins[i, f], 0.0, 0.0
            for q in range(size):
                x = value[q]
                first, second = first + mass[q] * x, second + mass[q] * x * x
                position = (x / (abs(x) + _SQUEEZE) + 1) * ((_BINS - 1) / 2)
                low = min(uint64(position), uint64(_BINS - 2))
                bins[low] += mass[q] * (low + 1.0 - position)
                bins[low + uint64(1)] += mass[q] * (position - low)
            tally.moments[i, f, 0] += first
            tally.moments[i, f, 1] += second

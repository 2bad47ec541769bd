"""Each person's integral on a few nodes of their own, with the parts of the information.

A person's complete score, as a function of ability, is expanded in polynomials that are orthonormal
under their posterior. The constant's coefficient is their score. The others' are their *terms*,
whose outer products add up to the missing information (Louis, 1982). A few terms are enough
between items, and each item's own block is exact.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...items.curves import Curves
from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_kernel, leaf, part
from ..abilities.laplace import inverse_root, newton_step
from .responses import (
    LONGEST_RUN,
    Outcomes,
    Run,
    clear,
    empty_run,
    fill_derivatives,
    fill_probability,
    gather,
    log_gaps,
    log_product,
    outcomes_of,
)

_NEAR_ENOUGH = 0.003  # to the mode before the last step, in squared standard deviations
_MOST_STEPS = 100


class Ladder(NamedTuple):
    """Growing rules for a standard normal. Rule r has the rows ``start[r]:start[r + 1]``."""

    start: np.ndarray
    node: np.ndarray  # nodes x axes
    log_weight: np.ndarray  # for an integral over all of space, over the normal's constant


class Sums(NamedTuple):
    """What the kernel fills in. `local` counts the items' local parameters that are wanted."""

    loglik: np.ndarray  # by person
    mean: np.ndarray  # persons x axes, of the posterior
    root: np.ndarray  # persons x axes x axes: each axis by the first polynomials
    gradient: np.ndarray  # local x items
    within: np.ndarray  # local x local x items: the lower triangle of each item's own information
    missing: np.ndarray  # and of its terms' squares
    terms: np.ndarray  # the last few polynomials x local x cells


@leaf
def _is_softmax(items: Outcomes, cells: Cells, cell: int) -> bool:
    return items.is_softmax[cells.item[cell]]


@leaf
def _expand(
    items: Outcomes,
    cells: Cells,
    i: int,
    run: Run,
    z: np.ndarray,
    pull: np.ndarray,
    bend: np.ndarray,
) -> float:
    """Return person `i`'s log posterior at `z`, and fill in its gradient and two lower curvatures.

    The second curvature omits any response that bends the posterior up, as a lucky guess does.
    """
    value, cell, stop = 0.0, cells.start[i], cells.start[i + 1]
    for d in range(len(z)):
        value, pull[d] = value - z[d] ** 2 / 2, -z[d]
        for e in range(d + 1):
            bend[0, d, e] = bend[1, d, e] = d == e
    while cell < stop:
        size, is_softmax = gather(items, cells, cell, stop, run), _is_softmax(items, cells, cell)
        fill_probability(items.curves, run, size, is_softmax, z)
        value += log_product(run.prob[:size])
        fill_derivatives(items.curves, run, size, is_softmax, np.int64(0))
        weight, weighted = run.second[0, 0], run.term[:size]
        for d in range(len(z)):
            pull[d] += dot(run.first[0, :size], run.slope[d])
            for kind in range(2):
                for c in range(uint64(size)):
                    weighted[c] = (max(weight[c], 0.0) if kind else weight[c]) * run.slope[d, c]
                for e in range(d + 1):
                    bend[kind, d, e] += dot(weighted, run.slope[e])
        cell += size
    return value


@part
def _settle(
    items: Outcomes, cells: Cells, i: int, run: Run, centre: np.ndarray, root: np.ndarray
) -> float:
    """Move `centre` to the person's mode, fill `root` with its spread; return the log volume."""
    size = len(centre)
    pull, step, bend = np.empty(size), np.zeros(size), np.empty((2, size, size))
    best, log_volume = -np.inf, np.nan
    for _ in range(_MOST_STEPS):
        value = _expand(items, cells, i, run, centre, pull, bend)
        if not value > best - 1e-9:
            for d in range(size):  # back, or from a start that has no probability towards zero
                step[d] = (step[d] if best > -np.inf else centre[d]) / 2
                centre[d] -= step[d]
            continue
        best, cautious = value, inverse_root(bend[1], root)
        log_volume = inverse_root(bend[0], root)
        if not log_volume < cautious + size / 2:
            log_volume = inverse_root(bend[1], root)
        gain = newton_step(root, pull, step)
        for d in range(size):
            centre[d] += step[d]
        if gain < _NEAR_ENOUGH:
            break
    return log_volume


@leaf
def _weigh(
    items: Outcomes, cells: Cells, i: int, run: Run, ability: np.ndarray, mass: np.ndarray
) -> float:
    """Turn the nodes' log weights in `mass` into the posterior, and return the log of its sum."""
    cell, stop, loglik = cells.start[i], cells.start[i + 1], 0.0
    while cell < stop:
        size, is_softmax = gather(items, cells, cell, stop, run), _is_softmax(items, cells, cell)
        for q in range(len(mass)):
            fill_probability(items.curves, run, size, is_softmax, ability[q])
            mass[q] += log_product(run.prob[:size])
        cell, loglik = cell + size, loglik + log_gaps(items, run, size)
    top, total = -np.inf, 0.0
    for q in range(len(mass)):
        top = max(top, mass[q])
    for q in range(len(mass)):
        mass[q] = np.exp(mass[q] - top)
        total += mass[q]
    for q in range(len(mass)):
        mass[q] /= total
    return loglik + top + np.log(total)


@leaf
def _fill_basis(node: np.ndarray, mass: np.ndarray, powers: np.ndarray, basis: np.ndarray) -> None:
    """Make the monomials with these `powers` orthonormal under `mass`, by Gram and Schmidt."""
    for r in range(len(powers)):
        for q in range(len(mass)):
            basis[r, q] = 1
            for d in range(node.shape[1]):
                for _ in range(powers[r, d]):
                    basis[r, q] *= node[q, d]
        for s in range(r + 1):
            overlap = 0.0
            for q in range(len(mass)):
                overlap += mass[q] * basis[r, q] * basis[s, q]
            scale = 1 / np.sqrt(overlap) if overlap > 1e-12 else 0.0
            for q in range(len(mass)):
                basis[r, q] = basis[r, q] * scale if s == r else basis[r, q] - overlap * basis[s, q]


@leaf
def _add(total: np.ndarray, times: float, values: np.ndarray, size: int, is_first: bool) -> None:
    if is_first:
        for c in range(uint64(size)):
            total[c] = times * values[c]
    else:
        for c in range(uint64(size)):
            total[c] += times * values[c]


@leaf
def _average(
    items: Outcomes,
    run: Run,
    size: int,
    is_softmax: bool,
    ability: np.ndarray,
    mass: np.ndarray,
    basis: np.ndarray,
    terms: np.ndarray,
    within: np.ndarray,
) -> None:
    """Fill a run's `terms` (polynomials x local x responses) and its information `within`.

    That still lacks the square of the mean score.
    """
    n_axes, width, spare = ability.shape[1], terms.shape[1], run.term
    for q in range(len(mass)):
        fill_probability(items.curves, run, size, is_softmax, ability[q])
        fill_derivatives(items.curves, run, size, is_softmax, width - n_axes)
        for k in range(width):
            a, times = max(k + 1 - n_axes, 0), mass[q] * (ability[q, k] if k < n_axes else 1.0)
            for r in range(len(terms)):
                _add(terms[r, k], times * basis[r, q], run.first[a], size, q == 0)
            for m in range(k + 1):
                b, other = max(m + 1 - n_axes, 0), ability[q, m] if m < n_axes else 1.0
                second, one, two = run.second[a, b], run.first[a], run.first[b]
                for c in range(uint64(size)):
                    spare[c] = second[c] - one[c] * two[c]
                _add(within[k, m], times * other, spare, size, q == 0)


@leaf
def _scatter(values: np.ndarray, item: np.ndarray, totals: np.ndarray) -> None:
    """Add each value to its item's total. The items rise, and are often consecutive."""
    if item[-1] - item[0] == len(item) - 1:
        _add(totals[item[0] :], 1.0, values, len(item), False)
        return
    for c in range(uint64(len(item))):
        totals[uint64(item[c])] += values[c]


@leaf
def _hand_over(
    item: np.ndarray,
    cell: int,
    terms: np.ndarray,
    within: np.ndarray,
    spare: np.ndarray,
    sums: Sums,
) -> None:
    """Add a run's values to its items' sums, and keep its terms. It begins at `cell`."""
    size, skipped = uint64(len(item)), len(terms) - len(sums.terms)
    for k in range(terms.shape[1]):
        _scatter(terms[0, k], item, sums.gradient[k])
        for r in range(skipped, len(terms)):
            _add(sums.terms[r - skipped, k, cell:], 1.0, terms[r, k], len(item), True)
        for m in range(k + 1):
            total, one, other = within[k, m], terms[0, k], terms[0, m]
            for c in range(size):
                spare[c], total[c] = 0, total[c] + one[c] * other[c]
            for r in range(1, len(terms)):
                one, other = terms[r, k], terms[r, m]
                for c in range(size):
                    spare[c] += one[c] * other[c]
            _scatter(total, item, sums.within[k, m])
            _scatter(spare, item, sums.missing[k, m])


@cached_kernel
def integrate(
    curves: Curves,
    cells: Cells,
    ladder: Ladder,
    rung: np.ndarray,
    centre: np.ndarray,
    powers: np.ndarray,
    sums: Sums,
) -> None:
    """Fill `sums`, with each person on their `rung` of the ladder. A rung of -1 skips the person.

    `centre` (persons x axes) starts the search for each mode, and is left there. `powers` is
    polynomials x axes, and begins with the constant and then each axis alone.
    """
    n_axes, width, most = centre.shape[1], len(sums.gradient), ladder.start[-1]
    items, root = outcomes_of(curves), np.empty((n_axes, n_axes))
    run = empty_run(items, max(width - n_axes, 0))
    abilities, masses, basis = (
        np.empty((most, n_axes)),
        np.empty(most),
        np.empty((len(powers), most)),
    )
    terms, within = (
        np.empty((len(powers), width, LONGEST_RUN)),
        np.empty((width, width, LONGEST_RUN)),
    )
    was_softmax = False
    for i in range(len(rung)):
        if rung[i] < 0:
            continue
        log_volume = _settle(items, cells, i, run, centre[i], root)
        low, high = ladder.start[rung[i]], ladder.start[rung[i] + 1]
        node, ability, mass = ladder.node[low:high], abilities[: high - low], masses[: high - low]
        for q in range(len(mass)):
            mass[q] = ladder.log_weight[low + q]
            for d in range(n_axes):
                ability[q, d] = centre[i, d] + dot(root[d], node[q])
                mass[q] -= ability[q, d] ** 2 / 2
        sums.loglik[i] = log_volume + _weigh(items, cells, i, run, ability, mass)
        _fill_basis(node, mass, powers, basis)
        for q in range(len(mass)):
            for d in range(n_axes):
                sums.mean[i, d] += mass[q] * ability[q, d]
                for e in range(n_axes):
                    sums.root[i, d, e] += mass[q] * ability[q, d] * basis[1 + e, q]
        cell, stop = cells.start[i], cells.start[i + 1]
        while width and cell < stop:
            size, is_softmax = (
                gather(items, cells, cell, stop, run),
                _is_softmax(items, cells, cell),
            )
            if is_softmax != was_softmax:
                clear(run)
                was_softmax = is_softmax
            _average(items, run, size, is_softmax, ability, mass, basis, terms, within)
            _hand_over(cells.item[cell : cell + size], cell, terms, within, run.term, sums)
            cell += size

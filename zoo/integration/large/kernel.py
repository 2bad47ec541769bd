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
from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_kernel, leaf
from ..abilities.laplace import inverse_root, newton_step
from ..abilities.runs import (
    LONGEST_RUN,
    Outcomes,
    Run,
    empty_run,
    fill_derivatives,
    fill_probability,
    gather,
    log_gaps,
    log_product,
)

_NEAR_ENOUGH = 0.003  # to the mode before the last step, in squared standard deviations
_MOST_STEPS = 100


class Ladder(NamedTuple):
    """Growing rules for a standard normal. Rule r has the rows ``start[r]:start[r + 1]``."""

    start: np.ndarray
    node: np.ndarray  # nodes x axes
    log_weight: np.ndarray  # for an integral over all of space, over the normal's constant


class Normals(NamedTuple):
    """The persons' priors. Abilities are ``mean + axes @ z``, for a standard normal z."""

    mean: np.ndarray  # persons x factors
    axes: np.ndarray  # persons x factors x axes, lower triangular


class Sums(NamedTuple):
    """What the kernel fills in. `local` counts the items' local parameters that are wanted."""

    loglik: np.ndarray  # by person
    moments: np.ndarray  # by person and polynomial: its mean times x x', for x = (axes @ z, 1)
    gradient: np.ndarray  # local x items
    within: np.ndarray  # local x local x items: the lower triangle of each item's own information
    missing: np.ndarray  # and of its terms' squares
    terms: np.ndarray  # the last few polynomials x local x cells


@leaf
def _place(prior: Normals, i: int, z: np.ndarray, ability: np.ndarray) -> float:
    """Fill in person `i`'s `ability` at `z`, and return the log density of z, less its constant."""
    value = 0.0
    for d in range(len(z)):
        value, ability[d] = value - z[d] ** 2 / 2, prior.mean[i, d]
        for e in range(d + 1):
            ability[d] += prior.axes[i, d, e] * z[e]
    return value


@leaf
def _expand(
    items: Outcomes, cells: Cells, i: int, run: Run, z: np.ndarray, prior: Normals, work: tuple
) -> float:
    """Return person `i`'s log posterior at `z`. In `work` put its gradient and two curvatures.

    The second omits any response whose log probability is convex, as a lucky guess's is.
    """
    (gradient, curvature, ability), cell, stop = work[:3], cells.start[i], cells.start[i + 1]
    value = _place(prior, i, z, ability)
    for d in range(len(z)):
        gradient[d] = -z[d]
        for e in range(d + 1):
            curvature[0, d, e] = curvature[1, d, e] = d == e
    while cell < stop:
        size, is_softmax = gather(items, cells, cell, stop, run)
        fill_probability(items.curves, run, size, is_softmax, ability)
        value += log_product(run.prob[:size])
        fill_derivatives(items.curves, run, size, is_softmax, np.int64(0))
        weight, weighted = run.second[0, 0], run.term[:size]
        for d in range(len(z)):
            for e in range(d, len(z)):  # the slopes on the axes
                if prior.axes[i, e, d] != (e == d):
                    _add(run.slope[d], prior.axes[i, e, d], run.slope[e], size, e == d)
            gradient[d] += dot(run.first[0, :size], run.slope[d])
            for kind in range(2):
                for c in range(uint64(size)):
                    weighted[c] = (max(weight[c], 0.0) if kind else weight[c]) * run.slope[d, c]
                for e in range(d + 1):
                    curvature[kind, d, e] += dot(weighted, run.slope[e])
        cell += size
    return value


@leaf
def _settle(
    items: Outcomes, cells: Cells, i: int, run: Run, z: np.ndarray, prior: Normals, work: tuple
) -> float:
    """Move `z` to the person's mode, fill the `root` of its spread, and return the log volume."""
    (gradient, curvature, _, step, root), size, best, log_volume = work, len(z), -np.inf, np.nan
    for _count in range(_MOST_STEPS):
        value = _expand(items, cells, i, run, z, prior, work)
        if not value > best - 1e-9:
            for d in range(size):  # back, or from a start that has no probability towards zero
                step[d] = (step[d] if best > -np.inf else z[d]) / 2
                z[d] -= step[d]
            continue
        best, cautious = value, inverse_root(curvature[1], root)
        log_volume = inverse_root(curvature[0], root)
        if not log_volume < cautious + size / 2:
            log_volume = inverse_root(curvature[1], root)
        gain = newton_step(root, gradient, step)
        for d in range(size):
            z[d] += step[d]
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
        size, is_softmax = gather(items, cells, cell, stop, run)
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
def _fill_moments(
    mean: np.ndarray, ability: np.ndarray, mass: np.ndarray, basis: np.ndarray, moments: np.ndarray
) -> None:
    for r in range(len(moments)):
        for d in range(len(mean) + 1):
            for e in range(d + 1):
                total = 0.0
                for q in range(len(mass)):
                    x = ability[q, d] - mean[d] if d < len(mean) else 1.0
                    y = ability[q, e] - mean[e] if e < len(mean) else 1.0
                    total += mass[q] * basis[r, q] * x * y
                moments[r, d, e] = moments[r, e, d] = total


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
def _scatter(times: float, values: np.ndarray, item: np.ndarray, totals: np.ndarray) -> None:
    """Add a multiple of each value to its item's total. The items rise, often one by one."""
    if item[-1] - item[0] == len(item) - 1:
        _add(totals[item[0] :], times, values, len(item), False)
        return
    for c in range(uint64(len(item))):
        totals[uint64(item[c])] += times * values[c]


@leaf
def _hand_over(item: np.ndarray, cell: int, weight: float, averages: tuple, sums: Sums) -> None:
    """Add a run's weighted values to its items' sums, and keep its terms. It begins at `cell`."""
    terms, within, spare = averages
    size, skipped = uint64(len(item)), len(terms) - len(sums.terms)
    for k in range(terms.shape[1]):
        _scatter(weight, terms[0, k], item, sums.gradient[k])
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
            _scatter(weight, total, item, sums.within[k, m])
            _scatter(weight, spare, item, sums.missing[k, m])


@cached_kernel
def integrate(
    items: Outcomes, cells: Cells, ladder: Ladder, powers: np.ndarray, persons: tuple, sums: Sums
) -> None:
    """Fill `sums`. `powers` is polynomials x axes, and begins with the constant and each axis.

    `persons` has the positions of those to integrate, and then everyone's rung of the ladder,
    centre, weight and `Normals`. The search for each mode starts at the centre, and moves that.
    """
    chosen, rung, centre, weight, prior = persons
    n_axes, width, most = centre.shape[1], len(sums.gradient), ladder.start[-1]
    run, root = empty_run(items, max(width - n_axes, 0), LONGEST_RUN), np.empty((n_axes, n_axes))
    z, abilities, masses = np.empty(n_axes), np.empty((most, n_axes)), np.empty(most)
    work = np.empty(n_axes), np.empty((2, n_axes, n_axes)), z, np.empty(n_axes), root
    terms, basis = np.empty((len(powers), width, LONGEST_RUN)), np.empty((len(powers), most))
    within, was_softmax = np.empty((width, width, LONGEST_RUN)), False
    averages = terms, within, run.term
    for i in chosen:
        log_volume = _settle(items, cells, i, run, centre[i], prior, work)
        low, high = ladder.start[rung[i]], ladder.start[rung[i] + 1]
        node, ability, mass = ladder.node[low:high], abilities[: high - low], masses[: high - low]
        for q in range(len(mass)):
            for d in range(n_axes):
                z[d] = centre[i, d] + dot(root[d], node[q])
            mass[q] = ladder.log_weight[low + q] + _place(prior, i, z, ability[q])
        sums.loglik[i] = log_volume + _weigh(items, cells, i, run, ability, mass)
        _fill_basis(node, mass, powers, basis)
        _fill_moments(prior.mean[i], ability, mass, basis, sums.moments[i])
        cell, stop = cells.start[i], cells.start[i + 1]
        while width and cell < stop:
            size, is_softmax = gather(items, cells, cell, stop, run)
            if is_softmax != was_softmax:  # each kernel fills only the derivatives that it has
                run.first.fill(0)
                run.second.fill(0)
                was_softmax = is_softmax
            _average(items, run, size, is_softmax, ability, mass, basis, terms, within)
            _hand_over(cells.item[cell : cell + size], cell, weight[i], averages, sums)
            cell += size

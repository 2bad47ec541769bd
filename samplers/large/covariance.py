"""The inverse of a large information matrix, as a block for each item and a few shared columns.

Scale the information so that each item's own block is the identity. What is left has a few small
eigenvalues, for the ways in which many items can move together, and the rest lie close to 1. Block
Lanczos finds the small ones. An eigenvalue v adds (1 - v)^2 / v times its vector's square to the
blocks of the inverse, so the others add little, and a few random probes measure that.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...posteriors.covariance import FLAT, Covariance
from ...posteriors.low_rank import LowRank
from ...zoo.data.clusters import Clusters
from ...zoo.parameters.chain import Slots
from ...zoo.parameters.layout import SHARED
from .ascent import Ascent, Map, solved

_BLOCK = 6
_NEEDED = 0.5, 1.8  # eigenvalues outside these must be found, as the probes' series is slow there
_WORTH_A_COLUMN, _ROUGH_RESIDUAL = 0.9, 1e-3  # for the others
_RESIDUAL = 1e-5  # squared, and as a share of its eigenvalue
_MOST_POWERS = 20
_PROBE_ERROR, _MOST_PROBES = 0.004, 400  # the Monte Carlo error of 99% of the variances, as a share
_NO_CURVATURE = 1e-7
_MOST_COLUMNS, _MOST_VALUES = 1500, 2**26


def inverse_of(ascent: Ascent, on_bound: np.ndarray) -> tuple[LowRank, bool]:
    """Return the covariance at a maximum, with the elements `on_bound` taken as known.

    Also return whether all the eigenvalues that matter were found.
    The few elements that items share get a column each, for how the others follow them.
    """
    is_shared = (ascent.model.layout.item == SHARED) & ~on_bound
    given, is_settled = _of_item_elements(ascent, on_bound | is_shared)
    if not is_shared.any():
        return given, is_settled
    flat = given.unknown.copy()
    moving = ~(on_bound | is_shared | flat)
    ways = 1.0 * (np.arange(len(flat)) == np.flatnonzero(is_shared)[:, None])
    for way, row in zip(ways, ascent.times(ways) * moving, strict=True):
        way -= solved(lambda step: ascent.times(step[None])[0] * moving, given.times, row, 1e-9)
    shared = Covariance.inverse_of(ascent.times(ways) @ ways.T, np.zeros(len(ways), bool))
    root, flat[is_shared] = np.hstack([given.root, ways.T @ shared.root]), shared.unknown
    return replace(given, root=root, unknown=flat), is_settled


def sandwich(bread: LowRank, ascent: Ascent) -> LowRank:
    """Return the covariance under a survey's design, from the inverse of the information.

    The gradient's covariance J splits into the part that goes with the shared columns, which is
    carried whole, and a rest, of which each item keeps its block.
    """
    likelihood, slots, survey = ascent.likelihood, bread.slots, ascent.model.data.survey
    scores = likelihood.sparse_scores(ascent.vector, ascent.rule)[likelihood.packed.of_person]
    change, multiplier, _ = survey.design or (sparse.diags_array(survey.weight), 1, 0)
    totals, columns = sparse.csc_array(change @ scores) * np.sqrt(multiplier), bread.root
    products = totals.T @ (totals @ columns) + ascent.penalty.times(ascent.vector, columns.T).T
    size, axes = np.linalg.eigh(columns.T @ products)
    is_used = size > 1e-10 * size.max(initial=0)
    parts = slots.of(shared := products @ axes[:, is_used] / np.sqrt(size[is_used]))
    by_slot = [totals[:, elements] * (elements >= 0) for elements in slots.elements.T]
    blocks = np.transpose([[(one * other).sum(axis=0) for one in by_slot] for other in by_slot])
    blocks += slots.blocks(ascent.penalty.within(ascent.vector)) - parts @ parts.mT
    (size, axes), inverse = np.linalg.eigh(blocks), bread.within @ bread.within.mT
    root = slots.sparse(inverse) @ shared + columns @ (columns.T @ shared)
    found = replace(bread, root=root, within=inverse @ axes * np.sqrt(size.clip(0))[:, None])
    if not survey.design:
        return found
    # Each element that items share gets its own correction, and the others that of a plain mean.
    is_shared = ascent.model.layout.item == SHARED
    clusters = Clusters(survey, *ascent.model.population.members)
    ways = [bread.times(1.0 * (np.arange(slots.size) == k)) for k in np.flatnonzero(is_shared)]
    influence = np.column_stack([np.ones(len(survey.weight)), *(scores @ way for way in ways)])
    variances, column = np.append(0, found.variances()[is_shared]), is_shared.cumsum() * is_shared
    factor, df = clusters.correction(clusters.squares(slice(None), influence), variances)
    return found.corrected(factor[column], df[column])


def _of_item_elements(ascent: Ascent, held: np.ndarray) -> tuple[LowRank, bool]:
    """Return the covariance of the items' own elements, with the `held` ones taken as known."""
    slots, (size, axes) = ascent.slots, np.linalg.eigh(ascent.blocks(held))

    def power(exponent: float) -> np.ndarray:
        scale = np.where(size > FLAT, np.maximum(size, FLAT) ** exponent, 0)
        return axes * scale[:, None] @ axes.mT * slots.of(~held)[..., None]

    def times(steps: np.ndarray) -> np.ndarray:
        return ascent.times(steps @ root) @ root + steps - steps @ moving

    root, moving = slots.sparse(power(-0.5)), slots.sparse(power(0))
    free = ascent.model.free_directions(ascent.vector) @ slots.sparse(power(0.5))
    value, vectors, is_settled = _smallest(times, free)
    flat = (moving.diagonal() < 1 - 1e-6) & ~held
    flat |= (vectors[value <= _NO_CURVATURE] ** 2).sum(axis=0) > 1e-3 / len(flat)
    blocks = (1 + 1e-12) * np.eye(axes.shape[1]) + _of_the_rest(times, vectors, slots)
    value, vectors = value[value > _NO_CURVATURE], vectors[value > _NO_CURVATURE]
    # A small eigenvalue gets a column, which must not count twice, and a large one does not.
    parts, added = slots.of(vectors.T), np.where(value < 1, value - 1, (1 - value) ** 2 / value)
    within = power(-0.5) @ np.linalg.cholesky(blocks + parts * added @ parts.mT)
    shared = root @ vectors[value < 1].T * np.sqrt(1 / value[value < 1] - 1)
    return LowRank(shared, flat, slots, within), is_settled


def _of_the_rest(times: Map, found: np.ndarray, slots: Slots) -> np.ndarray:
    """Return what all eigenvectors but the rows of `found` add to the blocks of the inverse."""
    rng, count, total = np.random.default_rng(1), 0, np.zeros(1)

    def projected(rows: np.ndarray) -> np.ndarray:
        return rows - rows @ found.T @ found

    while True:
        power = projected(rng.choice([-1.0, 1.0], (max(_BLOCK, count // 2), slots.size)))
        probes = np.zeros_like(power)
        for order in range(_MOST_POWERS):  # of the series of (1 - v) / sqrt(v) in 1 - v
            power = projected(power - times(power)) * (1 - 0.5 / order if order else 1)
            probes += power
            if np.abs((probes * power).mean(axis=0)).max() < _PROBE_ERROR:
                break
        parts = slots.of(probes.T)
        count, total = count + len(probes), total + parts @ parts.mT
        added = np.quantile(np.diagonal(total, axis1=1, axis2=2), 0.99) / count
        if added * np.sqrt(2 / count) < _PROBE_ERROR or count >= _MOST_PROBES:
            return total / count


def _smallest(times: Map, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the eigenvalues that matter and their vectors as rows, and whether all were found.

    `times` multiplies rows by the matrix, and the rows of `start` are near the first few vectors.
    """
    size, rng = start.shape[1], np.random.default_rng(0)
    basis, projected, block = np.empty((0, size)), np.empty((0, 0)), start
    before, next_look, most = -1, 2.0 * _BLOCK, min(_MOST_COLUMNS, _MOST_VALUES // size)
    while True:
        # Fresh directions find the eigenvalues that come many times, as with many like forms.
        fresh = max(_BLOCK, len(basis) // 8, len(block)) - len(block)
        block = np.vstack([block, rng.standard_normal((fresh, size))])[: size - len(basis)]
        for _ in range(2):
            block = np.linalg.qr((block - block @ basis.T @ basis).T)[0].T
        basis, block = np.vstack([basis, block]), times(block)
        projected = np.vstack([np.pad(projected, ((0, 0), (0, len(block)))), block @ basis.T])
        if len(basis) < min(next_look, size, most):
            continue
        value, mix = np.linalg.eigh(projected)  # which reads only the lower triangle
        outside, last = block - projected[-len(block) :] @ basis, mix[-len(block) :]
        residual = (outside @ outside.T @ last * last).sum(axis=0)
        is_found = residual < _RESIDUAL * np.clip(value, _NO_CURVATURE, 1)
        is_needed = (value < _NEEDED[0]) | (value > _NEEDED[1])
        is_settled = len(basis) == size or (is_found[is_needed].all() and is_needed.sum() == before)
        if is_settled or len(basis) >= most:
            kept = is_needed | ((residual < _ROUGH_RESIDUAL) & (value < _WORTH_A_COLUMN))
            return value[kept], mix[:, kept].T @ basis, bool(is_settled)
        before, next_look = is_needed.sum(), 1.3 * len(basis)

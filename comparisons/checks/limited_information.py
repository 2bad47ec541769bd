"""Tests of a fit by its first and second moments.

M2 (Maydeu-Olivares and Joe, 2006) takes all one-way and two-way tables, M2* (Cai and Hansen, 2013)
only the means and mean products, and C2 (Cai and Monroe, 2014) the one-way tables and the mean
products. Each moment is taken over the persons who answered its items.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth, solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.optimize import brentq
from scipy.stats import chi2, ncx2

from ...zoo.data.responses import MISSING
from ...zoo.runtime.cores import chunks, in_threads
from .moments import Moments, at_least
from .statistics import FEWEST_PERSONS, Tabulator
from .subject import Nodes, Subject

MAX_MOMENTS = 5000
_MAX_TABLE_MOMENTS = 1500  # for M2 beside C2; so many cells are too sparse to trust
_MAX_WORK = 1e11  # moments squared, times nodes or patterns of missing cells
_CHUNK_VALUES = 2**22
_FINE_POINTS = 2**14
_RMSEA_LEVEL = 0.9
_RMSEA = ("rmsea", "rmsea_lower", "rmsea_upper")
_EVEN_NOISE = 0.8  # Satterthwaite's degrees of freedom, as a share of the nominal ones
_MOST_GROUPS = 10  # with rows of their own


class _Stratum(NamedTuple):
    """One stratum's moments."""

    residual: np.ndarray  # observed less expected
    covariance: np.ndarray  # in one person
    overlap: np.ndarray  # multiplies that to give it in the sample: 1 / n, if no cell is missing
    jacobian: np.ndarray  # moments x parameters
    persons: int
    gaps: np.ndarray  # the pairs' observed less expected correlations


def overall(subject: Subject, tabulator: Tabulator) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Return the rows by statistic, and why any is left out.

    A DIF model also gets a row within each of its largest groups. That tests the types of its
    items, as if all their parameters were free in that group.
    """
    chosen, mean = subject.data.counts > 0, tabulator.score
    rank = np.cumsum(chosen, axis=1)
    tables = at_least(*chosen.shape) * (chosen & (rank > 1))[:, 1:, None]
    kinds = {"M2": (tables, tables)}
    if rank.max() > 2:  # with two categories they are all the same
        kinds |= {"M2*": (mean, mean), "C2": (mean, tables)}
    nodes = [subject.at_estimate(s, subject.n_points) for s in range(len(subject.rows))]
    seen = [_patterns(codes) for codes in tabulator.strata]
    length = [max(len(a.weight), len(b[0])) for a, b in zip(nodes, seen, strict=True)]
    rows, notes = {}, []
    for name, features in kinds.items():
        each = [Moments.of(*features, overlap >= FEWEST_PERSONS) for overlap in tabulator.overlaps]
        sizes = np.array([len(moments.one) for moments in each])
        most = _MAX_TABLE_MOMENTS if name == "M2" and len(kinds) > 1 else MAX_MOMENTS
        work = max(sizes**2.0 @ length, sizes.sum() * subject.n_parameters**2)
        if sizes.max() > most or work > _MAX_WORK:
            notes.append(f"{name} is left out: its {sizes.sum():,} moments are too many.")
            continue
        order = [s for s in np.argsort([-len(r) for r in subject.rows], kind="stable") if sizes[s]]
        # Means and mean products hardly tell an item's thresholds apart, so the error of a rough
        # rule would decide which of their combinations the parameters can move.
        n_points = max(subject.n_points, _FINE_POINTS * (name == "M2*"))
        tasks = [(subject, tabulator, s, each[s], nodes[s], seen[s], n_points) for s in order]
        strata = dict(zip(order, in_threads(lambda task: _stratum(*task), tasks), strict=True))
        tests = {name: list(strata.values())}
        if subject.model.has_dif:
            groups = subject.data.groups[[subject.rows[s][0] for s in strata]]
            for group in groups.unique()[:_MOST_GROUPS]:
                tests[f"{name}[{group}]"] = list(compress(strata.values(), groups == group))
            if groups.nunique() > _MOST_GROUPS:
                notes.append(f"{name} within groups is of the {_MOST_GROUPS} largest.")
        for label, some in tests.items():
            if not (row := _row(some)):
                count = sum(len(stratum.residual) for stratum in some)
                parameters = f"{subject.n_parameters} parameters" if label == name else "its items"
                notes.append(f"{label} is left out: {count} moments cannot test {parameters}.")
                continue
            rows[label] = row
            if np.isnan(row["rmsea"]):
                notes.append(
                    f"{label} has no RMSEA: with booklets or missing cells, its moments rest on "
                    "different persons, and here the size of the misfit cannot be told from noise."
                )
    return rows, notes


def _patterns(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sets of answered items, with the constant's, and how many persons have each."""
    answered = np.pad(codes != MISSING, ((0, 0), (0, 1)), constant_values=True)
    packed = np.packbits(answered, axis=1)
    _, first, counts = np.unique(packed.view(f"V{packed.shape[1]}"), True, return_counts=True)
    return answered[first], counts


def _stratum(
    subject: Subject,
    tabulator: Tabulator,
    number: int,
    terms: Moments,
    nodes: Nodes,
    seen: Any,
    n_points: int,  # for the derivatives
) -> _Stratum:
    size, codes = len(terms.one), tabulator.strata[number]
    products, (shared, square) = np.zeros((len(terms.value),) * 2), np.zeros((2, size, size))
    for some in chunks(len(codes), _CHUNK_VALUES // len(products)):
        by_row = np.pad(codes[some], ((0, 0), (0, 1)))[:, terms.item]
        values = (by_row != MISSING) * terms.value[np.arange(len(products)), by_row]
        products += values.T @ values
    for some in chunks(len(seen[0]), _CHUNK_VALUES // size):
        both = seen[0][some, terms.item[terms.one]] & seen[0][some, terms.item[terms.other]]
        rooted = both * np.sqrt(seen[1][some, None])
        shared += rooted.T @ rooted
    mean, counts = np.zeros(size), np.diag(shared := shared.round())
    for some in chunks(len(nodes.weight), _CHUNK_VALUES // size):
        _add_nodes(nodes.prob[..., some], nodes.weight[some], terms, mean, square)
    fine = subject.at_estimate(number, 8 * int(np.clip(len(codes), 2**11, 2**14)))  # for the means
    parts = chunks(len(fine.weight), _CHUNK_VALUES // len(products))
    expected = sum(terms.expected(fine.prob[..., some], fine.weight[some]) for some in parts)
    return _Stratum(
        products[terms.one, terms.other] / counts - expected,
        square - np.outer(mean, mean),
        shared / np.outer(counts, counts),
        terms.jacobian(subject.derivatives(number, n_points)).toarray(),
        int((codes != MISSING).any(axis=1).sum()),
        _correlation_gaps(codes, fine, tabulator.overlaps[number]),
    )


def _add_nodes(
    prob: np.ndarray, weight: np.ndarray, terms: Moments, mean: np.ndarray, square: np.ndarray
) -> None:
    """Given the abilities, items are independent: two moments vary together through the means,
    through one item that they share, and through both."""
    (prob, given), root = terms.given(prob), np.sqrt(weight)
    moment = given[terms.one] * given[terms.other] * root
    mean += moment @ root
    square += moment @ moment.T
    # The rows' deviations from their means, by category and node.
    spread = (terms.value[..., None] - given[:, None]) * np.sqrt(prob[terms.item])
    first, second = terms.item[terms.one], terms.item[terms.other]
    for item in np.setdiff1d([first, second], len(prob) - 1):
        has = np.flatnonzero((first == item) | (second == item))
        row = np.where(first[has] == item, terms.one[has], terms.other[has])
        partner = terms.one[has] + terms.other[has] - row
        parts = (spread[row] * (given[partner] * root)[:, None]).reshape(len(has), -1)
        square[np.ix_(has, has)] += parts @ parts.T
    # Products of the same two items: the mean product of the covariances within each item.
    pairs = np.flatnonzero(second < len(prob) - 1)
    key = (first * len(prob) + second)[pairs]
    rows = np.union1d(terms.one[pairs], terms.other[pairs])
    a, b = rows[np.array(np.nonzero(terms.item[rows, None] == terms.item[rows]))]
    within, number = (spread[a] * spread[b]).sum(axis=1) * root, np.zeros((len(given),) * 2, int)
    number[a, b] = np.arange(len(a))
    m, n = pairs[np.array(np.nonzero(key[:, None] == key))]
    square[m, n] += (within @ within.T)[tuple(number[side[m], side[n]] for side in terms[2:])]


class _Contrasts:
    """The standard normal combinations of the moments that the parameters cannot move."""

    def __init__(self, strata: list[_Stratum], covariances: list[np.ndarray]) -> None:
        self.whiteners = list(map(_whitener, covariances))
        pairs = list(zip(self.whiteners, strata, strict=True))
        moves = np.vstack([whiten(stratum.jacobian) for whiten, stratum in pairs])
        length = np.linalg.norm(moves, axis=0)  # what a parameter does not move is only rounding
        self.moves = orth(moves[:, length > 1e-12] / length[length > 1e-12], rcond=1e-8)
        self.count = len(moves) - self.moves.shape[1]
        residual = np.vstack([whiten(stratum.residual[:, None]) for whiten, stratum in pairs])
        self.value = float(((residual - self.moves @ (self.moves.T @ residual)) ** 2).sum())

    def noise(self, covariances: list[np.ndarray]) -> tuple[float, float]:
        """Return the trace and the sum of squares of the contrasts' covariance, under others."""
        pairs = zip(self.whiteners, covariances, strict=True)
        blocks = [whiten(whiten(covariance).T) for whiten, covariance in pairs]
        by_block = np.split(self.moves, np.cumsum(list(map(len, blocks)))[:-1])
        along = np.vstack(list(map(np.matmul, blocks, by_block)))
        fitted = self.moves.T @ along
        squares = sum((block**2).sum() for block in blocks) - 2 * (along**2).sum()
        return sum(map(np.trace, blocks)) - np.trace(fitted), squares + (fitted**2).sum()


def _whitener(covariance: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from moments x columns to standard normals, without dependent moments."""
    scale = 1 / np.sqrt(np.diag(covariance))
    root, order, rank, _ = dpstrf(covariance * np.outer(scale, scale), tol=1e-11, lower=True)
    root, kept = root[:rank, :rank], order[:rank] - 1
    return lambda columns: solve_triangular(
        root, (columns * scale[:, None])[kept], lower=True, check_finite=False
    )


def _row(strata: list[_Stratum]) -> dict[str, Any]:
    """Return the test of some strata together, or nothing if it has no degrees of freedom."""
    in_sample = [stratum.covariance * stratum.overlap for stratum in strata]
    if not strata or not (contrasts := _Contrasts(strata, in_sample)).count:
        return {}
    value, freedom, persons = contrasts.value, contrasts.count, [s.persons for s in strata]
    gaps = np.concatenate([stratum.gaps for stratum in strata])
    weights = np.repeat(persons, [len(stratum.gaps) for stratum in strata])
    srmsr = np.sqrt(np.average(gaps**2, weights=weights)) if len(gaps) else np.nan
    row = {"value": value, "df": freedom, "p_value": chi2.sf(value, freedom), "srmsr": srmsr}
    # Missing cells weaken the test but not the misfit. So the RMSEA weighs the residuals as for
    # complete data, and takes as the sample's size that of complete data with as much noise.
    size: float = sum(persons)
    if any(np.ptp(stratum.overlap) for stratum in strata):
        contrasts = _Contrasts(strata, [s.covariance * size / s.persons for s in strata])
        trace, squares = contrasts.noise(in_sample)
        size, freedom = contrasts.count / trace, contrasts.count
        # That is a chi-square only while the noise is about equal in all directions.
        if trace**2 / squares < _EVEN_NOISE * freedom:
            return row | dict.fromkeys(_RMSEA, np.nan)
        value = size * contrasts.value

    def centrality(below: float) -> float:
        if chi2.cdf(value, freedom) <= below:
            return 0.0
        return brentq(lambda c: ncx2.cdf(value, freedom, c) - below, 0, 2 * value + 50)

    ends = [centrality((1 + side * _RMSEA_LEVEL) / 2) for side in (1, -1)]
    # As in mirt, the estimate divides by n - 1 and the interval by n.
    misfit = np.array([max(value - freedom, 0) / (size - 1), *np.divide(ends, size)])
    return row | dict(zip(_RMSEA, np.sqrt(misfit / freedom), strict=True))


def _correlation_gaps(codes: np.ndarray, nodes: Nodes, overlap: np.ndarray) -> np.ndarray:
    """Return observed less expected correlations, for the pairs that enough persons answered."""
    (prob, weight), seen, category = nodes, codes != MISSING, np.arange(nodes.prob.shape[1])
    values = seen * (codes - (seen * codes).sum(axis=0) / np.maximum(np.diag(overlap), 1))
    found, given = values.T @ values / np.maximum(overlap, 1), category @ prob
    implied = given * weight @ given.T
    np.fill_diagonal(implied, prob @ weight @ category**2)
    implied -= np.outer(given @ weight, given @ weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        found, implied = (c / np.sqrt(np.outer(np.diag(c), np.diag(c))) for c in (found, implied))
    gaps = (found - implied)[np.triu(overlap >= FEWEST_PERSONS, 1)]
    return gaps[np.isfinite(gaps)]  # an item may not vary in a group

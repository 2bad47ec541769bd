"""Tests of a fit by its first and second moments.

M2 (Maydeu-Olivares and Joe, 2006) takes all one-way and two-way tables, M2* (Cai and Hansen, 2013)
only the means and mean products, and C2 (Cai and Monroe, 2014) the one-way tables and the mean
products. Each moment is taken over the persons who answered its items.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import orth, solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.optimize import brentq
from scipy.stats import chi2, ncx2

from ...zoo.data.forms import forms_of
from ...zoo.data.responses import MISSING, Responses
from .moments import Features, at_least, expected, scores
from .statistics import Tabulator
from .subject import Subject, Terms

MAX_MOMENTS = 5000
_MAX_TABLE_MOMENTS = 1500  # for M2 beside C2; so many cells are too sparse to trust
_MAX_WORK = 1e11  # moments squared, times nodes or patterns of missing cells
_CHUNK_VALUES = 2**22
_RMSEA_LEVEL = 0.9
_RMSEA = ("rmsea", "rmsea_lower", "rmsea_upper")
_EVEN_NOISE = 0.8  # Satterthwaite's degrees of freedom, as a share of the nominal ones


def overall(
    subject: Subject, data: Responses, tabulator: Tabulator, fewest: int
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Rows by statistic, and why any is left out. Pairs with under `fewest` persons are skipped."""
    chosen = data.counts > 0
    rank = np.cumsum(chosen, axis=1)
    tables = at_least(*chosen.shape) * (chosen & (rank > 1))[:, 1:, None]
    mean = scores(tabulator.centre, chosen.shape[1])
    kinds = {"M2": Features(tables, tables)}
    if rank.max() > 2:  # with two categories they are all the same
        kinds |= {"M2*": Features(mean, mean), "C2": Features(tables, mean)}
    rows, notes, srmsr = {}, [], _srmsr(subject, tabulator, fewest)
    forms, answered = (
        forms_of(data.cells, 1, len(data.persons)),
        np.concatenate(tabulator.chunks) != MISSING,
    )
    seen = (
        answered[[form.persons[0] for form in forms]],
        np.array([len(form.persons) for form in forms]),
    )
    for name, features in kinds.items():
        terms = _terms(features, tabulator.overlap >= fewest)
        size = len(terms.one)
        most = _MAX_TABLE_MOMENTS if name == "M2" and len(kinds) > 1 else MAX_MOMENTS
        if size > most or size**2 * max(subject.n_nodes, len(seen[0])) > _MAX_WORK:
            notes.append(f"{name} is left out: its {size:,} moments are too many.")
        elif size <= subject.n_parameters:
            notes.append(
                f"{name} is left out: {size} moments cannot test {subject.n_parameters} parameters."
            )
        else:
            residual, covariance, overlap = _residuals(subject, terms, tabulator.chunks, seen)
            jacobian = subject.jacobian(terms, features)
            rows[name] = _row(residual, covariance, overlap, jacobian) | {"srmsr": srmsr}
            if np.isnan(rows[name]["rmsea"]):
                notes.append(
                    f"{name} has no RMSEA: with booklets or missing cells, its moments rest on "
                    "different persons, and here the size of the misfit cannot be told from noise."
                )
    return rows, notes


def _terms(features: Features, together: np.ndarray) -> Terms:
    n_items, _, n_categories = features.single.shape
    value = np.vstack([*features.single, *features.paired, np.ones(n_categories)])
    owners = [np.repeat(np.arange(n_items), kind.shape[1]) for kind in features]
    single = np.flatnonzero(features.single.any(axis=-1))
    used = np.flatnonzero(features.paired.any(axis=-1))
    pairs = np.nonzero(np.triu(together, 1)[np.ix_(owners[1][used], owners[1][used])])
    first, second = (used[side] + len(owners[0]) for side in pairs)
    other = np.append(np.full(len(single), len(value) - 1), second)
    return Terms(value, np.concatenate([*owners, [n_items]]), np.append(single, first), other)


def _residuals(
    subject: Subject, terms: Terms, chunks: list[np.ndarray], seen: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Observed less expected moments; their covariance in one person; and what multiplies that to
    give it in the sample, which is 1/n where no cell is missing."""
    size, products = len(terms.one), np.zeros((len(terms.value),) * 2)
    for codes in chunks:
        codes = np.pad(codes, ((0, 0), (0, 1)))[:, terms.item]
        values = (codes != MISSING) * terms.value[np.arange(len(terms.value)), codes]
        products += values.T @ values
    shared, mean, square = np.zeros((size, size)), np.zeros(size), np.zeros((size, size))
    step = max(1, _CHUNK_VALUES // size)
    for first in range(0, len(seen[0]), step):
        answered = np.pad(seen[0][first : first + step], ((0, 0), (0, 1)), constant_values=True)
        both = answered[:, terms.item[terms.one]] & answered[:, terms.item[terms.other]]
        shared += (both.T * seen[1][first : first + step].astype(float)) @ both.astype(float)
    for nodes in subject.at_estimate(step):
        _add_nodes(*nodes, terms, mean, square)
    counts = np.diag(shared)
    residual = products[terms.one, terms.other] / counts - mean
    return residual, square - np.outer(mean, mean), shared / np.outer(counts, counts)


def _add_nodes(
    prob: np.ndarray, weight: np.ndarray, terms: Terms, mean: np.ndarray, square: np.ndarray
) -> None:
    """Given the abilities, items are independent: two moments vary together through the means,
    through one item that they share, and through both."""
    prob, given = terms.given(prob)
    moment = given[terms.one] * given[terms.other]
    mean += moment @ weight
    square += moment * weight @ moment.T
    # The rows' deviations from their means, by category and node.
    spread = (terms.value[..., None] - given[:, None]) * np.sqrt(prob[terms.item])
    first, second = terms.item[terms.one], terms.item[terms.other]
    for item in range(len(prob) - 1):
        has = np.flatnonzero((first == item) | (second == item))
        own = np.where(first[has] == item, terms.one[has], terms.other[has])
        partner = terms.one[has] + terms.other[has] - own
        parts = (spread[own] * (given[partner] * np.sqrt(weight))[:, None]).reshape(len(has), -1)
        square[np.ix_(has, has)] += parts @ parts.T
    for pair in combinations(range(len(prob) - 1), 2):
        has = np.flatnonzero((first == pair[0]) & (second == pair[1]))
        one, other = (spread[rows[has]].transpose(2, 0, 1) for rows in (terms.one, terms.other))
        square[np.ix_(has, has)] += np.tensordot(weight, (one @ one.mT) * (other @ other.mT), 1)


class _Contrasts:
    """The standard normal combinations of the moments that the parameters cannot move."""

    def __init__(self, covariance: np.ndarray, jacobian: np.ndarray) -> None:
        self.scale = 1 / np.sqrt(np.diag(covariance))
        scaled = covariance * np.outer(self.scale, self.scale)
        root, order, rank, _ = dpstrf(scaled, tol=1e-11, lower=True)  # drops dependent moments
        self.root, self.kept = root[:rank, :rank], order[:rank] - 1
        moves = self._whitened(jacobian)
        self.moves = orth(moves / np.maximum(np.linalg.norm(moves, axis=0), 1e-100), rcond=1e-10)
        self.count = int(rank) - self.moves.shape[1]

    def _whitened(self, columns: np.ndarray) -> np.ndarray:
        return solve_triangular(
            self.root, (columns * self.scale[:, None])[self.kept], lower=True, check_finite=False
        )

    def of(self, columns: np.ndarray) -> np.ndarray:
        """Return moments x columns values, whitened and without what the parameters can fit."""
        whitened = self._whitened(columns)
        return whitened - self.moves @ (self.moves.T @ whitened)


def _row(
    residual: np.ndarray, covariance: np.ndarray, overlap: np.ndarray, jacobian: np.ndarray
) -> dict[str, Any]:
    contrasts = _Contrasts(covariance * overlap, jacobian)
    value, freedom = float((contrasts.of(residual[:, None]) ** 2).sum()), contrasts.count
    row = {"value": value, "df": freedom, "p_value": chi2.sf(value, freedom)}
    # Missing cells weaken the test but not the misfit. So the RMSEA weighs the residuals as for
    # complete data, and takes as the sample's size that of complete data with as much noise.
    size = 1 / overlap[0, 0]
    if np.ptp(overlap):
        contrasts = _Contrasts(covariance, jacobian)
        noise = contrasts.of(contrasts.of(covariance * overlap).T)
        size, freedom = contrasts.count / np.trace(noise), contrasts.count
        # That is a chi-square only while the noise is about equal in all directions.
        if np.trace(noise) ** 2 / (noise**2).sum() < _EVEN_NOISE * freedom:
            return row | dict.fromkeys(_RMSEA, np.nan)
        value = size * (contrasts.of(residual[:, None]) ** 2).sum()

    def centrality(below: float) -> float:
        if chi2.cdf(value, freedom) <= below:
            return 0.0
        return brentq(lambda c: ncx2.cdf(value, freedom, c) - below, 0, 2 * value + 50)

    ends = [centrality((1 + side * _RMSEA_LEVEL) / 2) for side in (1, -1)]
    # As in mirt, the estimate divides by n - 1 and the interval by n.
    rmsea = np.sqrt(
        np.array([max(value - freedom, 0) / (size - 1), *np.divide(ends, size)]) / freedom
    )
    return row | dict(zip(_RMSEA, rmsea, strict=True))


def _srmsr(subject: Subject, tabulator: Tabulator, fewest: int) -> float:
    """The root mean square of the items' observed less expected correlations."""
    value = scores(tabulator.centre, tabulator.n_categories)
    (nodes,) = subject.at_estimate(subject.n_nodes)
    powers = Features(np.concatenate([value, value**2], axis=1), value)
    single, product = expected(*nodes, powers)
    mean, square = single.T
    implied = (product - np.outer(mean, mean)) / np.sqrt(np.outer(*[square - mean**2] * 2))
    found = tabulator.observed().product
    found /= np.sqrt(np.outer(np.diag(found), np.diag(found)))
    gaps = (found - implied)[np.triu(tabulator.overlap >= fewest, 1)]
    return float(np.sqrt(np.mean(gaps**2))) if len(gaps) else np.nan

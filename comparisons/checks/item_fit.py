"""How each item fits: S-X2, infit and outfit, RMSD, and the residuals' correlations."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...posteriors.items.populations import Measured, indicators
from ...zoo.data.forms import forms_of
from ...zoo.data.responses import MISSING, Cells
from .s_x2 import by_sum_score, chi_square

_FEWEST_IN_A_FORM, _MOST_FORMS = 50, 60
_MOST_WORK = 3e9  # of the recursions over sum scores
_CHUNK_VALUES = 2**21
_REST_GROUPS = 10
_LEAST_VARIANCE = 1e-12


class Part(NamedTuple):
    """The persons of one population, with the nodes given which their responses are independent."""

    cells: Cells
    prob: np.ndarray  # items x categories x nodes
    weight: np.ndarray
    measured: Any = None  # where persons have priors or survey weights of their own

    @classmethod
    def of(cls, stratum: Measured) -> "Part":
        rule, is_apart = stratum.rule(), stratum.offset is not None or stratum.weight is not None
        prob = stratum.probabilities(rule.node)
        return cls(stratum.cells, prob, rule.weight, stratum if is_apart else None)

    def posteriors(self, width: int = 1) -> Iterator[tuple[Cells, Any, np.ndarray]]:
        """Yield chunks of persons: their cells, weighted indicators and persons x nodes posterior.

        A chunk is small enough to hold `width` values for each of its persons.
        """
        table = np.log(np.maximum(self.prob, 1e-300)).reshape(-1, len(self.weight))
        size = max(1, _CHUNK_VALUES // max(table.shape[1], width))
        prior = self.measured.priors() if self.measured else lambda persons: self.weight
        for first in range(0, len(self.cells.start) - 1, size):
            cells = self.cells.between(first, first + size)
            span, marks = slice(first, first + size), indicators(cells, self.prob.shape)
            height = marks @ table + np.log(prior(span) + 1e-300)
            mass = np.exp(height - height.max(axis=1, keepdims=True))
            if self.is_weighted:
                marks.data *= self.measured.weight[span].repeat(np.diff(cells.start))
            yield cells, marks, mass / mass.sum(axis=1, keepdims=True)

    @property
    def is_weighted(self) -> bool:
        return bool(self.measured) and self.measured.weight is not None

    def weight_among(self, persons: np.ndarray) -> np.ndarray:
        """Return the nodes' weights in the population of some of the persons."""
        return self.measured.rule(persons).weight if self.measured else self.weight

    @property
    def mean(self) -> np.ndarray:
        """The expected category, by item and node."""
        return np.arange(self.prob.shape[1]) @ self.prob


class ItemFit:
    def __init__(self, parts: list[Part], n_parameters: np.ndarray, is_tested: bool = True) -> None:
        """`n_parameters` has the number that each item has of its own."""
        self.parts, self.n_parameters, self.is_tested = parts, n_parameters, is_tested

    @cached_property
    def counts(self) -> list[np.ndarray]:
        """Each part's expected number of responses by item, category and node."""
        each = (sum(marks.T @ mass for _, marks, mass in part.posteriors()) for part in self.parts)
        return [
            np.reshape(own, part.prob.shape) for own, part in zip(each, self.parts, strict=True)
        ]

    def table(self) -> pd.DataFrame:
        sums = sum(_sums(*pair) for pair in zip(self.parts, self.counts, strict=True))
        persons, squares, variance, ratios, distance, spread = np.asarray(sums)
        value, cells, by_rest = self._chi_squares(persons)
        df = np.where(cells > self.n_parameters, cells - self.n_parameters, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = {
                "persons": sum(np.bincount(p.cells.item, minlength=len(df)) for p in self.parts),
                **{"s_x2": np.where(df > 0, value, np.nan), "df": df, "p_value": chdtrc(df, value)},
                **{"infit": squares / variance, "outfit": ratios / persons},
                "infit_z": (squares - variance) / np.sqrt(spread),
                "rmsd": np.sqrt(distance / persons),
            }
        return pd.DataFrame(columns).assign(
            grouped_by=np.where(by_rest, "other items", "sum score")
        )

    def _chi_squares(self, persons: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the statistics, their cells, and which items' persons share too few forms."""
        found, covered, work = np.zeros((2, len(persons))), np.zeros(len(persons)), 0.0
        if not self.is_tested:
            return found[0], found[1], covered > 0
        for part in self.parts:
            for form in forms_of(part.cells, _FEWEST_IN_A_FORM, _MOST_FORMS):
                size = len(form.items) * part.prob.shape[1]
                if (work := work + size**2 * len(part.weight) * np.log2(size)) > _MOST_WORK:
                    break
                codes = part.cells.of(form.persons).code.reshape(len(form.persons), -1)
                found[:, form.items] += np.transpose(
                    [*by_sum_score(codes, part.prob[form.items], part.weight_among(form.persons))]
                )
                covered[form.items] += len(codes)
        if (by_rest := covered < persons / 2).any():
            found[:, by_rest] = sum(
                _by_other_items(part, np.flatnonzero(by_rest)) for part in self.parts
            )
        return found[0], found[1], by_rest

    def residual_correlations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return Yen's (1984) Q3 less its mean, and the number of persons, by pair of items."""
        n_items = len(self.n_parameters)
        together, weights, first, squares, products = np.zeros((5, n_items, n_items))
        for part in self.parts:
            for cells, marks, mass in part.posteriors(n_items):
                seen = ((codes := cells.to_codes(n_items)) != MISSING).astype(float)
                residual = seen * (codes - mass @ part.mean.T)
                together += seen.T @ seen
                weighted = seen * marks.max(axis=1).toarray().reshape(-1, 1)
                weights += seen.T @ weighted
                first += residual.T @ weighted
                squares += (residual**2).T @ weighted
                products += residual.T @ (residual * weighted)
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = squares - first**2 / weights
            q3 = (products - first * first.T / weights) / np.sqrt(spread * spread.T)
        q3, together, weights = (
            each[np.triu_indices(n_items, 1)] for each in (q3, together, weights)
        )
        known = np.isfinite(q3) & (together > 2)
        middle = np.average(q3[known], weights=weights[known]) if known.any() else 0
        return np.where(known, q3 - middle, np.nan), together


def _sums(part: Part, counts: np.ndarray) -> np.ndarray:
    """Return the six sums by item, each over the persons' posteriors, that `table` divides."""
    gaps = (np.arange(part.prob.shape[1])[:, None] - part.mean[:, None]) ** 2
    variance, fourth = ((part.prob * gaps**power).sum(axis=1) for power in (1, 2))
    persons, squares = counts.sum(axis=1), (counts * gaps).sum(axis=1)
    distance = ((counts - persons[:, None] * part.prob) ** 2).sum(axis=1) / np.maximum(
        persons, 1e-300
    )
    distance /= np.maximum(part.prob.any(axis=2).sum(axis=1, keepdims=True), 1)
    by_node = persons, squares, persons * variance, squares / np.maximum(variance, _LEAST_VARIANCE)
    return np.sum([*by_node, distance, persons * (fourth - variance**2)], axis=-1)


def _by_other_items(part: Part, items: np.ndarray) -> np.ndarray:
    """Return (chi-square, cells) x items, grouping persons by what their other answers say."""
    size = part.prob.shape[1]
    chances, codes = ({item: list[np.ndarray]() for item in items} for _ in range(2))
    for _, marks, mass in part.posteriors():
        by_outcome = marks.tocsc()
        for item in items:
            for k in range(size):
                who = by_outcome.indices[slice(*by_outcome.indptr[item * size + k :][:2])]
                others = mass[who] @ (part.prob[item] / np.maximum(part.prob[item, k], 1e-300)).T
                chances[item].append(others / others.sum(axis=1, keepdims=True))
                codes[item].append(np.full(len(who), k))
    found = []
    for item in items:
        chance, chosen = np.concatenate(chances[item]), np.eye(size)[np.concatenate(codes[item])]
        # Equal predictions stay together: they are listed by response, which must not part them.
        mean = (chance @ np.arange(size)).round(9)
        edges = np.quantile(mean, np.linspace(0, 1, _REST_GROUPS + 1)[1:-1]) if len(mean) else []
        groups = np.searchsorted(edges, mean) == np.arange(_REST_GROUPS)[:, None]
        found.append(chi_square(groups @ chosen, groups @ chance))
    return np.transpose(found)

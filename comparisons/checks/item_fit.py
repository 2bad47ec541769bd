"""How each item fits: S-X2, infit and outfit, RMSD, and the residuals' correlations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...posteriors.items.populations import Measured, indicators
from ...zoo.data.forms import Form, forms_of
from ...zoo.data.responses import MISSING, Cells
from ...zoo.runtime.cores import chunks, in_threads
from .long_tests import LongPart
from .s_x2 import REST_GROUPS, by_sum_score, chi_square

# With fewer, in all or for each parameter, S-X2's few cells leave its degrees of freedom unknown.
FEWEST_RESPONSES, _FEWEST_A_PARAMETER = 40, 15

_FEWEST_IN_A_FORM, _MOST_FORMS, _LONGEST_FORM = 50, 60, 500
_MOST_WORK = 3e9  # of the recursions over sum scores
_CHUNK_VALUES = 2**19
_DENSE_SHARE = 0.05  # of the responses' indicators, past which a dense product is quicker
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Part:
    """The persons of one stratum, with the nodes given which their responses are independent."""

    cells: Cells
    prob: np.ndarray  # items x categories x nodes
    weight: np.ndarray
    survey_weight: np.ndarray | None = None  # by person
    measured: Measured | None = None  # where the nodes are abilities

    @property
    def node(self) -> Any:
        """The abilities, if there is one factor."""
        return self.measured and self.measured.rule().node[0]

    def over_posteriors(self, work: Callable[[slice, Any, np.ndarray], Any]) -> Iterator[Any]:
        """Yield `work` of chunks of persons: their span, indicators and posteriors."""
        table = np.log(np.maximum(self.prob, 1e-300)).reshape(-1, len(self.weight))
        prior = self.measured.priors() if self.measured else lambda persons: self.weight

        def of_chunk(span: slice) -> Any:
            marks = indicators(self.cells.between(span.start, span.stop), self.prob.shape)
            marks = marks.toarray() if marks.nnz > _DENSE_SHARE * np.prod(marks.shape) else marks
            height = marks @ table + np.log(prior(span) + 1e-300)
            mass = np.exp(np.maximum(height - height.max(axis=1, keepdims=True), -300))
            return work(span, marks, mass / mass.sum(axis=1, keepdims=True))

        most = max(_CHUNK_VALUES // max(table.shape), len(table))
        return in_threads(of_chunk, chunks(len(self.cells.start) - 1, most))

    def _times(self, span: slice) -> np.ndarray:
        return np.ones((1, 1)) if self.survey_weight is None else self.survey_weight[span, None]

    @cached_property
    def counts(self) -> np.ndarray:
        """The expected number of responses by item, category and node."""
        each = self.over_posteriors(lambda span, marks, mass: marks.T @ (self._times(span) * mass))
        return np.reshape(sum(each), self.prob.shape)

    def of_form(self, form: Form) -> tuple[np.ndarray, np.ndarray]:
        """Return the probabilities of a form's items, and the nodes' weights for its persons."""
        weight = self.measured.rule(form.persons).weight if self.measured else self.weight
        return self.prob[form.items], weight

    def by_other_items(self, items: np.ndarray) -> np.ndarray:
        """Return (chi-square, cells) x items, grouping persons by what their other answers say."""
        n_items, size, _ = self.prob.shape

        def predicted(span: slice, marks: Any, mass: np.ndarray) -> list[np.ndarray]:
            """Return each item's persons x (response, chances given the other responses)."""
            codes, found = self.cells.between(span.start, span.stop).to_codes(n_items), []
            for prob, code in zip(self.prob[items], codes.T[items], strict=True):
                who, odds = code != MISSING, prob / np.maximum(prob[:, None], 1e-100)
                chance = (mass[who] @ odds.reshape(size**2, -1).T).reshape(-1, size, size)
                chance = chance[np.arange(len(chance)), code[who]]
                found.append(np.c_[code[who], chance / chance.sum(axis=1, keepdims=True)])
            return found

        tables = np.zeros((2, len(items), REST_GROUPS, size))
        for item, each in enumerate(zip(*self.over_posteriors(predicted), strict=True)):
            code, chance = np.split(np.concatenate(each), [1], axis=1)
            # Rounding keeps equal predictions together, whatever the response.
            mean = (chance @ np.arange(size)).round(9)
            edges = np.quantile(mean, np.linspace(0, 1, REST_GROUPS + 1)[1:-1]) if len(mean) else []
            groups = np.searchsorted(edges, mean) == np.arange(REST_GROUPS)[:, None]
            tables[:, item] = groups @ (1.0 * (code == np.arange(size))), groups @ chance
        return np.array(chi_square(*tables))

    def residual_sums(self) -> Any:
        """Return five items x items sums over the persons who answered both, for correlations."""
        means = np.arange(self.prob.shape[1]) @ self.prob

        def sums(span: slice, marks: Any, mass: np.ndarray) -> np.ndarray:
            codes = self.cells.between(span.start, span.stop).to_codes(len(means))
            times = self._times(span)
            residual = (seen := 1.0 * (codes != MISSING)) * (codes - mass @ means.T)
            weighted = [values.T @ (seen * times) for values in (seen, residual, residual**2)]
            return np.array([seen.T @ seen, *weighted, residual.T @ (residual * times)])

        return sum(self.over_posteriors(sums))


def item_fit(parts: Sequence[Any], n_parameters: np.ndarray, is_tested: bool) -> pd.DataFrame:
    """Return a row for each item. `n_parameters` has the number that each has of its own."""
    persons, squares, variance, ratios, distance, spread = np.sum([*map(_sums, parts)], axis=0)
    value, cells, by_rest = _chi_squares(parts if is_tested else [], persons * is_tested)
    n: Any = sum(np.bincount(part.cells.item, minlength=len(cells)) for part in parts)
    df = cells - n_parameters
    df[(df <= 0) | are_too_few(n, n_parameters)] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "persons": n,
            **{"s_x2": np.where(df > 0, value, np.nan), "df": df, "p_value": chdtrc(df, value)},
            **{"infit": squares / variance, "outfit": ratios / persons},
            "infit_z": (squares - variance) / np.sqrt(spread),
            "rmsd": np.sqrt(distance / persons),
        }
    return pd.DataFrame(columns).assign(grouped_by=np.where(by_rest, "other items", "sum score"))


def _chi_squares(parts: Sequence[Any], persons: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the statistics, their cells, and which items' persons share too few forms."""
    found, covered, work = np.zeros((2, len(persons))), np.zeros(len(persons)), 0.0
    for part in parts:
        for form in forms_of(part.cells, _FEWEST_IN_A_FORM, _MOST_FORMS):
            size = len(form.items) * part.prob.shape[1]
            if len(form.items) > _LONGEST_FORM:
                break
            prob, weight = part.of_form(form)
            if (work := work + size**2 * np.log2(size) * len(weight)) > _MOST_WORK:
                break
            codes = part.cells.of(form.persons).code.reshape(len(form.persons), -1)
            found[:, form.items] += np.transpose([*by_sum_score(codes, prob, weight)])
            covered[form.items] += len(codes)
    if len(items := np.flatnonzero(by_rest := covered < persons / 2)):
        found[:, items] = sum(part.by_other_items(items) for part in parts)
    return found[0], found[1], by_rest


def residual_correlations(parts: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return Yen's (1984) Q3 less its mean, and the number of persons, by pair of items."""
    sums: Any = sum(part.residual_sums() for part in parts)
    together, weights, first, squares, products = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = squares - first**2 / weights
        q3 = (products - first * first.T / weights) / np.sqrt(spread * spread.T)
    q3, together, weights = (each[np.triu_indices(len(q3), 1)] for each in (q3, together, weights))
    known = np.isfinite(q3) & (together > 2)
    middle = np.average(q3[known], weights=weights[known]) if known.any() else 0
    return np.where(known, q3 - middle, np.nan), together


def are_too_few(responses: np.ndarray, n_parameters: np.ndarray) -> np.ndarray:
    return responses < np.maximum(FEWEST_RESPONSES, _FEWEST_A_PARAMETER * n_parameters)


def _sums(part: Part | LongPart) -> np.ndarray:
    """Return the six sums by item, each over the persons' posteriors, that `table` divides."""
    counts, category = part.counts, np.arange(part.prob.shape[1])
    gaps = (category[:, None] - (category @ part.prob)[:, None]) ** 2
    variance, fourth = ((part.prob * gaps**power).sum(axis=1) for power in (1, 2))
    persons, squares = counts.sum(axis=1), (counts * gaps).sum(axis=1)
    distance = ((counts - persons[:, None] * part.prob) ** 2).sum(axis=1) / persons.clip(1e-300)
    distance /= part.prob.any(axis=2).sum(axis=1, keepdims=True).clip(1)
    by_node = persons, squares, persons * variance, squares / np.maximum(variance, _LEAST_VARIANCE)
    return np.sum([*by_node, distance, persons * (fourth - variance**2)], axis=-1)

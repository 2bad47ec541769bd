"""Covariates that are missing at random, which the likelihood integrates out.

The covariates, with indicators for their levels and the groups, are taken to be jointly normal. A
person with gaps then has expected columns ``x`` with a covariance ``V``, and

    ability ~ Normal(group_mean + x @ coefficient, residual + coefficient.T @ V @ coefficient)

That is the likelihood of the responses given the observed covariates, so the gaps may depend on
both. The covariates' distribution is estimated first (Gong and Samaniego, 1981).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..data.responses import Responses

_STEPS, _SETTLED = 200, 1e-3  # of EM; the largest change of a filled value, in its variable's SDs
_RIDGE = 1e-7  # as a share of each variance, for variables that others determine
_SIGN_STEPS = 4
_COMMON = 0.05  # the share of the persons who make a pattern of gaps a kind of its own


def _distinct(is_gap: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the first row with each pattern of gaps, and each row's pattern."""
    packed = np.ascontiguousarray(np.packbits(is_gap, axis=1))
    return np.unique(packed.view(f"S{packed.shape[1]}")[:, 0], True, True)[1:]


class _Patterns:
    """Some `rows` with equally many gaps, and the variables that each one `lacks`."""

    def __init__(self, is_gap: np.ndarray, rows: np.ndarray) -> None:
        self.rows, self.lacks = rows, np.nonzero(is_gap[rows])[1].reshape(len(rows), -1)
        first, self.of_row = _distinct(is_gap[rows])
        self.pairs = self.lacks[first, :, None], self.lacks[first, None]

    @classmethod
    def of(cls, is_gap: np.ndarray) -> list[_Patterns]:
        counts = is_gap.sum(axis=1)
        return [cls(is_gap, np.flatnonzero(counts == k)) for k in np.unique(counts[counts > 0])]

    def fill(self, values: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Move a filled table's gaps to their conditional means, and return each pattern's
        conditional covariance."""
        spread = np.linalg.inv(precision[self.pairs])
        pull = np.take_along_axis((values[self.rows] - mean) @ precision, self.lacks, 1)
        values[self.rows[:, None], self.lacks] -= np.einsum("rab,rb->ra", spread[self.of_row], pull)
        return spread


class Imputation(NamedTuple):
    """The normal distribution of the covariates' variables."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, data: Responses, loads: np.ndarray) -> Imputation:
        """Estimate it by EM, from persons x variables `values` with NaN in the gaps.

        Each factor's sum score is a further variable, as the gaps may depend on it. The result
        leaves the scores out, since a person's prior must not count their responses.
        """
        size, values = values.shape[1], np.c_[values, _sum_scores(data, loads)]
        weight, parts = data.survey.weight / len(values), _Patterns.of(is_gap := np.isnan(values))
        unit = np.where((sd := np.nanstd(values, axis=0)) > 0, sd, 1)
        values = np.where(is_gap, weight @ np.nan_to_num(values) / (weight @ ~is_gap), values)
        unseen = np.diag(weight @ is_gap * unit**2)
        for _ in range(_STEPS):
            residual = values - (mean := weight @ values)
            covariance = residual.T * weight @ residual + unseen + np.diag(_RIDGE * unit**2)
            precision, unseen = np.linalg.inv(covariance), np.zeros_like(unseen)
            for part in parts:
                times = np.bincount(part.of_row, weight[part.rows])[:, None, None]
                np.add.at(unseen, part.pairs, times * part.fill(values, mean, precision))
            if (np.abs(values - mean - residual) < _SETTLED * unit).all():
                break
        return cls(mean[:size], covariance[:size, :size])

    def expected(self, values: np.ndarray, columns_of: Callable) -> tuple[np.ndarray, list[Any]]:
        """Return the expected columns that a function makes of the variables; and pairs of rows
        and rows x columns errors, whose squares add up to a row's covariance of the columns.

        Three Gauss-Hermite nodes along each missing variable carry it through powers and products.
        """
        parts, precision = _Patterns.of(is_gap := np.isnan(values)), np.linalg.inv(self.covariance)
        values = np.where(is_gap, self.mean, values)
        roots = [np.linalg.cholesky(3 * part.fill(values, self.mean, precision)) for part in parts]
        columns, errors = columns_of(values), []
        for part, root in zip(parts, roots, strict=True):
            steps = np.zeros((root.shape[1], len(rows := part.rows), values.shape[1]))
            np.put_along_axis(steps, part.lacks[None], np.moveaxis(root[part.of_row], 2, 0), 2)
            nodes = np.vstack([*values[rows] + steps, *values[rows] - steps])
            up, down = columns_of(nodes).reshape(2, len(steps), len(rows), -1)
            columns[rows] += (excess := (up + down - 2 * columns[rows]) / 6).sum(axis=0)
            errors += [(rows, error) for error in (*(up - down) / 12**0.5, *excess * 2**0.5)]
        return columns, errors


def _sum_scores(data: Responses, loads: np.ndarray) -> np.ndarray:
    """Return persons x factors mean responses, with items centred and reversed ones turned."""
    cells, size, weight = data.cells, len(data.items), data.survey.weight
    seen, codes = (cells.matrix(x, size) for x in (np.ones(len(cells.code)), 1.0 * cells.code))
    mean = weight @ codes / np.maximum(weight @ seen, 1e-300)
    centred, signs = cells.matrix(cells.code - mean[cells.item], size), 1.0 * loads
    for _ in range(_SIGN_STEPS):
        signs = loads * np.sign(centred.T @ (weight[:, None] * (centred @ signs)))
    return centred @ signs / np.maximum(seen @ loads, 1)


class Gaps(NamedTuple):
    """The fitted persons' ``V``. A *stratum* has one group's persons with one kind of gaps.

    Its persons share their mean ``V``, and with that a rule for their integrals.
    """

    stratum: np.ndarray  # by person: group x number of kinds + kind, which is 0 without a gap
    columns: np.ndarray  # the positions of those that have gaps
    variance: np.ndarray  # strata x those columns x those columns
    share: np.ndarray  # groups x kinds: of each group's weight
    lacks: np.ndarray  # persons x covariates

    @classmethod
    def of(cls, lacks: np.ndarray, errors: Any, group: np.ndarray, weight: np.ndarray) -> Gaps:
        """Each common pattern of gaps is a kind, and all the rare ones are one more."""
        rows, kind = np.flatnonzero(lacks.any(axis=1)), np.zeros_like(group)
        pattern = _distinct(lacks[rows])[1]
        is_common = np.bincount(pattern, weight[rows]) >= _COMMON * weight.sum()
        kind[rows] = 1 + np.unique((1 + pattern) * is_common[pattern], return_inverse=True)[1]
        rows, errors = map(np.concatenate, zip(*errors, strict=True))
        stratum, columns = group * (kind.max() + 1) + kind, np.flatnonzero(errors.any(axis=0))
        sizes = np.bincount(stratum, weight, (group.max() + 1) * (kind.max() + 1)) + 1e-300
        errors = errors.take(columns, 1) * np.sqrt(weight / sizes[stratum])[rows, None]
        parts = (errors[stratum[rows] == number] for number in range(len(sizes)))
        variance = np.array([part.T @ part for part in parts])
        share = sizes.reshape(group.max() + 1, -1) / np.bincount(group, weight)[:, None]
        return cls(stratum, columns, variance, share, lacks)

    def added(self, coefficient: Any) -> Any:
        """Return the (..., strata, factors, factors) covariances that the gaps add to ability."""
        slopes = coefficient[..., self.columns, :][..., None, :, :]
        return slopes.swapaxes(-1, -2) @ self.variance @ slopes

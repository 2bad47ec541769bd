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


class _Patterns:
    """The `rows` that have gaps, and for each of their patterns the variables that it `lacks`."""

    def __init__(self, is_gap: np.ndarray) -> None:
        self.rows = np.flatnonzero(is_gap.any(axis=1))
        packed = np.packbits(is_gap[self.rows], axis=1)
        _, first, self.of_row = np.unique(packed, True, True, axis=0)
        patterns = is_gap[self.rows[first]]
        # Short lists are padded with observed variables, which get no variance.
        self.lacks = np.argsort(~patterns, kind="stable")[:, : patterns.sum(axis=1).max(initial=0)]
        is_used = np.take_along_axis(patterns, self.lacks, 1)
        self._are_used = is_used[:, :, None] & is_used[:, None]
        self.pairs = self.lacks[:, :, None], self.lacks[:, None]
        self.cells = self.rows[:, None], self.lacks[self.of_row]

    def given(self, residual: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps that take the `cells` of a filled table to their conditional means, and
        each pattern's conditional covariance."""
        precision = np.linalg.inv(covariance)
        blocks = np.where(self._are_used, precision[self.pairs], np.eye(self.lacks.shape[1]))
        spread = np.linalg.inv(blocks) * self._are_used
        pull = np.take_along_axis(residual[self.rows] @ precision, self.cells[1], 1)
        return -np.einsum("rab,rb->ra", spread[self.of_row], pull), spread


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
        weight, patterns = data.survey.weight / len(values), _Patterns(is_gap := np.isnan(values))
        unit = np.where((sd := np.nanstd(values, axis=0)) > 0, sd, 1)
        values = np.where(is_gap, weight @ np.nan_to_num(values) / (weight @ ~is_gap), values)
        times = np.bincount(patterns.of_row, weight[patterns.rows])[:, None, None]
        unseen = np.diag(weight @ is_gap * unit**2)
        for _ in range(_STEPS):
            residual = values - (mean := weight @ values)
            covariance = residual.T * weight @ residual + unseen + np.diag(_RIDGE * unit**2)
            step, spread = patterns.given(residual, covariance)
            values[patterns.cells] += step
            np.add.at(unseen := np.zeros_like(unseen), patterns.pairs, times * spread)
            if np.abs(step / unit[patterns.cells[1]]).max() < _SETTLED:
                break
        return cls(mean[:size], covariance[:size, :size])

    def expected(self, values: np.ndarray, columns_of: Callable) -> tuple[np.ndarray, list[Any]]:
        """Return the expected columns that a function makes of the variables; and for the rows
        with gaps, rows x columns errors whose squares add up to the columns' covariance.

        Three Gauss-Hermite nodes along each missing variable carry it through powers and products.
        """
        patterns = _Patterns(is_gap := np.isnan(values))
        values = np.where(is_gap, self.mean, values)
        step, spread = patterns.given(values - self.mean, self.covariance)
        values[patterns.cells] += step
        columns, errors, rows = columns_of(values), [], patterns.rows
        centre, step = columns[rows], np.zeros_like(values[rows])
        for axis in np.linalg.cholesky(spread + 1e-300 * np.eye(spread.shape[-1])).T:
            np.put_along_axis(step, patterns.cells[1], 3**0.5 * axis.T[patterns.of_row], 1)
            up, down = columns_of(values[rows] + step), columns_of(values[rows] - step)
            columns[rows] += (excess := (up + down - 2 * centre) / 6)
            errors += [(up - down) / 12**0.5, excess * 2**0.5]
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
        patterns, kind = _Patterns(lacks), np.zeros_like(group)
        rows, pattern = patterns.rows, patterns.of_row
        is_common = np.bincount(pattern, weight[rows]) >= _COMMON * weight.sum()
        kind[rows] = 1 + np.unique((1 + pattern) * is_common[pattern], return_inverse=True)[1]
        stratum, columns = group * (kind.max() + 1) + kind, np.flatnonzero(np.any(errors, (0, 1)))
        sizes = np.bincount(stratum, weight, (group.max() + 1) * (kind.max() + 1)) + 1e-300
        errors = np.take(errors, columns, 2) * np.sqrt(weight / sizes[stratum])[rows, None]
        parts = (errors[:, stratum[rows] == number] for number in range(len(sizes)))
        variance = np.array([np.tensordot(part, part, ((0, 1), (0, 1))) for part in parts])
        share = sizes.reshape(group.max() + 1, -1) / np.bincount(group, weight)[:, None]
        return cls(stratum, columns, variance, share, lacks)

    def added(self, coefficient: Any) -> Any:
        """Return the (..., strata, factors, factors) covariances that the gaps add to ability."""
        slopes = coefficient[..., self.columns, :][..., None, :, :]
        return slopes.swapaxes(-1, -2) @ self.variance @ slopes

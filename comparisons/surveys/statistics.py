"""Weighted statistics of plausible values, with their errors to first order.

A *statistic* is a vector: its value, each person's influence on it, and its change under each draw
of the linking error and of the reference's noise. A person's weight acts through their own
plausible values, and through the population's estimate, towards which everyone's values shrink.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...posteriors.intervals import satterthwaite, two_sided, wald
from ...zoo.data.clusters import FEWEST_DF, Clusters
from ...zoo.data.survey import Survey
from .plausible import Drawn


def pooled(
    statistics: Any, survey: Survey, clusters: Clusters, df: float, prob: float, more: Any = 0.0
) -> dict[str, np.ndarray]:
    """Return each row's estimate, error and interval, and the p-value of its being 0.

    Influences are means over the draws, so the design's variance includes what is left of the
    draws' noise. `df` is that of the linking error, and `more` a further variance, which is known.
    """
    (value,), influence, moves = np.split(np.transpose(statistics), [1, 1 + len(survey.weight)])
    everyone: Any = slice(None)
    sampling = np.diag(survey.covariance([(everyone, influence)]))
    factor, of_design = clusters.correction(clusters.squares(everyone, influence), sampling)
    sampling = np.where(of_design < FEWEST_DF, np.nan, sampling * factor)
    (linking, noise), most = np.var(np.split(moves, 2), axis=1, ddof=1), len(moves) / 2 - 1
    parts = (sampling, of_design), (linking, min(df, most)), (noise, most), (more, np.inf)
    df, se = satterthwaite(*parts), np.sqrt(sampling + linking + noise + more)
    return wald(value, se, prob, df) | {"df": df, "p_value": two_sided(value / (se + 1e-100), df)}


def in_units(statistic: np.ndarray, unit: np.ndarray, origin: Any = (0.0,)) -> np.ndarray:
    """Return a statistic with the errors of a scale whose `unit` and `origin` are statistics."""
    changes = statistic - origin - (statistic[0] - origin[0]) * unit / unit[0]
    return np.append(statistic[0], changes[1:])


class Cell:
    """The statistics of some persons' plausible values of one factor."""

    def __init__(self, drawn: Drawn, factor: int, weight: np.ndarray, is_in: np.ndarray) -> None:
        self.rows, self.indirect = (rows := np.flatnonzero(is_in)), drawn.indirect
        self.values, self.moves = drawn.values[rows, factor], drawn.moves[rows, factor]
        self.moves = np.stack([self.moves, 0 * self.moves])  # by linking, and by noise
        self.size, self.share = weight[rows].sum(), weight[rows] / weight[rows].sum()

    def _mean_of(self, terms: np.ndarray, slope: Any) -> np.ndarray:
        """Return the mean of persons x draws `terms`, whose derivatives by ability are `slope`."""
        mean = self.share @ (by_person := terms.mean(axis=1))
        influence = self.indirect(self.rows, terms * self.share[:, None])
        influence[self.rows] += (by_person - mean) / self.size
        return np.r_[mean, influence, (self.share @ (slope * self.moves)).ravel()]

    def mean(self) -> np.ndarray:
        return self._mean_of(self.values, 1)

    def sd(self) -> np.ndarray:
        centred = self.values - self.share @ self.values
        variance = self._mean_of(centred**2, 2 * centred)
        return np.append(variance[0], variance[1:] / 2) / np.sqrt(variance[0])

    def percentiles(self, percents: list[float]) -> Iterator[np.ndarray]:
        """Yield each, which moves as the share above it does, over the density (Woodruff, 1952)."""
        values, share = self.values, self.share
        width = 1.06 * values.std(axis=0) * (len(values) * 4.0) ** -0.2 + 1e-300
        for value in np.percentile(values, percents, 0, weights=share, method="inverted_cdf"):
            above = (values - value) / width
            kernel = np.exp(-(above**2) / 2) / (np.sqrt(2 * np.pi) * width)
            found = self._mean_of(above > 0, kernel) / (share @ kernel).mean()
            yield np.append(value.mean(), found[1:])


def of_cells(
    model: Any, drawn: Drawn, factor: int, masks: Any, percents: list[float], scale: Any = None
) -> Iterator[list[np.ndarray]]:
    """Yield each mask's mean, the same in SDs of all persons, its SD and its percentiles.

    A bank sets the scale itself. A reference group has a mean of 0 and an SD of 1 by definition,
    so its sampling error passes to the other groups. A scale that the whole sample sets is taken
    as given, as in TIMSS and PISA, but the means, and so their gaps, carry the error of its unit.
    """
    weight, (group, _) = model.data.survey.weight, model.population.members
    everyone = Cell(drawn, factor, weight, group >= 0)
    unit = spread = everyone.sd()
    origin = np.append(everyone.mean()[0], 0 * spread[1:])
    of_others = known = np.append(1, 0 * spread[1:])
    if model.fixed:
        unit = known
    elif scale is None:
        residuals = drawn._replace(values=drawn.residuals)
        anchor = Cell(residuals, factor, weight, is_in := group == model.population.reference)
        # The values are not standardised again, so their noise does not cancel with the anchor's.
        noise = anchor.values - anchor.values.mean(axis=1, keepdims=True)
        anchor.moves[1] = noise / np.sqrt(noise.shape[1])
        unit = anchor.sd()
        if model.is_grouped:
            origin, of_others = anchor.mean(), unit
            origin[0] = anchor.share @ drawn.values[is_in, factor].mean(axis=1)
    for cell in (Cell(drawn, factor, weight, mask) for mask in masks):
        found = [in_units(mean := cell.mean(), unit, origin), in_units(mean, spread) / spread[0]]
        found.append(in_units(cell.sd(), of_others))
        yield found + [in_units(each, of_others, origin) for each in cell.percentiles(percents)]

"""Centred statistics (Liu, 2015, section 2.4.1): what is left after refitting the model.

The refit is by diagonally weighted least squares on the items' margins and covariances. The data
get it in full. A replicate gets one Gauss-Newton step from the draw that made it, which is the same
to first order and is defined even where the replicate lacks a category.
"""

import numpy as np

from ...zoo.integration.abilities.rules import NormalRule
from ...zoo.integration.integrand import local_chain
from ...zoo.models.item_model.model import ItemModel
from .moments import Features, at_least, derivatives, expected, scores
from .statistics import Statistics, Tabulator

_MARGIN_WEIGHT = 1e4  # so that margins are matched all but exactly
_RIDGE = 1e-12
_MOST_STEPS = 50


class Centring:
    def __init__(self, model: ItemModel, tabulator: Tabulator, rule: NormalRule) -> None:
        self.model, self.tabulator, self.rule = model, tabulator, rule
        shape = model.data.counts.shape
        self.features = Features(at_least(*shape), scores(tabulator.centre, shape[1]))
        self.observed = share, product, _ = tabulator.observed()
        spread, overlap = share * (1 - share), tabulator.overlap
        self.margin_weight = (
            _MARGIN_WEIGHT * np.diag(overlap)[:, None] / np.where(spread, spread, np.inf)
        )
        self.pair_weight = overlap / np.outer(np.diag(product), np.diag(product))
        np.fill_diagonal(self.pair_weight, 0)

    def of_data(self, start: np.ndarray) -> Statistics:
        limits = self.model.layout.limits
        vector = np.clip(start, -limits, limits)
        for _ in range(_MOST_STEPS):
            (step, left), loss = self._refit(vector, self.observed), self._loss(vector)
            trials = (np.clip(vector + step / 2**k, -limits, limits) for k in range(12))
            better = next((trial for trial in trials if self._loss(trial) < loss - 1e-6), None)
            if better is None:
                break
            vector = better
        return left

    def of_replicate(
        self, vector: np.ndarray, persons: Tabulator, rng: np.random.Generator
    ) -> Statistics:
        curves = self.model.curves(self.model.constrain(vector))

        def draw(count: int) -> np.ndarray:
            return curves.draw(rng.standard_normal((curves.slope.shape[1], count)), rng).T

        return self._refit(vector, persons.replicate(draw))[1]

    def _loss(self, vector: np.ndarray) -> float:
        with np.errstate(all="ignore"):  # a wild trial just loses
            curves = self.model.curves(self.model.constrain(vector))
            prob = curves.probabilities(curves.slope @ self.rule.node)
        single, paired = expected(prob, self.rule.weight, self.features)
        margins = self.margin_weight * (self.observed.at_least - single) ** 2
        return margins.sum() + (self.pair_weight * (self.observed.product - paired) ** 2).sum() / 2

    def _refit(self, vector: np.ndarray, found: Statistics) -> tuple[np.ndarray, Statistics]:
        """A Gauss-Newton step towards `found`, and the residuals after it to first order."""
        (node, weight), jacobian = self.rule, local_chain(self.model, vector)
        curves = self.model.curves(self.model.constrain(vector))
        prob = curves.probabilities(curves.slope @ node)
        shares = self.tabulator.group_shares(prob, weight)
        gap = found.less(Statistics(*expected(prob, weight, self.features), shares))
        by_margin, by_pair = derivatives(curves, prob, self.rule, self.features)
        by_pair = by_pair[:, 0]  # item x its local parameters x other item

        margins, pairs = (
            by_margin.mT * self.margin_weight[:, None],
            by_pair * self.pair_weight[:, None],
        )
        normal, items = pairs[..., None] * by_pair.transpose(2, 0, 1)[:, None], np.arange(len(prob))
        normal[items, :, items] = margins @ by_margin + pairs @ by_pair.mT
        normal = jacobian.pull(jacobian.pull(normal).transpose(2, 0, 1))
        pull = jacobian.pull(
            (margins @ gap.at_least[..., None] + pairs @ gap.product[..., None])[..., 0]
        )
        scale = 1 / np.sqrt(np.diag(normal) + 1e-100)
        scaled = normal * np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        step = scale * np.linalg.solve(scaled, scale * pull)

        local = jacobian.push(step)
        half, short = (local[:, None] @ by_pair)[:, 0], 1e-6 / max(1, np.abs(local).max())
        moved = curves.moved(short * local)
        change = (
            self.tabulator.group_shares(moved.probabilities(moved.slope @ node), weight) - shares
        )
        return step, gap.less(
            Statistics((by_margin @ local[..., None])[..., 0], half + half.T, change / short)
        )

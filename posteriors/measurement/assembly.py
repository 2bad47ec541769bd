"""The search for a short form."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...zoo.integration.abilities.rules import NormalRule
from ...zoo.runtime.errors import InputError, listing, whole_number
from ..items.populations import Measured

_MOST_SWEEPS = 10
_BETTER = 1 + 1e-9


class Quotas(NamedTuple):
    topic: np.ndarray  # each item's, as a number
    fewest: np.ndarray  # by topic, among the items to be chosen
    most: np.ndarray

    @classmethod
    def of(
        cls, topics: pd.Series | None, asked: Any, is_open: np.ndarray, given: np.ndarray, n: int
    ) -> Self:
        """Check the argument `quotas`. The `given` items are answered, and count towards them."""
        if asked is not None and (topics is None or not isinstance(asked, Mapping)):
            raise InputError("`quotas` must map topics to numbers, and needs `content`.")
        texts = np.zeros(len(is_open)) if topics is None else topics.astype(str)
        topic, labels = pd.factorize(texts)
        offered, had = (np.bincount(topic[at], minlength=len(labels)) for at in (is_open, given))
        fewest, most = np.zeros_like(offered), offered.copy()
        for label, quota in (asked or {}).items():
            if str(label) not in labels:
                raise InputError(f"No item has the topic {label!r}; there are {listing(labels)}.")
            ends = list(quota) if pd.api.types.is_list_like(quota) else [quota] * 2
            at = labels.get_loc(str(label))
            if len(ends) != 2:
                raise InputError(f"The quota of {label!r} must be a number, or a pair of them.")
            low = whole_number(f"quotas[{label!r}]", ends[0], 0, int(offered[at] + had[at]))
            high = whole_number(f"quotas[{label!r}]", ends[1], low, 10**9)
            fewest[at], most[at] = max(low - had[at], 0), np.clip(high - had[at], 0, offered[at])
        if most.sum() < n or (fewest.sum() > n and not len(given)):
            raise InputError(
                f"The quotas allow {fewest.sum():,} to {most.sum():,} items; got n={n:,}."
            )
        return cls(topic, fewest, most)

    def allow(self, chosen: list[int], n: int) -> np.ndarray:
        """Mark the items that may join those `chosen`, on the way to a form of `n`."""
        counts = np.bincount(self.topic[chosen], minlength=len(self.most))
        owed = np.maximum(self.fewest - counts, 0)
        return ((counts < self.most) & ((owed > 0) | (owed.sum() < n - len(chosen))))[self.topic]


def _over(rise: Any, prob: Any) -> np.ndarray:
    """Far in a tail a difference of probabilities is all rounding, and tells nothing."""
    return rise / np.where(prob > 1e-14, prob, np.inf)


class Assembly:
    """A form's *precision* is its information and the prior's, as nodes x axes x axes."""

    def __init__(self, part: Measured, probable: Any, rule: NormalRule, given: np.ndarray) -> None:
        """The `given` items are part of every form. Responses follow the mean of the `probable`
        curves, which have a leading dimension, while scores use the estimates in `part`."""
        slope, self.weight, prob, rise = probable.slope.mean(axis=0), rule.weight, 0.0, 0.0
        for curves in map(probable.at, range(count := len(probable.slope))):
            ratio = (curves.slope * slope).sum(axis=1) / (slope**2).sum(axis=1).clip(1e-300)
            prob += curves.probabilities(term := curves.slope @ rule.node) / count
            rise += curves.by_term(term) * ratio[:, None, None] / count
        self.told = (rise * _over(rise, prob)).sum(axis=1)  # items x nodes
        term = part.curves.slope @ rule.node
        score = _over(part.curves.by_term(term), part.curves.probabilities(term))
        self.mean_score, self.slope = (prob * score).sum(axis=1), part.curves.slope
        self.squares = (slope[:, :, None] * slope[:, None]).reshape(len(slope), -1)
        self.metric = part.axes.T @ part.axes / len(part.axes)
        self.start = np.eye(len(part.axes)) + self._information(given)

    def _information(self, items: Any) -> np.ndarray:
        return (self.told[items].T @ self.squares[items]).reshape(-1, *self.metric.shape)

    def variance(self, items: Any) -> float:
        """Return the mean square error of a form's scores, over the nodes and the factors.

        Slopes that are estimated too high also bias the part of a score that responses determine.
        """
        covariance = np.linalg.inv(self.start + self._information(items))
        bias = covariance @ (self.mean_score[items].T @ self.slope[items])[..., None]
        bias -= covariance @ bias
        return float(self.weight @ ((covariance + bias @ bias.mT) * self.metric).sum(axis=(1, 2)))

    def _gains(self, form: list[int], among: Any = slice(None)) -> np.ndarray:
        """Return how far each item would lower a form's variance (Sherman and Morrison, 1950)."""
        covariance = np.linalg.inv(self.start + self._information(form))
        seen, along = (
            self.told[among] * (self.squares[among] @ matrices.reshape(len(matrices), -1).T)
            for matrices in (covariance @ self.metric @ covariance, covariance)
        )
        return seen / (1 + along) @ self.weight

    def best(self, n: int, is_open: np.ndarray, quotas: Quotas) -> list[int]:
        """Return a form that no exchange of one item improves, with its most useful items first."""
        form: list[int] = []

        def gains(others: list[int]) -> np.ndarray:
            found = np.where(is_open & quotas.allow(others, n), self._gains(others), -1)
            found[others] = -1
            return found

        while len(form) < n:
            form.append(int(gains(form).argmax()))
        for _ in range(_MOST_SWEEPS):
            before = list(form)
            for place, item in enumerate(before):
                found = gains(form[:place] + form[place + 1 :])
                form[place] = int(found.argmax()) if found.max() > _BETTER * found[item] else item
            if form == before:
                break
        ordered: list[int] = []
        while form:
            ordered.append(form.pop(int(self._gains(ordered, form).argmax())))
        return ordered

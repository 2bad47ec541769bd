"""What the checks need of a fit, whatever its model.

The persons fall into *strata*, such as groups, and a fit without groups has one. Each stratum has
nodes, which are abilities or profiles, and given a node the items are independent.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...posteriors.fitted import Fitted
from ...posteriors.items.populations import Measured
from ...posteriors.measurement.scales import scales_of
from ...zoo.data.classical import ItemAnalysis
from ...zoo.data.screening.routing import routing_of
from .item_fit import Part
from .long_tests import LongPart

MAX_ITEMS = 500  # for what looks at each pair of items, and for nodes that all items share
PAIRED_ITEMS = 200  # that stand for a longer test in its pairs and sum scores, with one factor


class Nodes(NamedTuple):
    prob: np.ndarray  # items x categories x nodes
    weight: np.ndarray


class Derivatives(NamedTuple):
    """How some of a stratum's nodes move with the model's parameters."""

    nodes: Nodes
    prob: np.ndarray  # items x the item's local parameters x categories x nodes
    local: Any  # sparse: (items, local parameters) x parameters
    weight: Any = None  # sparse: nodes x parameters; None if the weights are constant


def of_items(group: Measured, items: np.ndarray) -> Measured:
    """Return the persons with only some items, whose positions rise."""
    cells, curves = group.cells.where(np.isin(group.cells.item, items)), group.curves.at(items)
    return group._replace(
        cells=cells._replace(item=np.searchsorted(items, cells.item).astype(np.int32)),
        curves=curves,
        possible=group.possible[items],
        information=min(group.information, (curves.most_information() @ curves.slope**2).max()),
    )


class Subject:
    """A family's subclass is named in `JOBS`. Item fit needs only its attributes and `parts`."""

    rows: list[np.ndarray]  # each stratum's persons
    measured: Sequence[Measured] = ()  # each group, if the model has abilities
    n_item_parameters: np.ndarray  # of each item alone, that its responses by sum score determine
    items: Any = slice(None)  # the positions of its items among the model's
    must_rise: np.ndarray  # by item: whether it is wrong for it to go against the others
    n_parameters = 0  # of the marginal model; without one, there is no M2 or predictive check
    fits_sum_scores = False  # whether margins and pairs alone leave its parameters undetermined

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.model, self.data = fitted, fitted.model, fitted.model.data
        self.n_points = int(np.clip(len(self.data.persons), 2**11, 2**15))  # for an accurate rule
        self.is_routed = routing_of(self.data).is_routed
        self.is_random_sample = not (self.data.is_survey or self.is_routed)

    @property
    def has_replicates(self) -> bool:
        """Whether it has a predictive check."""
        return self.is_random_sample and bool(self.n_parameters)

    @cached_property
    def classical(self) -> ItemAnalysis:
        return ItemAnalysis(self.data, scales_of(self.fitted))

    @cached_property
    def parts(self) -> Sequence[Part | LongPart]:
        """Return the groups with their responses."""
        if len(self.data.items) > MAX_ITEMS:
            return list(map(LongPart, self.measured))
        rules = ((group, *group.rule()) for group in self.measured)
        return [Part(g.cells, g.probabilities(node), mass, g.weight, g) for g, node, mass in rules]

    def shortened(self) -> Self:
        """Return the subject of the items answered most; fewer if several factors need nodes."""
        other, order = copy(self), np.argsort(-self.data.counts.sum(axis=1), kind="stable")
        other.items = items = np.sort(order[: PAIRED_ITEMS // min(len(self.measured[0].axes), 2)])
        other.data = self.data.setting_aside(~np.isin(np.arange(len(order)), items))
        vars(other.data)["counts"] = self.data.counts[items]  # as wide as the curves
        other.n_item_parameters = self.n_item_parameters[items]
        other.measured = [of_items(group, items) for group in self.measured]
        vars(other).pop("parts", None)  # those of the whole test
        return other

    def at_estimate(self, stratum: int, n_points: int) -> Nodes:
        """Return a stratum's nodes; at least `n_points`, where those are quasi-random."""
        raise NotImplementedError

    def at_draws(self, most: int, n_points: int) -> Iterator[list[Nodes]]:
        """Yield those of all strata, at each of at `most` so many draws."""
        raise NotImplementedError

    def derivatives(self, stratum: int, n_points: int) -> Iterator[Derivatives]:
        """Yield those at the estimate, for a chunk of the nodes at a time."""
        raise NotImplementedError

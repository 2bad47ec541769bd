"""Which checks a model's responses get, and in what order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..responses import Responses
from .copies import copied_items
from .design import too_few_persons, unlinked_items
from .pooling import unequal_groups
from .routing import routing_of
from .sample import Sample
from .speed import ran_out_of_time
from .trait import reversed_items, unrelated_items

_ROUTES_AS_GROUPS = (
    "The groups follow from the persons' earlier answers, as the routes of a multistage test do. "
    "A mean for each counts those answers twice, and biases the items: pool them by population='1'."
)
_OWN_MEANS = "Give each group its own distribution by population='group'."
_APART = "An exploratory or very long test takes no `population`, so fit each group apart."


class Assumptions(NamedTuple):
    """What a model takes for granted about its responses."""

    # Items x traits: the items that must all rise with a trait. None if slopes may be negative.
    rising: np.ndarray | None = None
    one_population: bool = True  # False if groups, or persons, have abilities of their own
    linked: bool = True  # False if the model checks for itself that its items are linked
    item_parameters: int = 2  # of a typical item
    has_group_means: bool = False
    one_in_each_group: bool = False  # whether each group is one population, without covariates
    takes_population: bool = True


class Findings(NamedTuple):
    """Each is a warning that names the cause and the remedy."""

    cautions: tuple[str, ...] = ()


def screen(data: Responses, assumes: Assumptions) -> Findings:
    """Check the responses against what a model assumes.

    Large data sets are judged on a sample of their persons, so the cost hardly grows with them.
    """
    found = [unlinked_items(data)] * assumes.linked
    if few := too_few_persons(data, assumes.item_parameters):
        return Findings(tuple(filter(None, [*found, few])))  # the other checks could say little
    sample = Sample.of(data)
    routing = routing_of(data)
    found += [_ROUTES_AS_GROUPS] * (routing.by_group and assumes.has_group_means)
    if routing.by_item:  # the other checks go by the items' correlations
        return Findings(tuple(filter(None, found)))
    if unrelated := unrelated_items(sample):
        return Findings(tuple(filter(None, [*found, unrelated])))
    # After a key, every item should rise with ability, whatever the model allows.
    keyed = np.isin(data.items, list(data.key))[:, None] if data.key else None
    rising = keyed if assumes.rising is None else assumes.rising
    copies = copied_items(sample)
    found += [None if rising is None else reversed_items(sample, rising), copies]
    found += [None if copies else ran_out_of_time(sample)]
    if (assumes.one_population or assumes.one_in_each_group) and not routing.by_group:
        remedy = _OWN_MEANS if assumes.takes_population else _APART
        remedy *= assumes.one_population
        found += [unequal_groups(sample, not routing.is_routed, assumes.one_population, remedy)]
    return Findings(tuple(filter(None, found)))

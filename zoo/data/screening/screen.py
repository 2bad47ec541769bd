"""Which checks a model's responses get, starting with those of who answered what."""

from typing import NamedTuple

import numpy as np

from ...runtime.errors import listing
from ..association import linked_sets
from ..responses import Responses
from .copies import copied_items
from .pooling import unequal_groups
from .routing import routing_of
from .sample import Sample
from .speed import ran_out_of_time
from .trait import reversed_items, unrelated_items

_FEWEST_RESPONSES, _RESPONSES_A_PARAMETER = 40, 7
_ROUTES_AS_GROUPS = (
    "The groups follow from the persons' earlier answers, as the routes of a multistage test do. "
    "A mean for each counts those answers twice, and biases the items: pool them by population='1'."
)
_GROUP_MEANS = "Give each group its own distribution by population='group'."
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


def screen(data: Responses, assumes: Assumptions) -> tuple[str, ...]:
    """Return a warning, with its cause and remedy, for each assumption that the responses break.

    Large data sets are judged on a sample of their persons, so the cost hardly grows with them.
    """
    return tuple(filter(None, _findings(data, assumes)))


def _findings(data: Responses, assumes: Assumptions) -> list[str | None]:
    found = [_unlinked_items(data)] if assumes.linked else []
    if few := _too_few_persons(data, assumes.item_parameters):
        return [*found, few]  # the other checks could say little
    routing = routing_of(data, sample := Sample(data))
    found += [_ROUTES_AS_GROUPS] * (routing.by_group and assumes.has_group_means)
    if routing.by_item:  # the other checks go by the items' correlations
        return found
    if unrelated := unrelated_items(sample):
        return [*found, unrelated]
    # After a key, every item should rise with ability, whatever the model allows.
    keyed = np.isin(data.items, list(data.key))[:, None] if data.key else None
    rising = keyed if assumes.rising is None else assumes.rising
    copies = copied_items(sample)
    found += [None if rising is None else reversed_items(sample, rising), copies]
    found += [None if copies else ran_out_of_time(sample)]
    if (assumes.one_population or assumes.one_in_each_group) and not routing.by_group:
        remedy = _GROUP_MEANS if assumes.takes_population else _APART
        remedy *= assumes.one_population
        found += [unequal_groups(sample, not routing.is_routed, assumes.one_population, remedy)]
    return found


def _unlinked_items(data: Responses) -> str | None:
    """Warn if the items fall into sets that no chain of common persons joins."""
    if (count := len(members := linked_sets(data))) == 1:
        return None
    sets = "; ".join(listing(np.array(data.items)[items], 4) for items in members[:3])
    return (
        f"Nothing links {count} sets of items, as nobody answered items of two ({sets}"
        f"{'; and so on' * (count > 3)}). Each set is centred on its own persons, so items and "
        "scores can be compared between sets only if the groups were drawn at random from one "
        "population. Add common items or persons, or fit the sets apart."
    )


def _too_few_persons(data: Responses, item_parameters: int) -> str | None:
    """Warn if the typical item has too few responses for its parameters."""
    wanted = max(_FEWEST_RESPONSES, _RESPONSES_A_PARAMETER * item_parameters)
    if len(data.cells.code) >= 20 * wanted * len(data.items):
        return None
    responses = int(np.median(np.bincount(data.cells.item, minlength=len(data.items))))
    if responses >= wanted:
        return None
    return (
        f"There are too few persons: a typical item has {responses} responses, and needs at least "
        f"{wanted}. Its estimates may be far off or infinite, and normal intervals do not hold. "
        "Collect more, choose a model with fewer parameters, or use a sampler, whose intervals "
        "show how little is known."
    )

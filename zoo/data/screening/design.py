"""Who answered what: whether the items are linked, and whether the persons are enough."""

import numpy as np

from ...runtime.errors import listing
from ..association import linked_sets
from ..responses import Responses

_FEWEST_RESPONSES = 40
_RESPONSES_A_PARAMETER = 7


def unlinked_items(data: Responses) -> str | None:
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


def too_few_persons(data: Responses, item_parameters: int) -> str | None:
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

"""Roll calls recoded so that a 1 means the same side in every vote."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.coding import Coding
from ...data.readers.read import read_grouped
from ...data.readers.values import as_text
from ...data.responses import Cells, Responses
from ...runtime.errors import InputError, counted, listing, warn
from .model import on_one_scale


def recode_by_party(
    votes: Any, parties: Sequence[Any], *, group: Hashable | Sequence[Any] | None = None
) -> Responses:
    """Recode yeas and nays, so that 1 is the side that the first party favoured more.

    A roll call is reversed if the second party has the higher share of yeas. One on which the
    shares are equal, as in a unanimous vote, or on which a party did not vote, has no such side.
    It is set aside with a warning. Members of other parties are kept, and recoded like the rest.

    Parameters
    ----------
    votes : Responses, path or DataFrame
        One row a legislator, with the higher of two values for a yea.
    parties : pair of labels
        The party at the high end of the scale, and the one at the low end.
    group : str or list, optional
        The column of parties, or each legislator's. Not needed if `votes` was read with it.

    Returns
    -------
    Responses
        For `Rasch`. Its `codes` are the recoded votes. A reversed roll call keeps its labels in
        the other order, so `score` takes new legislators' votes as they were cast. Its `notes`
        name every roll call that was reversed or set aside.

    Examples
    --------
    >>> import itemzoo as iz
    >>> votes = [[1, 0], [1, 1], [0, 1], [0, 1]]
    >>> iz.recode_by_party(votes, ["R", "D"], group=["R", "R", "D", "D"]).codes.tolist()
    [[1, 1], [1, 0], [0, 0], [0, 0]]

    References
    ----------
    Chen, Y., Li, C., Ouyang, J. and Xu, G. (2023). Statistical inference for noisy incomplete
    binary matrix, Example 2.
    """
    data = on_one_scale(read_grouped(votes, group, "Recoding by party"))
    assert data.groups is not None
    labels, cells = data.groups.astype(str), data.cells
    asked = [as_text(party) for party in parties] if np.ndim(parties) == 1 else []
    if len(asked) != 2 or len(set(asked) & set(labels)) != 2:
        raise InputError(
            f"`parties` must be two of {listing(labels.unique())}, the high end of the scale "
            f"first; got {parties!r}."
        )
    members, count = np.array([labels == party for party in asked], float), len(data.items)
    yeas, other_yeas = members @ cells.matrix(cells.code, count)
    cast, other_cast = members @ cells.matrix(np.ones_like(cells.code), count)
    lean, items = np.sign(yeas * other_cast - other_yeas * cast), np.array(data.items)
    if not lean.any():
        raise InputError(f"No roll call divides {listing(asked)}, so none can be recoded.")
    notes = [
        f"Recoded so that the code 1 is the side that {asked[0]!r} favoured more than {asked[1]!r}."
    ]
    if (lean < 0).any():
        notes.append(f"Reversed: {listing(items[lean < 0], len(items))}.")
    if not lean.all():
        what = f"Set aside {counted((lean == 0).sum(), 'roll call')} on which neither party leans"
        notes.append(f"{what}: {listing(items[lean == 0], len(items))}.")
        warn(f"{what}: {listing(items[lean == 0])}.")
    number = (np.cumsum(lean != 0) - 1).astype(np.int32)
    recoded = Cells(cells.start, number[cells.item], cells.code ^ (lean < 0)[cells.item])
    kept = {item: int(way) for item, way in zip(data.items, lean, strict=True) if way}
    return replace(
        data,
        cells=recoded.where(lean[cells.item] != 0),
        items=tuple(kept),
        categories={item: data.categories[item][::way] for item, way in kept.items()},
        notes=(*data.notes, *notes),
        raw_answers=None,  # a key and its lowest scores say nothing of recoded votes
        coding=Coding(data.coding.missing, group=data.coding.group),
    )

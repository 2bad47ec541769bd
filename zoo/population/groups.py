"""The groups of a model: their labels, the reference, and what puts them on one scale."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.readers.values import as_text
from ..data.responses import Responses
from ..runtime.errors import InputError, listing, warn

MAX_GROUPS = 500
FEWEST_PERSONS = 10
ANY_GROUP = -1  # the position of a new person whose form is not known


class Grouping(NamedTuple):
    labels: list[Any]  # sorted, so that the order of the rows plays no part
    reference: int
    of_person: np.ndarray

    @classmethod
    def of(
        cls, data: Responses, reference: Any, user: str, estimand: str, joins_tiny: bool = False
    ) -> Grouping:
        """Check the groups of `data` for a `user`. The reference is by default the largest.

        A group too small to estimate is an error, unless the largest group `joins_tiny` ones.
        """
        of_person, found = pd.factorize(data.groups, sort=True)
        counts = (data.answered > 0) & (data.survey.weight > 0)
        if joins_tiny:
            sizes = np.bincount(of_person, counts)
            of_person[sizes[of_person] < FEWEST_PERSONS] = sizes.argmax()
            of_person, found = pd.factorize(found[of_person], sort=True)
        labels = found.tolist()
        if len(labels) < 2:
            raise InputError(f"{user} compares groups, but every person is in {listing(labels)}.")
        sizes = np.bincount(of_person[counts], minlength=len(labels))
        if (tiny := sizes < FEWEST_PERSONS).any():
            raise InputError(
                f"Fewer than {FEWEST_PERSONS} persons{' with a weight' * data.is_survey} answered "
                "any item in the group "
                f"{listing(found[tiny])}, which is too few to estimate {estimand}. Join such "
                "groups to others, or remove their rows."
            )
        if len(labels) > MAX_GROUPS:
            raise InputError(f"{user} takes at most {MAX_GROUPS} groups; got {len(labels):,}.")
        chosen = int(sizes.argmax()) if reference is None else place_among(labels, reference)
        return cls(labels, chosen, of_person)

    def numbers_of(self, groups: pd.Index | None) -> np.ndarray:
        """Return the places among `labels` of other persons' groups."""
        if groups is None:
            raise InputError("This fit needs each person's group; name its column in `group`.")
        numbers = pd.Index(map(str, self.labels)).get_indexer(groups.astype(str))
        if (numbers < 0).any():
            raise InputError(
                f"The fit has no group {listing(groups[numbers < 0].unique())}; its groups are "
                f"{listing(self.labels)}."
            )
        return numbers

    def forms_of(self, persons: Responses, estimand: str) -> np.ndarray:
        """Return the same where the groups are forms, of which a person may have none."""
        if persons.groups is None:
            return np.full(len(persons.persons), ANY_GROUP)
        numbers = pd.Index(map(str, self.labels)).get_indexer(persons.groups.astype(str))
        if len(new := persons.groups[numbers == ANY_GROUP].unique()):
            warn(f"The form {listing(new)} has no fitted {estimand}, so it got the whole sample's.")
        return numbers


def place_among(labels: list[Any], reference: Any, noun: str = "The reference") -> int:
    """Return the position of a group that a user named."""
    names = [str(label) for label in labels]
    if (asked := str(reference) if str(reference) in names else as_text(reference)) not in names:
        raise InputError(f"{noun} {reference!r} is not among the groups {listing(names)}.")
    return names.index(asked)


def steps_from(placed: np.ndarray, known: np.ndarray, holds: np.ndarray, places: Any) -> np.ndarray:
    """Return how many links of a chain each group is from the scale, or -1 if none leads to it.

    At first the groups `placed` and the items `known` are on the scale. `holds` is items x groups:
    whether an item that a group answered works there as elsewhere. `places` takes such a mask of
    known items, and returns which groups it is enough for.
    """
    steps = np.where(placed, 0, -1)
    while True:
        known = known | holds[:, steps >= 0].any(axis=1)
        if not (new := (steps < 0) & places(holds & known[:, None])).any():
            return steps
        steps[new] = max(steps.max(), 0) + 1

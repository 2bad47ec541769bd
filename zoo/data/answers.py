"""What scoring a test leaves out of its responses: the raw options, and the unreached items."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .coding import Label, in_one_case


class Choices(NamedTuple):
    """The raw answers to one item: ``persons[k]`` chose ``options[chosen[k]]``."""

    persons: np.ndarray  # positions among the responses' persons
    chosen: np.ndarray
    options: tuple[Label, ...]

    @classmethod
    def of(cls, persons: np.ndarray, chosen: np.ndarray, labels: Sequence[Label]) -> Choices:
        """Build them from positions among `labels`, which may repeat or be unused."""
        spelt = in_one_case(labels[position] for position in np.unique(chosen))
        place = {option: k for k, option in enumerate(dict.fromkeys(spelt.values()))}
        renumbered = np.array([place[spelt[v]] if v in spelt else 0 for v in labels], np.int32)
        return cls(persons.astype(np.int32), renumbered[chosen], tuple(place))

    def by_person(self, n_persons: int) -> pd.Categorical:
        """Return every person's option, with NaN for one who has none."""
        codes = np.full(n_persons, -1, dtype=np.int32)
        codes[self.persons] = self.chosen
        return pd.Categorical.from_codes(codes, list(self.options))


class Answers(NamedTuple):
    """All is held by item name, so that it stays true when items are reordered."""

    choices: dict[str, Choices]  # for the keyed items
    not_reached: dict[str, np.ndarray]  # the persons who did not reach each item

    def of_items(self, items: Collection[str]) -> Answers:
        """Return what concerns these items."""
        return Answers(
            {item: raw for item, raw in self.choices.items() if item in items},
            {item: late for item, late in self.not_reached.items() if item in items},
        )

    @classmethod
    def joined(cls, forms: list[tuple[Answers, np.ndarray]], keyed: Collection[str]) -> Answers:
        """Join the answers to several forms, each given with its persons' positions among all.

        Only the `keyed` items keep their options. Where forms key an item differently, its
        options mean different things.
        """
        joined = cls({}, {})
        for item in keyed:
            persons, chosen, labels = [], [], list[Label]()
            for form, rows in forms:
                if item in form.choices:
                    persons.append(rows[form.choices[item].persons])
                    chosen.append(form.choices[item].chosen + len(labels))
                    labels += form.choices[item].options
            joined.choices[item] = Choices.of(np.hstack(persons), np.hstack(chosen), labels)
        for form, rows in forms:
            for item, late in form.not_reached.items():
                earlier = joined.not_reached.get(item, late[:0])
                joined.not_reached[item] = np.append(earlier, rows[late])
        return joined

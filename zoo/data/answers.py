"""What scoring a test leaves out of its responses: the key, the raw options, the unreached."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Label = int | float | str


class Choices(NamedTuple):
    """The raw answers to one item: ``persons[k]`` chose ``options[chosen[k]]``."""

    persons: np.ndarray  # positions among the responses' persons
    chosen: np.ndarray
    options: tuple[Label, ...]

    @classmethod
    def of(cls, persons: np.ndarray, chosen: np.ndarray, labels: Sequence[Label]) -> Choices:
        """Build them from positions among `labels`, which may repeat or be unused."""
        used = {labels[position] for position in np.unique(chosen)}
        options = tuple(sorted(used, key=lambda label: (isinstance(label, str), label)))
        place = {label: position for position, label in enumerate(options)}
        renumbered = np.array([place.get(label, 0) for label in labels], dtype=np.int32)
        return cls(persons.astype(np.int32), renumbered[chosen], options)

    def by_person(self, n_persons: int) -> pd.Categorical:
        """Return every person's option, with NaN for one who has none."""
        codes = np.full(n_persons, -1, dtype=np.int32)
        codes[self.persons] = self.chosen
        return pd.Categorical.from_codes(codes, list(self.options))


class Answers(NamedTuple):
    """All is held by item name, so that it stays true when items are reordered."""

    key: dict[str, tuple[Label, ...]]  # each keyed item's right answers
    choices: dict[str, Choices]  # for the keyed items
    not_reached: dict[str, np.ndarray]  # the persons who did not reach each item
    codes: dict[str, Any]  # the options `omitted` and `not_reached`, to read new persons alike

    def of_items(self, items: Collection[str]) -> Answers:
        """Return what concerns these items."""
        by_item: list[dict[str, Any]] = [self.key, self.choices, self.not_reached]
        key, choices, not_reached = (
            {item: value for item, value in part.items() if item in items} for part in by_item
        )
        return Answers(key, choices, not_reached, self.codes)

    @classmethod
    def joined(cls, forms: list[tuple[Answers, np.ndarray]]) -> Answers:
        """Join the answers to several forms, each given with its persons' positions among all.

        An item that the forms key differently has no one key, and its options mean different
        things, so it keeps neither.
        """
        joined = cls({}, {}, {}, forms[0][0].codes)
        for item in dict.fromkeys(item for form, _ in forms for item in form.key):
            own = [(form, rows) for form, rows in forms if item in form.key]
            if len({frozenset(form.key[item]) for form, _ in own}) > 1:
                continue
            persons, chosen, labels = [], [], list[Label]()
            for form, rows in own:
                persons.append(rows[form.choices[item].persons])
                chosen.append(form.choices[item].chosen + len(labels))
                labels += form.choices[item].options
            joined.key[item] = own[0][0].key[item]
            joined.choices[item] = Choices.of(np.hstack(persons), np.hstack(chosen), labels)
        for form, rows in forms:
            for item, late in form.not_reached.items():
                earlier = joined.not_reached.get(item, late[:0])
                joined.not_reached[item] = np.append(earlier, rows[late])
        return joined

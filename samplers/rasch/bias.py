"""The warning that joint estimates are inconsistent for short tests (Chen et al., Remark 2)."""

import numpy as np

from ...zoo.rasch import Rasch

_SHORT = 20
_MOST_ERRORS = 0.5  # with such a bias, a 95% interval covers 92% of the time


def short_test(model: Rasch, values: np.ndarray, errors: np.ndarray) -> list[str]:
    """With L responses a person, difficulties are too spread out by about L / (L - 1).

    The same holds for abilities, with L responses an item.
    """
    known = model.split(np.isfinite(errors) & model.links.core)
    values_of, errors_of = model.split(values), model.split(errors)
    sides = [
        ("difficulty", "difficulties", "person", model.data.answered[known["ability"]]),
        ("ability", "abilities", "item", model.data.counts.sum(axis=1)[known["difficulty"]]),
    ]
    problems = []
    for name, plural, other, lengths in sides if known["ability"].any() else ():
        length = np.median(lengths)
        bias = values_of[name][known[name]].std() / length
        if length < _SHORT or bias > _MOST_ERRORS * np.median(errors_of[name][known[name]]):
            remedy = " For a short test, fit Logistic(data, parameters=1)." * (other == "person")
            problems.append(
                f"With {length:,.0f} responses for a typical {other}, joint estimates are biased: "
                f"the {plural} are too spread out, by about {1 / (length - 1):.0%}. More {other}s "
                f"do not cure that, and the intervals do not allow for it.{remedy}"
            )
    return problems

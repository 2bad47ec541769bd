"""A fit of any model as populations with nodes, which is what item fit and person fit need."""

from typing import NamedTuple

import numpy as np

from ...posteriors.fitted import Fitted
from ...posteriors.items.populations import Measured, measured
from ...posteriors.rasch.estimates import RaschEstimates
from ...posteriors.rasch.scale import normal_population
from ...zoo.items.curves import Curves, information
from .item_fit import Part

_TYPICAL = np.linspace(-2, 2, 9)
_EM_PERSONS = 2000


class Parts(NamedTuple):
    nodes: list[Part]
    measured: list[Measured]  # none if the model has no ability
    n_parameters: np.ndarray  # of each item alone
    must_rise: np.ndarray

    def information(self) -> np.ndarray:
        """Return the most that each item tells of a typical person, along its own direction."""
        if not self.measured:
            return np.full(len(self.must_rise), np.nan)
        own = max(self.measured, key=lambda part: len(part.rows))
        length = np.linalg.norm(own.curves.slope, axis=1, keepdims=True)
        # Where the curve is steepest, an easy or a hard item tells as much as any.
        return (information(own.curves, np.maximum(length, 1) * 3 * _TYPICAL) * length**2).max(
            axis=1
        )


def _with_abilities(
    parts: list[Measured], n_parameters: np.ndarray, must_rise: np.ndarray
) -> Parts:
    return Parts(list(map(_nodes, parts)), parts, n_parameters, must_rise)


def _nodes(part: Measured) -> Part:
    rule, is_apart = part.rule(), part.offset is not None or part.weight is not None
    return Part(part.cells, part.probabilities(rule.node), rule.weight, part if is_apart else None)


def of_items(fitted: Fitted) -> Parts:
    model, owners = fitted.model, fitted.model.layout.item
    rises = model.items.where(lambda family: family.must_rise)
    rises |= np.isin(model.data.items, list(model.data.key))
    own = np.bincount(owners[owners >= 0], minlength=len(rises))
    return _with_abilities(measured(fitted, model.data), own, rises)


def of_rasch(fitted: Fitted) -> Parts:
    """The items that have finite estimates, with a normal population fitted to them."""
    model, nodes = fitted.model, RaschEstimates(fitted).table(0.95)
    values = model.split(nodes["estimate"].where(~nodes["flag"]).to_numpy(float))
    known = ~np.isnan(values["difficulty"])
    cells = model.data.cells.where(known[model.data.cells.item])
    length = max(np.diff(cells.start)[model.data.answered > 0].mean(), 2)
    # Joint estimates lie too far out by about one part in the test's length (Wright, 1988).
    difficulty = np.nan_to_num(values["difficulty"]) * (length - 1) / length
    persons, ones = np.arange(model.n_persons), np.ones((len(known), 1))
    some = cells.of(persons[:: 1 + model.n_persons // _EM_PERSONS])
    mean, sd = normal_population(some, values["ability"], difficulty)
    cut = np.c_[np.inf * ones, mean - difficulty, -np.inf * ones]
    curves, possible = Curves(sd * ones, cut, ones[:, :0], ones[:, :0]), np.c_[ones, ones] > 0
    most = model.data.answered.max() * sd**2 / 4
    part = Measured(persons, cells, curves, possible, np.array([[sd]]), np.array([mean]), most)
    return _with_abilities([part], np.ones(len(known), int), np.ones(len(known), bool))


def of_diagnosis(fitted: Fitted) -> Parts:
    model, centre = fitted.model, fitted.centre()
    table, group = model.table(centre["success"])[:, model.possible], model.group_of(model.data)
    prob, shares = np.stack([1 - table, table], axis=1), centre["profile_probability"]
    by_group = enumerate(np.atleast_2d(shares)[:, model.possible])
    parts = [Part(model.data.cells.of(np.flatnonzero(group == g)), prob, s) for g, s in by_group]
    return Parts(parts, [], model.items.counts, np.ones(len(table), bool))

"""A fit at its estimates, as curves on each group's own standard normal axes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ...zoo.data.responses import Cells, Responses
from ...zoo.integration.abilities.rules import NormalRule, normal_rule
from ...zoo.parameters.blocks import Variables
from ...zoo.population.groups import place_among
from ...zoo.population.normal import MEAN, SD
from ...zoo.runtime.errors import InputError
from ..fitted import Fitted
from ..rotation import Rotation

_POINTS = 4096  # with three factors or more
_CHUNK_PERSONS = 1024

# Among `anchored` draws: the (draws, factors) lines that take their abilities to the common scale.
SHIFT, STRETCH = "shift of ability", "stretch of ability"


# From draws to their factors x axes matrices, for abilities whose standard deviations are 1.
RootOf = Callable[[Variables], np.ndarray]


class Draw(NamedTuple):
    """One group's items and population at one set of values. Abilities are ``axes @ z + mean``."""

    curves: Any  # of z
    axes: np.ndarray  # factors x axes
    mean: np.ndarray
    regression: np.ndarray  # covariates x axes: a person's covariates give the mean of their z


def each_draw(model: Any, draws: Variables, root_of: RootOf | None = None) -> list[Draw]:
    """Split one group's draws, which have one leading dimension. By default nothing is rotated."""
    curves, (axes, mean) = model.curves(draws), scale_of(root_of or model.factors.root, draws)
    slopes = draws.get("coefficient", axes[:, :0]) * draws.get(STRETCH, np.ones((1, 1)))[:, None]
    regression = slopes @ np.linalg.inv(axes).mT
    return [Draw(curves.at(k), axes[k], mean[k], regression[k]) for k in range(len(axes))]


class Measured(NamedTuple):
    """Some persons of one group. Their abilities are ``axes @ z + mean``.

    z is normal with a standard deviation of 1, around 0 or a person's own `offset`.
    """

    rows: np.ndarray  # their positions
    cells: Cells
    curves: Any
    possible: np.ndarray  # items x categories
    axes: np.ndarray  # factors x axes
    mean: np.ndarray
    information: float  # the most that a person's responses tell along an axis
    offset: np.ndarray | None = None  # persons x axes, from their covariates
    weight: np.ndarray | None = None  # by person, in a survey

    def of_items(self, chosen: np.ndarray) -> "Measured":
        """Return the same persons with only some built-in items, whose positions must rise."""
        place, curves = np.full(len(self.possible), -1, np.int32), self.curves.at(chosen)
        place[chosen] = np.arange(len(chosen))
        cells = self.cells.where(place[self.cells.item] >= 0)
        most = curves.most_information() @ (curves.slope**2).sum(axis=1)
        return self._replace(
            cells=cells._replace(item=place[cells.item]),
            curves=curves,
            possible=self.possible[chosen],
            information=min(most, self.information),
        )

    def _widened(self) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes that reach every person's prior, and a standard normal's log weights."""
        spread = 1 + (0 if self.offset is None else np.abs(self.offset).max(axis=0)[:, None] / 5)
        plain, weight = normal_rule(
            len(self.axes), (1 + self.information) * np.max(spread) ** 2 - 1, _POINTS
        )
        node = plain * spread
        return node, np.log(weight) + (plain**2 - node**2).sum(axis=0) / 2

    def priors(self) -> Any:
        """Return a function from some persons to their weights on the nodes of `rule`."""
        node, log_weight = self._widened()
        if (offset := self.offset) is None:
            return lambda persons: softmax(log_weight)[None]
        return lambda persons: softmax(log_weight + offset[persons] @ node, axis=1)

    def rule(self, persons: np.ndarray | None = None) -> NormalRule:
        """Return a rule for the distribution of z among some of the persons, by default all."""
        node, of = self._widened()[0], self.priors()
        if self.offset is None:
            return NormalRule(node, of(None)[0])
        persons = np.arange(len(self.rows)) if persons is None else persons
        times = np.ones(len(self.rows)) if self.weight is None else self.weight
        chunks = np.array_split(persons, 1 + len(persons) // _CHUNK_PERSONS)
        total = np.sum([times[some] @ of(some) for some in chunks], axis=0)
        return NormalRule(node, total / total.sum())

    def probabilities(self, z: np.ndarray) -> np.ndarray:
        """Return items x categories x points, at axes x points."""
        return self.curves.probabilities(self.curves.slope @ z)

    def at_abilities(self, ability: np.ndarray) -> np.ndarray:
        """Return items x categories x points, at some abilities on the one factor."""
        return self.probabilities((ability[None] - self.mean) / self.axes)


def measured(fitted: Fitted, persons: Responses, rotation: str | None = None) -> list[Measured]:
    """Return each group of an item model that some of `persons` belong to."""
    centre, turn = fitted.centre(), Rotation(fitted, rotation)
    return measured_at(fitted.model, centre, persons, turn.axes)


def group_of(fitted: Fitted, group: Any, rotation: str | None) -> Measured:
    """Return the fitted persons of one group, by default the reference."""
    model = fitted.model
    if group is not None and not model.is_grouped:
        raise InputError("This model has one population, so it takes no `group`.")
    asked = model.declaration.get("reference") if group is None else group
    place = place_among(model.coords["group"], asked, "`group`") if model.is_grouped else 0
    return measured(fitted, model.data, rotation)[place]


def measured_at(
    model: Any, centre: Variables, persons: Responses, root_of: RootOf | None = None
) -> list[Measured]:
    """Return those groups at any values of the model's variables."""
    found = []
    for rows, own, view, covariates in model.strata(persons):
        variables = view({name: values[None] for name, values in centre.items()})
        ((curves, axes, mean, regression),) = each_draw(own, variables, root_of)
        cells = persons.cells if isinstance(rows, slice) else persons.cells.of(rows)
        offset = None if covariates is None else covariates @ regression
        weight = None if persons.weights is None else persons.survey.weight[rows]
        rows = np.arange(len(persons.persons))[rows]
        about = own.items.possible, axes, mean, own.sharpest(variables)
        found.append(Measured(rows, cells, curves, *about, offset, weight))
    return found


def scale_of(root_of: RootOf, draws: Variables) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's factors x axes matrix, and its factors' means."""
    root, count = root_of(draws), len(next(iter(draws.values())))
    axes = np.broadcast_to(root, (count, *root.shape[-2:])) * draws.get(SD, np.ones(1))[..., None]
    mean, stretch = draws.get(MEAN, np.zeros(axes.shape[:2])), draws.get(STRETCH, np.ones(1))
    return axes * stretch[..., None], mean * stretch + draws.get(SHIFT, 0)


def whole_sample(model: Any, draws: Variables) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws x factors mean and SD of ability over all the fitted persons, by weight.

    Fixed items set the scale themselves, so a model that has any gives 0 and 1.
    """
    shape, weight = (len(next(iter(draws.values()))), model.n_factors), model.data.survey.weight
    if model.fixed or not (model.is_grouped or "coefficient" in draws):
        return np.zeros(shape), np.ones(shape)
    mean, square = np.zeros((2, *shape))
    for rows, _, view, covariates in model.strata(model.data):
        own, share = view(draws), weight[rows] / weight.sum()
        mean += share.sum() * own[MEAN]
        square += share.sum() * (own[MEAN] ** 2 + own[SD] ** 2)
        if covariates is not None:
            slopes, products = draws["coefficient"], (covariates.T * share) @ covariates
            mean += (explained := share @ covariates @ slopes)
            square += 2 * own[MEAN] * explained + (products @ slopes * slopes).sum(axis=1)
    return mean, np.sqrt(square - mean**2)


def anchored(model: Any, centre: Variables, draws: Variables) -> Variables:
    """Return `draws` whose abilities give the whole sample the mean and SD that it has at `centre`.

    A fit anchors its scale in the reference group, at covariates of 0. Without this step, every
    person's error would include the uncertainty of that arbitrary point.
    """
    (origin, unit), (mean, sd) = whole_sample(model, centre), whole_sample(model, draws)
    return draws | {SHIFT: origin - mean * unit / sd, STRETCH: unit / sd}


def indicators(cells: Cells, shape: tuple[int, ...]) -> Any:
    """Return the sparse persons x (items, categories) matrix that marks each response."""
    column = cells.item * np.int32(shape[1]) + cells.code
    size = len(cells.start) - 1, shape[0] * shape[1]
    return sparse.csr_array((np.ones(len(column)), column, cells.start), shape=size)

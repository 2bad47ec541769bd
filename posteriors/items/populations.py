"""A fit at its estimates, as curves on each group's own standard normal axes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ...zoo.data.responses import Cells, Responses
from ...zoo.integration.abilities.rules import NormalRule, normal_rule
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.population.groups import place_among
from ...zoo.population.normal import MEAN, SD
from ...zoo.runtime.cores import chunks
from ...zoo.runtime.errors import InputError
from ..fitted import Fitted, stacked
from ..rotation import Rotation

_POINTS = 4096  # with three factors or more
_CHUNK_PERSONS = 1024

# Among `anchored` draws: the (draws, factors) lines that take their abilities to the common scale.
SHIFT, STRETCH = "shift of ability", "stretch of ability"

# From draws to their factors x axes matrices, for abilities whose standard deviations are 1.
RootOf = Callable[[Variables], np.ndarray]


class Measured(NamedTuple):
    """Some persons of one group, at one set of values. Their abilities are ``axes @ z + mean``.

    z is normal with a standard deviation of 1, around 0 or a person's own `offset`.
    """

    rows: np.ndarray  # their positions
    cells: Cells
    curves: Any  # of z
    possible: np.ndarray  # items x categories
    axes: np.ndarray  # factors x axes
    mean: np.ndarray
    information: float  # the most that a person's responses tell along an axis
    weight: np.ndarray | None = None  # by person, in a survey
    covariates: np.ndarray | None = None  # persons x columns
    regression: np.ndarray = np.zeros((0, 1))  # columns x axes

    @property
    def offset(self) -> np.ndarray | None:
        """The persons x axes means of z, if they have covariates."""
        return None if self.covariates is None else self.covariates @ self.regression

    def prior_means(self, span: slice) -> np.ndarray:
        """Return the `offset` of some persons, or zeros."""
        if self.covariates is None:
            return np.zeros((span.stop - span.start, len(self.axes)))
        return self.covariates[span] @ self.regression

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and covariance of z among all these persons, by weight."""
        if (offset := self.offset) is None:
            return np.zeros(len(self.axes)), np.eye(len(self.axes))
        between = np.cov(offset.T, aweights=self.weight, ddof=0)
        return np.average(offset, axis=0, weights=self.weight), np.eye(len(self.axes)) + between

    def variances(self) -> np.ndarray:
        """Return each factor's variance among these persons."""
        return np.diag(self.axes @ self.moments()[1] @ self.axes.T)

    def _widened(self) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes that reach every person's prior, and a standard normal's log weights."""
        spread = 1 + (0 if self.offset is None else np.abs(self.offset).max(axis=0)[:, None] / 5)
        information = (1 + self.information) * np.max(spread) ** 2 - 1
        plain, weight = normal_rule(len(self.axes), information, _POINTS)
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
        parts = (persons[span] for span in chunks(len(persons), _CHUNK_PERSONS))
        total = np.sum([times[some] @ of(some) for some in parts], axis=0)
        return NormalRule(node, total / total.sum())

    def probabilities(self, z: np.ndarray) -> np.ndarray:
        """Return items x categories x points, at axes x points."""
        return self.curves.probabilities(self.curves.slope @ z)

    def at_abilities(self, ability: np.ndarray) -> np.ndarray:
        """Return items x categories x points, at some abilities on the one factor."""
        return self.probabilities((ability[None] - self.mean) / self.axes)


def measured(fitted: Fitted, persons: Responses, rotation: str | None = None) -> list[Measured]:
    """Return each group of an item model that some of `persons` belong to."""
    return measured_at(fitted.model, fitted.centre(), persons, Rotation(fitted, rotation).axes)


def group_of(fitted: Fitted, group: Any, rotation: str | None) -> Measured:
    """Return the fitted persons of one group, by default the reference."""
    return measured(fitted, fitted.model.data, rotation)[place_of(fitted.model, group)]


def place_of(model: ItemModel, group: Any) -> int:
    if group is not None and not model.is_grouped:
        raise InputError("This model has one population, so it takes no `group`.")
    asked = model.declaration.get("reference") if group is None else group
    return place_among(model.coords["group"], asked, "`group`") if model.is_grouped else 0


def measured_at(
    model: ItemModel, centre: Variables, persons: Responses, root_of: RootOf | None = None
) -> list[Measured]:
    """Return those groups at any values of the model's variables."""
    return [part for (part,) in by_group_and_draw(model, stacked(centre), persons, root_of)]


def by_group_and_draw(
    model: ItemModel,
    draws: Variables,
    persons: Responses,
    root_of: RootOf | None = None,
    chosen: np.ndarray | None = None,
) -> Iterator[list[Measured]]:
    """Yield each group of the persons, or of those `chosen`, at each of the draws.

    By default nothing is rotated.
    """
    everyone = np.arange(len(persons.persons))
    for members, within, view, covariates in model.strata(persons):
        is_kept = np.isin(everyone[members], everyone if chosen is None else chosen)
        if not len(rows := everyone[members][is_kept]):
            continue
        cells = persons.cells if len(rows) == len(everyone) else persons.cells.of(rows)
        weight = None if persons.weights is None else persons.survey.weight[rows]
        covariates = None if covariates is None else covariates[is_kept]
        curves, possible = within.curves(values := view(draws)), within.items.possible
        axes, mean = scale_of(root_of or within.factors.root, values)
        stretch = values.get(STRETCH, np.ones((1, 1)))[:, None]
        regression = values.get("coefficient", axes[:, :0]) * stretch @ np.linalg.inv(axes).mT
        shared = within.sharpest(values), weight, covariates
        yield [
            Measured(rows, cells, curves.at(k), possible, axes[k], mean[k], *shared, regression[k])
            for k in range(len(axes))
        ]


def scale_of(root_of: RootOf, draws: Variables) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's factors x axes matrix, and its factors' means."""
    root, count = root_of(draws), len(next(iter(draws.values())))
    axes = np.broadcast_to(root, (count, *root.shape[-2:])) * draws.get(SD, np.ones(1))[..., None]
    mean, stretch = draws.get(MEAN, np.zeros(axes.shape[:2])), draws.get(STRETCH, np.ones(1))
    return axes * stretch[..., None], mean * stretch + draws.get(SHIFT, 0)


def whole_sample(model: ItemModel, draws: Variables) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws x factors mean and SD of ability over all the fitted persons, by weight.

    Fixed items set the scale themselves, so a model that has any gives 0 and 1.
    """
    shape, weight = (len(next(iter(draws.values()))), model.n_factors), model.data.survey.weight
    if model.fixed or not (model.is_grouped or "coefficient" in draws):
        return np.zeros(shape), np.ones(shape)
    mean, square = np.zeros((2, *shape))
    for rows, _, view, covariates in model.strata(model.data):
        group, share = view(draws), weight[rows] / weight.sum()
        mean += share.sum() * group[MEAN]
        square += share.sum() * (group[MEAN] ** 2 + group[SD] ** 2)
        if covariates is not None:
            slopes, products = draws["coefficient"], (covariates.T * share) @ covariates
            mean += (explained := share @ covariates @ slopes)
            square += 2 * group[MEAN] * explained + (products @ slopes * slopes).sum(axis=1)
    return mean, np.sqrt(square - mean**2)


def anchored(model: ItemModel, draws: Variables) -> Variables:
    """Return `draws` whose abilities all give the whole sample the first draw's mean and SD.

    A fit anchors its scale in the reference group, at covariates of 0. Without this step, every
    person's error would include the uncertainty of that arbitrary point.
    """
    mean, sd = whole_sample(model, draws)
    return draws | {SHIFT: mean[0] - mean * sd[0] / sd, STRETCH: sd[0] / sd}


def indicators(cells: Cells, shape: tuple[int, ...]) -> Any:
    """Return the sparse persons x (items, categories) matrix that marks each response."""
    column = cells.item * np.int32(shape[1]) + cells.code
    return cells._replace(item=column).matrix(np.ones(len(column)), shape[0] * shape[1])

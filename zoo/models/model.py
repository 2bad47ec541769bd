"""What a model declares, so that any method can fit it.

A model has *variables* (named arrays, as users see them) and a free *vector* (the same values,
unconstrained and flat, as optimisers see them). Its *layout* is a named tuple of index arrays that
ties the two to a data set. The vector holds the variables in order, slopes first. Functions that
take `xp` work on NumPy arrays and on PyTensor graphs.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.responses import Cells
from ..items.curves import Curves
from ..parameters.penalty import Penalty
from ..population.factors import Factors, cholesky
from ..runtime.compat import pytensor_defaults
from ..runtime.errors import listing
from .base import BaseModel
from .base import Variables as Variables

if TYPE_CHECKING:
    import pymc as pm

    from ..integration.marginal.patterns import Packed

SHARED = -1  # in `item_of_parameter`
ASYMPTOTES = ("guessing", "ceiling")  # in the vector, each less a half

LIMITS = {
    "slope": 20.0,  # a standardised loading of 0.996
    "factor_correlation": 20.0,  # on the free scale: a multiple correlation of 0.999
    "group_sd": 3.0,  # its logarithm: from 0.05 to 20
    **dict.fromkeys(ASYMPTOTES, 0.5),
}
_SHARED_WORDS = {
    "slope": "the items of a factor",
    "group_mean": "a group's mean",
    "group_sd": "a group's standard deviation",
    "factor_correlation": "the factor correlations",
}


class Model(BaseModel):
    """A model whose likelihood is a sum over nodes of a product over items."""

    factors: Factors
    layout: Any
    outcome_of: np.ndarray  # (item, code) -> row of the table, or -1
    item_of_parameter: np.ndarray  # per element of the vector; `SHARED` if no one item owns it
    variable_of_parameter: np.ndarray  # per element of the vector: a name
    slope_at: np.ndarray  # items x factors: the element of the vector, or -1 for a fixed zero
    penalty = Penalty()  # the priors that optimisers use

    @cached_property
    @pytensor_defaults()
    def pymc(self) -> pm.Model:
        """The model as a PyMC graph, with the responses observed as ``response``."""
        from ..integration.choice import likelihood_of

        # Users' own samplers get no check of the integral, so leave room for steep slopes.
        level = 3 if self.n_factors == 1 else 2
        return self.graph(likelihood_of(self, grid=False).rule(self.starts()[0], level))

    @property
    def n_factors(self) -> int:
        return len(self.factors.names)

    @property
    def cells(self) -> Cells:
        """The responses, with their items numbered as the rows of `outcome_of`."""
        return self.data._cells

    @property
    def offset(self) -> np.ndarray:
        """Where groups have rows of their own in `outcome_of`, each person's first row."""
        return np.array(0)

    @cached_property
    def packed(self) -> Packed:
        from ..integration.marginal.patterns import pack

        return pack(self.cells, self.outcome_of)

    def constrain(self, vectors: np.ndarray) -> Variables:
        return self.constrain_in(np, vectors, self.layout)

    def factor_root(self, variables: Variables, xp: Any = np) -> Any:
        """The matrix that takes independent standard normal axes to the factors."""
        if not self.factors.correlated:
            return np.eye(self.n_factors)
        return cholesky(xp, variables["factor_correlation"], self.n_factors)

    def oriented(self, vector: np.ndarray) -> np.ndarray:
        return self.unconstrain(self.orient(self.constrain(vector)))

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        """An upper bound on the Fisher information about a person's abilities, or any one."""
        # A response tells less than the logistic variate behind it, whose information is 1/3.
        squares = self.factors.free * vector[self.slope_at] ** 2
        squares = squares if by_factor else squares.sum(axis=1)
        return float(np.sort(squares, axis=0)[-self._longest :].sum(axis=0).max() / 3)

    def holds(self, *variables: str) -> np.ndarray:
        """Which elements of the vector stand for these variables."""
        return np.isin(self.variable_of_parameter, variables)

    def allows(self, vector: np.ndarray) -> bool:
        """Whether an optimiser may go to this point within the limits."""
        return True

    def limits(self) -> np.ndarray:
        """The largest size of each element of the vector. A slope this large counts as infinite."""
        return np.array([LIMITS.get(name, np.inf) for name in self.variable_of_parameter])

    @cached_property
    def owned(self) -> np.ndarray:
        """An items x k array of each item's own elements of the vector, padded with -1."""
        item = self.item_of_parameter
        sizes = np.bincount(item[item != SHARED])
        owned = np.full((len(sizes), sizes.max()), -1)
        order = np.argsort(item, kind="stable")[(item == SHARED).sum() :]
        owned[np.arange(sizes.max()) < sizes[:, None]] = order
        return owned

    @cached_property
    def _longest(self) -> int:
        return int(self.data.answered.max())

    def items_of(self, mask: np.ndarray) -> str:
        """Name, for a message, the items that own some elements of the vector."""
        owners = np.unique(self.item_of_parameter[mask])
        items = listing(self.data.items[item] for item in owners[owners != SHARED])
        shared = set(self.variable_of_parameter[mask & (self.item_of_parameter == SHARED)])
        return " and ".join(
            filter(None, [items, *(_SHARED_WORDS[name] for name in sorted(shared))])
        )

    @staticmethod
    @abstractmethod
    def constrain_in(xp: Any, vectors: Any, layout: Any) -> Variables:
        """The variables of free vectors, which lie along the last axis."""

    @abstractmethod
    def unconstrain(self, variables: Variables) -> np.ndarray:
        """The inverse of `constrain`."""

    @staticmethod
    @abstractmethod
    def log_table(variables: Variables, node: Any, layout: Any) -> Any:
        """The symbolic outcomes x nodes table of log probabilities, if no item has two factors."""

    @abstractmethod
    def curves(self, variables: Variables, xp: Any = np) -> Curves:
        """The response curves on independent axes; `variables` may have leading dimensions."""

    @abstractmethod
    def graph(self, rule: Any) -> pm.Model:
        """Priors and likelihood, integrated by `rule`; with None, abilities are variables."""

    @property
    @abstractmethod
    def graph_key(self) -> Hashable:
        """Equal for two models whose graphs differ only in their responses."""

    @abstractmethod
    def starts(self) -> list[np.ndarray]:
        """Free vectors to start an optimiser from, the most promising first."""

    @abstractmethod
    def orient(self, variables: Variables) -> Variables:
        """Map draws to one of the reflections that the likelihood cannot tell apart."""

    @abstractmethod
    def reflections(self, variables: Variables) -> list[Variables]:
        """`variables` and other values with the same likelihood."""

    @abstractmethod
    def priors_orient(self) -> bool:
        """Whether the priors tell those reflections apart."""

    @abstractmethod
    def derive(self, variables: Variables) -> Variables:
        """Other parameterisations that summaries report."""

    def draw_order(self) -> np.ndarray:
        """Each element's turn for a random number."""
        return np.arange(len(self.item_of_parameter))

    def estimated(self, name: str) -> np.ndarray | None:
        """Which values of a variable are not fixed, if it is one that only this model has."""
        return None

    def category_at(self, where: dict[str, Any]) -> Any:
        """The category label that belongs to these coordinates of a variable, or None."""
        return None

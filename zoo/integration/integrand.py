"""What the sums over ability need to know of a model."""

from __future__ import annotations

from typing import Any, Protocol, TypeVar

import numpy as np

from ..data.responses import Responses
from ..parameters.blocks import Variables
from ..parameters.layout import Layout
from ..parameters.penalty import Penalty
from ..population.factors import Factors
from ..population.normal import Population
from .marginal.patterns import Packed


class Integrand(Protocol):
    data: Responses
    factors: Factors
    population: Population
    layout: Layout
    penalty: Penalty  # or an optimiser's stand-in for it
    outcome_of: np.ndarray  # items x categories: the row in a table of log probabilities, or -1

    @property
    def n_factors(self) -> int: ...

    @property
    def levels_off(self) -> bool: ...

    @property
    def outgrows_grids(self) -> bool: ...

    @property
    def packed(self) -> Packed: ...

    def curves(self, variables: Variables) -> Any:
        """Return the response curves on independent standard normal axes."""

    def curves_on_factors(self, variables: Variables) -> Any:
        """Return them with the abilities themselves for axes."""

    def curves_on_one_factor(self, variables: Variables) -> Any:
        """Return them with one slope an item, for a test in which no item has two factors."""

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        """Return about the most that a person's responses tell of all abilities, or of any one."""

    def allows(self, vector: np.ndarray) -> bool:
        """Whether an optimiser may go to this point within the limits."""


Model = TypeVar("Model", bound=Integrand)

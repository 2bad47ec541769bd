"""What is known of the persons apart from their responses: covariates, weights and a design."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd


class Roles(NamedTuple):
    """The names of the columns that are no items, by the option that gave them."""

    covariates: tuple[str, ...] = ()
    weights: str | None = None
    jackknife: tuple[str, ...] = ()  # the clusters; or the zones, and the half of each
    replicates: tuple[str, ...] = ()
    fay: float | str | None = None

    def by_option(self) -> dict[str, str]:
        """Return the option that names each column."""
        named = self._asdict() | {"weights": [self.weights] if self.weights else [], "fay": []}
        return {name: option for option, names in named.items() for name in names}


class Background(NamedTuple):
    """`table` has a row for each person. Its columns hold floats or text, with NaN for a gap."""

    table: pd.DataFrame
    roles: Roles

    def of(self, rows: np.ndarray) -> Self:
        """Return that of some persons, by position."""
        return self._replace(table=self.table.iloc[rows].reset_index(drop=True))

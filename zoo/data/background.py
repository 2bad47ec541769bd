"""What is known of the persons apart from their responses: covariates, weights and a design."""

from __future__ import annotations

from typing import NamedTuple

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
        named = {
            "covariates": self.covariates,
            "weights": (self.weights,) if self.weights else (),
            "jackknife": self.jackknife,
            "replicates": self.replicates,
        }
        return {name: option for option, names in named.items() for name in names}

    @property
    def is_survey(self) -> bool:
        """Whether the persons are something other than a simple random sample."""
        return bool(self.weights or self.jackknife)


class Background(NamedTuple):
    """`table` has a row for each person. Its columns hold floats or text, with NaN for a gap."""

    table: pd.DataFrame
    roles: Roles

    def of(self, rows: np.ndarray) -> Background:
        """Return that of some persons, by position."""
        return self._replace(table=self.table.iloc[rows].reset_index(drop=True))

"""A Rasch fit, opened for inference on its persons and items."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.models.rasch import Rasch
from ...zoo.models.rasch.links import Flag
from ...zoo.runtime.errors import InputError, one_of
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import percentiles, wald
from ..labels import positions
from .normal import VARIANCES, Normal, by_node


class RaschEstimates:
    """Persons and items lie in one array, as *nodes*, with the persons first."""

    def __init__(self, fitted: Fitted, variance: str | None = None) -> None:
        self.model: Rasch = fitted.model
        self.groups, self.kind = fitted.groups, fitted.kind
        self.normal = Normal.of(self.model, self.groups) if self.kind == APPROXIMATION else None
        self._as_fitted = variance is None or (self.normal and variance == self.normal.variance)
        if variance is not None:
            if self.normal is None:
                raise InputError("`variance` is for `jml`; a posterior has its own spread.")
            self.normal = self.normal._replace(variance=one_of("variance", variance, VARIANCES))

    @cached_property
    def chains(self) -> np.ndarray:
        """Chain x draw x node."""
        return by_node(self.model, self.groups["posterior"].transpose("chain", "draw", ...))

    @property
    def draws(self) -> np.ndarray:
        return self.chains.reshape(-1, self.chains.shape[-1])

    @property
    def known(self) -> np.ndarray:
        """The nodes that have an interval."""
        return (self.normal.part if self.normal else self.model.links.component) >= 0

    @property
    def flag(self) -> np.ndarray:
        if self.normal is None:
            return self.model.links.flag
        return by_node(self.model, self.groups["estimate"], "_flag")

    def table(self, prob: float) -> pd.DataFrame:
        """One row a node."""
        if self.normal is None:
            columns = percentiles(self.draws, prob)
        elif self._as_fitted:
            errors = by_node(self.model, self.groups["estimate"], "_se")
            columns = wald(self.normal.values, errors, prob)
        else:
            columns = wald(self.normal.values, self.normal.errors(self.normal.information()), prob)
        table = pd.DataFrame(columns).assign(flag=self.flag > 0, note=notes(self.flag))
        if self.model.declaration["by_component"]:
            table["component"] = self.model.links.component + 1
        return table

    def nodes(self, dim: str, labels: Iterable[Any]) -> np.ndarray:
        """Of some persons or items."""
        found = positions(pd.Index(self.model.coords[dim]), labels, dim)
        return found + (self.model.n_persons if dim == "item" else 0)


def notes(flag: np.ndarray) -> np.ndarray:
    return np.array([value.words for value in Flag], dtype=object)[flag]

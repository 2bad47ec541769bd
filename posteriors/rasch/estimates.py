"""A Rasch fit, opened for inference on its persons and items."""

import json
from functools import cached_property

import numpy as np
import pandas as pd

from ...zoo.models.rasch import Rasch
from ...zoo.models.rasch.links import NOTES
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import InputError, one_of
from ..fitted import Fitted
from ..format import APPROXIMATION
from ..intervals import percentiles, wald
from .conditional import covariance_of
from .covariance import VARIANCES, SparseCovariance


class RaschEstimates:
    """Persons and items lie in one array, as *nodes*, with the persons first.

    `part` has a node's component, or -1 if it has no interval.
    """

    def __init__(self, fitted: Fitted, variance: str | None = None) -> None:
        self.model: Rasch = fitted.model
        self.method = fitted.method
        self.groups, self.is_normal = fitted.groups, fitted.kind == APPROXIMATION
        self.part, self.flag = self.model.links.component, self.model.links.flag
        if self.is_normal:
            self.values, self.se, self.flag = map(self._by_node, ("", "_se", "_flag"))
            self.part = self.model.links.among(np.isfinite(self.se))
            self.options = json.loads(self.groups["posterior"].attrs["options"])
            variance = self.options["variance"] if variance is None else variance
            self.variance = one_of("variance", variance, VARIANCES)
        elif variance is not None:
            raise InputError("`variance` is for `cml` and `jml`; a posterior has its own spread.")

    def _by_node(self, suffix: str, group: str = "estimate") -> np.ndarray:
        variables = self.groups[group].transpose("chain", "draw", ..., missing_dims="ignore")
        return np.concatenate([variables[name + suffix].values for name in self.model.dims], -1)

    @cached_property
    def covariance(self) -> SparseCovariance:
        return covariance_of(self.model, self.method, self.values, self.part, self.variance)

    @cached_property
    def draws(self) -> np.ndarray:
        """Chain x draw x node."""
        return self._by_node("", "posterior")

    def table(self, prob: float) -> pd.DataFrame:
        """One row a node."""
        if not self.is_normal:
            columns = percentiles(self.draws, prob, axis=(0, 1))
        elif self.variance == self.options["variance"]:
            columns = wald(self.values, self.se, prob)
        else:
            columns = wald(self.values, np.sqrt(self.covariance.variances()), prob)
        return self.flagged(columns, self.flag, self.model.links.component)

    def flagged(self, columns: Variables, flag: np.ndarray, component: np.ndarray) -> pd.DataFrame:
        """Return a table of estimates, with their flags and any components."""
        more = {"component": component + 1} if self.model.declaration["by_component"] else {}
        return pd.DataFrame(columns).assign(flag=flag > 0, note=NOTES[flag], **more)

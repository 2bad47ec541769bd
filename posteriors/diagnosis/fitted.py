"""A diagnosis result, opened for work on its model and its draws."""

from typing import Any

import numpy as np

from ...zoo.models.base import Variables
from ...zoo.models.diagnosis import Diagnosis
from ...zoo.runtime.compat import Result
from ..fitted import opened, thinned
from ..format import APPROXIMATION


class DiagnosisFit:
    def __init__(self, result: Result, product: str | None) -> None:
        model: Any
        model, self.groups = opened(result, product)
        self.model: Diagnosis = model
        self.kind = self.groups["posterior"].attrs["kind"]

    def chains(self) -> Variables:
        return self.model.variables_in(self.groups["posterior"])

    def draws(self, most: int | None = None) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each is the success and the shares."""
        flat = thinned(self.chains(), most)
        return list(zip(flat["success"], flat["profile_probability"], strict=True))

    def centre(self) -> Variables:
        """The estimate, or the draws' means."""
        if self.kind == APPROXIMATION:
            return self.model.variables_in(self.groups["estimate"])
        return {name: values.mean(axis=(0, 1)) for name, values in self.chains().items()}

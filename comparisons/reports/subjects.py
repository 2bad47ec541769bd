"""The fits of a report, opened, and known to be of the same data."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ...posteriors.families import JOBS
from ...posteriors.fitted import Fitted
from ...posteriors.format import checked_groups, model_of
from ...posteriors.summary import summary
from ...zoo.data.responses import Responses
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError
from ..checks.check import Checks, check
from ..dif.table import dif_table
from ..same_data import difference

_DRAWS = 200


@dataclass(eq=False)
class Subject(Fitted):
    """It can stand for its result in a tool, which then need not rebuild the model."""

    name: str
    result: Result
    summary: pd.DataFrame
    progress: bool
    prob: float

    @property
    def has_items(self) -> bool:
        """Whether `check` takes the fit."""
        return self.model.family in JOBS["checks"]

    @cached_property
    def checks(self) -> Checks:
        return check(self, progress=self.progress, draws=_DRAWS)

    @cached_property
    def effects(self) -> pd.DataFrame:
        return dif_table(self.result, prob=self.prob)

    @property
    def attrs(self) -> dict[str, Any]:
        return self.groups["posterior"].attrs

    @property
    def grouping(self) -> tuple[Any, ...] | None:
        groups = getattr(self.model.data, "groups", None)
        return None if groups is None else tuple(groups)

    def recorded(self, name: str) -> Any:
        return json.loads(self.attrs[name])


def subjects(fits: Any, prob: float, progress: bool, persons: bool) -> list[Subject]:
    if not isinstance(fits, Mapping) or type(fits).__name__ in ("InferenceData", "DataTree"):
        if isinstance(fits, list | tuple):
            raise InputError("`report` takes a result, or a dict from names to results.")
        fits = {checked_groups(fits)["posterior"].attrs["method"]: fits}
    if not fits or len(set(map(str, fits))) < len(fits):
        raise InputError("`report` needs at least one fit, and a different name for each.")
    found = []
    for name, result in fits.items():
        groups = checked_groups(result, repr(name))
        rows = summary(result, prob=prob)
        if "person" in rows and not persons:
            rows = rows[rows["person"].isna()]
        found.append(Subject(model_of(groups), groups, str(name), result, rows, progress, prob))
        one, other = found[0].model.data, found[-1].model.data
        if isinstance(one, Responses) and isinstance(other, Responses):
            reason = one is not other and difference(one, other)
        else:
            reason = one != other and "their releases differ"
        if reason:
            raise InputError(
                f"{found[0].name!r} and {name!r} are fits of different data: {reason}. Report "
                "them one at a time."
            )
    return found

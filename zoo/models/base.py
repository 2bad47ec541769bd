"""What every model has, so that `fit` can run it and a result can rebuild it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ClassVar

from ..data.responses import Responses
from ..data.screening import Assumptions, Findings, screen
from ..runtime.errors import warn

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, Any]

_REBUILDING = ContextVar("rebuilding", default=False)


@contextmanager
def rebuilding() -> Iterator[None]:
    """Declare models without screening or warnings, for data that have had both already."""
    token = _REBUILDING.set(True)
    try:
        yield
    finally:
        _REBUILDING.reset(token)


class BaseModel(ABC):
    """`data`, `methods`, `pymc` and `simulate` are for users; the rest is for itemzoo's methods."""

    name: ClassVar[str]
    optimisers_use_priors: ClassVar[bool] = False

    methods: tuple[str, ...]  # the default first
    refusals: dict[str, str]  # why other methods of this kind of model cannot fit this one
    dims: dict[str, tuple[str, ...]]  # of variables, then of derived ones
    data: Responses
    declaration: dict[str, Any]  # the arguments that rebuild the model from its data, as JSON
    coords: dict[str, Any]
    own_priors: tuple[str, ...]  # the variables whose priors the user chose, and only `nuts` uses
    cautions: tuple[str, ...]  # about the data; repeated in every result
    screened = Findings()

    def _screen(self, assumes: Assumptions, own_cautions: Iterable[str] = ()) -> None:
        """Screen the data, and warn of what that finds and of the model's own cautions."""
        if not _REBUILDING.get():
            self.screened = screen(self.data, assumes)
        self.cautions = (*self.screened.cautions, *own_cautions)
        for caution in () if _REBUILDING.get() else self.cautions:
            warn(caution)

    @abstractmethod
    def unidentified(self) -> str | None:
        """Why the data cannot determine the parameters, if that is plain before fitting."""

    def collapsed(self, draws: Variables) -> list[str]:
        """Return a problem if the fitted values, with any leading dimensions, measure nothing."""
        return []

    def variables_in(self, group: xr.Dataset) -> Variables:
        """The model's variables in a group of a result, as plain arrays."""
        leading = [dim for dim in ("chain", "draw") if dim in group.dims]
        return {
            name: group[name].transpose(*leading, ...).values
            for name in self.dims
            if name in group.data_vars
        }

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the graph, which plain pickle cannot store and which is rebuilt on use."""
        return {name: value for name, value in vars(self).items() if name != "pymc"}

    def __repr__(self) -> str:
        persons, items = len(self.data.persons), len(self.data.items)
        return f"<{type(self).__name__} model of {persons:,} persons and {items:,} items>"

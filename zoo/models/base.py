"""What every model has, so that `fit` can run it and a result can rebuild it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ClassVar

from ..data.responses import Responses
from ..data.screening import Assumptions, Findings, screen
from ..parameters.blocks import Variables
from ..runtime.errors import warn

if TYPE_CHECKING:
    import xarray as xr

Truth = dict[str, Any]  # the arguments of a model's `simulate`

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
    family: ClassVar[str]  # the models of a family have results of one form
    unit: ClassVar[str | None] = "person"  # what LOO leaves out, if anything can be
    optimisers_use_priors: ClassVar[bool] = False
    instead: ClassVar[str] = ""  # ends a message that a fit lacks something, with what has it
    reading: ClassVar[dict[str, Any]] = {}  # options of `read_responses` that suit this model
    is_grouped = False  # whether each of the persons' groups has parameters of its own

    methods: tuple[str, ...]  # the default first
    refusals: dict[str, str]  # why other methods of this kind of model cannot fit this one
    dims: dict[str, tuple[str, ...]]  # of variables, then of derived ones
    data: Responses
    declaration: dict[str, Any]  # the arguments that rebuild the model from its data, as JSON
    coords: dict[str, Any]
    own_priors: tuple[str, ...]  # the variables whose priors the user chose, and only `nuts` uses
    cautions: tuple[str, ...]  # about the data; repeated in every result
    screened = Findings()

    def _screen(
        self, assumes: Assumptions, own_cautions: Iterable[str] = (), data: Responses | None = None
    ) -> None:
        """Screen `data`, by default the model's, and warn of what is found and of its cautions."""
        if not _REBUILDING.get():
            self.screened = screen(data or self.data, assumes)
        self.cautions = (*self.screened.cautions, *own_cautions)
        for caution in () if _REBUILDING.get() else self.cautions:
            warn(caution)

    @abstractmethod
    def unidentified(self) -> str | None:
        """Return why the data cannot determine the parameters, if that is plain before fitting."""

    def collapsed(self, draws: Variables) -> list[str]:
        """Return a problem if the fitted values, with any leading dimensions, measure nothing."""
        return []

    def centre(self, draws: Variables) -> Variables:
        """Return typical values of the variables, from draws along the first dimension."""
        return {name: values.mean(axis=0) for name, values in draws.items()}

    @classmethod
    def implied(cls, truth: Truth, data: Any) -> tuple[Any, dict[str, Any]]:
        """Return the data and the arguments of the model that is true of simulated `data`."""
        return data, {}

    @classmethod
    def n_categories(cls, truth: Truth) -> Any:
        """Return how many categories the simulated items have."""
        return 2

    @abstractmethod
    def true_values(self, truth: Truth, fitted: Variables | None) -> tuple[Variables, Variables]:
        """Return the true values of those variables that have any, and the signs of some.

        A sign of -1 marks a value that is turned round in `fitted`, which the data cannot tell.
        """

    def variables_in(self, group: xr.Dataset) -> Variables:
        """Return the model's variables in a group of a result, as plain arrays."""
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

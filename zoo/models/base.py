"""What every model has, so that `fit` can run it and a result can rebuild it."""

from __future__ import annotations

import pickle
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ..data.responses import Responses
from ..data.screening import Assumptions, screen
from ..parameters.blocks import Variables
from ..runtime.compat import keep_observed_once, pytensor_defaults
from ..runtime.errors import InputError, listing, warn
from .edits import Snapshot
from .methods import METHODS, Feature

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

_REBUILDING = ContextVar("rebuilding", default=False)


@contextmanager
def rebuilding() -> Iterator[None]:
    """Declare models without screening or warnings, for data that have had both already."""
    token = _REBUILDING.set(True)
    try:
        yield
    finally:
        _REBUILDING.reset(token)


def is_rebuilding() -> bool:
    """Whether a model's arguments are settled already, so that no default may add to them."""
    return _REBUILDING.get()


class BaseModel(ABC):
    """`data`, `methods`, `pymc` and `simulate` are for users; the rest is for itemzoo's methods."""

    name: ClassVar[str]
    family: ClassVar[str]  # the models of a family have results of one form
    unit: ClassVar[str | None] = "person"  # what LOO leaves out, if anything can be
    instead: ClassVar[str] = ""  # ends a message that a fit lacks something, with what has it
    reading: ClassVar[dict[str, Any]] = {}  # options of `read_responses` that suit this model
    raw: ClassVar[tuple[str, ...]] = ()  # the names that `raw_variables` may give
    takes_survey: ClassVar[bool] = False  # whether it allows for weights and clusters
    is_grouped = False  # whether each of the persons' groups has parameters of its own
    has_dif = False  # whether some of those are the items'
    covariates: tuple[str, ...] = ()  # the columns that new persons must have

    features: Mapping[Feature, str] = {}  # each with a reason, which follows "The method 'x' "
    preferred_methods: tuple[str, ...] = ()  # these come first in `methods`
    dims: dict[str, tuple[str, ...]]  # of variables, then of derived ones
    stored: tuple[str, ...] = ()  # those that a fit has draws of; a summary derives the rest
    data: Responses
    declaration: dict[str, Any]  # the arguments that rebuild the model from its data, as JSON
    coords: dict[str, Any]
    chosen_priors: tuple[str, ...] = ()  # the variables whose priors the user chose
    cautions: tuple[str, ...] = ()  # about the data; repeated in every result
    graph_priors: tuple[str, ...] = ()  # the variables whose priors only a graph can state
    has_custom_code = False  # whether any of those is the user's, so that no file can state it
    screened: tuple[str, ...] = ()

    _graph: Any = None  # as the user left it
    _built: Snapshot | None = None  # of the graph as it was made

    @property
    def model_kind(self) -> str:
        """The name under which a method lists its code for this model."""
        return "dif" if self.has_dif else self.family

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that can fit the model. The first is the default."""
        ordered = dict.fromkeys((*self.preferred_methods, *METHODS))
        return tuple(method for method in ordered if not self._refusal(method))

    def _refusal(self, method: str) -> str:
        """Return why a method cannot fit the model, or "" if it can."""
        row = METHODS[method]
        if self.model_kind not in row.modules:
            return f"The method {method!r} is for {row.purpose}, not {type(self).__name__}."
        reasons = [why for feature, why in self.features.items() if feature not in row.supports]
        return f"The method {method!r} {reasons[0]}." if reasons else ""

    def check_method(self, method: str, *, ignore_edits: bool = False) -> None:
        """Refuse a method that cannot fit the model. Only `nuts` can fit an edited graph."""
        if not (isinstance(method, str) and method in METHODS):
            raise InputError(f"Unknown method {method!r}; choose from {listing(self.methods)}.")
        is_edited = not ignore_edits and self.is_edited
        if is_edited and method == "nuts":
            return
        if refusal := self._refusal(method):
            raise InputError(f"{refusal} Use {' or '.join(map(repr, self.methods))}.")
        if is_edited:
            raise InputError(
                f"The model's graph `pymc` has been edited, which {method!r} would ignore. Use "
                "`nuts`, or undo the edits with `del model.pymc`."
            )

    @property
    def pymc(self) -> pm.Model:
        """The model as a PyMC graph. `nuts` samples it as you leave it, or as you replace it."""
        if self._graph is None:
            bare = self.changed()  # without a graph, so that a graph may hold it
            with pytensor_defaults():
                graph = bare._build_graph()
            keep_observed_once(graph)
            graph.observed_RVs[-1].tag.source = bare  # which survives `pm.do` and the like
            self._graph = graph
            self._built = bare._built = Snapshot.of(graph)
        return self._graph

    @pymc.setter
    def pymc(self, graph: pm.Model) -> None:
        if not hasattr(graph, "free_RVs"):
            raise InputError(f"`pymc` must be a pm.Model; got {type(graph).__name__}.")
        self._graph = graph

    @pymc.deleter
    def pymc(self) -> None:
        self._graph = self._built = None

    @abstractmethod
    def _build_graph(self) -> pm.Model:
        """Return a new graph, whose last observed variable holds the data."""

    def changed(self, graph: pm.Model | None = None, **attributes: Any) -> Self:
        """Return a shallow copy of the model with these attributes, and with no graph but this."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _graph=graph, **attributes)
        return other

    @property
    def is_edited(self) -> bool:
        """Whether the user has made the graph another distribution than the declared one."""
        return self._graph is not None and not (self._built and self._built.holds(self._graph))

    @property
    def added(self) -> list[Any]:
        """The `Deterministic` variables that the user has added to the graph."""
        known = self._built.names if self._built else ()
        return [var for var in getattr(self._graph, "deterministics", ()) if var.name not in known]

    def ignored_priors(self, method: str) -> list[str]:
        """Return those of the `chosen_priors` that a method cannot use."""
        return [] if METHODS[method].priors else list(self.chosen_priors)

    def for_method(self, method: str) -> Self:
        """Return the model as a method's search for a maximum takes it."""
        return self

    def raw_variables(self, posterior: xr.Dataset) -> dict[str, Any]:
        """Return the graph's free variables that are not `stored`, from draws of those that are."""
        return {}

    def for_prior(self, free: Variables) -> Variables:
        """Return draws of the graph's free variables, without the shifts that methods give them."""
        return free

    def orient(self, variables: Variables) -> Variables:
        """Map draws to one of the labellings that the likelihood cannot tell apart."""
        return variables

    def priors_orient(self) -> bool:
        """Whether the priors tell those labellings apart, or may do so."""
        return False

    def _screen(
        self, assumes: Assumptions, cautions: Iterable[str] = (), data: Responses | None = None
    ) -> None:
        """Screen `data`, by default the model's, and warn of what is found and of its cautions."""
        if not self.takes_survey:
            self.data.refuse_survey(type(self).__name__)
        self.screened = () if is_rebuilding() else screen(data or self.data, assumes)
        self.cautions = (*self.screened, *cautions)
        for caution in () if is_rebuilding() else self.cautions:
            warn(caution)

    def unidentified(self) -> str | None:
        """Return why the data cannot determine the parameters, if that is plain before fitting."""
        return None

    def collapsed(self, draws: Variables) -> list[str]:
        """Return a problem if the fitted values, with any leading dimensions, measure nothing."""
        return []

    def parted(self, draws: Variables) -> Variables:
        """Return the draws, moved by a hair where they give some response no probability."""
        return draws

    def centre(self, draws: Variables) -> Variables:
        """Return typical values of the variables, from draws along the first dimension."""
        return {name: values.mean(axis=0) for name, values in draws.items()}

    def variables_in(self, group: xr.Dataset) -> Variables:
        """Return the model's variables in a group of a result, as plain arrays."""
        leading = [dim for dim in ("chain", "draw") if dim in group.dims]
        return {
            name: group[name].transpose(*leading, ...).values
            for name in self.dims
            if name in group.data_vars
        }

    def __getstate__(self) -> dict[str, Any]:
        """Leave out a graph that can be built again; plain pickle cannot store one."""
        state = {n: value for n, value in vars(self).items() if n not in ("_graph", "_built")}
        if self.is_edited or self.added:
            import cloudpickle

            state["_graph"] = cloudpickle.dumps((self._graph, self._built))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_graph" in state:
            self._graph, self._built = pickle.loads(state["_graph"])

    def __repr__(self) -> str:
        persons, items = len(self.data.persons), len(self.data.items)
        return f"<{type(self).__name__} model of {persons:,} persons and {items:,} items>"

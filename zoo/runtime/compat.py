"""What differs between the two generations: PyMC 5 with ArviZ 0.x, and PyMC 6 with ArviZ 1."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib.metadata import version
from math import ceil
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

# `arviz.InferenceData` or `xarray.DataTree`, whichever `pm.sample` returns.
Result = Any

_PYTENSOR_DEFAULTS = {
    "floatX": "float64",
    "warn_float64": "ignore",
    "compute_test_value": "off",
    "optimizer_excluding": "",
    "optimizer_including": "",
    "optimizer_requiring": "",
}


def silence_import_notices() -> None:
    """Hide notices about a C compiler, which we never use, ArviZ's next version and fusion."""
    logging.getLogger("pytensor.configdefaults").addFilter(
        lambda record: not record.getMessage().startswith("g++ not")
    )
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    warnings.filterwarnings("ignore", "Loop fusion failed")  # in hierarchical priors' small terms


@cache
def first_generation() -> bool:
    return version("arviz").startswith("0.")


def arviz() -> ModuleType:
    """Import ArviZ, which takes seconds and which many commands never need."""
    silence_import_notices()
    import arviz

    return arviz


@contextmanager
def without_c() -> Iterator[None]:
    """Run PyMC's own small functions, such as the initial point, without compiling them.

    PyMC 5 would need a C compiler for them, and PyMC 6 would take seconds for each new model.
    """
    import pytensor

    with pytensor_defaults(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@contextmanager
def pytensor_defaults() -> Iterator[None]:
    """Put aside the user's PyTensor settings that would change our graphs or their results."""
    from pytensor import config

    usual = _PYTENSOR_DEFAULTS.items()
    changed = {name: value for name, value in usual if getattr(config, name, value) != value}
    with config.change_flags(**changed):
        yield


@contextmanager
def arviz_defaults() -> Iterator[ModuleType]:
    """Yield ArviZ, with the user's settings for data and statistics put aside."""
    az = arviz()
    defaults = sys.modules[type(az.rcParams).__module__].defaultParams
    changed = {
        name: value
        for name, (value, _) in defaults.items()
        if name.startswith(("data.", "stats.")) and az.rcParams[name] != value
    }
    with az.rc_context(changed) if changed else nullcontext():
        yield az


def make_result(groups: Mapping[str, xr.Dataset]) -> Result:
    if first_generation():
        return arviz().InferenceData(**groups)
    import xarray as xr

    return xr.DataTree.from_dict(dict(groups))


def result_groups(result: Result) -> dict[str, xr.Dataset]:
    """Return the groups of a result as plain datasets; none for any other object."""
    if type(result).__name__ == "InferenceData":
        return {name: result[name] for name in result.groups()}
    if type(result).__name__ == "DataTree":
        return {name: node.to_dataset() for name, node in result.children.items()}
    return {}


def pareto_tail(n_draws: int, relative_efficiency: float) -> int:
    """Return how many of the largest weights the installed ArviZ smooths in LOO."""
    share, root = n_draws / 5, 3 * (n_draws / relative_efficiency) ** 0.5
    if first_generation():
        return ceil(min(share, root))
    return min(int(root if n_draws * relative_efficiency > 225 else share), n_draws - 1)


def elpd_ddof() -> int:
    """Return what the installed ArviZ takes from n in the variance behind a criterion's standard
    error."""
    return 0 if first_generation() else 1


def nutpie_low_rank() -> dict[str, Any]:
    """Return the arguments that make nutpie adapt its mass matrix to correlations."""
    import inspect

    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def next_draw(distribution: Any, *parameters: Any, **options: Any) -> tuple[Any, Any]:
    """Return a symbolic draw, after the generator's next state."""
    if version("pytensor").startswith("2."):
        return tuple(distribution(*parameters, **options).owner.outputs)
    return distribution(*parameters, return_next_rng=True, **options)


def keep_observed_once(graph: Any) -> None:
    """Guard a graph from PyMC 5's posterior predictive, which lists what it observes again."""
    if version("pymc").startswith("5."):
        graph.observed_RVs = _AddsToACopy(graph.observed_RVs)


class _AddsToACopy(list[Any]):
    def __iadd__(self, more: Any) -> Any:  # type: ignore[misc]
        return list(dict.fromkeys([*self, *more]))


class Pullback:
    """Lets PyTensor 2, which asks for `L_op`, use an Op's `pullback`."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        raise NotImplementedError

    if version("pytensor").startswith("2."):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
            return self.pullback(inputs, outputs, cotangents)


class ChainStart:
    """Calls a step's `start_chain` before each chain; PyMC 6 renamed the hook."""

    def start_chain(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def set_rng(self, rng: np.random.Generator) -> None:
        self.start_chain(rng)

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.start_chain(rng)

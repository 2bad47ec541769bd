"""Item response models on PyMC and ArviZ, fitted by fiducial, Bayesian and likelihood methods.

Names load on first use, so that ``import itemzoo`` and ``itemzoo --help`` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparisons.compare import compare
    from .posteriors.storage import load, save
    from .posteriors.summary import summary
    from .samplers.fiducial.step import FiducialStep
    from .samplers.fit import fit
    from .samplers.polytope.step import PolytopeStep
    from .zoo import datasets
    from .zoo.errors import InputError, ItemzooWarning
    from .zoo.graded import Graded
    from .zoo.readers import read_responses
    from .zoo.responses import Responses

_HOMES = {
    "FiducialStep": ".samplers.fiducial.step",
    "Graded": ".zoo.graded",
    "InputError": ".zoo.errors",
    "ItemzooWarning": ".zoo.errors",
    "PolytopeStep": ".samplers.polytope.step",
    "Responses": ".zoo.responses",
    "compare": ".comparisons.compare",
    "fit": ".samplers.fit",
    "load": ".posteriors.storage",
    "read_responses": ".zoo.readers",
    "save": ".posteriors.storage",
    "summary": ".posteriors.summary",
}

__all__ = [
    "FiducialStep",
    "Graded",
    "InputError",
    "ItemzooWarning",
    "PolytopeStep",
    "Responses",
    "compare",
    "datasets",
    "fit",
    "load",
    "read_responses",
    "save",
    "summary",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("itemzoo")
    if name == "datasets":
        return import_module(".zoo.datasets", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module 'itemzoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

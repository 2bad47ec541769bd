"""Item response models on PyMC and ArviZ, fitted by fiducial, Bayesian and likelihood methods.

The names in ``__init__.pyi`` load on first use, so that ``import itemzoo`` stays quick.
"""

from importlib import import_module
from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    is_version = name == "__version__"
    return import_module("importlib.metadata").version("itemzoo") if is_version else _load(name)

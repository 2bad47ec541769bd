"""Where the code is that reads a result of each family of models.

A family has a folder here, named as its models' `family`. Its modules are these, each imported only
when it is used, and any may be absent:

- ``summary``, with ``summary(fitted, var_names, prob, rotation)``;
- ``pointwise``, with ``group(model, posterior, cores, hold)`` for the log-likelihood;
- ``scores``, with ``scores(fitted, persons, options)``, and its ``METHODS``, the default first;
- ``scale``, with ``origin_and_unit(fitted, rotation)`` for a reporting scale;
- ``ranks`` and ``cells``, for `rank` and `predict`;
- ``accuracy``, in place of reliability where persons are classified.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from ..zoo.models.base import BaseModel


def module_for(model: BaseModel, job: str) -> Any:
    """Return the module that does a job for this model's family, or None."""
    name = f"{__package__}.{model.family}.{job}"
    return find_spec(name) and import_module(name)


class Scoring(NamedTuple):
    """The options of `score`."""

    plug_in: bool
    prob: float
    rotation: str | None
    draws: int
    cores: int
    method: str | None = None
    progress: bool = False

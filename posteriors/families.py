"""Where the code is that does each job on a result, for each family of models.

The table holds names, as `module:attribute`, so that code is imported only when it is used.
A family that a job does not list cannot do that job.
"""

from pkgutil import resolve_name
from typing import Any, NamedTuple

from ..zoo.models.base import BaseModel


def _modules(job: str, *families: str) -> dict[str, str]:
    """Name the job's module in the folder of each family."""
    return {family: f"posteriors.{family}.{job}:" for family in families}


JOBS = {
    # Modules with summary(fitted, var_names, prob, rotation)
    "summary": _modules("summary", "items", "rasch", "diagnosis"),
    # with group(model, posterior, cores, hold), for the log-likelihood
    "pointwise": _modules("pointwise", "items", "rasch", "diagnosis", "custom"),
    # with scores(fitted, persons, options), and its METHODS, the default first
    "scores": _modules("scores", "items", "rasch", "diagnosis", "custom"),
    # with origin_and_unit(fitted, rotation), for a reporting scale
    "scale": _modules("scores", "items") | _modules("scale", "rasch"),
    "ranks": _modules("scores", "items", "rasch"),
    "cells": _modules("cells", "items", "rasch", "diagnosis"),  # for `predict`
    "as items": {"rasch": "posteriors.rasch.as_items:as_items"},  # for what needs only curves
    "accuracy": _modules("scores", "diagnosis"),  # in place of reliability
    "checks": {
        "items": "comparisons.checks.with_abilities:WithAbilities",
        "rasch": "comparisons.checks.with_abilities:OfRasch",
        "diagnosis": "comparisons.checks.with_profiles:WithProfiles",
    },
    "surface": {  # for LOO after an optimiser
        "items": "comparisons.one_step:of_items",
        "diagnosis": "comparisons.one_step:of_diagnosis",
    },
    "nesting": {  # for likelihood-ratio tests
        "items": "comparisons.nesting:of_items",
        "diagnosis": "comparisons.nesting:of_diagnosis",
    },
}


def code_for(model: BaseModel, job: str) -> Any:
    """Return the module or function that does a job for this model's family, or None."""
    name = JOBS[job].get(model.family)
    return name and resolve_name(f"itemzoo.{name}")


class Scoring(NamedTuple):
    """The options of `score`."""

    plug_in: bool
    prob: float
    rotation: str | None
    draws: int
    cores: int
    method: str | None = None
    progress: bool = False
    is_named: bool = False  # whether the user named the method

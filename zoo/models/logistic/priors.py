"""The logistic models' named priors, and which of them the optimisers use."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...parameters.penalty import Penalty
from ...parameters.priors import Prior
from ...runtime.errors import InputError
from ..factor_model import VAGUE_PRIORS
from ..model import ASYMPTOTES

_FLAT = "Beta(1, 1)"
_NAMED = {
    # The modes are 0.2 and 0.95, and each prior is worth 20 responses.
    "default": {"guessing": "Beta(5, 17)", "ceiling": "Beta(20, 2)"},
    "none": dict.fromkeys(ASYMPTOTES, _FLAT),
    # Cho (2020, section III.4.1), with the prior of 1 - ceiling as that of guessing.
    "cho": {"intercept": "Normal(0, 1)", "guessing": "Beta(2, 5)", "ceiling": "Beta(5, 2)"},
}


def named_priors(asymptotes: tuple[str, ...]) -> dict[str, dict[str, str]]:
    wanted = (*VAGUE_PRIORS, *asymptotes)
    return {name: {v: (VAGUE_PRIORS | own)[v] for v in wanted} for name, own in _NAMED.items()}


def as_texts(asked: Any, asymptotes: tuple[str, ...]) -> Any:
    """An asymptote's prior is turned off by None, or by the word."""
    if not isinstance(asked, Mapping):
        return asked
    if absent := [name for name in ASYMPTOTES if name in asked and name not in asymptotes]:
        fewest = ASYMPTOTES.index(absent[-1]) + 3
        raise InputError(f"A prior was given for {absent[-1]}, which needs parameters={fewest}.")
    return {
        name: _FLAT if name in ASYMPTOTES and str(text).strip().lower() == "none" else text
        for name, text in asked.items()
    }


def penalty_of(priors: dict[str, Prior], variables: np.ndarray) -> tuple[Penalty, list[str]]:
    """For a vector whose elements stand for `variables`; also the variables that it covers."""
    penalty, covered = Penalty(*np.zeros((4, len(variables)))), []
    if normal := priors["intercept"].arguments("Normal", "mu", "sigma"):
        if not normal[1] > 0:
            raise InputError(f"The prior {priors['intercept'].text!r} needs a positive sigma.")
        penalty.mean[variables == "intercept"] = normal[0]
        penalty.precision[variables == "intercept"] = normal[1] ** -2
        covered.append("intercept")
    for name in (name for name in ASYMPTOTES if name in priors):
        shapes = priors[name].arguments("Beta", "alpha", "beta")
        if not shapes or min(shapes) < 1:
            raise InputError(
                f"The prior of {name} must be a Beta with both arguments at least 1, as in "
                f"{_NAMED['default'][name]!r}, or None; got {priors[name].text!r}."
            )
        penalty.ones[variables == name], penalty.zeros[variables == name] = np.subtract(shapes, 1)
        covered.append(name)
    return penalty, covered

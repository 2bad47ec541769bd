"""Reading results of older formats with the meaning that they had when they were saved.

A result rebuilds its model from the constructor's arguments. Where a default has changed since,
the arguments of an older result are completed here with the default of its time.
"""

import json
from typing import Any

import xarray as xr

from ..zoo.data.coding import CHOICES, Coding
from ..zoo.data.readers.options import Reader
from ..zoo.population.normal import EveryMeanFree, WithIndicators

FORMAT_VERSION = 3

_VAGUE = "StudentT(3, mu=0, sigma=5)"
_DEFAULTS = {  # the other priors of formats 1 and 2 that only samplers used
    "slope": "StudentT(3, mu=0, sigma=2.5)",
    "slope_dif": "StudentT(3, mu=0, sigma=1)",
    "group_mean": "Normal(0, 3)",
    "group_sd": "LogNormal(0, 1)",
    "factor_correlation": "LKJ(1)",
}


def declaration_of(groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """Return the arguments that rebuild a result's model, whatever the result's format."""
    attrs = groups["posterior"].attrs
    declaration = json.loads(attrs["model"])
    if declaration.pop("name") == "dif" and attrs["format_version"] < 3:
        declaration["reference"] = EveryMeanFree(declaration["reference"])
    if attrs["format_version"] < 3 and declaration.keys() & {"population", "fixed"}:
        declaration["population"] = EveryMeanFree(declaration.get("population", "1"))
    elif declaration.get("population") and attrs.get("gap_indicators", 1):
        declaration["population"] = WithIndicators(declaration["population"])
    if "priors" in declaration:  # the result records the default ones too
        chosen = json.loads(attrs.get("chosen_priors", "null"))
        chosen = _priors_in_use(groups, declaration) if chosen is None else chosen
        declaration["priors"] = {
            n: text for n, text in declaration["priors"].items() if n in chosen
        }
        if attrs["format_version"] < 3 and declaration["priors"].get("slope") == "hierarchical":
            declaration["priors"]["slope"] = "hierarchical-normal"
    return declaration


def _priors_in_use(groups: dict[str, xr.Dataset], declaration: dict[str, Any]) -> list[str]:
    """Return the variables of a result in format 1 or 2 whose priors count as the user's.

    Optimisers then used only Beta and hierarchical priors, and a Normal one on the intercepts of
    items that have no order among them and share no steps, except in `Graded` and `DIF`.
    """
    posterior, priors = groups["posterior"], declaration["priors"]
    if "estimate" not in groups:
        return [name for name, text in priors.items() if text != _DEFAULTS.get(name, _VAGUE)]
    used = [n for n in priors if n in ("guessing", "ceiling") or priors[n] == "hierarchical"]
    name, types = json.loads(posterior.attrs["model"])["name"], declaration.get("types") or {}
    kinds = {"rsm"} if declaration.get("steps") == "shared" else {*types.values()}
    are_linked = posterior.sizes.get("threshold", 1) > 1 and kinds & {"graded", "rsm", "grsm"}
    is_normal = priors.get("intercept", "").strip().removeprefix("pm.").startswith("Normal(")
    return used + ["intercept"] * (is_normal and not are_linked and name not in ("graded", "dif"))


def coding_of(constant: xr.Dataset) -> Coding:
    """Return how a result's responses were coded. Format 2 kept part of that with the answers."""
    if "coding" in constant.attrs:
        return Coding.from_json(json.loads(constant.attrs["coding"]))
    if "key" not in (answers := json.loads(constant.attrs.get("answers", "{}"))):
        return Coding()
    stored = Coding().as_json() | {"key": answers["key"]}
    stored["options"] = {k: v for k, v in answers["options"].items() if len(v) <= CHOICES}
    for name, codes in answers["codes"].items():
        stored[name] = getattr(Reader.of(**{name: codes}), name)
    return Coding.from_json(stored)

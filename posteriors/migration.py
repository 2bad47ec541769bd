"""Reading results of older formats with the meaning that they had when they were saved.

A result rebuilds its model from the constructor's arguments. Where a default has changed since,
the arguments of an older result are completed here with the default of its time.
"""

import json
from typing import Any

import xarray as xr

from ..zoo.data.coding import CHOICES, Coding
from ..zoo.data.readers.options import table_options
from ..zoo.population.normal import EveryMeanFree

FORMAT_VERSION = 3


def declaration_of(groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """Return the arguments that rebuild a result's model, whatever the result's format."""
    attrs = groups["posterior"].attrs
    declaration = json.loads(attrs["model"])
    del declaration["name"]
    if attrs["format_version"] < 3 and declaration.keys() & {"population", "fixed"}:
        declaration["population"] = EveryMeanFree(declaration.get("population", "1"))
    return declaration


def coding_of(constant: xr.Dataset) -> Coding:
    """Return how a result's responses were coded. Format 2 kept part of that with the answers."""
    if "coding" in constant.attrs:
        return Coding.from_json(json.loads(constant.attrs["coding"]))
    if "key" not in (answers := json.loads(constant.attrs.get("answers", "{}"))):
        return Coding()
    stored = Coding().as_json() | {"key": answers["key"]}
    stored["options"] = {i: own for i, own in answers["options"].items() if len(own) <= CHOICES}
    for name, codes in answers["codes"].items():
        stored[name] = getattr(table_options(**{name: codes}), name)
    return Coding.from_json(stored)

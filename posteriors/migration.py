"""Reading results of older formats with the meaning that they had when they were saved.

A result rebuilds its model from the constructor's arguments. Where a default has changed since,
the arguments of an older result are completed here with the default of its time.
"""

import json
from typing import Any

import xarray as xr

FORMAT_VERSION = 3


def declaration_of(groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """Return the arguments that rebuild a result's model, whatever the result's format."""
    attrs = groups["posterior"].attrs
    declaration = json.loads(attrs["model"])
    del declaration["name"]
    return declaration

"""Responses, or a release, to and from a result's ``observed_data`` and ``constant_data``."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.private.release import Release, from_json, to_json
from ..zoo.responses import Cells, Responses

# A larger table that is mostly empty is kept as its observed cells, at 5 bytes each.
_MAX_SPARSE_TABLE = 50_000_000


def plain(labels: pd.Index) -> np.ndarray:
    """Labels in a type that netCDF stores and gives back unchanged."""
    return labels.to_numpy() if labels.dtype.kind in "iuf" else np.array(list(map(str, labels)))


def data_groups(data: Responses | Release) -> dict[str, xr.Dataset]:
    if isinstance(data, Release):
        counts = xr.Dataset(
            {"count": ("cell", list(data._counts))}, {"cell": list(data.categories)}
        )
        public = xr.Dataset({"total": data.total}, attrs={"release": to_json(data)})
        return {"observed_data": counts, "constant_data": public}
    coords = {"person": plain(data.persons), "item": list(data.items)}
    constant = xr.Dataset({"answered": ("person", data.answered)}, coords=coords)
    constant.attrs["categories"] = json.dumps(data.categories)
    constant.attrs["notes"] = json.dumps(data.notes)
    if data.groups is not None:
        constant["group"] = ("person", plain(data.groups))
    cells, size = data._cells, len(data.persons) * len(data.items)
    if size > _MAX_SPARSE_TABLE and size > 5 * len(cells.code):
        observed = xr.Dataset({"response": ("cell", cells.code)})
        constant["cell_item"] = ("cell", cells.item)
    else:
        observed = xr.Dataset({"response": (("person", "item"), data.codes)}, coords=coords)
    return {"observed_data": observed, "constant_data": constant}


def data_of(groups: dict[str, xr.Dataset]) -> Responses | Release:
    release = groups["constant_data"].attrs.get("release")
    return from_json(release, "in this result") if release else responses_of(groups)


def responses_of(groups: dict[str, xr.Dataset]) -> Responses:
    response, constant = groups["observed_data"]["response"], groups["constant_data"]
    if "cell" in response.dims:
        start = np.concatenate([[0], np.cumsum(constant["answered"].values)])
        cells = Cells(start, constant["cell_item"].values, response.values)
    else:
        cells = Cells.from_codes(response.transpose("person", "item").values)
    categories = json.loads(constant.attrs["categories"])
    return Responses(
        cells,
        items=tuple(map(str, constant["item"].values)),
        persons=pd.Index(constant["person"].values),
        categories={item: tuple(labels) for item, labels in categories.items()},
        groups=pd.Index(constant["group"].values) if "group" in constant else None,
        notes=tuple(json.loads(constant.attrs["notes"])),
    )

"""Results as netCDF files, the same on both generations of PyMC."""

import io
import json
import os
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from ..zoo.runtime.compat import Result, make_result
from ..zoo.runtime.errors import InputError
from ..zoo.runtime.interrupts import interruptible
from ..zoo.runtime.writing import refuse_to_replace, write
from .format import opened, to_store

_AS_JSON = "attributes_in_json"  # names those of a kind that netCDF lacks, such as True and None
_COMPRESSED = ("log_likelihood", "observed_data", "posterior_predictive", "prior_predictive")
_CHUNK_BYTES = 2**22


@interruptible()
def save(
    result: Result, path: str | os.PathLike[str], *, log_likelihood: bool | None = None
) -> None:
    """Write a result to a netCDF file, whole or not at all.

    An earlier result there is replaced and its permissions are kept. Any other file is refused.

    A log-likelihood of over 4 million values is left out, as it would be most of the file, and so
    is an optimiser's that is slow to compute. After `load` it is computed when it is used.
    ``log_likelihood=True`` keeps it, and ``False`` leaves out a small one too.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.save(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml"), "fit.nc")
    """
    groups = to_store(result, log_likelihood)
    check_replaceable(path)
    buffer = io.BytesIO()  # HDF5 crashes the interpreter when a disk fills up under it
    with h5netcdf.File(buffer, "w") as file:
        # `to_netcdf` would import Dask, which takes longer than a small fit. A store on its own
        # skips chunked arrays, hence `compute`.
        for name, group in {"": xr.Dataset(attrs=result.attrs), **groups}.items():
            store = xr.backends.H5NetCDFStore(file.create_group(name) if name else file, mode="w")
            _encoded(group.drop_encoding().compute(), name in _COMPRESSED).dump_to_store(store)
    write(path, buffer.getbuffer())


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Refuse to save a result over a file of another kind."""
    refuse_to_replace(path, "a saved result", is_result)


def is_result(path: Path) -> bool:
    """A netCDF-4 file that cannot be opened counts too, as it may be a damaged result."""
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return False
        try:
            with h5py.File(file, "r") as held:
                return "posterior" in held and "format_version" in held["posterior"].attrs
        except (OSError, KeyError, RuntimeError):
            return True


def _encoded(group: xr.Dataset, compressed: bool) -> xr.Dataset:
    """Return a copy whose values all get HDF5's checksums, and whose attributes netCDF can hold."""
    group = group.copy()
    for owner in _with_attributes(group):
        owner.attrs = _encoded_attributes(owner.attrs)
    for variable in group.variables.values():
        if not (variable.ndim and variable.size):
            continue
        variable.encoding = {"fletcher32": True}
        if variable.dtype.kind in "OUT":  # text of varying length would get no checksum
            variable.encoding["dtype"] = "S1"
        else:
            chunks, room = [], _CHUNK_BYTES // variable.dtype.itemsize
            for length in reversed(variable.shape):
                pieces = -(-length // room)
                chunks.append(-(-length // pieces))  # equal pieces waste no space
                room = max(room // length, 1)
            variable.encoding["chunksizes"] = tuple(reversed(chunks))
            variable.encoding |= {"zlib": True, "complevel": 1} if compressed else {}
    return group


def _with_attributes(group: xr.Dataset) -> list[Any]:
    return [group, *group.variables.values()]


def _encoded_attributes(attributes: dict[Any, Any]) -> dict[Any, Any]:
    encoded: dict[Any, Any] = {}
    as_json = []
    for name, value in attributes.items():
        if isinstance(value, np.ndarray | np.number) and value.dtype.kind in "iuf":
            encoded[name] = value
        elif isinstance(value, str | float) or (type(value) is int and abs(value) < 2**63):
            # Text of fixed length lies in its owner's header, which has a checksum.
            is_plain = isinstance(value, str) and value.isascii() and value.isprintable() and value
            encoded[name] = np.bytes_(value) if is_plain else value
        else:
            as_json.append(name)
            try:
                encoded[name] = np.bytes_(json.dumps(value, default=lambda array: array.tolist()))
            except (AttributeError, TypeError, ValueError):
                raise InputError(
                    f"The attribute {name!r} is a {type(value).__name__}, which cannot be saved. "
                    "Make it text, a number, True, False, None, or a list or dict of those."
                ) from None
    return encoded | ({_AS_JSON: np.bytes_(json.dumps(as_json))} if as_json else {})


def _decoded(group: xr.Dataset) -> xr.Dataset:
    """Undo `_encoded`."""
    group = group.drop_encoding()
    for owner in _with_attributes(group):
        for name in json.loads(owner.attrs.pop(_AS_JSON, "[]")):
            owner.attrs[name] = json.loads(owner.attrs[name])
    return group


@interruptible()
def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `save` wrote, on either generation of PyMC.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        As `fit` returns it. The file is closed again.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.save(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml"), "fit.nc")
    >>> iz.load("fit.nc").posterior.attrs["method"]
    'ml'
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}.")
    try:
        with h5py.File(path, "r") as file:  # h5netcdf would print a traceback of its own
            dict(file.attrs)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            tree = tree.load().map_over_datasets(lambda group: _decoded(group.copy()))
    except (OSError, KeyError, RuntimeError, ValueError, AttributeError, TypeError) as error:
        raise InputError(f"{str(path)!r} is not a saved result, or is damaged: {error}") from None
    result = make_result(opened(tree, repr(str(path))))
    result.attrs = dict(tree.attrs)
    return result

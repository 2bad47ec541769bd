"""Results as netCDF files, the same on both generations of PyMC."""

import io
import os
from pathlib import Path

import h5netcdf
import xarray as xr

from ..zoo.compat import Result, make_result
from ..zoo.errors import InputError
from ..zoo.writing import write
from .format import checked_groups, restored, to_store


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF file, whole or not at all.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.save(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml"), "fit.nc")
    """
    groups = to_store(checked_groups(result))
    buffer = io.BytesIO()  # HDF5 crashes the interpreter when a disk fills up under it
    with h5netcdf.File(buffer, "w") as file:
        # `to_netcdf` would import Dask, which takes longer than a small fit. A store on its own
        # skips chunked arrays, hence `compute`.
        for name, group in groups.items():
            store = xr.backends.H5NetCDFStore(file.create_group(name), mode="w")
            group.drop_encoding().compute().dump_to_store(store)
    write(path, buffer.getbuffer())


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
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            tree.load()
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(f"{str(path)!r} is not a saved result, or is damaged: {error}") from None
    return make_result(restored(checked_groups(tree, repr(str(path)))))

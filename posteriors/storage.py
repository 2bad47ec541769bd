"""Results as netCDF files, the same on both generations of PyMC."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from ..zoo.compat import Result, make_result
from ..zoo.errors import InputError
from .format import checked_groups, restored, to_store


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF file, whole or not at all.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.save(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml"), "fit.nc")
    """
    groups = to_store(checked_groups(result))
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    # Built in memory: HDF5 crashes the interpreter when a disk fills up under it.
    content = tree.to_netcdf(engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content)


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


@contextmanager
def replacing(path: str | os.PathLike[str], *, trial: bool = False) -> Iterator[Path]:
    """Yield a temporary file that takes the place of `path` once it is complete."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {str(path)!r}: it is a folder or a device, not a file.")
    temporary = target.with_name(f".itemzoo-{secrets.token_hex(6)}{target.suffix}")
    try:
        if target.exists():
            target.open("r+b").close()  # a rename would override the file's own protection
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            if not trial:
                with temporary.open("r+b") as written:
                    os.fsync(written.fileno())
                temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from None


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find an unwritable path before the work starts."""
    with replacing(path, trial=True):
        pass

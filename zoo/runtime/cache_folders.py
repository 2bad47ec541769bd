"""Letting our libraries load where the home folder cannot be written, as in many containers."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


def lend_cache_folders() -> None:
    """Point PyTensor and ArviZ at a temporary folder if they cannot write their usual ones.

    Both refuse to be imported otherwise. The folder lasts as long as this process.
    """
    home = Path(os.path.expanduser("~"))
    if os.name != "nt" and not _is_writable(os.environ.get("XDG_CACHE_HOME") or home / ".cache"):
        os.environ["XDG_CACHE_HOME"] = _temporary_folder()
    local = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    usual = Path(local, "PyTensor") if local else home / ".pytensor"
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if not _is_writable(usual) and "compiledir" not in flags + _pytensor_settings():
        own = f"base_compiledir={Path(_temporary_folder(), 'pytensor').as_posix()}"
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, own]))


def _is_writable(folder: str | Path) -> bool:
    """Whether a folder can be written, or else made."""
    path = Path(folder).absolute()
    nearest = next((place for place in (path, *path.parents) if os.path.exists(place)), path)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def _pytensor_settings() -> str:
    """Return the text of the user's files of PyTensor settings."""
    names = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    files = [Path(os.path.expanduser(name)) for name in names]
    return "".join(file.read_text(errors="replace") for file in files if os.path.isfile(file))


@cache
def _temporary_folder() -> str:
    folder = tempfile.mkdtemp(prefix="itemzoo-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder

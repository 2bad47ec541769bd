"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import re
import secrets
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

_TEMPORARY = re.compile(r"\.itemzoo-[0-9a-f]+(\.[^.]*)?")
_ABANDONED_SECONDS = 3600


@contextmanager
def replacing(
    path: str | os.PathLike[str], *, trial: bool = False, sweep: bool = True
) -> Iterator[Path]:
    """Yield a temporary file that takes the place of `path`, and its permissions, once complete.

    With `trial` nothing is replaced. With `sweep`, what killed writers left in the folder is
    cleared first.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {str(path)!r}: it is a folder or a device, not a file.")
        if target.exists():
            target.open("r+b").close()  # a rename would override the file's own protection
        if sweep:
            _sweep(target.parent)
        with _temporary_beside(target) as temporary:
            yield temporary
            if not trial:
                with temporary.open("r+b") as written:
                    os.fsync(written.fileno())
                temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from None


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    """Yield a new empty file. It is locked while in use, which tells it from an abandoned one."""
    earlier = target.stat() if target.exists() else None
    mode = stat.S_IMODE(earlier.st_mode) if earlier else 0o666
    while True:
        temporary = target.with_name(f".itemzoo-{secrets.token_hex(6)}{target.suffix}")
        descriptor = os.open(temporary, os.O_CREAT | os.O_EXCL | os.O_WRONLY, mode)
        if _lock(descriptor) is not False and temporary.exists():
            break
        os.close(descriptor)  # another writer's sweep took it before the lock did
    try:
        if sys.platform == "win32":  # an open file cannot be renamed there
            os.close(descriptor)
        elif earlier:
            with suppress(OSError):  # some file systems have no owners or modes
                os.chown(descriptor, -1, earlier.st_gid)
                os.chown(descriptor, earlier.st_uid, -1)
            with suppress(OSError):
                os.chmod(descriptor, mode)
        yield temporary
    finally:
        if sys.platform != "win32":
            os.close(descriptor)
        temporary.unlink(missing_ok=True)


def _lock(descriptor: int) -> bool | None:
    """Lock an open file. Return False if another holds the lock, and None if there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def _sweep(folder: Path) -> None:
    """Delete the temporary files whose writers are gone. Without locks, their age must tell."""
    for file in folder.glob(".itemzoo-*"):
        if _TEMPORARY.fullmatch(file.name) and file.is_file():
            with suppress(OSError):
                with file.open("r+b") as opened:
                    is_free = _lock(opened.fileno())
                    if is_free:
                        file.unlink()
                if is_free is None and time.time() - file.stat().st_mtime > _ABANDONED_SECONDS:
                    file.unlink()


def refuse_to_replace(
    path: str | os.PathLike[str], noun: str, is_one: Callable[[Path], bool]
) -> None:
    """Refuse a path that holds a file other than `noun`, so that a slip destroys nothing."""
    target = Path(path).expanduser()
    with suppress(OSError):  # writing will report it
        if target.is_file() and target.stat().st_size and not is_one(target):
            raise InputError(
                f"{str(path)!r} exists and is not {noun}, so it was not replaced. Choose another "
                "path, or delete the file first."
            )


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find an unwritable path before the work starts."""
    with replacing(path, trial=True):
        pass


def make_folder(path: str | os.PathLike[str]) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {str(path)!r}: {error.strerror}.") from None
    return folder


def write(path: str | os.PathLike[str], content: bytes | memoryview, sweep: bool = True) -> None:
    with replacing(path, sweep=sweep) as temporary:
        temporary.write_bytes(content)

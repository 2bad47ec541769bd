"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str], *, trial: bool = False) -> Iterator[Path]:
    """Yield a temporary file that takes the place of `path`, and its permissions, once complete.

    With `trial` nothing is replaced.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    # `tempfile` would make a new file private to its owner, whatever the user's umask.
    temporary = target.parent / f".itemzoo-{secrets.token_hex(6)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {str(path)!r}: it is a folder or a device, not a file.")
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        if target.exists():
            target.open("r+b").close()  # a rename would override the file's own protection
            _copy_permissions(target, temporary)
        yield temporary
        if not trial:
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
            os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _copy_permissions(source: Path, target: Path) -> None:
    """Copy the group, the owner and the mode, as far as the system has them and allows it."""
    with suppress(OSError, AttributeError):
        os.chown(target, -1, source.stat().st_gid)
        os.chown(target, source.stat().st_uid, -1)
    with suppress(OSError):
        shutil.copymode(source, target)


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


def write(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)

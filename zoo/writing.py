"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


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

"""Compiled kernels on disk. A file that cannot be read, trusted or written means only a recompile.

Numba keeps an index beside numbered files. It writes the index first and checks nothing that it
reads, so a failed write runs stale code and a damaged file ends the process. Here there is no
index: a file's name says what it holds, and its first bytes are a checksum of the rest.
"""

import hashlib
import inspect
import pickle
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from .kernel import Kernel

_CHECKSUM_BYTES = 32


class CheckedFiles:
    """Takes the place of Numba's index and data files for one function."""

    def __init__(self, cache_path: str, filename_base: str, source_stamp: Any) -> None:
        self.folder, self.stamp = Path(cache_path), source_stamp
        self.prefix = f"{filename_base}.numba{numba.__version__}"

    def _path(self, key: Any) -> Path:
        """Return the file for `key`, which names the arguments' types and the processor."""
        source, variant = (_sha256(str(part).encode()).hex()[:16] for part in (self.stamp, key))
        return self.folder / f"{self.prefix}.{source}.{variant}.nbc"

    def load(self, key: Any) -> Any:
        """Return what was saved under `key`, or None if it is absent or damaged."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(pickled) if checksum == _sha256(pickled) else None

    def save(self, key: Any, data: Any) -> None:
        """Write the file whole, if the disk allows it."""
        path, pickled = self._path(key), serialize.dumps(data)
        temporary = self.folder / f"{secrets.token_hex(8)}.tmp"
        try:
            temporary.write_bytes(_sha256(pickled) + pickled)
            temporary.replace(path)
        except OSError:
            with suppress(OSError):
                temporary.unlink()


class KernelCache(caching.FunctionCache):
    """The cache of one of our kernels, which follows the source of all that the kernel calls."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load compiled code. Numba's own method first imports its whole compiler."""
        rtsys.initialize(context)
        self._cache_file = self._files()
        return self._load_overload(signature, context)

    def _files(self) -> CheckedFiles:
        """Name the files late, when all the kernel's callees are defined."""
        return CheckedFiles(
            self._cache_path, self._impl.filename_base, source_digest(self._py_func)
        )

    def save_overload(self, signature: Any, data: Any) -> None:
        """Save compiled code, and delete what other versions of the source left."""
        with suppress(OSError):
            self._save_overload(signature, data)
            files = self._cache_file
            name, _, line_and_versions = files.prefix.rpartition("-")
            versions, source = line_and_versions.partition(".")[2], files._path(None).suffixes[-3]
            for file in files.folder.glob(f"{name}-*.{versions}.*.nbc"):
                if file.suffixes[-3] != source:
                    file.unlink()


def cache_of(function: Callable[..., Any]) -> Any:
    """Return a cache for a kernel; it keeps nothing if Numba finds no folder that it may write."""
    try:
        return KernelCache(function)
    except RuntimeError:
        return caching.NullCache()


@contextmanager
def checking_new_caches() -> Iterator[None]:
    """Give `CheckedFiles` to the Numba functions that PyTensor makes inside this block."""
    usual, caching.IndexDataCacheFile = caching.IndexDataCacheFile, CheckedFiles
    try:
        yield
    finally:
        caching.IndexDataCacheFile = usual


@cache
def source_digest(function: Any) -> str:
    """Return a digest of all that a kernel draws on, so that an upgrade never runs stale code.

    That is the source of its module and of every module whose kernels it can reach, with their
    kernels' options, and the numbers and named tuples that those modules import.
    """
    parts: set[bytes] = set()
    read, waiting = set(), [function]
    while waiting:
        source = waiting.pop()
        if (file := inspect.getfile(source)) in read:
            continue
        read.add(file)
        parts.add(Path(file).read_bytes())
        for name, value in source.__globals__.items():
            if isinstance(value, Kernel):
                value = value.dispatcher
            if isinstance(value, Dispatcher):
                waiting.append(value.py_func)
                parts.add(repr((name, sorted(value.targetoptions.items()))).encode())
            elif isinstance(value, type) and issubclass(value, tuple):
                parts.add(repr((value.__module__, name, getattr(value, "_fields", ()))).encode())
            elif isinstance(value, int | float | tuple) and " at 0x" not in repr(value):
                parts.add(repr((name, value)).encode())
    return _sha256(b"".join(sorted(parts))).hex()


def _sha256(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()

"""Readers whose libraries are optional."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...runtime.errors import InputError


@contextmanager
def needs_extra(kind: str, extra: str) -> Iterator[None]:
    """Turn a failed import into advice on what to install to read this `kind` of file."""
    try:
        yield
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs the {extra} extra: pip install 'itemzoo[{extra}]'. "
            "Or save the data as CSV."
        ) from None

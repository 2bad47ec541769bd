"""How many cores to use."""

import os

from .errors import whole_number


def checked_cores(asked: int | None) -> int:
    """By default, all that this process may use."""
    if asked is not None:
        return whole_number("cores", asked, 1, 10_000)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

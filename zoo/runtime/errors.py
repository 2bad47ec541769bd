"""The error and the warning that itemzoo raises about a user's input or fit."""

import sys
import warnings
from collections.abc import Iterable
from numbers import Integral
from types import FrameType


class InputError(ValueError):
    """The data, an option or a file cannot be used; the message names the cause."""


class ItemzooWarning(UserWarning):
    """Something about the data or a fit that the user should know before trusting it."""


def warn(message: str) -> None:
    """Issue an `ItemzooWarning` that points at the user's own line of code."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "itemzoo":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ItemzooWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Check an option that counts something."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"`{name}` must be a whole number from {least} to {most:,}; got {value!r}.")


def probability(name: str, value: object) -> float:
    """Check an option that is a level or a rate."""
    if not (isinstance(value, float) and 0 < value < 1):
        raise InputError(f"`{name}` must lie between 0 and 1; got {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Check an option that names a choice."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{name}` must be one of {listing(choices)}; got {value!r}.")
    return value

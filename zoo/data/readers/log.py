"""The reader's account of what it set aside, recoded or guessed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...runtime.errors import InputError


@dataclass
class Log:
    """Notes for `Responses.notes`, and those of them that the user is also warned of."""

    items_named: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # that a form offered to `exclude`

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warn(self, message: str) -> None:
        self.notes.append(message)
        self.warnings.append(message)

    def guess_names(self, message: str) -> None:
        """Report a guess at the columns' names, which naming items with them confirms."""
        (self.note if self.items_named else self.warn)(message)

    @contextmanager
    def about(self, place: str) -> Iterator[Log]:
        """Yield the log of one of several files. Its notes and errors start with `place`."""
        own = Log(self.items_named, names=self.names)
        try:
            yield own
        except InputError as error:
            error.args = (f"{place}: {error}",)
            raise
        for note in own.notes:
            (self.warn if note in own.warnings else self.note)(f"{place}: {note}")


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

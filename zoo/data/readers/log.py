"""The reader's account of what it set aside, recoded or guessed."""

from dataclasses import dataclass, field


@dataclass
class Log:
    """Notes for `Responses.notes`, and those of them that the user is also warned of."""

    items_named: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warn(self, message: str) -> None:
        self.notes.append(message)
        self.warnings.append(message)

    def guess_names(self, message: str) -> None:
        """Report a guess at the columns' names, which naming items with them confirms."""
        (self.note if self.items_named else self.warn)(message)


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

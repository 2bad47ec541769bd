"""Persons in a report: their section if it is asked for, and otherwise none of their labels."""

import re
from collections.abc import Iterator

from ...posteriors.scores import score
from ...zoo.runtime.errors import InputError
from .blocks import Block, table, text
from .subjects import Subject

_QUOTED = r"""('([^'\\]|\\.)*'|"([^"\\]|\\.)*")"""
_LISTING = rf"{_QUOTED}(, {_QUOTED})*( and [\d,]+ more)?"
# The ways in which our messages name persons.
_NAMING = [
    rf"((?<=person)|(?<=persons)) \({_LISTING}\)",
    rf"((?<=person with no responses)|(?<=persons with no responses)): {_LISTING}",
    rf"(?<=[Pp]erson) {_QUOTED}",
    r", the first at (?!line \d).*(?=\.$)",  # a DataFrame's rows go by their labels
]


def without_labels(message: str) -> str:
    """Return a warning or a note without the labels of the persons that it names."""
    return re.sub("|".join(_NAMING), "", message, flags=re.DOTALL)


def persons_section(fit: Subject) -> Iterator[Block]:
    try:
        scores = score(fit.result, progress=fit.progress)
    except InputError as error:
        yield text(f"Left out: {error}")
    else:
        yield text("This section identifies persons, so mind who gets the page.")
        yield table("Persons' scores", scores, ("factor",) * (scores.index.is_unique), decimals=2)

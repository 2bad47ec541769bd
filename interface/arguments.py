"""Options that several commands share, and the reading of their text."""

import csv
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .console import Format
from .zoo.errors import InputError

Text = str | None
Number = int | None
Many = list[str] | None

Saved = Annotated[Path, Argument(help="A result that fit saved.")]
FormatOption = Annotated[Format, Option("--format", help="How to print the table.")]
Progress = Annotated[bool | None, Option(help="Show progress bars. [default: on a terminal]")]
Prob = Annotated[float, Option(help="The level of intervals.")]
Cores = Annotated[Number, Option(help="[default: all]")]
Rotation = Annotated[str, Option(help="Exploratory: quartimin, varimax, promax, geomin or none.")]

Person = Annotated[Text, Option(help="The column that names the persons.")]
Missing = Annotated[Many, Option(help="Codes for a missing response, as in -9,99.")]
Long = Annotated[Text, Option(help="Long data's item and response columns, or no.")]
Header = Annotated[Text, Option(help="The header's line number, or no.")]
Sheet = Annotated[Text, Option(help="The sheet's name in a workbook.")]
Encoding = Annotated[Text, Option(help="The text's encoding, as in cp1252.")]
Delimiter = Annotated[Text, Option(help="A character, tab or space.")]


def split(values: Many) -> Many:
    """Lists are comma-separated or repeated; a name that has a comma goes in double quotes."""
    rows = csv.reader(values or [], skipinitialspace=True)
    return [name.strip() for row in rows for name in row] if values else None


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def reading(missing: Many, long: Text, header: Text, **others: Text) -> dict[str, Any]:
    """The options of `read_responses` that were given."""
    return given(missing=split(missing), long=_long(long), header=_header(header), **others)


def _is_no(value: str) -> bool:
    return value.lower() in ("no", "false", "none")


def _long(value: Text) -> Any:
    return value and (False if _is_no(value) else tuple(split([value]) or ()))


def _header(value: Text) -> Any:
    if value is None or value.isdecimal():
        return value and int(value)
    if not _is_no(value):
        raise InputError(f"--header takes a line number, or no; got {value!r}.")
    return False


def rotation_of(value: str) -> Text:
    return None if _is_no(value) else value


def priors_of(values: Many) -> Any:
    if not values or (len(values) == 1 and "=" not in values[0]):
        return values[0] if values else None
    return {name.strip(): text for name, _, text in (value.partition("=") for value in values)}


def factors_of(number: Number, named: Many, items: tuple[str, ...]) -> Any:
    """From --factors, or from each --factor NAME=ITEMS; NAME=all lists every item."""
    if not named:
        return 1 if number is None else number
    if number is not None:
        raise InputError("Give --factors for an exploratory model, or --factor, but not both.")
    members: dict[str, Any] = {}
    for value in named:
        name, equals, listed = (part.strip() for part in value.partition("="))
        if not equals or name in members:
            raise InputError(
                f"--factor takes a new name and its items, as in A=A1,A2; got {value!r}."
            )
        members[name] = items if listed == "all" and "all" not in items else split([listed])
    return members


def check_output(path: Path, *inputs: Path) -> None:
    """Find a path that cannot or should not be written, before the work starts."""
    from .posteriors.storage import check_writable

    for file in inputs:
        if path.exists() and file.exists() and path.samefile(file):
            raise InputError(
                f"The output's path names the data file {str(file)!r}; choose another path."
            )
    check_writable(path)

"""From the text of flags to the arguments of Python's functions, and back for the user to paste."""

import csv
import io
import re
import shlex
import sys
from typing import Any

from .zoo.runtime.errors import InputError


def split(values: list[str]) -> list[str]:
    """Lists are comma-separated or repeated; a name that has a comma goes in double quotes."""
    return [name.strip() for row in csv.reader(values, skipinitialspace=True) for name in row]


def _is_no(value: str) -> bool:
    return value.lower() in ("no", "false", "none")


def _is_for_all(values: list[str]) -> bool:
    """Whether a flag has one value, and no names."""
    return len(values) == 1 and "=" not in values[0]


def codes_of(values: list[str]) -> Any:
    """Read codes for all items, and each COLUMN=CODES. An empty value stands for an empty cell."""
    by_column: dict[str, Any] = {}
    for value in values:
        named = re.fullmatch(r'([^,"=]+)=([^=]*)', value)
        name, codes = named.groups() if named else ("*", value)
        by_column.setdefault(name, []).extend(split([codes or '""']))
    return by_column if by_column.keys() - {"*"} else by_column["*"]


def categories_of(values: list[str]) -> Any:
    return "sorted" if values == ["sorted"] else codes_of(values)


def key_of(value: str) -> Any:
    return False if value in ("no", "false", "none") else value


def scores_of(values: list[str]) -> Any:
    """Read each SCORE=CODES for all items, or each ITEM:SCORE=CODES."""
    if len(values) == 1 and _is_no(values[0]):
        return False
    by_item: dict[str, Any] = {}
    for name, codes in named_lists(values, "--scores", "codes").items():
        item, _, score = name.rpartition(":")
        by_item.setdefault(item, {})[score] = codes
    if "" in by_item and len(by_item) > 1:
        raise InputError("--scores names an item every time, as in q7:1=10,11, or never.")
    return by_item.get("", by_item)


def long_of(value: str) -> Any:
    return False if _is_no(value) else tuple(split([value]))


def header_of(value: str) -> int | bool:
    if value.isdecimal():
        return int(value)
    if not _is_no(value) and value.lower() not in ("yes", "true"):
        raise InputError(f"--header takes a line number, yes or no; got {value!r}.")
    return not _is_no(value)


def rotation_of(value: str) -> str | None:
    return None if _is_no(value) else value


def priors_of(values: list[str] | None) -> Any:
    if not values or _is_for_all(values):
        return values and values[0]
    return {name.strip(): text for name, _, text in (value.partition("=") for value in values)}


def with_factors(options: dict[str, Any], items: tuple[str, ...]) -> dict[str, Any]:
    """Return the options with any --factor NAME=ITEMS as `factors`; NAME=all lists every item."""
    if not (named := options.pop("factor", None)):
        return options
    if "factors" in options:
        raise InputError("Give --factors for an exploratory model, or --factor, but not both.")
    everything = ["all"] if "all" not in items else None
    return options | {"factors": {k: items if v == everything else v for k, v in named.items()}}


def named_lists(values: list[str], flag: str, noun: str) -> dict[str, list[str]]:
    members = {}
    for value in values:
        name, equals, listed = (part.strip() for part in value.partition("="))
        if not equals or name in members:
            raise InputError(
                f"{flag} takes a new name and its {noun}, as in A=A1,A2; got {value!r}."
            )
        members[name] = split([listed])
    return members


def types_of(values: list[str], flag: str = "--types", noun: str = "type") -> Any:
    """Return one type or rule for all items, or a mapping from item to it."""
    if _is_for_all(values):
        return values[0]
    pairs = [(i, kind) for kind, items in named_lists(values, flag, "items").items() for i in items]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag} gives an item more than one {noun}.")
    return dict(pairs)


def columns_of(values: list[str]) -> dict[str, list[str]]:
    """Read pairs such as a=PARAM_A. More names may follow one, as in unused=infit,outfit."""
    columns: dict[str, list[str]] = {}
    for value in split(values):
        if "=" in value:
            ours, value = value.split("=", 1)
        elif not columns:
            raise InputError(f"A bank's columns are given as in a=PARAM_A; got {value!r}.")
        columns.setdefault(ours.strip(), []).append(value.strip())
    return columns


def quoted(words: list[str]) -> str:
    """Join words so that this system's shell gives them back."""
    return " ".join(map(_for_windows if sys.platform == "win32" else shlex.quote, words))


def _for_windows(word: str) -> str:
    """Quote a word for cmd.exe, which keeps single quotes as part of it."""
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""')
    return word if re.fullmatch(r"[\w.-]+", word) else f'"{escaped}"'


def joined(chosen: Any) -> str:
    """Return the labels at which a Series is true, as a list that `split` reads."""
    csv.writer(line := io.StringIO(), lineterminator="").writerow(chosen.index[chosen])
    return line.getvalue()

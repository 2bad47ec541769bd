"""Flags that a command prints for the user to paste into the next."""

import csv
import io
import re
import shlex
import sys
from typing import Any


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

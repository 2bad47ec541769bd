"""From bytes to text."""

from __future__ import annotations

import codecs
import re

from ...runtime.errors import InputError
from .log import Log

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 65_536


def decode(data: bytes, encoding: str | None, log: Log) -> str:
    """Return the text of a file, in the encoding given, marked or, with a warning, guessed."""
    encoding = encoding or _marked(data) or _unmarked_utf16(data)
    text = _decode_as(data, encoding) if encoding else _decode_unmarked(data, log)
    if len(_CONTROL.findall(text, 0, _SAMPLE)) > 1:
        raise _not_text()
    if (place := text.find("\x00")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"Line {line} holds a NUL character; the file may be damaged.")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Return the kind of UTF-16, if digits and delimiters have a zero for every other byte."""
    even, odd = data[0:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if max(even, odd) < min(len(data), _SAMPLE) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(
            f"The `encoding` option names {encoding!r}, which is not a known text encoding. "
            "Usual ones are 'utf-8', 'utf-16' and 'cp1252'."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} is not valid {encoding}. Name the file's encoding in the `encoding` "
            "option, or save it again as UTF-8."
        ) from error


def _decode_unmarked(data: bytes, log: Log) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if _CONTROL.search(data[:_SAMPLE].decode("latin-1")):
            raise _not_text() from None
    # The digits that fill most of the file would drown the evidence.
    cells = re.split(rb"[,;\t\r\n]", data)
    words = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:500]
    if 2 * sum(map(_is_utf8, words)) >= len(words):
        return _decode_as(data, "utf-8")  # a mixture, which this refuses by line
    encoding = _guess_code_page(b" ".join(words))
    text = _decode_as(data, encoding)
    log.warn(
        f"The file is not UTF-8 and was read as {encoding}, which gives "
        f"{words[0].decode(encoding, 'replace')[:40]!r}. If that is wrong, use the `encoding` "
        "option."
    )
    return text


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode("utf-8", "replace")


def _guess_code_page(words: bytes) -> str:
    # Detectors cannot tell Latin code pages apart on a few accents, and Western is the commonest.
    western = words.decode("cp1252", "replace")
    if not re.search(r"\ufffd|[^\x00-\x7f]{3}", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _not_text() -> InputError:
    return InputError(
        "The file is not text, a workbook, or an SPSS, Stata, SAS, R or Parquet file with its "
        "usual suffix. "
        "Unpack it if it is compressed, or save it as CSV. If it is text, check the `encoding` "
        "option."
    )

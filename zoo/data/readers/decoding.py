"""From bytes to text."""

import re
from contextlib import suppress

from ...runtime.errors import InputError
from .log import Log

# With more code pages to choose from, Western files are misread: digits drown the evidence.
_NARROW = ["cp1252"]
_WIDE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # whose digits have zero bytes
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_ACCENTED = re.compile(r"[^\0-\x7f]")
_SAMPLE = 65_536


def decode(data: bytes, encoding: str | None, log: Log) -> str:
    """Return the text of a file, in the encoding given or in one of the usual ones."""
    text = _decode_as(data, encoding) if encoding else _detected(data, log)
    if text is None or len(_CONTROL.findall(text, 0, _SAMPLE)) > 1:
        raise InputError(
            "The file is not text in UTF-8, UTF-16 or Windows' Western code page; save it as "
            "UTF-8, or name its `encoding`, such as 'cp1251'. A workbook or an SPSS, Stata, SAS, R "
            "or Parquet file needs its usual suffix, and a compressed file must be unpacked."
        )
    if (place := text.find("\x00")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"Line {line} holds a NUL character; the file may be damaged.")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z


def _detected(data: bytes, log: Log) -> str | None:
    is_wide = b"\0" in data[:_SAMPLE]
    with suppress(UnicodeDecodeError):  # the detector takes some short UTF-8 names for cp1252
        if not is_wide:
            return data.decode()
    from charset_normalizer import from_bytes

    # At its usual threshold, the detector takes a header such as "N°1;N°2" for garbled text.
    best = from_bytes(data, cp_isolation=_WIDE if is_wide else _NARROW, threshold=1).best()
    if best is not None and not is_wide and (found := _ACCENTED.search(str(best))):
        around = str(best)[max(found.start() - 20, 0) : found.end() + 20]
        name = next(cell for cell in re.split(r"[,;\t\r\n]", around) if not cell.isascii())
        log.warn(
            f"The file is not UTF-8 and was read as cp1252, which gives {name!r}. If that is "
            "wrong, save it as UTF-8 or name its `encoding`."
        )
    return None if best is None else str(best)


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

"""Codes for no answer among a covariate's numbers, such as 99 among values of about 3 or less."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...runtime.errors import InputError, listing
from ..responses import Label, Responses
from .log import Log
from .options import Options
from .values import parse

# One person with such a value is suspect. With 7, 8, 77 or -1, it takes several.
_NINES = re.compile(r"-?(9|9+[5-9]|99+\.9+|777+|888+)")
_OTHERS = re.compile(r"-[1-8]|-?([78]|66+|77|88)")
_SEVERAL = 5
_SURPRISE = 8


def without_covariate_codes(data: Responses, options: Options, log: Log) -> Responses:
    """Refuse a code that lies apart from a covariate's values, unless it is a `missing` code.

    The items' codes apply only then: an age may well be 9.
    """
    if not data._background:
        return data
    table, missing = data._background.table.copy(deep=False), data.coding.missing
    for name, values in data.covariates.select_dtypes("number").items():
        own = options.missing.by_item.get(name := str(name))
        is_judged = not options.of_fit and (own is None or (any(own) and "" not in own))
        codes = _stray_codes(values.dropna().to_numpy()) if is_judged else []
        if not set(codes) <= set(options.missing.common):
            rest, codes = values[~values.isin(codes)], [*(own or ()), *codes]
            raise InputError(
                f"The covariate {name!r} holds {', '.join(map(str, codes[len(own or ()) :]))}, "
                f"apart from its other values ({rest.min():g} to {rest.max():g}). If that means "
                f"missing, read it with missing={ {name: codes} } (--missing {name}="
                f"{','.join(map(str, codes))}). If it is real, confirm it with "
                f"missing={ {name: ''} } (--missing {name}=)."
            )
        if codes:
            table[name] = table[name].mask(table[name].isin(codes))
            missing = missing._replace(by_item=missing.by_item | {name: (*(own or ()), *codes)})
            log.note(f"Read {listing(codes)} as missing in the covariate {name!r} too.")
        held = [code for code in options.missing.common if (table[name] == code).any()]
        if held and own is None:
            log.warn(
                f"The covariate {name!r} holds {listing(held)}, which was taken as a value. "
                "If it means missing there too, give `missing` as a mapping that names this column."
            )
    background = data._background._replace(table=table)
    return replace(data, _background=background, coding=replace(data.coding, missing=missing))


def _stray_codes(values: np.ndarray) -> list[Label]:
    """Return the values at either end that look like codes, and lie apart from all others."""
    levels, counts = np.unique(values, return_counts=True)
    lower, upper = _run(levels[::-1], counts[::-1]), _run(levels, counts)
    return list(map(parse, [*levels[:lower], *levels[len(levels) - upper :]]))


def _run(levels: np.ndarray, counts: np.ndarray) -> int:
    """Return how many of the last `levels`, which rise or fall, are stray codes."""
    found, needed = 0, _SEVERAL
    for size in range(1, len(levels) - 1):
        code, body, persons = levels[-size], levels[:-size], counts[-size:].sum()
        if _NINES.fullmatch(text := str(parse(code))):
            needed = 1
        elif not _OTHERS.fullmatch(text):
            break
        is_short = abs(levels[-1]) < 10  # such as a grade, if many have it
        if (code > 0) != (levels[-1] > levels[0]) or (is_short and 4 * persons > counts.sum()):
            break
        gap, widest = abs(code - body[-1]), np.abs(np.diff(body)).max()
        is_far = gap > np.ptp(body) and gap >= 3 * widest
        is_apart = gap >= 2 * widest and persons * (gap / widest - 1) >= _SURPRISE
        is_sole_negative = code <= -7 and body[-1] >= 0 and len(body) > 12
        if persons >= needed and (is_far or is_apart or is_sole_negative):
            found = size
    return found

"""Codes for no answer among a covariate's numbers, such as 99 among values of about 3 or less."""

import re
from dataclasses import replace

import numpy as np

from ...runtime.errors import InputError, listing
from ..responses import Label, Responses
from .options import Reader
from .values import parse

# One person with such a value is suspect. With 7, 8, 77 or -1, it takes several.
_NINES = re.compile(r"-?(9|9+[5-9]|99+\.9+|777+|888+)")
_OTHERS = re.compile(r"-[1-8]|-?([78]|66+|77|88)")
_SEVERAL = 5
_SURPRISE = 8  # persons times the gap's excess over the widest gap among the other values
_MOST_LABELS = 12


def without_covariate_codes(data: Responses, reader: Reader) -> Responses:
    """Refuse a code that lies apart from a covariate's values, unless it is a `missing` code.

    The items' codes apply only then: an age may well be 9. A few whole numbers may be labels, so
    their code is refused only once a formula uses them as numbers.
    """
    if not data.background:
        return data
    table, missing, doubtful = data.background.table.copy(deep=False), data.coding.missing, []
    for name in data.covariates.select_dtypes("number"):
        named, values = reader.missing.by_item.get(name), table[name].dropna()
        is_confirmed = named is not None and (not named or "" in named)
        codes = [] if reader.of_fit or is_confirmed else _stray_codes(values.to_numpy())
        if codes and set(codes) <= set(reader.missing.common):
            table[name] = table[name].mask(table[name].isin(codes))
            missing = missing._replace(by_item=missing.by_item | {name: (*(named or ()), *codes)})
            reader.note(f"Read {listing(codes)} as missing in the covariate {name!r} too.")
        elif codes and (values.nunique() > _MOST_LABELS or (values % 1).any()):
            raise InputError(_advice(data, name))
        elif codes:
            doubtful.append(name)
            reader.note(_advice(data, name))
        held = [code for code in reader.missing.common if (table[name] == code).any()]
        if held and named is None:
            reader.warn(
                f"The covariate {name!r} holds {listing(held)}, which was taken as a value. "
                "If it means missing there too, give `missing` as a mapping that names this column."
            )
    coding = replace(data.coding, missing=missing, doubtful=tuple(doubtful))
    return replace(data, background=data.background._replace(table=table), coding=coding)


def refuse_codes_in(data: Responses, numeric: list[str]) -> None:
    """Refuse to use a covariate with a stray code as a number."""
    for name in data.coding.doubtful:
        if name in numeric and _stray_codes(data.covariates[name].dropna().to_numpy()):
            raise InputError(_advice(data, name))


def _advice(data: Responses, name: str) -> str:
    """Name a covariate's stray codes, and the ways to declare or confirm them."""
    values = data.covariates[name].dropna()
    codes = _stray_codes(values.to_numpy())
    rest, every = values[~values.isin(codes)], [*data.coding.missing.by_item.get(name, ()), *codes]
    return (
        f"The covariate {name!r} holds {', '.join(map(str, codes))}, apart from its other values "
        f"({rest.min():g} to {rest.max():g}). If that means missing, read it with "
        f"missing={ {name: every} } (--missing {name}={','.join(map(str, every))}). If it is real, "
        f"confirm it with missing={ {name: ''} } (--missing {name}=)."
    )


def _stray_codes(values: np.ndarray) -> list[Label]:
    """Return the values at either end that look like codes, and lie apart from all others."""
    levels, counts = np.unique(values, return_counts=True)
    found: list[float] = []
    for _ in range(3):  # from each end in turn, as the codes at one can hide those at the other
        kept = len(levels) - _run(levels, counts)
        found.extend(levels[kept:])
        levels, counts = levels[:kept][::-1], counts[:kept][::-1]
    return list(map(parse, sorted(found)))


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
        is_apart = gap >= widest * (2 if len(body) <= _MOST_LABELS else 3)
        is_apart &= persons * (gap / widest - 1) >= _SURPRISE
        is_sole_negative = code <= -7 and body[-1] >= 0 and len(body) > 12
        if persons >= needed and (is_far or is_apart or is_sole_negative):
            found = size
    return found

"""Spotting a number that does not belong to its item or covariate: a missing code or a slip."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from ...runtime.errors import InputError, listing
from ..responses import Label, Responses
from .options import Reader
from .values import parse

Numbers = tuple[float, ...]  # distinct and rising

# 7, 8 and 9, and their longer forms such as 77, 98, 888 and 9999, stand for kinds of non-response.
_CODE = re.compile(r"[789]|66+|77+|88+|9+[5-9]")
_FAR_STEPS = 5
_SHORT_SCALE = 12
# One person with such a value is suspect. With 7, 8, 77 or -1, it takes several.
_NINES = re.compile(r"-?(9|9+[5-9]|99+\.9+|777+|888+)")
_OTHERS = re.compile(r"-[1-8]|-?([78]|66+|77|88)")
_SEVERAL = 5
_SURPRISE = 8  # persons times the gap's excess over the widest gap among the other values
_MOST_LABELS = 12


class Scales:
    """The observed values of all numeric items, which vouch for each other's gaps."""

    def __init__(self, scales: Iterable[Numbers]) -> None:
        self._scales = Counter(scales)
        self._pooled = tuple(sorted({value for scale in self._scales for value in scale}))
        self.stray = cache(self._stray)

    def _stray(self, scale: Numbers) -> float | None:
        """Return a value of one of the scales that needs the user's word, if there is one."""
        tests = (self._high_code, self._outlier, self._negative_code, _off_step)
        return next((value for test in tests if (value := test(scale)) is not None), None)

    def _is_bridged(self, low: float, high: float) -> bool:
        """Whether most items use a value between two others, which makes the gap one of chance."""
        using = sum(n for scale, n in self._scales.items() if any(low < v < high for v in scale))
        return 2 * using >= self._scales.total()

    def _high_code(self, scale: Numbers) -> float | None:
        if all(map(_is_code, scale)):  # nobody gave a real answer, unless other items reach here
            below = [value for value in self._pooled if value < scale[0]]
            return scale[-1] if below and scale[0] - below[-1] > 2 else None
        if len(scale) > 2 and scale[-1] - scale[0] <= 1.05 * _step(scale) * (len(scale) - 1):
            return None  # the steps are even
        for split in range(len(scale) - 1, 0, -1):
            body, code = scale[:split], scale[split]
            if not _is_code(code):
                break
            gap = code - body[-1]
            # A seven-point scale on which nobody chose 6 is likelier than a code of 7.
            apart = gap > _step(body) * (2 if scale[-1] == 7 else 1)
            if apart and len(body) <= _SHORT_SCALE and not self._is_bridged(body[-1], code):
                return scale[-1]
        return None

    def _outlier(self, scale: Numbers) -> float | None:
        if len(scale) < 3:
            return None
        for split, (low, high) in enumerate(pairwise(scale), start=1):
            below, above = scale[:split], scale[split:]
            body, stray = (below, above[-1]) if low >= 0 else (above, below[0])
            if len(body) < 2:
                continue
            far = high - low >= _FAR_STEPS * _step(body) and high - low > body[-1] - body[0]
            if far and not self._is_bridged(low, high):
                return stray
        return None

    def _negative_code(self, scale: Numbers) -> float | None:
        """Return a negative value, unless its scale is balanced about zero or never above it."""
        if scale[0] >= 0:
            return None
        if self._pooled[-1] <= 0:
            return scale[0] if len(scale) < 3 and _is_code(-scale[0]) else None
        for other in (scale, self._pooled, *self._scales):
            if other[0] == -other[-1] and other[0] <= scale[0] and scale[-1] <= other[-1]:
                return None
        return scale[0]


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(str(value)))


def _step(scale: Numbers) -> float:
    return min((high - low for low, high in pairwise(scale)), default=1)


def _off_step(scale: Numbers) -> float | None:
    """Return a fraction off the scale's steps, such as a mean that was filled in for a gap."""
    odd = [value for value in scale if (2 * value) % 1]
    if not odd or len(scale) < 3:
        return None
    step = _step(scale)
    multiples = [(high - low) / step for low, high in pairwise(scale)]
    regular = all(abs(multiple - round(multiple)) < 0.15 for multiple in multiples)
    return None if regular and sum(multiples) <= 2 * len(scale) else odd[0]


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

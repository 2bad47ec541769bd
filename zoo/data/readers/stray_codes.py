"""Spotting a number that does not belong to its item's scale: a missing code or a slip."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

Numbers = tuple[float, ...]  # distinct and rising

# 7, 8 and 9, and their longer forms such as 77, 98, 888 and 9999, stand for kinds of non-response.
_CODE = re.compile(r"[789]|66+|77+|88+|9+[5-9]")
_FAR_STEPS = 5
_SHORT_SCALE = 12


class Scales:
    """The observed values of all numeric items, which vouch for each other's gaps."""

    def __init__(self, scales: Iterable[Numbers]) -> None:
        self._scales = Counter(scales)
        self._pooled = tuple(sorted({value for scale in self._scales for value in scale}))
        self._verdicts: dict[Numbers, float | None] = {}

    def stray(self, scale: Numbers) -> float | None:
        """Return a value of one of the scales that needs the user's word, if there is one."""
        if scale not in self._verdicts:
            tests = (self._high_code, self._outlier, self._negative_code, _off_step)
            found = (test(scale) for test in tests)
            self._verdicts[scale] = next((value for value in found if value is not None), None)
        return self._verdicts[scale]

    def _is_bridged(self, low: float, high: float) -> bool:
        """Whether most items use a value between two others, which makes the gap one of chance."""
        using = sum(n for scale, n in self._scales.items() if any(low < v < high for v in scale))
        return 2 * using >= self._scales.total()

    def _high_code(self, scale: Numbers) -> float | None:
        if all(map(_is_code, scale)):  # nobody gave a real answer, unless other items reach here
            below = [value for value in self._pooled if value < scale[0]]
            return scale[-1] if below and scale[0] - below[-1] > 2 else None
        if _is_even(scale):
            return None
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


def _is_even(scale: Numbers) -> bool:
    return len(scale) > 2 and scale[-1] - scale[0] <= 1.05 * _step(scale) * (len(scale) - 1)


def _off_step(scale: Numbers) -> float | None:
    """Return a fraction off the scale's steps, such as a mean that was filled in for a gap."""
    odd = [value for value in scale if (2 * value) % 1]
    if not odd or len(scale) < 3:
        return None
    step = _step(scale)
    multiples = [(high - low) / step for low, high in pairwise(scale)]
    regular = all(abs(multiple - round(multiple)) < 0.15 for multiple in multiples)
    return None if regular and sum(multiples) <= 2 * len(scale) else odd[0]

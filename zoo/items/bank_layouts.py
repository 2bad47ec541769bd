"""Translating the layouts in which people publish items' parameters into a bank's own columns.

The same letter means different things in different programs, so the other columns decide:

- ``c`` is guessing, or an intercept where b = -c / a (IRTPRO).
- ``d`` is an intercept (mirt); beside b, it is a ceiling (catR) or the constant 1.7.
- ``d1``, ``d2`` are intercepts, which for partial credit are summed over the steps (mirt); beside
  b, a step's difficulty is b - d (TIMSS, NAEP, PISA).
- ``tau1``, ``tau2`` give a step the difficulty b + tau (Rasch programs).
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.responses import MAX_CATEGORIES
from ..runtime.errors import InputError, listing
from .catalog import TYPES
from .expression import DEFINED

_TYPES = {"gr": "graded", "grm": "graded", "gpc": "gpcm", "2ppc": "gpcm", "pc": "pcm"}
_TYPES |= {"nrm": "nominal", "rasch": "pcm", "2plm": "2pl", "3plm": "3pl"}
_ROUNDING = 0.011  # twice the most that printing two decimals changes a number


def standard_columns(frame: pd.DataFrame, types: Any, scale: float) -> pd.DataFrame:
    """Return a table of roles in a bank's own columns, with every `type` that is known."""
    frame = frame.copy()
    _state_types(frame, types)
    _slopes(frame)
    _letters(frame)
    if "difficulty" in frame:
        _steps_about_a_location(frame)
    _intercepts(frame)
    for stem in ("threshold", "graded", "gpcm"):
        steps = _take(frame, stem)
        _put(frame, "difficulty", steps)
        _imply(frame, _count(steps) > 1, stem if stem in TYPES else None)
    if left := [name for name in frame if re.fullmatch(r"(tau|c)_\d+", name)]:
        raise _unclear(left, "{'intercept1': ...} or {'b1': ...}")
    if "ncat" in frame:
        found = np.maximum(*(_count(steps_of(frame, n)) for n in ("difficulty", "intercept")))
        refuse(frame, np.abs(found + 1 - frame.pop("ncat")) > 0, "does not have NCAT - 1 steps")
    _apply_constant(frame, scale)
    return frame


def refuse(frame: pd.DataFrame, is_wrong: Any, fault: str) -> None:
    if np.any(is_wrong):
        raise InputError(f"In the bank, {listing(frame.index[is_wrong])} {fault}.")


def _unclear(roles: Any, example: str) -> InputError:
    names = listing(role.replace("_", "") for role in roles)
    return InputError(
        f"It is not clear what the bank's {names} means, as programs differ. Say so in `columns`, "
        f"with our name and then the file's: {example}."
    )


def _drop(frame: pd.DataFrame, *names: str) -> None:
    for name in frame.columns.intersection(names):
        del frame[name]


def _take(frame: pd.DataFrame, stem: str, first: int = 1) -> np.ndarray:
    """Remove the numbered columns of a stem, and return them side by side."""
    names = [name for name in frame if re.fullmatch(rf"{stem}_\d+", name)]
    numbers = [int(name.rpartition("_")[2]) for name in names]
    if numbers and not (first <= min(numbers) and max(numbers) < MAX_CATEGORIES):
        raise InputError(f"The bank's columns of {stem} must be numbered from {first}.")
    found = frame.reindex(columns=[f"{stem}_{k}" for k in range(first, max([-1, *numbers]) + 1)])
    _drop(frame, *names)
    return found.to_numpy(float, copy=True)


def steps_of(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Return a variable's numbered columns side by side. One without a number is the first."""
    found = _take(frame.copy(), name, 0 if name == "scoring" else 1)
    if name in frame:
        refuse(frame, frame[name].notna() & (_count(found) > 0), f"has both {name} and {name}_1")
        found = found if found.size else np.full((len(frame), 1), np.nan)
        found[:, 0] = np.where(frame[name].isna(), found[:, 0], frame[name])
    return found


def _put(frame: pd.DataFrame, stem: str, steps: np.ndarray, first: int = 1) -> None:
    for number, values in enumerate(steps.T, first):
        _fill(frame, f"{stem}_{number}", values)


def _fill(frame: pd.DataFrame, name: str, values: Any) -> None:
    """Add values to a column, which other items may have filled under another name."""
    known, values = _column(frame, name), np.asarray(values)
    refuse(frame, ~np.isnan(known + values), f"has its {name} in two columns; see `columns`")
    frame[name] = np.where(np.isnan(values), known, values)


def _column(frame: pd.DataFrame, name: str, absent: float = np.nan) -> np.ndarray:
    return frame[name].to_numpy(float, copy=True) if name in frame else np.full(len(frame), absent)


def _count(steps: np.ndarray) -> np.ndarray:
    return (~np.isnan(steps)).sum(axis=1)


def _imply(frame: pd.DataFrame, rows: np.ndarray, name: str | None) -> None:
    frame.loc[rows & frame["type"].isna(), "type"] = name


def _state_types(frame: pd.DataFrame, types: Any) -> None:
    """Fill `type` from the table's own words, and then from the option `types`."""

    def known(text: Any) -> str | None:
        name = text.lower() if isinstance(text, str) else None
        return text if text in DEFINED else _TYPES.get(name or "", name)

    stated, model = (frame.get(name, [None] * len(frame)) for name in ("type", "model"))
    has_guessing = np.fmax(_column(frame, "guessing"), _column(frame, "c")) > 0
    found = []
    for item, kind, other, guesses in zip(frame.index, stated, model, has_guessing, strict=True):
        given = known(types.get(item) if isinstance(types, Mapping) else types)
        if guesses and isinstance(types, str) and given in ("graded", "gpcm"):
            given = None  # one type for a mixed test is that of its items with several steps
        found.append(known(kind) or (known(other) if known(other) in TYPES else given))
    frame["type"] = pd.Series(found, frame.index, object)
    _drop(frame, "model")


def _slopes(frame: pd.DataFrame) -> None:
    """Read a1, a2 as the factors' slopes, or with c1, c2 as Bock's slopes of the categories."""
    if "a_1" in frame and "d_1" in frame and "difficulty" not in frame:  # mirt's slope-intercept
        is_plain = np.isnan(_column(frame, "d_0")) & np.isnan(_column(frame, "scoring_0"))
        steps = _take(frame.copy(), "d", 0)[:, 1:]
        if not (np.diff(steps[is_plain]) > 0).any():  # else they may be a trimmed table of sums
            _imply(frame, is_plain & (_count(steps) > 1), "graded")
    slopes, cuts = _take(frame, "a"), _take(frame.copy(), "c")
    if slopes.shape == cuts.shape and slopes.shape[1] > 1:
        both, rows = np.stack([slopes, cuts]), _count(slopes) > 0
        is_centred = np.abs(np.nansum(both, axis=2)) < _ROUNDING * _count(slopes)
        if (is_centred | (both[..., 0] == 0))[:, rows].all():
            _put(frame, "intercept", _take(frame, "c")[:, 1:] - cuts[:, :1])
            _put(frame, "scoring", slopes, 0)
            _fill(frame, "slope", np.where(rows, 1.0, np.nan))
            return
    for number, values in enumerate(slopes.T, 1):
        _fill(frame, f"slope_F{number}" if slopes.shape[1] > 1 else "slope", values)


def _letters(frame: pd.DataFrame) -> None:
    """Decide what the columns c and d are."""
    slope, location = _column(frame, "slope", 1), _column(frame, "difficulty")
    has_place = any(name.startswith(("difficulty", "intercept")) for name in frame)
    has_d = "d" in frame
    for letter, asymptote in (("d", "ceiling"), ("c", "guessing")):
        if letter not in frame:
            continue
        is_first = "difficulty" in list(frame)[list(frame).index(letter) :]
        values = frame.pop(letter).to_numpy(float)
        known = values[~np.isnan(values)]
        gap = np.abs(values + slope * location) / (1 + np.abs(slope) + np.abs(location))
        agrees = gap[~np.isnan(gap) & (values != 0)] < _ROUNDING
        is_share = ((known >= 0.5 * (letter == "d")) & (known <= 1)).all()
        if not has_place or (len(agrees) and agrees.all() and (is_first or not is_share)):
            role, has_place = "intercept", True
            _drop(frame, "difficulty")
        elif len(agrees) and agrees.mean() > 0.5:
            role = "intercept" if agrees.all() and len(np.unique(known)) > 2 else ""
        elif letter == "d" and not is_share:
            role = "constant" if ((known == 1) | (np.abs(known - 1.7) < 0.01)).all() else ""
        else:
            role = asymptote
        if not role or role in frame:
            raise _unclear(
                [letter], f"{{{asymptote!r}: {letter!r}}} or {{'intercept': {letter!r}}}"
            )
        frame[role] = values
    if has_d:  # these programs print asymptotes for items that have none
        for name, none in (("guessing", 0), ("ceiling", 1)):
            frame[name] = np.where(_column(frame, name) == none, np.nan, _column(frame, name))


def _steps_about_a_location(frame: pd.DataFrame) -> None:
    """Turn an item's location and steps into the steps' difficulties."""
    location, is_rasch = _column(frame, "difficulty"), "slope" not in frame
    if "d_0" in frame and not frame["d_0"].fillna(0).any():
        del frame["d_0"]
    for stem in ("d", "tau", "threshold", "difficulty"):
        steps = _take(frame, stem)
        if stem == "d" and steps.shape[1] > 2 and not np.nan_to_num(steps[:, 0]).any():
            steps = steps[:, 1:]  # the lowest category's step, which is 0 by definition
        rows = (_count(steps) > 0) & ~np.isnan(location)
        mean = np.nansum(steps[rows], axis=1) / _count(steps)[rows]
        is_centred = (np.abs(mean) < _ROUNDING).all()
        is_whole = (np.abs(mean - location[rows]) < _ROUNDING).all()  # the location is their mean
        if stem == "threshold" and is_centred and not is_whole and not is_rasch:
            is_centred = False  # programs with slopes differ on the steps' sign
        if stem in ("d", "tau") and (is_centred or not is_whole):
            steps = location[:, None] + (-steps if stem == "d" else steps)
        elif stem == "threshold" and is_centred and not is_whole:
            steps = location[:, None] + steps
        elif not is_whole or (stem == "d" and rows.any()):
            example = "{'tau1': ...} for b + tau, or {'d1': ...} for b - d. If the steps are "
            raise _unclear(["step 1"], example + "difficulties, list the location as 'unused'")
        _put(frame, "difficulty", steps)
        frame.loc[rows, "difficulty"] = np.nan
        if stem in ("d", "tau") or (stem == "threshold" and is_rasch):
            is_padded = rows & (_count(steps) > 1) & ~np.nan_to_num(steps.T - location).any(axis=0)
            is_padded &= frame["type"].isna() & ("ncat" not in frame)
            refuse(frame, is_padded, "has steps that are all 0. Leave them empty, or give `types`")
            _imply(frame, rows & (_count(steps) > 1), "gpcm")


def _intercepts(frame: pd.DataFrame) -> None:
    """Read d1, d2 and c1, c2 as intercepts. For partial credit, each d sums the steps up to it."""
    is_graded = (frame["type"] == "graded").to_numpy()
    if "difficulty_1" in frame or (is_graded | np.isnan(_column(frame, "c_2"))).all():
        _put(frame, "intercept", _take(frame, "c"))
    if "d_1" not in frame:
        return
    sums, scoring = _take(frame, "d", 0), _take(frame, "scoring", 0)
    is_uneven = np.nan_to_num(scoring - np.arange(scoring.shape[1])).any(axis=1)
    _imply(frame, is_uneven, "nominal")
    _imply(frame, ~np.isnan(sums[:, 0]) | (_count(scoring) > 0), "gpcm")
    refuse(frame, is_graded & (_count(sums) > 2) & (sums[:, 0] == 0), "has a d0, so is not graded")
    sums = np.c_[np.zeros(len(frame)), sums[:, 1:] - np.nan_to_num(sums[:, :1])]
    is_summed = frame["type"].isin(["gpcm", "pcm", "grsm", "rsm"]).to_numpy()[:, None]
    _put(frame, "intercept", np.where(is_summed, np.diff(sums), sums[:, 1:]))
    _put(frame, "scoring", np.where(is_summed & ~is_uneven[:, None], np.nan, scoring), 0)


def _apply_constant(frame: pd.DataFrame, scale: float) -> None:
    """Multiply by a column of scaling constants, which a `scale` may repeat but not add to."""
    if "constant" not in frame:
        return
    constant = frame.pop("constant").fillna(scale).to_numpy(float)
    refuse(frame, (scale != 1) & (np.abs(constant - scale) > 0.01), "has a D other than `scale`")
    if not any(name.startswith("slope") for name in frame):
        frame["slope"] = 1.0
    for name in [name for name in frame if name.startswith(("slope", "intercept"))]:
        frame[name] *= constant / scale

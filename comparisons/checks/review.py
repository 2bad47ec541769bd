"""Which items deserve a look, and why."""

from typing import Any

import numpy as np
import pandas as pd

from ...zoo.items.curves import information
from ..discoveries import q_values
from .item_fit import FEWEST_RESPONSES
from .subject import Subject

USUAL_INFIT = 0.7, 1.3

_LEAST_INFORMATION = 0.025  # at its best; that of a binary item with a slope of about 0.3
_SLIGHT, _LARGE = 0.03, 0.08  # of the RMSD
_UNTESTED_RMSD, _TIMES_CHANCE = 0.12, 3  # an item without S-X2 misfits if its RMSD passes both
_INFIT_ERRORS = 3
_TYPICAL = np.linspace(-6, 6, 9)  # values of an item's term
_CONCERNS = ("key", "reversed", "drift", "weak", "infit", "misfit", "slight")  # the gravest first


def reviewed(fit: pd.DataFrame, subject: Subject, fdr: float, drift: Any) -> pd.DataFrame:
    """Return the table of item fit with ``q_value``, ``flag``, ``concern`` and ``note``.

    `drift` is the table of any fixed items.
    """
    classical = subject.classical.items
    fit = fit.set_axis(classical.index)
    table = fit.assign(q_value=q_values(fit["p_value"].to_numpy()))
    must_rise = subject.must_rise & (not subject.is_routed)  # routing lowers item-rest correlations
    joined = table.assign(information=_peak(subject), must_rise=must_rise).join(classical)
    joined["drift"] = np.nan if drift is None else drift["drift"].where(drift["flag"])
    root = np.sqrt(fit["persons"])  # the typical item shows how large chance makes an RMSD
    joined["chance_rmsd"] = (fit["rmsd"] * root).median() / root
    found = [_concerns(row, fdr) for row in joined.itertuples()]
    return table.drop(columns="infit_z").assign(
        flag=list(map(bool, found)),
        concern=[next(iter(concerns), "") for concerns in found],
        note=[" ".join(concerns.values()) for concerns in found],
    )


def _peak(subject: Subject) -> np.ndarray | float:
    """Return the most that each item tells of a typical person, along its own direction."""
    if not subject.measured:
        return np.nan
    curves = max(subject.measured, key=lambda stratum: len(stratum.rows)).curves
    length = np.linalg.norm(curves.slope, axis=1, keepdims=True)
    # Where the curve is steepest, an easy or a hard item tells as much as any.
    return (information(curves, np.maximum(length, 1) * _TYPICAL) * length**2).max(axis=1)


def _concerns(row: pd.Series, fdr: float) -> dict[str, str]:
    found = {}
    if row.likely_key is not None:
        found["key"] = row.note
    elif row.must_rise and row.flag:
        found["reversed" if "against" in row.note else "weak"] = row.note
    if abs(row.drift) > 0:  # it is NaN unless flagged
        side = "harder" if row.drift > 0 else "easier"
        found["drift"] = f"It is {side} here than the bank says, by {abs(row.drift):.2f}."
    if row.information < _LEAST_INFORMATION and row.persons >= FEWEST_RESPONSES:
        words = "Its slope is so low that it hardly tells high scorers from low ones."
        found.setdefault("weak", words)
    if abs(row.infit_z) > _INFIT_ERRORS and not USUAL_INFIT[0] <= row.infit <= USUAL_INFIT[1]:
        kind = "erratic" if row.infit > 1 else "predictable"
        found["infit"] = (
            f"Its responses are more {kind} than the model expects (infit {row.infit:.2f})."
        )
    stands_out = row.rmsd > max(_UNTESTED_RMSD, _TIMES_CHANCE * row.chance_rmsd)
    if row.q_value <= fdr or (np.isnan(row.q_value) and stands_out):
        size = "slight" if row.rmsd < _SLIGHT else "moderate" if row.rmsd < _LARGE else "large"
        words = f"The responses depart from its curve, and the gap is {size} (RMSD {row.rmsd:.3f})."
        found["slight" if size == "slight" else "misfit"] = words
    return found


def by_gravity(items: pd.DataFrame) -> pd.DataFrame:
    """Return the flagged items, with those that most need a look first."""
    flagged = items[items["flag"]].sort_values("rmsd", ascending=False, kind="stable")
    return flagged.iloc[np.argsort([_CONCERNS.index(c) for c in flagged["concern"]], kind="stable")]

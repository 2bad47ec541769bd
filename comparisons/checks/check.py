"""`check`: where a fitted model departs from its own data."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...posteriors.fitted import Fitted
from ...posteriors.format import APPROXIMATION
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, one_of, probability, warn, whole_number
from ...zoo.runtime.seeds import MAX_SEED
from ..discoveries import q_values
from . import predictive
from .limited_information import overall
from .statistics import Tabulator
from .subject import Subject
from .with_abilities import WithAbilities
from .with_profiles import WithProfiles

SUBJECTS: dict[str, Any] = {"items": WithAbilities, "diagnosis": WithProfiles}  # by family
MAX_ITEMS = 500
MAX_VALUES = 40_000_000  # draws x pairs

_FEWEST_DRAWS = 100
_FEWEST_PERSONS = 20
_FEWEST_EFFECTIVE = 20
_OVERALL = ["value", "df", "p_value", "rmsea", "rmsea_lower", "rmsea_upper", "srmsr"]


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """What `check` found. Print it for the overall tests and what was flagged.

    Attributes
    ----------
    sum_scores, pairs : pandas.DataFrame
        One row a group of sum scores, or a pair of items, with the columns

        - ``persons``: how many the statistic is taken over;
        - ``observed``, ``expected`` and their difference ``residual``: the share of persons in the
          group, or the mean product of the categories, which in the centred form is a covariance;
        - ``p_value``, two-sided; NaN where there is nothing to test;
        - ``q_value`` by Benjamini and Hochberg, within its table, and ``flag``: whether it is at
          most `fdr`;
        - ``ess``: the effective number of draws behind the p-value.
    overall : pandas.DataFrame
        For ``ml``, one row for each of M2, M2* and C2 that can be computed: its ``value``, ``df``
        and ``p_value``, the ``rmsea`` with its 90% interval, and the ``srmsr``.
    form : str
    notes : tuple of str
        What was left out, and why.
    """

    sum_scores: pd.DataFrame
    pairs: pd.DataFrame
    overall: pd.DataFrame
    form: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        parts = [self.overall.round(3).to_string()] if len(self.overall) else []
        for noun, table in (("sum-score groups", self.sum_scores), ("item pairs", self.pairs)):
            flagged = table[table["flag"]].sort_values("p_value", kind="stable")
            tested = table["p_value"].count()
            parts.append(f"The {self.form} check flags {len(flagged)} of {tested} {noun}")
            if len(flagged):
                parts.append(flagged.drop(columns="flag").round(4).to_string(max_rows=20))
        return "\n".join([*parts, *self.notes])


def check(
    result: Result,
    form: str = "centred",
    *,
    score_groups: int = 10,
    fdr: float = 0.05,
    draws: int = 1000,
    seed: int = 0,
) -> Checks:
    """Test a fit against its data's sum scores and item pairs.

    Parameters
    ----------
    result
        From `fit` or `load`, by any method.
    form : {"centred", "partial", "plain"}
        The plain predictive check uses the data twice and seldom rejects. The centred form tests
        what is left after a refit, and holds its level. The partial form reweights the draws.
    score_groups : int
        The range of sum scores is cut into this many groups of equal width.
    fdr : float
        The false discovery rate for flags.
    draws : int
        The most draws to use, evenly spread over the chains.
    seed : int
        For the centred form's replicated data.

    Returns
    -------
    Checks
        With the tables `sum_scores`, `pairs` and, for ``ml``, `overall`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> found = iz.check(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1))
    >>> found.overall[["value", "df"]].round(2).values.tolist()
    [[11.94, 5.0]]

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models, section 2.4.
    """
    form = one_of(
        "form", "centred" if form == "centered" else form, ("centred", "partial", "plain")
    )
    score_groups, fdr = (
        whole_number("score_groups", score_groups, 2, 10_000),
        probability("fdr", fdr),
    )
    rng = np.random.default_rng(whole_number("seed", seed, 0, MAX_SEED))
    fitted = Fitted.of(result, "checks", *SUBJECTS)
    if fitted.model.is_grouped:
        raise InputError(
            "`check` takes a model of one group. Within a group, DIF is the 2PL, so check a fit of "
            "`Logistic` to each group's rows."
        )
    model, posterior = fitted.model, fitted.groups["posterior"]
    draws = whole_number("draws", draws, _FEWEST_DRAWS, 10**6)
    if (n_draws := min(draws, posterior.sizes["chain"] * posterior.sizes["draw"])) < _FEWEST_DRAWS:
        raise InputError(f"The fit has {n_draws} draws; checking needs {_FEWEST_DRAWS} or more.")
    if len(model.data.items) > MAX_ITEMS:
        raise InputError(f"`check` takes at most {MAX_ITEMS} items; got {len(model.data.items):,}.")
    if n_draws > (most := MAX_VALUES // max(comb(len(model.data.items), 2), 1)):
        raise InputError(f"With so many pairs of items, keep `draws` to {most:,}.")

    subject: Subject = SUBJECTS[model.family](fitted, draws)
    rows: dict[str, dict[str, float]] = {}
    notes: list[str] = []
    with threadpool_limits(1):
        centred = Tabulator(model.data, score_groups, centred=True)
        if form == "centred":
            tests = predictive.centred(subject, centred, rng)
        else:
            raw = Tabulator(model.data, score_groups, centred=False)
            tests = predictive.weighted(subject, raw, form == "partial")
        if posterior.attrs["method"] == "gvem":
            notes.append("M2 is left out, as GVEM's bias alone would fail it. Refit by `ml`.")
        elif fitted.kind == APPROXIMATION:
            rows, notes = overall(subject, model.data, centred, _FEWEST_PERSONS)

    tables = _tables(tests, centred, model.data.items, fdr)
    notes += _omissions(centred, *tables)
    if scarce := int(((tests.effective < _FEWEST_EFFECTIVE) & ~np.isnan(tests.p_value)).sum()):
        warn(
            f"{scarce} partial p-values rest on under {_FEWEST_EFFECTIVE} effective draws, and "
            "are rough. The centred form has no such weights."
        )
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_OVERALL).rename_axis("statistic")
    return Checks(*tables, table, form, tuple(notes))


def _tables(
    tests: predictive.Tests, tabulator: Tabulator, items: tuple[str, ...], fdr: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    sizes = predictive.sample_sizes(tabulator).astype(int)
    tests.p_value[sizes < _FEWEST_PERSONS] = np.nan
    table = pd.DataFrame({"persons": sizes, "observed": tests.observed, "expected": tests.expected})
    table.loc[sizes == 0, ["observed", "expected"]] = np.nan
    table["residual"] = table["observed"] - table["expected"]
    table["p_value"] = np.minimum(tests.p_value, 1)

    lowest = np.flatnonzero(np.diff(tabulator.group_of, prepend=-1))
    highest = np.append(lowest[1:], len(tabulator.group_of)) - 1
    first, second = (np.array(items, dtype=object)[side] for side in np.triu_indices(len(items), 1))
    indexes = (
        pd.MultiIndex.from_arrays([lowest, highest], names=["lowest", "highest"]),
        pd.MultiIndex.from_arrays([first, second], names=["item", "other_item"]),
    )
    tables = []
    for rows, index in zip((slice(len(lowest)), slice(len(lowest), None)), indexes, strict=True):
        part = table.iloc[rows].set_index(index)
        q_value = q_values(part["p_value"].to_numpy())
        tables.append(part.assign(q_value=q_value, flag=q_value <= fdr, ess=tests.effective[rows]))
    return tables[0], tables[1]


def _omissions(tabulator: Tabulator, groups: pd.DataFrame, pairs: pd.DataFrame) -> list[str]:
    notes, few = [], pairs["persons"] < _FEWEST_PERSONS
    if tabulator.n_complete < _FEWEST_PERSONS:
        notes.append(
            f"Sum scores are not tested: {tabulator.n_complete} persons answered every item."
        )
    elif tabulator.n_complete < np.diag(tabulator.overlap).max():
        notes.append(
            f"Sum scores are of the {tabulator.n_complete:,} persons who answered every item."
        )
    if few.any():
        notes.append(
            f"{few.sum():,} pairs are not tested, as under {_FEWEST_PERSONS} persons answered both."
        )
    both = pd.concat([groups, pairs], ignore_index=True)
    if exact := (both["p_value"].isna() & (both["persons"] >= _FEWEST_PERSONS)).sum():
        notes.append(
            f"Statistics that cannot differ from the model's fit are not tested: {exact:,}."
        )
    return notes
